"""The diffusion and propagation algorithm."""

import random

import pandas as pd
from hypothesis import given

import fluidspark
from tests import verifiers
from tests.graphs import edge_lists, groups_of, labels_of, nmi, ring_of_cliques, run


def test_cliques_in_a_ring_are_found():
    assert groups_of(labels_of(run(ring_of_cliques(8, 6), algorithm="dpa"))) == groups_of(
        {n: n // 6 for n in range(48)}
    )


def test_weights_decide_where_the_edges_do_not():
    rows = [(a, b, 1 if a // 6 == b // 6 else 0.01) for a in range(12) for b in range(a)]
    assert run(rows, algorithm="dpa").as_sets() == [set(range(6)), set(range(6, 12))]


@given(rows=edge_lists())
def test_the_order_of_the_rows_does_not_matter_and_modularity_is_never_negative(rows):
    result = run(rows, algorithm="dpa")
    assert result.partitions.equals(run(random.Random(0).sample(rows, len(rows)), algorithm="dpa").partitions)
    assert verifiers.modularity(verifiers.adjacency(rows), labels_of(result)) >= -1e-12


def test_it_finds_communities_where_lpa_floods():
    scores = []
    for seed in range(3):
        graph = fluidspark.generate("lfr", vertices=1000, mixing=0.6, seed=seed)
        truth = graph.truth.set_index("id")["community"]
        scores.append(
            {name: nmi(labels_of(run(graph.edges, algorithm=name)), truth) for name in ("dpa", "lpa")}
        )
    means = pd.DataFrame(scores).mean()
    assert means["dpa"] > means["lpa"] + 0.1
