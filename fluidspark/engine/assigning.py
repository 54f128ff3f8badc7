"""`assign`: placing the vertices that a stored result lacks, from their own edges and that result alone.

The graph here is just the new edges. A new vertex votes as it does in a warm start (`warm.paths`), and then may be
the anchor of others.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import ratio
from fluidspark.core.arrow import from_numpy, narrowed
from fluidspark.engine import ids
from fluidspark.engine.blocks import Adjacency, Block
from fluidspark.engine.blocks.building import prepare
from fluidspark.engine.exchange import Exchange, Loaded, Step
from fluidspark.engine.messages import Arrays, Ids, Task
from fluidspark.engine.pipeline import Outcome, RunRequest
from fluidspark.engine.scores.form import Form
from fluidspark.engine.scores.sending import arrow_table, send_table, sent_tables
from fluidspark.engine.warm.paths import (
    SEATS,
    SHARED_SEATS,
    choose_anchors,
    neighbourhood,
    publish,
    seated,
    weight_towards,
)
from fluidspark.engine.warm.stored import StoredColumns, attach_stored
from fluidspark.metrics.objectives import Objective
from fluidspark.storage.results import DEFAULT_CUT

MOST_HOPS = 100  # each costs a step, and a vertex so far from all known ones has little to do with them
_UNREACHED = np.iinfo(np.int64).min  # -1 may be a label of --fixed


def assign_vertices(
    exchange: Exchange, loaded: dict[str, Step[Loaded]], id_type: pa.DataType, request: RunRequest
) -> Outcome:
    """A `Pipeline`. `request.tree` has the result's number of levels, if it has any."""
    options, progress = request.options, request.progress
    with progress.phase("prepare"):
        blocks = prepare(exchange, loaded, options, Objective.of(options))
        for note in blocks.notes:
            progress.note(note)
        stored = attach_stored(blocks, loaded, request.tree.levels if request.tree else 0)
    with progress.phase("detect"):
        step = exchange.run(_seat, blocks.adjacency, stored)
        known = sum(step.reports)
        for _ in range(MOST_HOPS):
            if not any(step.reports):
                break
            step = exchange.run(_spread, blocks.adjacency, step.kept(SEATS), step.received(SHARED_SEATS))
    with progress.phase("score"):
        form = Form(id_type, request.kinds)
        written = exchange.run(
            _write, blocks.adjacency, step.received(SHARED_SEATS), stored, blocks.ids, form
        )
        placed = written.total("placed")
    if not known:
        progress.warn(
            "the result has none of the edges' vertices, so nothing is placed: are the ids written alike?"
        )
    facts = {
        "vertices": blocks.vertices - known,
        "placed": placed,
        "known_vertices": known,
        "edges": blocks.edges,
    }
    return Outcome(facts | {"steps": exchange.steps}, [], sent_tables(written))


def _seat(task: Task, adjacency: Adjacency, stored: StoredColumns) -> int:
    """The vote goes from the method's own cut down the levels. A degree is that in the whole graph, as it is now."""
    block, partitions = Block(adjacency), stored["partitions"]
    levels, known = stored.get("hierarchy", {}), partitions["degree"] >= 0
    cut = partitions.get(DEFAULT_CUT, partitions["community"])
    seats = {
        "paths": np.column_stack([cut, *([levels["community"]] if levels else []), partitions["community"]]),
        "placed": known,
        "degrees": block.narrow(block.graph.degrees() + partitions["degree"] * known),
    }
    publish(task, block, seats | ({"nodes": levels["node"]} if "node" in levels else {}))
    return int(known.sum())


def _spread(task: Task, adjacency: Adjacency, own: Arrays[str], shared: Sequence[Arrays[str]]) -> int:
    block = Block(adjacency)
    near = neighbourhood(block, shared)
    rows, anchors = choose_anchors(block, near, np.flatnonzero(~own["placed"]))
    publish(task, block, seated(own, rows, near, anchors))
    return len(rows)


def _write(
    task: Task,
    adjacency: Adjacency,
    shared: Sequence[Arrays[str]],
    stored: StoredColumns,
    own: Ids,
    form: Form,
) -> dict[str, Any]:
    block = Block(adjacency)
    near, rows = neighbourhood(block, shared), np.flatnonzero(stored["partitions"]["degree"] < 0)
    seats = {name: values[block.own][rows] for name, values in near.items()}
    keys, placed, communities = ids.take(own["ids"], rows), seats["placed"], seats["paths"][:, -1]
    labels = np.where(near["placed"], near["paths"][:, -1], _UNREACHED)
    inside = weight_towards(block, rows, labels, communities)
    partitions = arrow_table(
        id=narrowed(keys, form.id_type),
        community=from_numpy(communities, placed),
        confidence=np.clip(ratio(inside, block.graph.strengths_by_sign()[rows].sum(axis=1)), 0, 1) * placed,
        **form.kinds_and_keys(keys)[0],
    )
    tables = send_table(task, "partitions", partitions)
    if levels := seats["paths"].shape[1] - 2:
        hierarchy = arrow_table(
            id=narrowed(ids.take(keys, np.tile(np.flatnonzero(placed), levels)), form.id_type),
            level=np.repeat(np.arange(levels), placed.sum()),
            community=seats["paths"][placed, 1:-1].T.ravel(),
            **({"node": seats["nodes"][placed].T.ravel()} if "nodes" in seats else {}),
        )
        tables |= send_table(task, "hierarchy", hierarchy)
    return tables | {"placed": int(placed.sum())}
