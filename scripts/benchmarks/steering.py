"""Saying which scale is meant, beside Leiden: scripts/benchmark steering [labels] [count] [entities].

labels: --cut-like. count: -k at the true count. entities: the recipe for entity resolution, beside components.
Only the vertices whose labels were not shown are scored. Leiden's partitions take minutes, so they are kept on disk.
"""

from collections.abc import Callable
from functools import partial

import igraph
import numpy as np
from benchmarks.inputs import HOME
from benchmarks.labelled import DESIGN, HELD_OUT, RESOLUTIONS, Case, labels_of, leiden, real_case
from benchmarks.measuring import print_table, run_parts, with_means

import fluidspark

SHOWN_VERTICES, SHOWN_ENTITIES = 200, 50
MANY_CLASSES = 1000  # with more, 200 scattered vertices hardly share a label, so whole entities are shown
DRAWS = range(3)
RECIPE = {
    "objective": "cpm",
    "resolution": [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9],
}  # as in docs/jobs/entities.md
_HALVINGS = 9


def shown_and_hidden(case: Case, draw: int) -> tuple[Case, Case]:
    """A graph of under 400 vertices shows half."""
    rng, classes = np.random.default_rng(draw), case.known.max() + 1
    if classes > MANY_CLASSES:
        shown = np.isin(case.known, rng.choice(classes, SHOWN_ENTITIES, replace=False))
    else:
        shown = rng.permutation(len(case.known)) < min(SHOWN_VERTICES, len(case.known) // 2)
    return Case(case.edges, case.members[shown], case.known[shown]), Case(
        case.edges, case.members[~shown], case.known[~shown]
    )


def stored_leiden(name: str, case: Case, resolution: float) -> np.ndarray:
    path = HOME / "peers" / f"{name}-{case.vertices}-leiden-{igraph.__version__}-{resolution}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, leiden(case, 0, resolution))
    return np.load(path)


def by_labels(name: str) -> list[float]:
    case, rows = real_case(name), []
    peers = {resolution: stored_leiden(name, case, resolution) for resolution in RESOLUTIONS}
    for draw in DRAWS:
        shown, hidden = shown_and_hidden(case, draw)
        ours = case.detect(cut_like=shown.truth).partitions
        found = (ours["community"], ours["default_cut"], peers[1.0], max(peers.values(), key=shown.score))
        rows.append([hidden.score(np.asarray(labels)) for labels in found])
    return list(np.mean(rows, axis=0))


def by_count(name: str) -> list[float]:
    """On the largest component, where the graph has more components than classes."""
    case = real_case(name)
    if case.detect(algorithm="components").summary["components"] > len(set(case.known)):
        case = case.largest_component()
    k, low, high, peers = len(set(case.known)), -16.0, 16.0, []
    while len(peers) < _HALVINGS and not (peers and peers[-1].max() + 1 == k):
        peers.append(stored_leiden(name, case, 2 ** (middle := (low + high) / 2)))
        low, high = (middle, high) if peers[-1].max() + 1 < k else (low, middle)
    ours = [labels_of(case.detect(algorithm="multifluid", k=k, seed=seed).partitions) for seed in case.seeds]
    return [
        np.mean(list(map(case.score, ours))),
        case.score(min(peers, key=lambda peer: abs(peer.max() + 1 - k))),
    ]


def by_entities(name: str) -> list[float]:
    def pairwise_f1(result: fluidspark.Result, known: Case) -> float:
        found = result.partitions[["id", "community"]]
        return fluidspark.evaluate(found[found["id"].isin(known.members)], known.truth)["pairwise_f1"]

    case, rows = real_case(name), []
    thresholds = np.unique(case.edges["weight"].quantile(np.linspace(0, 0.95, 39), interpolation="lower"))
    baselines = [case.detect(algorithm="components", min_weight=each) for each in thresholds]
    for draw in range(20):
        shown, hidden = shown_and_hidden(case, draw)
        ours = (case.detect(cut_like=shown.truth, **RECIPE), case.detect(cut_like=shown.truth), case.detect())
        rows.append(
            [
                *(pairwise_f1(each, hidden) for each in ours),
                max(pairwise_f1(each, hidden) for each in baselines),
            ]
        )
    return [*np.mean(rows, axis=0), np.mean([row[0] >= row[-1] for row in rows])]


def _on_labelled_graphs(measure: Callable[[str], list[float]], header: list[str]) -> None:
    rows = {name: measure(name) for name in [*DESIGN, *HELD_OUT] if not real_case(name).overlaps}
    halves = {"mean, design": DESIGN, "mean, held out": HELD_OUT, "mean, all": list(rows)}
    print_table(
        header, with_means(rows, {title: [n for n in names if n in rows] for title, names in halves.items()})
    )


def _of_entities() -> None:
    rows = {name: by_entities(name) for name in ("historical-50k", "musicbrainz-20k")}
    header = [
        "pairwise F1",
        "the recipe",
        "--cut-like alone",
        "the default",
        "components",
        "share of draws won",
    ]
    print_table(header, with_means(rows, {}))


if __name__ == "__main__":
    run_parts(
        __doc__,
        labels=partial(
            _on_labelled_graphs, by_labels, ["AMI", "--cut-like", "the cut", "Leiden", "Leiden, γ picked"]
        ),
        count=partial(_on_labelled_graphs, by_count, ["AMI", "-k", "Leiden, γ bisected"]),
        entities=_of_entities,
    )
