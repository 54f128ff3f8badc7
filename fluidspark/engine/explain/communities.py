"""The columns `stability`, `surprise` and `leader`."""

from typing import TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import least_by, rank, ratio, rounded, split_by, sum_by
from fluidspark.core.arrow import narrowed
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.ownership import stacked
from fluidspark.engine.components.groups import Groups, SizeTable
from fluidspark.engine.explain.repeats import Repeat
from fluidspark.engine.explain.vertices import Weighed
from fluidspark.engine.messages import Arrays, Ids, Labels, TablePart, Task, Topic
from fluidspark.engine.scores.communities import homes_of
from fluidspark.engine.scores.sending import COLUMNS, arrow_table
from fluidspark.metrics.description import surprise


class Candidates(TypedDict):
    """What one block knows of each community, with the id of its best member there."""

    ids: pa.Array
    columns: Arrays[str]


_CANDIDATES = Topic[Candidates]("candidates")


def explain_communities(
    blocks: Blocks, communities: Groups, weighed: Weighed, repeats: list[Repeat], id_type: pa.DataType
) -> TablePart:
    """The columns that --explain adds to `communities`. They stay in the tasks until it is made."""
    run = blocks.exchange.run
    step = run(_send, communities.numbers, communities.count, weighed, repeats, blocks.ids)
    about = (communities.size_table, blocks.vertices, blocks.edges, float(rounded(np.array(blocks.weight))))
    return run(_columns, step.received(_CANDIDATES), id_type, *about).kept(COLUMNS)


def _send(task: Task, labels: Labels, count: int, weighed: Weighed, repeats: list[Repeat], own: Ids) -> None:
    members = {
        "number": labels["labels"],
        "inside": weighed["inside"],
        "volume": weighed["strength"],
        "leading": weighed["inside"],
        "jaccard": np.column_stack([repeat["jaccard"] for repeat in repeats]),
    }
    columns, leaders = _by_community(members)
    picks = [*split_by(homes_of(columns["number"], count, task.blocks), task.blocks), (task.index, slice(0))]
    for home, pick in picks:  # the last tells the columns to a task that has no community
        share = {name: values[pick] for name, values in columns.items()}
        _CANDIDATES.send(task, home, Candidates(ids=ids.take(own["ids"], leaders[pick]), columns=share))


def _by_community(rows: Arrays[str]) -> tuple[Arrays[str], np.ndarray]:
    """The same columns with a row for each community, and its first row with the most `leading` weight."""
    numbers, codes = rank(rows["number"])
    jaccard = np.column_stack([_greatest_by(codes, column, len(numbers)) for column in rows["jaccard"].T])
    leading = _greatest_by(codes, rows["leading"], len(numbers))
    best = np.flatnonzero(rows["leading"] == leading[codes])
    sums = {name: sum_by(codes, rows[name], len(numbers)) for name in ("inside", "volume")}
    leaders = least_by(codes[best], best, len(numbers))
    return {"number": numbers, "leading": leading, "jaccard": jaccard, **sums}, leaders


def _greatest_by(codes: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """Floats that are not negative sort as their bits do."""
    return (-least_by(codes, -values.astype(np.float64).view(np.int64), groups)).view(np.float64)


def _columns(
    task: Task,
    parts: list[Candidates],
    id_type: pa.DataType,
    sizes: SizeTable,
    vertices: int,
    edges: int,
    volume: float,
) -> None:
    columns, leaders = _by_community(stacked([part["columns"] for part in parts]))
    inside, share = (ratio(rounded(columns[name]), np.array(volume)) for name in ("inside", "volume"))
    table = arrow_table(
        stability=np.round(columns["jaccard"].mean(axis=1), 6),
        surprise=surprise(inside * edges, share**2 * edges, sizes.of(columns["number"]), vertices),
        leader=narrowed(ids.take(pa.concat_arrays([part["ids"] for part in parts]), leaders), id_type),
    )
    COLUMNS.keep(task, {"rows": table})
