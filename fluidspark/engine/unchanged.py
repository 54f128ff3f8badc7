"""Telling that a graph is the one that an earlier result was found on."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.core.hashing import mix
from fluidspark.core.jit import kernel, prefetch_ahead
from fluidspark.core.random import draw
from fluidspark.engine.blocks import Block, Blocks
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.messages import LABELS, GivenLabels, Task, VertexMasses
from fluidspark.engine.scores.communities import score
from fluidspark.engine.scores.form import Form
from fluidspark.metrics.virtual import Masses

SAME_GRAPH = "the graph is that of the earlier result, so its partition is kept"


class EarlierRun(NamedTuple):
    """Columns of the table `run` of what --init names."""

    vertices: int
    edges: int
    total_weight: float
    modularity: float
    graph_checksum: int | None  # the first release stored none


def checksum_of(block: Block, masses: VertexMasses | None) -> int:
    """What a block adds to `graph_checksum`, modulo 2^63: a sum over its edges, whatever their order."""
    total = int(_hash_edges(*block.graph, block.slots, block.first))
    if masses is not None:  # all that an objective sees of the directions
        own = Masses.of(masses["masses"])
        surpluses = np.stack([own.positive_surplus, own.negative_surplus], axis=1, dtype=np.float32)
        hashed = surpluses.view(np.int64).ravel()
        total += int(mix(block.vertices, hashed)[hashed != 0].view(np.uint64).sum())
    return total % 2**63


def is_unchanged(
    blocks: Blocks,
    checksum: int,
    earlier: EarlierRun,
    initial: GivenLabels,
    components: Groups,
    id_type: pa.DataType,
) -> bool:
    """Every vertex must have an `initial` label. With no stored checksum, those must have the stored modularity."""
    if (blocks.vertices, blocks.edges) != earlier[:2] or not math.isclose(
        blocks.weight / 2, earlier.total_weight
    ):
        return False
    if earlier.graph_checksum is not None:
        return checksum == earlier.graph_checksum
    groups = number_groups(blocks, blocks.exchange.run(_as_labels, initial=initial).kept(LABELS))
    found = score(blocks, groups, components, groups.numbers, Form(id_type), {})
    return math.isclose(found.modularity, earlier.modularity, abs_tol=1e-12, rel_tol=0)


def _as_labels(task: Task, initial: GivenLabels) -> None:
    LABELS.keep(task, {"labels": (initial["label"])})


@kernel
def _hash_edges(
    offsets: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | None, slots: np.ndarray, first: int
) -> np.uint64:
    total = np.uint64(0)
    for row in range(len(offsets) - 1):
        key = draw(0, slots[first + row])
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_ahead(slots, neighbours, entry)
            # The last bits of a weight depend on the order in which repeated edges were added.
            weight = 0 if weights is None else np.float32(weights[entry]).view(np.int32)
            total += np.uint64(draw(key + weight, slots[neighbours[entry]]))
    return total
