"""Sixteen bits for each vertex, by which a later run finds the vertices whose edges have changed, and by how much.

Each edge of a vertex draws a random number from its two ids. The fingerprint is the weighted sum of those over the
length of the vertex's weights: a random projection (Alon, Matias and Szegedy 1996). So the squared difference of two
fingerprints is, in the mean, about the share of the edges that differ. In a directed graph the sum also has half the
vertex's surplus of weight out over weight in, so that an edge that turns round shows.
"""

from typing import TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import narrowed
from fluidspark.core.jit import kernel, prefetch_ahead
from fluidspark.core.threads import in_spans
from fluidspark.engine import ids
from fluidspark.engine.blocks import SHARED, Adjacency, Block, Blocks
from fluidspark.engine.messages import Array, Drift, Ids, Labels, Task, Topic, VertexMasses
from fluidspark.engine.scores.sending import Schemas, arrow_table, send_table
from fluidspark.metrics.virtual import Masses

Fingerprints = TypedDict("Fingerprints", {"values": Array})
_FINGERPRINTS = Topic[Fingerprints]("fingerprints")

_UNIT = 4096  # a fingerprint of 1; 16 bits wrap around, and hold a difference of up to 8


def share_id_hashes(blocks: Blocks) -> list[Labels]:
    return blocks.exchange.run(_share_hashes, blocks.adjacency, blocks.ids).received(SHARED)


def take_fingerprints(blocks: Blocks, hashes: list[Labels]) -> Fingerprints:
    masses = blocks.masses if blocks.objective.directed else None
    return blocks.exchange.run(_take, blocks.adjacency, hashes, masses).kept(_FINGERPRINTS)


def changed_shares(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For one vertex this is noisy. It is 0 only if nothing changed, but for a chance of about one in a thousand."""
    return ((new - old).astype(np.int16) / _UNIT) ** 2


def fingerprint_table(
    task: Task, own: Ids, id_type: pa.DataType, taken: Fingerprints, cut_levels: Labels, drift: Drift | None
) -> Schemas:
    table = arrow_table(
        id=narrowed(own["ids"], id_type),
        fingerprint=taken["values"],
        cut_level=cut_levels["labels"],
        drift=np.zeros(len(own["ids"]), np.float32) if drift is None else drift["drift"],
    )
    return send_table(task, "fingerprints", table)


def _share_hashes(task: Task, adjacency: Adjacency, own: Ids) -> None:
    Block(adjacency).share(task, SHARED, Labels(labels=ids.hashes(own["ids"]).astype(np.uint32)))


def _take(task: Task, adjacency: Adjacency, shared: list[Labels], masses: VertexMasses | None) -> None:
    block = Block(adjacency)
    hashes, values = block.in_slots(shared), np.empty(block.graph.vertices, np.int16)
    surpluses = (
        np.zeros(len(values)) if masses is None else Masses.of(masses["masses"]).positive_surplus.copy()
    )
    given = (*block.graph, hashes, surpluses, block.first)
    in_spans(lambda *span: _project(*given, *span, values), block.graph.offsets)
    _FINGERPRINTS.keep(task, {"values": values})


@kernel
def _project(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    hashes: np.ndarray,
    surpluses: np.ndarray,
    first: int,
    low: int,
    high: int,
    values: np.ndarray,
) -> None:
    """Stored results hold these, so the formula must never change."""
    for row in range(low, high):
        start, end = np.uint64(offsets[row]), np.uint64(offsets[row + 1])
        own = np.uint64(hashes[first + row]) << np.uint64(32) | np.uint64(1)
        heaviest = 1.0 if weights is None else 0.0
        if weights is not None:
            for entry in range(start, end):
                heaviest = max(heaviest, abs(weights[entry]))
        total, squares = surpluses[row] / heaviest / 2, 0.0
        for entry in range(start, end):
            prefetch_ahead(hashes, neighbours, entry)
            bits = (own ^ np.uint64(hashes[neighbours[entry]])) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
            even = (np.int64(bits) >> 11) * 2.0**-52  # from -1 to 1
            weight = 1.0 if weights is None else weights[entry] / heaviest
            total += weight * (even + np.copysign(0.5, even))  # never near 0, so that no edge goes unseen
            squares += weight * weight
        values[row] = np.int64(np.rint(_UNIT * total / np.sqrt(squares))) if squares else 0
