"""What each of multifluid's rules is worth: scripts/benchmark rules [--half held-out] [--rules NAME...].

Each rule is switched off in turn, over one half of the labelled real graphs and over generated ones.
"""

import argparse
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
from benchmarks.labelled import DESIGN, HELD_OUT, labels_of, of_multifluid, real_case
from benchmarks.measuring import print_table

import fluidspark
from fluidspark.algorithms import find_algorithm
from fluidspark.generators.lfr import lfr
from fluidspark.metrics.agreement import Overlap, agreement_scores
from fluidspark.metrics.description import Moments
from fluidspark.multifluid import decisions, leiden
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.search import Search
from fluidspark.multifluid.tuning import TUNING
from tests.graphs import cliques, frame, joined, planted_graph, ring_of_cliques, similarities

_RULES: dict[str, AbstractContextManager] = {
    "none": nullcontext(),
    "merging noise": patch.object(decisions, "_without_noise", lambda pieces: pieces.apart()),
    "dearer labels": patch.object(TUNING, "label_cost", 1),
    "descending": patch.object(Search, "_descend", lambda self, labels, *_: labels),
    "groups stay": patch.object(TUNING, "chance_margin", math.inf),
    "beyond chance": patch.object(TUNING, "chance_margin", 0),
    "loose groups": patch.object(TUNING, "loose", 0),
    "near-components": patch.object(TUNING, "thin_border", 0),
    "the walk": patch.object(decisions, "_walk_savings", lambda pieces: np.zeros(pieces.network.parts)),
    "dense evidence": patch.object(Moments, "effective_edges", lambda self, vertices: self.edges),
    "faint divisions": patch.multiple(TUNING, faint_modularity=0, faint_edges=0),
    "settling": patch.object(Search, "_settle", lambda self, labels, wanted: labels),
    "discounting hubs": patch.object(Network, "discounted", lambda self: self),
    "order by degree": patch(
        "fluidspark.multifluid.MULTIFLUID", replace(find_algorithm("multifluid"), by_degree=None)
    ),
    "heaviest first": patch.object(leiden, "_heaviest_first", lambda network, labels: labels),
}


def _generated() -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    yield "small groups", *planted_graph(50_000, 25)
    sizes = {"min_community": 10, "max_community": 2000, "size_exponent": 2}
    for name, graph in (
        (
            "all sizes",
            lfr(vertices=100_000, mixing=0.4, mean_degree=12, max_degree=500, degree_exponent=2.5, **sizes),
        ),
        ("hubs", lfr(vertices=10_000, mixing=0.3)),
    ):
        yield name, frame(graph.pairs()), pd.Series(graph.truth)
    yield "ring", frame(ring_of_cliques(1000, 10)), pd.Series(np.arange(10_000) // 10)
    yield "joined", *joined(planted_graph(4000, 50), planted_graph(10_000, 50, mixing=0.2))
    yield "dense", *similarities([30] * 4, 0.85, 0.7)
    yield "near-cliques", *cliques([5, 8, 10, 20, 50, 100] * 50, density=0.9)


def _agreement(edges: pd.DataFrame, truth: pd.Series) -> float:
    weight = {"weight": "weight"} if "weight" in edges else {}
    partitions = fluidspark.detect(edges, quiet=True, **weight).partitions.sort_values("id")
    return agreement_scores(Overlap.of(labels_of(partitions), truth[partitions["id"]].to_numpy()))["ari"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["design", "held-out"], default="design")
    parser.add_argument("--rules", nargs="+", choices=_RULES, default=list(_RULES), help="only these")
    arguments = parser.parse_args()
    generated = list(_generated())
    rows = []
    for rule in arguments.rules:
        with _RULES[rule]:
            real = [
                of_multifluid(real_case(name))
                for name in (DESIGN if arguments.half == "design" else HELD_OUT)
            ]
            scores = [*np.nanmean(real, axis=0), *(_agreement(edges, truth) for _, edges, truth in generated)]
        rows.append([rule, *(f"{score:.3f}" for score in scores)])
    header = ["switched off", "AMI", "best level's AMI", "best level's F1", "ARI between seeds"]
    print_table([*header, *(f"ARI: {name}" for name, _, _ in generated)], rows)


if __name__ == "__main__":
    main()
