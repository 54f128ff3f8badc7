"""Options of `generate`. Each kind of graph takes some of them, and has its own defaults."""

from dataclasses import dataclass

from fluidspark.options.fields import number, one_of, option, switch, text, whole
from fluidspark.options.running import RunOptions


@dataclass(frozen=True, kw_only=True)
class GraphOptions:
    """the graph (docs/generate.md has each kind's defaults)"""

    vertices: int | None = option(None, whole(2), "the number of vertices", metavar="N")
    mixing: float | None = option(None, number(0, 1), "the share of edges between communities", metavar="MU")
    mean_degree: float | None = option(None, number(0, 1e9, above=True), "the mean degree", metavar="D")
    seed: int = option(0, whole(-(2**63)), "fixes the graph (default: 0)", metavar="S")
    community_size: int | None = option(
        None, whole(2), "gn, planted, hierarchical, evolving: the vertices in a community", metavar="N"
    )
    bipartite: bool | None = option(None, switch, "planted: two kinds of vertex, whose ids overlap")
    directed: bool | None = option(None, switch, "planted: edges between communities run to the later one")
    signed: bool | None = option(None, switch, "planted: edges between communities have the weight -1")
    max_degree: int | None = option(None, whole(1), "lfr: the highest degree", metavar="N")
    degree_exponent: float | None = option(
        None, number(0, 20), "lfr: degree d has a probability in proportion to 1/d^X", metavar="X"
    )
    size_exponent: float | None = option(
        None, number(0, 20), "lfr: the same for community sizes", metavar="X"
    )
    min_community: int | None = option(None, whole(1), "lfr: the smallest community", metavar="N")
    max_community: int | None = option(None, whole(1), "lfr: the largest community", metavar="N")
    branching: int | None = option(None, whole(2), "hierarchical: the communities in a group", metavar="N")
    coarse_mixing: float | None = option(
        None, number(0, 1), "hierarchical: the share of edges between groups", metavar="MU"
    )
    snapshots: int | None = option(None, whole(1, 100_000), "evolving: the snapshots of a cycle", metavar="N")
    change: str | None = option(
        None, one_of("mixed", "grow-shrink", "merge-split"), "evolving: mixed, grow-shrink or merge-split"
    )


@dataclass(frozen=True, kw_only=True)
class FolderOptions:
    """output"""

    output: str | None = option(
        None, text, "the folder to write: a path, or a URL such as s3a://...", metavar="DIR", short="-o"
    )
    overwrite: bool = option(False, switch, "replace what fluidspark wrote there; other files are kept")
    json: bool = option(False, switch, "print the summary as one JSON object")


@dataclass(frozen=True, kw_only=True)
class GenerateOptions(RunOptions, FolderOptions, GraphOptions):
    """Every option of `generate`."""
