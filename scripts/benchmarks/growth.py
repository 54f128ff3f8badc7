"""Fitness growth beside a quadratic version, its scaling to ten million edges, and the paper's cond-mat count.

The method is timed from adjacency arrays to labels, and `detect` from an array of pairs to its tables, both
with the kernels loaded. Our times include the three stages; the
quadratic version, which scans all candidates at each step in NumPy, stops after the growth process.
Needs $FLUIDSPARK_TEST_DATA.
"""

import time

import numpy as np
from benchmarks.inputs import public_folder

import fluidspark
from fluidspark.algorithms.base import Component, Detection
from fluidspark.algorithms.growth import GROWTH
from fluidspark.core.graph import Graph, graph_from_edges
from fluidspark.generators.planted import planted
from fluidspark.options import Options

PUBLISHED_COMMUNITIES = 4425.65
STARTS = 30


def quadratic_sequence(graph: Graph, start: int) -> np.ndarray:
    """The vertices in order of last insertion."""
    order = graph.degrees().argsort(kind="stable")  # so that ties fall as ours do
    places, degrees = order.argsort(), graph.strengths()[order]
    links, inserted = np.zeros(graph.vertices), np.zeros(graph.vertices, np.int64)
    inside, volume, t, clock = np.zeros(graph.vertices, bool), 0.0, 0.0, 0

    def flip(place: int) -> float:
        inside[place] ^= True
        sign, vertex = 1 if inside[place] else -1, order[place]
        links[places[graph.neighbours[graph.offsets[vertex] : graph.offsets[vertex + 1]]]] += sign
        return sign * degrees[place]

    volume += flip(places[start])
    with np.errstate(divide="ignore", invalid="ignore"):
        while not inside.all():
            critical = np.where(inside, np.inf, degrees * (volume + degrees / 2) / links)
            best = critical.argmin()
            t, clock = max(t, critical[best]), clock + 1
            inserted[best] = clock
            volume += flip(best)
            while True:
                critical = np.where(inside, degrees * (volume - degrees / 2) / links, 0)
                critical[places[start]] = 0
                if critical[worst := critical.argmax()] <= t:
                    break
                volume += flip(worst)
    return order[inserted.argsort()]


def timed(graph: Graph, start: int) -> tuple[float, Detection]:
    began = time.perf_counter()
    found = GROWTH.detect(Component(graph, start=start), Options())
    return time.perf_counter() - began, found


def cond_mat() -> Graph:
    path = public_folder("cond-mat-2005-giant") / "edges.tsv.gz"
    ids, ends = np.unique(np.loadtxt(path, usecols=(0, 1), dtype=np.int64), return_inverse=True)
    return graph_from_edges(len(ids), *np.random.default_rng(0).permutation(len(ids))[ends].T)


def main() -> None:
    from sklearn.metrics import normalized_mutual_info_score

    graph = cond_mat()
    timed(graph, 0)
    runs = [timed(graph, start) for start in range(STARTS)]
    seconds = np.median([taken for taken, _ in runs])
    counts = [len(np.unique(found.labels)) for _, found in runs]
    began = time.perf_counter()
    sequence = quadratic_sequence(graph, 0)
    quadratic = time.perf_counter() - began
    same = np.array_equal(sequence, runs[0][1].values["position"].argsort())
    print("| graph | what | seconds | ratio | result |\n| --- | --- | --- | --- | --- |")
    print(
        f"| cond-mat-2005-giant | growth, median of {STARTS} starts | {seconds:.3f} | 1 | {np.mean(counts):.0f} ± "
        f"{np.std(counts):.0f} communities, {np.mean(counts) / PUBLISHED_COMMUNITIES - 1:+.1%} on the paper |"
    )
    print(
        f"| cond-mat-2005-giant | quadratic growth process | {quadratic:.1f} | {quadratic / seconds:.0f} | "
        f"{'the same' if same else 'ANOTHER'} sequence |",
        flush=True,
    )
    fluidspark.detect(planted(vertices=10_000).pairs(), "growth")
    times, wholes = [], []
    for name, vertices in (("P1", 100_000), ("P10", 1_000_000)):
        generated = planted(vertices=vertices)
        graph = generated.graph()
        runs = [timed(graph, start) for start in range(3)]
        times.append(np.median([taken for taken, _ in runs]))
        score = normalized_mutual_info_score(generated.truth, runs[0][1].labels, average_method="geometric")
        print(
            f"| {name}, {graph.edges:,} edges | growth, median of 3 starts | {times[-1]:.2f} | "
            f"{times[-1] / times[0]:.1f} | NMI {score:.3f} |",
        )
        began = time.perf_counter()
        count = fluidspark.detect(generated.pairs(), "growth", engine="local").summary["communities"]
        wholes.append(time.perf_counter() - began)
        print(
            f"| {name} | detect | {wholes[-1]:.2f} | {wholes[-1] / wholes[0]:.1f} | {count:,} communities |",
            flush=True,
        )


if __name__ == "__main__":
    main()
