"""The table `bridges`: the edges between communities.

The lesser end's block lists each, and the other's writes it.
"""

from typing import TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import ratio, split_by
from fluidspark.core.arrow import narrowed
from fluidspark.core.jit import kernel
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks, owners
from fluidspark.engine.blocks.ownership import stacked
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_of
from fluidspark.engine.exchange import Step
from fluidspark.engine.explain.ties import Neighbourhoods, Ties
from fluidspark.engine.messages import Arrays, Ids, Task, Topic
from fluidspark.engine.scores.sending import Schemas, arrow_table, send_table


class Bridges(TypedDict):
    src: pa.Array
    columns: Arrays[str]  # `dst` is still a vertex's rank


_LISTED, _BRIDGES = Topic[Arrays[str]]("listed"), Topic[Bridges]("addressed")


def bridges_table(blocks: Blocks, near: Neighbourhoods, id_type: pa.DataType) -> Step[Schemas]:
    """The step that makes the table `bridges`. Its rows are in no order yet."""
    run = blocks.exchange.run
    listing = run(_list, near)
    sums = add_up(blocks.exchange, listing, "pairs")
    sending = run(_send, listing.kept(_LISTED), sums, blocks.ids, blocks.starts)
    return run(_write, sending.received(_BRIDGES), blocks.ids, id_type, blocks.starts)


def _list(task: Task, near: Neighbourhoods) -> None:
    ties = Ties.of(near)
    block, graph = ties.block, ties.graph
    rows, entries = _crossing(graph.offsets, graph.neighbours, ties.codes, block.first)
    slots = graph.neighbours[entries]
    ours, theirs = ties.codes[block.first + rows], ties.codes[slots]
    weights = np.ones(len(rows)) if graph.weights is None else np.asarray(block.graph.weights)[entries]
    pairs = ties.numbers[np.minimum(ours, theirs)] * near["count"] + ties.numbers[np.maximum(ours, theirs)]
    ask_for_sums(task, "pairs", pairs, weights.clip(0))
    listed = {"src_community": ties.names[ours], "dst_community": ties.names[theirs], "weight": weights}
    _LISTED.keep(task, {"src": rows, "dst": block.slots[slots], **listed})


def _send(task: Task, listed: Arrays[str], sums: dict[str, Sums], own: Ids, starts: np.ndarray) -> None:
    (totals,) = sums_of(sums["pairs"])
    columns = listed | {"share": np.round(ratio(listed["weight"].clip(0), totals), 8)}
    rows = columns.pop("src")
    picks = [*split_by(owners(starts, columns["dst"]), task.blocks), (task.index, slice(0))]
    for home, pick in picks:  # the last tells the columns to a block that gets no row
        share = {name: values[pick] for name, values in columns.items()}
        _BRIDGES.send(task, home, Bridges(src=ids.take(own["ids"], rows[pick]), columns=share))


def _write(task: Task, parts: list[Bridges], own: Ids, id_type: pa.DataType, starts: np.ndarray) -> Schemas:
    columns = stacked([part["columns"] for part in parts])
    src = pa.concat_arrays([part["src"] for part in parts])
    dst = ids.take(own["ids"], columns.pop("dst") - starts[task.index])
    return send_table(
        task, "bridges", arrow_table(src=narrowed(src, id_type), dst=narrowed(dst, id_type), **columns)
    )


@kernel
def _crossing(
    offsets: np.ndarray, neighbours: np.ndarray, codes: np.ndarray, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the entries of the edges that lead to a later vertex of another community."""
    rows, entries, count = np.empty(len(neighbours), np.int64), np.empty(len(neighbours), np.int64), 0
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            if neighbours[entry] > first + row and codes[neighbours[entry]] != codes[first + row]:
                rows[count], entries[count] = row, entry
                count += 1
    return rows[:count].copy(), entries[:count].copy()
