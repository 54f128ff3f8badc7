"""Block models, in which each pair of vertices is joined independently: GN, a hierarchy, and no structure."""

import numpy as np

from fluidspark.generators.base import GeneratedGraph, random_source, require


def gn(
    *,
    vertices: int = 128,
    community_size: int = 32,
    mixing: float = 0.3,
    mean_degree: float = 16,
    seed: int = 0,
) -> GeneratedGraph:
    """The benchmark of Girvan and Newman 2002."""
    check_division(vertices, community_size)
    shares = {community_size: 1 - mixing, vertices: mixing}
    require(vertices > community_size, "gn needs two communities or more: lower --community-size")
    return _nested(vertices, shares, mean_degree, seed)


def hierarchical(
    *,
    vertices: int = 288,
    community_size: int = 32,
    branching: int = 3,
    mixing: float = 0.25,
    coarse_mixing: float = 0.08,
    mean_degree: float = 20,
    seed: int = 0,
) -> GeneratedGraph:
    """Communities in groups of `branching`, as in Quiles et al. 2016. The groups are the truth "coarse".

    A share `mixing` of the edges joins two communities of one group, and `coarse_mixing` two groups.
    """
    group_size = community_size * branching
    check_division(vertices, community_size)
    require(
        branching >= 2 and vertices > group_size and vertices % group_size == 0,
        f"{vertices // community_size} communities do not form two or more groups of --branching {branching}",
    )
    require(mixing + coarse_mixing <= 1, "--mixing and --coarse-mixing are shares that add up to 1 at most")
    shares = {community_size: max(1 - mixing - coarse_mixing, 0), group_size: mixing, vertices: coarse_mixing}
    fine = _nested(vertices, shares, mean_degree, seed)
    return GeneratedGraph(fine.src, fine.dst, fine.truth, {"coarse": fine.truth // branching})


def random(*, vertices: int = 1000, mean_degree: float = 20, seed: int = 0) -> GeneratedGraph:
    """An Erdős-Rényi graph. Its truth is one community."""
    return _nested(vertices, {vertices: 1.0}, mean_degree, seed)


def check_division(vertices: int, community_size: int) -> None:
    require(
        community_size >= 2 and vertices % community_size == 0,
        f"--vertices {vertices} is no multiple of --community-size {community_size}, which must be 2 or more",
    )


def edge_probability(degree: float, candidates: int) -> float:
    require(degree >= 0, "--mixing is a share of the edges, from 0 to 1")
    require(
        degree <= candidates,
        f"a vertex cannot find {degree:g} neighbours among {candidates} vertices: "
        "lower --mean-degree, or make the graph or its communities larger",
    )
    return degree / max(candidates, 1)


def random_pairs(
    vertices: int, block: int, inner: int, probability: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair that shares a run of `block` vertices, but none of `inner`, with the given probability."""
    require(vertices < 2**31, "this kind makes fewer than 2^31 vertices; planted has no such limit")
    cells = vertices * block  # ordered pairs, of which the ascending ones count
    src, dst = np.divmod(
        rng.choice(cells, rng.binomial(cells, probability), replace=False, shuffle=False), block
    )
    dst += src // block * block
    kept = src // inner < dst // inner
    return src[kept], dst[kept]


def _nested(vertices: int, shares: dict[int, float], mean_degree: float, seed: int) -> GeneratedGraph:
    """`shares` maps rising block sizes to the share of edges that first fit in a block of that size."""
    rng = random_source(seed)
    levels = [
        random_pairs(vertices, block, inner, edge_probability(share * mean_degree, block - inner), rng)
        for inner, (block, share) in zip([1, *shares], shares.items(), strict=False)
    ]
    src, dst = np.concatenate(levels, axis=1)
    return GeneratedGraph(src, dst, np.arange(vertices) // min(shares)).renamed(rng.permutation(vertices))
