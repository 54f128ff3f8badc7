"""Decisions on a contracted graph: merging its nodes level by level, and splitting or merging communities."""

import math

import numpy as np

from fluidspark.algorithms.judging import Fit
from fluidspark.algorithms.multifluid.moves import Level, compact, move_nodes
from fluidspark.algorithms.multifluid.objective import Judge, Likelihood, Modularity, Objective
from fluidspark.arrays import least_by, rounded, sum_by
from fluidspark.chance import draw
from fluidspark.subgraphs import inside_groups

_GROUP_SWEEPS = 30
_PAIRING_ROUNDS = 30
_NOTHING = 1e-6  # a gain that is only rounding
_LOCAL_RESOLUTION = 0.6  # under 1, so that a community's own noise is not offered as a split


def fluid_counts(sizes: np.ndarray) -> np.ndarray:
    """Enough fluids that each lies within one community, and few enough that their graph is small."""
    return np.maximum(np.minimum(sizes // 4, 4 * np.sqrt(sizes)), np.minimum(sizes, 2)).astype(np.int64)


def merge_nodes(level: Level, objective: Objective, key: int, labels: np.ndarray | None = None) -> np.ndarray:
    """Move the nodes, merge the groups that they form in the same way, and move them again on the way back."""
    start = compact(np.arange(level.graph.vertices)) if labels is None else labels
    moved = move_nodes(level, start, objective, key, _GROUP_SWEEPS)
    groups = int(moved.max()) + 1
    if groups in (1, level.graph.vertices):
        return moved
    merged = merge_nodes(level.contracted(moved), objective, draw(key, 1))
    if int(merged.max()) + 1 == groups:
        return moved
    return move_nodes(level, merged[moved], objective, draw(key, 2), _GROUP_SWEEPS)


def regroup_pieces(pieces: Level, parents: np.ndarray, judge: Modularity, key: int) -> np.ndarray:
    """The better of two groupings: one from the communities that the pieces were cut from, and one afresh."""
    objective = Objective(judge.scale)
    mended = merge_nodes(pieces, objective, key, split_communities(pieces, parents, judge, 0, key))
    afresh = merge_nodes(pieces, objective, draw(key, 1))
    gain = judge.values(pieces.fit(afresh)).sum() - judge.values(pieces.fit(mended)).sum()
    return afresh if gain > _NOTHING else mended


def split_communities(
    pieces: Level, parents: np.ndarray, judge: Judge, margin: float, key: int
) -> np.ndarray:
    """Regroup the pieces of each community among themselves, where that gains `margin` for each vertex parted."""
    inner = pieces._replace(graph=inside_groups(pieces.graph, parents))
    if isinstance(judge, Likelihood):  # each community as a graph of its own, whatever its size
        strengths = inner.graph.strengths() + inner.inside
        totals = np.bincount(parents, strengths)[parents]
        scaled = np.divide(strengths, np.sqrt(totals), out=np.zeros(len(totals)), where=totals > 0)
        root = math.sqrt(judge.mean_weight)
        groups = merge_nodes(
            inner._replace(strengths=scaled * root), Objective(_LOCAL_RESOLUTION / judge.mean_weight), key
        )
    else:
        groups = merge_nodes(inner, Objective(judge.scale), key)
    gains, parted = _gains_of_parting(inner, groups, parents, judge)
    return compact(
        np.where((gains <= margin * parted + _NOTHING)[parents], parents, groups + np.int64(len(gains)))
    )


def merge_communities(communities: Level, judge: Judge, margin: float) -> np.ndarray:
    """Merge pairs that are each other's best choice, while that gains `margin` for each vertex of the smaller."""
    labels = np.arange(communities.graph.vertices)
    for _ in range(_PAIRING_ROUNDS):
        firsts, seconds, gains = _gainful_pairs(communities, judge, margin)
        if not len(gains):
            break
        places = np.argsort(np.lexsort((seconds, firsts, -rounded(gains))))
        best = least_by(np.concatenate([firsts, seconds]), np.tile(places, 2), communities.graph.vertices)
        mutual = (best[firsts] == places) & (best[seconds] == places)
        merged = np.arange(communities.graph.vertices)
        merged[seconds[mutual]] = firsts[mutual]
        merged = compact(merged)
        labels, communities = merged[labels], communities.contracted(merged)
    return compact(labels)


def _gainful_pairs(level: Level, judge: Judge, margin: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    firsts, (_, seconds, weights), volumes = level.graph.rows(), level.graph, level.strengths
    assert weights is not None
    hopeful = (firsts < seconds) & (weights > judge.chance * volumes[firsts] * volumes[seconds])
    firsts, seconds, weights = firsts[hopeful], seconds[hopeful], weights[hopeful]
    alone = Fit(level.sizes, volumes, level.inside, level.edges)
    sizes, joint_volumes, inside = (amounts[firsts] + amounts[seconds] for amounts in alone[:3])
    together = Fit(sizes, joint_volumes, inside + 2 * weights, level.edges)
    gains, edge_gains = (
        value(together) - value(alone)[firsts] - value(alone)[seconds]
        for value in (judge.values, judge.edge_values)
    )
    # Fewer communities are always cheaper to list, so the edges themselves must speak for a merge.
    gainful = (edge_gains > 0) & (
        gains > margin * np.minimum(level.sizes[firsts], level.sizes[seconds]) + _NOTHING
    )
    return firsts[gainful], seconds[gainful], gains[gainful]


def parents_of(pieces: np.ndarray, labels: np.ndarray) -> np.ndarray:
    parents = np.empty(int(pieces.max()) + 1, labels.dtype)
    parents[pieces] = labels
    return parents


def _gains_of_parting(
    level: Level, groups: np.ndarray, wholes: np.ndarray, judge: Judge
) -> tuple[np.ndarray, np.ndarray]:
    """For each whole: the gain of cutting it into its groups, and its vertices outside the largest of them."""
    apart, together, homes = level.fit(groups), level.fit(wholes), parents_of(groups, wholes)
    count = len(together.sizes)
    gains = sum_by(homes, judge.values(apart), count) - judge.values(together)
    return gains, together.sizes + least_by(homes, -apart.sizes, count)
