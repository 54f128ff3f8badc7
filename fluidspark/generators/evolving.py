"""Communities that grow and shrink, or merge and split (Granell, Darst, Arenas, Fortunato and Gómez 2015).

Communities come in pairs, and the snapshots cover one cycle. Each pair of vertices draws one number for all
time and is joined while that is below its probability, so a snapshot differs from the last only where it must.
"""

import math

import numpy as np

from fluidspark.generators.base import GeneratedGraph, random_source, require
from fluidspark.generators.blocks import check_division, edge_probability, random_pairs

CHANGES = ("mixed", "grow-shrink", "merge-split")
_SWING = 0.5  # the share of its size that a community gains and loses


def evolving(
    *,
    vertices: int = 128,
    community_size: int = 32,
    mixing: float = 0.25,
    mean_degree: float = 20,
    snapshots: int = 20,
    change: str = "mixed",
    seed: int = 0,
) -> GeneratedGraph:
    """`mixing` and `mean_degree` describe snapshot 0. In a "mixed" graph every second pair merges."""
    size, span = community_size, 2 * community_size
    check_division(vertices, size)
    require(change in CHANGES, f"--change is one of {', '.join(CHANGES)}")
    require(snapshots >= 1, "--snapshots must be 1 or more")
    require(
        vertices % span == 0 and vertices >= (2 * span if change == "mixed" else span),
        f"communities evolve in pairs, and a mixed graph has two pairs or more: {vertices // size} "
        "communities will not do, so change --vertices or --community-size",
    )
    inside = edge_probability((1 - mixing) * mean_degree, size - 1)
    outside = edge_probability(mixing * mean_degree, vertices - size)
    require(inside > outside, f"at --mixing {mixing:g} the communities are no denser than the rest: lower it")

    rng = random_source(seed)
    near = random_pairs(vertices, span, 1, inside, rng)
    far = random_pairs(vertices, vertices, span, outside, rng)
    src, dst = np.concatenate([near, far], axis=1)
    numbers = np.concatenate([rng.random(len(near[0])) * inside, np.zeros(len(far[0]))])
    pair, place = np.divmod(np.arange(vertices), span)
    merges = pair % 2 == 1 if change == "mixed" else np.full(vertices, change == "merge-split")

    truth, present = np.empty((snapshots, vertices), np.int64), []
    for time in range(snapshots):
        border = round(size * (1 + _SWING * (2 * _triangle(time / snapshots + 0.25) - 1)))
        between = outside + (inside - outside) * _triangle(time / snapshots)
        labels = 2 * pair + (place >= np.where(merges, size, border))
        probabilities = np.where(labels[src] == labels[dst], inside, np.where(merges[src], between, outside))
        present.append(np.flatnonzero(numbers <= probabilities))
        # Past the detectability limit no method can tell the two apart, so they count as one.
        merged = time > 0 and inside - between < math.sqrt((inside + between) / size)
        truth[time] = np.where(merges & merged, 2 * pair, labels)
    rows = np.concatenate(present)
    times = np.repeat(np.arange(snapshots), [len(edges) for edges in present])
    return GeneratedGraph(src[rows], dst[rows], truth, time=times).renamed(rng.permutation(vertices))


def _triangle(phase: float) -> float:
    """Rises from 0 to 1 in the first half of a cycle, and falls back in the second."""
    return 1 - abs(2 * (phase % 1) - 1)
