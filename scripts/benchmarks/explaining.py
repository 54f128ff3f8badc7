"""What --explain and --overlap find, and what they cost.

scripts/benchmark explaining [confidence] [stability] [rings] [overlap] [cost]
A vertex is *misplaced* if its known label is not the commonest in its community.
"""

from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd
from benchmarks.inputs import prepared
from benchmarks.labelled import DESIGN, HELD_OUT, Case, real_case
from benchmarks.measuring import print_table, run_parts, with_means
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import kneighbors_graph

import fluidspark
from fluidspark.generators.lfr import lfr

SEEDS = range(3)
RINGS, FIRST = 40, 100


def lfr_case(seed: int, **shape: float) -> Case:
    made = lfr(seed=seed, **shape)
    return Case(pd.DataFrame(made.pairs(), columns=["src", "dst"]), np.arange(len(made.truth)), made.truth)


def misplaced_auc(case: Case) -> list[float]:
    """Of `confidence`, and of the share of a vertex's edges that stay inside. NaN where none is misplaced."""
    rows = case.detect(explain=True).partitions.iloc[case.members].assign(known=case.known)
    commonest = rows.value_counts(["community", "known"]).reset_index().drop_duplicates("community")
    placed = rows["community"].map(commonest.set_index("community")["known"]) == rows["known"]
    signals = (rows["confidence"], rows["internal_degree"] / rows["degree"])
    return [np.nan if placed.all() else roc_auc_score(placed, signal) for signal in signals]


def of_confidence() -> None:
    real = {
        name: misplaced_auc(real_case(name)) for name in [*DESIGN, *HELD_OUT] if not real_case(name).overlaps
    }
    shapes = {
        "10,000 vertices": {},
        "mean degree 12": {"mean_degree": 12, "max_degree": 200, "max_community": 500},
    }
    planted = {
        f"LFR, {title}, seed {seed}": misplaced_auc(lfr_case(seed, vertices=10_000, mixing=0.55, **shape))
        for (title, shape), seed in product(shapes.items(), SEEDS)
    }
    halves = {"mean, design": DESIGN, "mean, held out": HELD_OUT, "mean, real": list(real)}
    groups = {title: [name for name in names if name in real] for title, names in halves.items()}
    rows = with_means(real | planted, groups | {"mean, LFR": list(planted)})
    print_table(["AUC", "confidence", "share of edges inside"], rows)


def of_stability() -> None:
    def cloud(dimensions: int, seed: int) -> object:
        return kneighbors_graph(np.random.default_rng(seed).normal(size=(5000, dimensions)), 15)

    graphs = {f"one cloud in {size} dimensions": partial(cloud, size) for size in (2, 10, 50)}
    graphs |= {
        f"LFR, mixing {mixing}": lambda seed, mixing=mixing: (
            lfr_case(seed, vertices=10_000, mixing=mixing).edges
        )
        for mixing in (0.3, 0.5)
    }
    rows = {
        name: [
            fluidspark.detect(make(seed), explain=True).communities["stability"].median() for seed in SEEDS
        ]
        for name, make in graphs.items()
    }
    print_table(["median stability", *(f"seed {seed}" for seed in SEEDS)], with_means(rows, {}))


def rings_found(name: str, density: float, new_accounts: bool, seed: int) -> int:
    """A ring counts if one of the first communities has a Jaccard index of a half with it."""
    case, rng = real_case(name), np.random.default_rng(seed)
    sizes = rng.integers(5, 16, RINGS)
    members = (
        case.vertices + np.arange(sizes.sum())
        if new_accounts
        else rng.permutation(case.vertices)[: sizes.sum()]
    )
    rings = np.split(members, np.cumsum(sizes)[:-1])
    added = [pair for ring in rings for pair in combinations(ring, 2) if rng.random() < density]
    added += [(member, rng.integers(case.vertices)) for member in members for _ in range(2 * new_accounts)]
    edges = pd.concat([case.edges, pd.DataFrame(added, columns=["src", "dst"])])
    # The recipe of docs/recipes.md.
    result = fluidspark.detect(edges, objective="cpm", resolution=0.4, explain=True)
    groups = result.communities.query("4 <= size <= 30").eval("score = surprise / size")
    first = result.partitions[
        result.partitions["community"].isin(groups.nlargest(FIRST, "score")["community"])
    ]
    found = first.groupby("community")["id"].agg(set)
    return sum(any(2 * len(group & set(ring)) >= len(group | set(ring)) for group in found) for ring in rings)


