"""The real graphs with known communities, how a method is scored on them, and the peers' scores.

The graphs fall into two halves. multifluid's rules and constants were chosen on the first alone.
"""

import json
import random
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import igraph
import infomap
import numpy as np
import pandas as pd
import pyarrow as pa
from benchmarks.inputs import HOME, public_graph

import fluidspark
from fluidspark.backends.local.backend import LOCAL
from fluidspark.metrics.agreement import Overlap, agreement_scores
from fluidspark.runs.truth import compare

DESIGN = [
    "karate",
    "football",
    "email-eu-core",
    "lastfm-asia",
    "digits-knn10",
    "amazon-photo",
    "fb100-amherst",
    "openflights",
    "acm",
    "hhar-knn10",
    "pegase-grid",
    "musicbrainz-20k",
    "linux-calls",
    "yeast-collins",
    "com-dblp",
    "wikispeedia",
]
HELD_OUT = [
    "dolphins",
    "polbooks",
    "cora",
    "facebook-page-page",
    "coauthor-cs",
    "astral-proteins",
    "eurosis",
    "walmart-trips",
    "wiki",
    "fashion-knn20",
    "historical-50k",
    "jdk-classes",
    "world-highways",
    "youtube-1000",
    "yeast-gavin",
    "twitter-circles",
]
WEIGHTED = [
    "digits-knn10",
    "openflights",
    "musicbrainz-20k",
    "yeast-collins",
    "astral-proteins",
    "historical-50k",
    "yeast-gavin",
]

RESOLUTIONS = [2.0**power for power in range(-4, 11)]
_MANY_EDGES = 400_000  # a graph with more gets fewer seeds


class Quality(NamedTuple):
    """Means over seeds. A score that the truth does not allow is NaN."""

    ami: float  # of the one partition that the method gives by default
    best_ami: float  # of its best level, or resolution
    best_f1: float  # likewise, where the truth overlaps
    steadiness: float  # the ARI between the default partitions of two seeds


@dataclass(frozen=True)
class Case:
    """A simple graph on the vertices 0, 1, 2... and the known communities of some of them."""

    edges: pd.DataFrame
    members: np.ndarray
    known: np.ndarray

    @property
    def vertices(self) -> int:
        return int(self.edges[["src", "dst"]].max(axis=None)) + 1

    @property
    def overlaps(self) -> bool:
        return len(np.unique(self.members)) < len(self.members)

    @property
    def seeds(self) -> range:
        return range(2 if len(self.edges) > _MANY_EDGES else 5)

    @property
    def truth(self) -> pd.DataFrame:
        return pd.DataFrame({"id": self.members, "label": self.known})

    def detect(self, **options: object) -> fluidspark.Result:
        return fluidspark.detect(self.edges, weight="weight" if "weight" in self.edges else None, **options)

    def largest_component(self) -> "Case":
        inside = labels_of(self.detect(algorithm="components").partitions) == 0
        ranks, edges, kept = (
            np.cumsum(inside) - 1,
            self.edges[inside[self.edges["src"]]],
            inside[self.members],
        )
        edges = edges.assign(src=ranks[edges["src"]], dst=ranks[edges["dst"]])
        return Case(edges, ranks[self.members[kept]], self.known[kept])

    def score(self, labels: np.ndarray) -> float:
        """F1 where the truth overlaps, and AMI elsewhere."""
        if self.overlaps:
            found = pd.DataFrame({"id": np.arange(len(labels)), "label": labels})
            return compare(*map(pa.Table.from_pandas, (found, self.truth)), LOCAL, None)["f1"]
        return agreement_scores(Overlap.of(labels[self.members], self.known))["ami"]

    def quality(self, defaults: list[np.ndarray], choices: list[list[np.ndarray]]) -> Quality:
        """From each seed's default partition, and each seed's levels or resolutions."""
        best = float(np.mean([max(map(self.score, levels)) for levels in choices]))
        pairs = combinations(defaults, 2)
        steadiness = float(np.mean([agreement_scores(Overlap.of(*pair))["ari"] for pair in pairs]))
        if self.overlaps:
            return Quality(np.nan, np.nan, best, steadiness)
        return Quality(float(np.mean(list(map(self.score, defaults)))), best, np.nan, steadiness)


@cache
def real_case(name: str) -> Case:
    """With its weights, if it has any. Vertices that only loops touch are left out."""
    edges, truth = public_graph(name, name in WEIGHTED)
    if name == "walmart-trips":  # products and trips are numbered apart
        edges["dst"] += edges["src"].max() + 1
    edges = edges[edges["src"] != edges["dst"]]
    ids, ends = np.unique(edges[["src", "dst"]].to_numpy(), return_inverse=True)
    edges[["src", "dst"]] = np.sort(ends.reshape(-1, 2))
    truth = truth[truth["id"].isin(ids)].drop_duplicates()
    simple = edges.groupby(["src", "dst"], as_index=False).sum()
    return Case(simple, np.searchsorted(ids, truth["id"]), pd.factorize(truth["community"])[0])


def of_multifluid(case: Case) -> Quality:
    results = [case.detect(seed=seed) for seed in case.seeds]
    cuts = [labels_of(result.partitions) for result in results]
    levels = [[labels_of(level) for _, level in result.hierarchy.groupby("level")] for result in results]
    return case.quality(cuts, levels)


def of_peers(name: str) -> Quality:
    """Leiden's, but for the F1 of Infomap's best level. They take minutes, so they are kept on disk."""
    path = HOME / "peers" / f"{name}-{igraph.__version__}-{infomap.__version__}.json"
    if not path.exists():
        case = real_case(name)
        defaults = [leiden(case, seed, 1) for seed in case.seeds]
        choices = [
            _infomap(case, seed) if case.overlaps else [leiden(case, seed, each) for each in RESOLUTIONS]
            for seed in case.seeds
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(case.quality(defaults, choices)))
    return Quality(*json.loads(path.read_text()))


def labels_of(table: pd.DataFrame) -> np.ndarray:
    return table.sort_values("id")["community"].to_numpy()


def leiden(case: Case, seed: int, resolution: float) -> np.ndarray:
    random.seed(seed)
    graph = igraph.Graph(case.vertices, case.edges[["src", "dst"]].to_numpy())
    return np.array(graph.community_leiden("modularity", case.edges.get("weight"), resolution).membership)


def _infomap(case: Case, seed: int) -> list[np.ndarray]:
    """All the levels of its hierarchy."""
    method = infomap.Infomap(silent=True, seed=seed + 1)
    method.add_links(case.edges.itertuples(index=False, name=None))
    method.run()
    return list(pd.DataFrame(method.get_multilevel_modules()).sort_index(axis=1).to_numpy())
