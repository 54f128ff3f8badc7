"""The connected pieces of every level of a hierarchy, in one pass over the edges.

An edge's *depth* is the number of levels at which its ends agree. Joining the deepest edges gives the
pieces of the last level, and each coarser level only adds its own edges to those.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fluidspark.core.jit import kernel
from fluidspark.core.subgraphs import join_pairs, join_pieces
from fluidspark.core.threads import in_spans
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.components import claim_roots, join_across_blocks
from fluidspark.engine.messages import Labels, Task


def connected_levels(blocks: Blocks, shared: Sequence[Mapping], levels: int) -> list[Labels]:
    """As `connected_pieces`, for each of the last so many columns of the shared `paths`, which are nested."""
    step = blocks.exchange.run(_contract_levels, blocks.adjacency, shared, levels)
    return join_across_blocks(blocks, [(step, level) for level in range(levels)], apart=True)


def _contract_levels(task: Task, adjacency: Adjacency, shared: Sequence[Mapping], levels: int) -> int:
    block = Block(adjacency)
    graph, paths = block.graph, block.in_slots(shared, "paths")[:, -levels:]
    leaves, roots = np.ascontiguousarray(paths[:, -1]), np.arange(len(paths), dtype=np.uint32)
    ends = np.empty(
        (len(graph.neighbours) * (levels > 1) + 1, 2), np.uint32
    )  # few of its pages are ever touched
    ends = ends[: _join_leaves(graph.offsets, graph.neighbours, leaves, block.first, roots, ends)]
    depths, opened = np.zeros(len(ends), np.uint8), 0
    in_spans(lambda *span: _measure_depths(paths, ends, *span, depths), np.arange(len(ends) + 1))
    for level in reversed(range(levels)):
        join_pairs(*ends[np.flatnonzero(depths == level + 1)].T.copy(), roots)
        opened += claim_roots(task, block, roots, paths[:, level], level)
    return opened


@kernel
def _join_leaves(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    leaves: np.ndarray,
    first: int,
    roots: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Join the `roots` along the edges inside the leaves. List the others' `ends` if there is room, and count them."""
    count, listing, end = 0, len(ends) > 1, first + len(offsets) - 1
    for own in range(first, end):
        for entry in range(np.uint64(offsets[own - first]), np.uint64(offsets[own - first + 1])):
            other = neighbours[entry]
            if own < other < end:  # its own row has this edge
                continue
            if leaves[other] == leaves[own]:
                join_pieces(roots, np.uint32(own), other)
            elif listing:
                ends[count, 0], ends[count, 1] = own, other
                count += 1
    return count


@kernel
def _measure_depths(paths: np.ndarray, ends: np.ndarray, low: int, high: int, depths: np.ndarray) -> None:
    for edge in range(low, high):
        one, other = ends[edge, 0], ends[edge, 1]
        for level in range(paths.shape[1]):
            depths[edge] += paths[one, level] == paths[other, level]