def of_rings() -> None:
    rows = [
        [
            name,
            "new" if new else "existing",
            density,
            ", ".join(str(rings_found(name, density, new, s)) for s in SEEDS),
        ]
        for name, new, density in product(("wiki", "lastfm-asia"), (True, False), (1.0, 0.9, 0.7))
    ]
    print_table(["graph", "accounts", "density", f"of {RINGS} rings, among the first {FIRST}"], rows)


def planted_overlap(size: int, inside: int, outside: int, halved: bool, vertices: int = 4000) -> list[float]:
    """The shares that get both their communities, and a false second. Theirs are `halved`, or twice the edges."""
    rng, count = np.random.default_rng(0), vertices // size
    first, has_two = np.arange(vertices) // size, rng.random(vertices) < 1 / 8
    second = (first + rng.integers(1, count, vertices)) % count
    truth = pd.DataFrame(
        {"id": np.r_[:vertices, np.flatnonzero(has_two)], "known": np.r_[first, second[has_two]]}
    )
    edges = [rng.integers(vertices, size=(vertices * outside // 2, 2))]
    for _, members in truth.groupby("known")["id"]:
        shares = np.where(has_two[members] & halved, 0.5, 1)
        linked = rng.random((len(members),) * 2) < np.outer(shares, shares) * inside / shares.sum()
        edges.append(members.to_numpy()[np.argwhere(np.triu(linked, 1))])
    found = fluidspark.detect(np.vstack(edges), overlap=True).memberships
    pairs = found.merge(truth, on="id")
    best = pairs.value_counts(["known", "community"]).reset_index().drop_duplicates("known")
    right = np.bincount(pairs.merge(best, on=["known", "community"])["id"], minlength=vertices)
    return [(right[has_two] == 2).mean(), (np.bincount(found["id"])[~has_two] > 1).mean()]


def cover_f1(case: Case) -> list[float]:
    scores = []
    for cut in (None, "finest"):
        result = case.detect(overlap=True, cut=cut)
        for table in (result.partitions, result.memberships):
            scores.append(fluidspark.evaluate(table[table["id"].isin(case.members)], case.truth)["f1"])
    return scores


def of_overlap() -> None:
    shapes = [(25, 8, 1, False), (40, 10, 4, False), (50, 20, 6, True), (100, 16, 4, True)]
    planted = {
        f"size {s}, {i} + {o} edges{', halved' * h}": planted_overlap(s, i, o, h) for s, i, o, h in shapes
    }
    print_table(["planted", "both found", "a false second"], with_means(planted, {}))
    real = {name: cover_f1(real_case(name)) for name in [*DESIGN, *HELD_OUT] if real_case(name).overlaps}
    header = ["F1", "partition", "memberships", "finest level", "its memberships"]
    print_table(header, with_means(real, {"mean": list(real)}, digits=4))


def of_cost() -> None:
    def seconds(edges: object, **options: bool) -> float:
        timings = fluidspark.detect(edges, engine="local", **options).timings
        return timings.query("phase == 'detect' and superstep.isna()")["seconds"].item()

    graphs = {
        name: real_case(name).edges
        for name in ("facebook-page-page", "com-dblp", "linux-calls", "fashion-knn20")
    }
    graphs |= {name: str(prepared(name) / "edges") for name in ("p10", "l6", "i6")}
    rows = {}
    for name, edges in graphs.items():
        rounds = [
            [seconds(edges, **more) for more in ({}, {"explain": True}, {"overlap": True})] for _ in SEEDS
        ]
        plain, *others = np.min(rounds, axis=0)
        rows[name] = [each / plain for each in others]
    print_table(["detect, over a plain run's", "--explain", "--overlap"], with_means(rows, {}, digits=2))


if __name__ == "__main__":
    run_parts(
        __doc__,
        confidence=of_confidence,
        stability=of_stability,
        rings=of_rings,
        overlap=of_overlap,
        cost=of_cost,
    )
