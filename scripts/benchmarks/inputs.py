"""The benchmark's graphs, each a folder with edges/ and truth in Parquet. One that is already there is kept."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse

HOME = Path(tempfile.gettempdir()) / "fluidspark-benchmark"
REAL = ["com-dblp", "cnr-2000", "world-highways", "linux-calls", "twitter-circles", "fashion-knn20", "m17"]
_NO_TRUTH = pd.DataFrame({"id": [], "community": []}, dtype=np.int64)


def public_folder(name: str) -> Path:
    if "FLUIDSPARK_TEST_DATA" not in os.environ:
        raise FileNotFoundError("set FLUIDSPARK_TEST_DATA to the folder of public test data")
    return Path(os.environ["FLUIDSPARK_TEST_DATA"]) / "graphs" / name


def public_edges(name: str, weighted: bool = False) -> pd.DataFrame:
    """From the folder of public test data."""
    columns = ["src", "dst", "weight"][: 2 + weighted]
    return pd.read_csv(
        public_folder(name) / "edges.tsv.gz", sep="\t", names=columns, usecols=range(len(columns))
    )


def public_graph(name: str, weighted: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Edges (src, dst) and truth (id, community)."""
    truth = pd.read_csv(public_folder(name) / "truth.tsv.gz", sep="\t", names=["id", "community"])
    return public_edges(name, weighted), truth


def truth_of(folder: Path) -> pd.DataFrame:
    """With no rows, where none is known."""
    return pd.read_parquet(next(folder.glob("truth*")))


def _generate(options: str, folder: Path) -> None:
    """In a process of its own, so that no JVM stays beside the runs."""
    command = [sys.executable, "-m", "fluidspark", "generate", *options.split(), "-o", str(folder), "--quiet"]
    subprocess.run(command, stdout=sys.stderr, check=True)


def _save(folder: Path, edges: pd.DataFrame, truth: pd.DataFrame) -> None:
    (folder / "edges").mkdir(parents=True)
    for part, start in enumerate(range(0, len(edges), 2_500_000)):
        edges[start : start + 2_500_000].to_parquet(folder / "edges" / f"part-{part}.parquet", index=False)
    truth.to_parquet(folder / "truth.parquet", index=False)


def _public(name: str, folder: Path) -> None:
    labelled = (public_folder(name) / "truth.tsv.gz").exists()
    _save(folder, *(public_graph(name) if labelled else (public_edges(name), _NO_TRUTH)))


def _with_text_ids(folder: Path) -> None:
    source = prepared("p10", folder.parent)
    edges, truth = pd.read_parquet(source / "edges"), truth_of(source)
    names = pd.Series(range(len(truth))).map("user-{:09}".format).to_numpy()
    _save(folder, edges.apply(lambda ids: names[ids]), truth.assign(id=names[truth["id"]]))


def _islands(folder: Path, components: int = 100_000) -> None:
    """Each component is a tree of near-cliques of 5 to 10 vertices. Most have one, and a few have up to 100."""
    rng = np.random.default_rng(0)
    cliques = np.minimum(rng.random(components) ** (-2 / 3), 100).astype(np.int64)
    sizes = rng.integers(5, 11, cliques.sum())
    truth, ends, rows = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes), []
    for gap in range(1, 10):  # the pairs one apart are all kept, so that a clique stays connected
        pairs = np.flatnonzero(
            (truth[:-gap] == truth[gap:]) & ((rng.random(len(truth) - gap) < 0.9) | (gap == 1))
        )
        rows.append((pairs, pairs + gap))
    elders = np.arange(len(sizes)) - np.repeat(np.cumsum(cliques) - cliques, cliques)
    joining = np.flatnonzero(elders)
    joined = joining - 1 - rng.integers(elders[joining])
    rows.append(tuple(ends[each] - 1 - rng.integers(sizes[each]) for each in (joining, joined)))
    ids = rng.permutation(len(truth))
    edges = pd.DataFrame(rng.permutation(ids[np.hstack(rows).T]), columns=["src", "dst"])
    _save(folder, edges, pd.DataFrame({"id": ids, "community": truth}))


def shared_answerers() -> pd.DataFrame:
    """M17: two questions of mathoverflow-answers are joined if one user answered both."""
    users, questions = (pd.factorize(ids)[0] for _, ids in public_edges("mathoverflow-answers").items())
    answers = scipy.sparse.csr_matrix((np.ones(len(users)), (users, questions)))
    pairs = scipy.sparse.triu(answers.T @ answers, 1).tocoo()
    return pd.DataFrame({"src": pairs.row, "dst": pairs.col})


def _copies_of_dblp(folder: Path, copies: int = 100) -> None:
    """R100. One end in a hundred leads to the same vertex of another copy. The truth is each vertex's copy."""
    rng, edges = np.random.default_rng(0), public_edges("com-dblp")
    ends, names = pd.factorize(edges.to_numpy().ravel())
    ids = rng.permutation(copies * len(names)).reshape(copies, -1)
    (folder / "edges").mkdir(parents=True)
    for copy in range(copies):
        homes = np.where(
            rng.random(len(ends)) < 0.01, (copy + rng.integers(1, copies, len(ends))) % copies, copy
        )
        rows = pd.DataFrame(ids[homes, ends].reshape(-1, 2), columns=["src", "dst"])
        rows.to_parquet(folder / "edges" / f"part-{copy}.parquet", index=False)
    truth = pd.DataFrame({"id": ids.ravel(), "community": np.repeat(np.arange(copies), len(names))})
    truth.to_parquet(folder / "truth.parquet", index=False)


_PLANTED = "planted --community-size 1000 --mixing 0.3 --vertices "
_L6 = """lfr --vertices 1000000 --mixing 0.4 --mean-degree 12 --max-degree 500 --min-community 10
--max-community 2000 --size-exponent 2 --degree-exponent 2.5 --seed 3"""
INPUTS: dict[str, Callable[[Path], None]] = {
    **{name: partial(_public, name) for name in REAL[:-1]},
    "m17": lambda folder: _save(folder, shared_answerers(), _NO_TRUTH),
    "real": partial(_public, "facebook-page-page"),
    "p1": partial(_generate, _PLANTED + "100000"),
    "p10": partial(_generate, _PLANTED + "1000000"),
    "s10": partial(_generate, "planted --community-size 25 --mixing 0.3 --vertices 1000000"),
    "l6": partial(_generate, _L6),
    "i6": _islands,
    "p10-text": _with_text_ids,
    "lfr": partial(_generate, "lfr --vertices 1000000 --mixing 0.3 --max-degree 50000"),
    "p100": partial(_generate, _PLANTED + "10000000"),
    "r100": _copies_of_dblp,
    "p1000": partial(_generate, _PLANTED + "100000000"),
}


def prepared(name: str, home: Path = HOME) -> Path:
    if not any((home / name).glob("truth*")):
        INPUTS[name](home / name)
    return home / name
