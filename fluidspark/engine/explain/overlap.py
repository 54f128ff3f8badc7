"""--overlap: the table `memberships`. A vertex is in its own community, and in each other that it is a real part of.

That takes some edges there, which are a good share of the vertex's ties, not few beside a typical member's, and far
more than an outsider's. The partition stays as it is.
"""

from typing import Literal

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import ratio, rounded
from fluidspark.core.arrow import narrowed
from fluidspark.core.jit import kernel
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_of
from fluidspark.engine.exchange import Step
from fluidspark.engine.explain.ties import Neighbourhoods, Ties, sum_row
from fluidspark.engine.messages import Arrays, Ids, Task, Topic
from fluidspark.engine.scores.sending import Schemas, arrow_table, send_table

# Each vertex with its own community, and then with the others that it may be in. `inside` is the weight to its own.
Proposed = Arrays[Literal["rows", "names", "own", "weight", "inside", "strength"]]
_PROPOSED = Topic[Proposed]("proposed")

_LEAST_EDGES = 3  # two are too often chance
_SHARE_OF_OWN = 1 / 3  # of its weight to its own community; a hub needs only a typical member's
_SHARE_OF_TYPICAL = 1 / 5  # of the mean weight that the members have inside
_TIMES_AN_OUTSIDER = 5  # the share of their weight that the other outsiders send there


def memberships_table(blocks: Blocks, near: Neighbourhoods, id_type: pa.DataType) -> Step[Schemas]:
    """The step that makes the table `memberships`."""
    proposing = blocks.exchange.run(_propose, near)
    sums = add_up(blocks.exchange, proposing, "communities")
    total = float(rounded(np.array(blocks.weight)))
    return blocks.exchange.run(_admit, proposing.kept(_PROPOSED), sums, total, blocks.ids, id_type)


def _propose(task: Task, near: Neighbourhoods) -> None:
    ties = Ties.of(near)
    rows, codes, weight, strengths = _list_ties(*ties.graph, ties.codes, ties.block.first, len(ties.numbers))
    own, strength = np.diff(rows, prepend=-1) > 0, strengths[rows]
    ask_for_sums(task, "communities", ties.numbers[codes], own, own * weight, own * strength)
    weights: Proposed = {"weight": weight, "inside": weight[own][rows], "strength": strength}
    _PROPOSED.keep(task, {"rows": rows, "names": ties.names[codes], "own": own, **weights})


def _admit(
    task: Task, proposed: Proposed, sums: dict[str, Sums], total: float, own: Ids, id_type: pa.DataType
) -> Schemas:
    (sizes, inner, volumes), weight = sums_of(sums["communities"]), proposed["weight"]
    typical, shares = inner / sizes, ratio(weight, proposed["strength"])
    background = ratio(volumes - inner - weight, total - volumes - proposed["strength"])
    enough = np.maximum(np.minimum(_SHARE_OF_OWN * proposed["inside"], typical), _SHARE_OF_TYPICAL * typical)
    kept = np.flatnonzero(proposed["own"] | ((weight >= enough) & (shares > _TIMES_AN_OUTSIDER * background)))
    table = arrow_table(
        id=narrowed(ids.take(own["ids"], proposed["rows"][kept]), id_type),
        community=proposed["names"][kept],
        strength=np.where(proposed["strength"] > 0, shares, 1)[kept],
    )
    return send_table(task, "memberships", table)


@kernel
def _list_ties(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    codes: np.ndarray,
    first: int,
    count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rows, codes and weights: for a row's own community, and then for those it has enough edges to. And strengths."""
    strengths = np.zeros(len(offsets) - 1)
    room, listed = len(strengths) + len(neighbours) // _LEAST_EDGES, 0
    rows, targets, amounts = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    sums, edges, reached = np.zeros(count), np.zeros(count, np.int64), np.empty(count + 1, np.int64)
    for row in range(len(strengths)):
        near, own = (
            sum_row(offsets, neighbours, weights, codes, row, sums, edges, reached),
            codes[first + row],
        )
        rows[listed], targets[listed], amounts[listed] = row, own, sums[own]
        listed += 1
        for code in reached[:near]:
            if code != own and edges[code] >= _LEAST_EDGES:
                rows[listed], targets[listed], amounts[listed] = row, code, sums[code]
                listed += 1
            strengths[row] += sums[code]
            sums[code], edges[code] = 0.0, 0
    return rows[:listed], targets[:listed], amounts[:listed], strengths
