"""The benchmark's graphs, each a folder with edges/ and truth in Parquet. One that is already there is kept."""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import pandas as pd

from fluidspark.cli import main as fluidspark

HOME = Path(tempfile.gettempdir()) / "fluidspark-benchmark"


def public_folder(name: str) -> Path:
    if "FLUIDSPARK_TEST_DATA" not in os.environ:
        raise FileNotFoundError("set FLUIDSPARK_TEST_DATA to the folder of public test data")
    return Path(os.environ["FLUIDSPARK_TEST_DATA"]) / "graphs" / name


def public_graph(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Edges (src, dst) and truth (id, community) from the folder of public test data."""
    folder = public_folder(name)
    edges = pd.read_csv(folder / "edges.tsv.gz", sep="\t", names=["src", "dst"], usecols=[0, 1])
    return edges, pd.read_csv(folder / "truth.tsv.gz", sep="\t", names=["id", "community"])


def truth_of(folder: Path) -> pd.DataFrame:
    return pd.read_parquet(next(folder.glob("truth*")))


def _generate(options: str, folder: Path) -> None:
    with redirect_stdout(sys.stderr):
        status = fluidspark(["generate", *options.split(), "-o", str(folder), "--quiet"])
    if status:
        raise RuntimeError(f"could not generate {folder}")


def _save(folder: Path, edges: pd.DataFrame, truth: pd.DataFrame) -> None:
    (folder / "edges").mkdir(parents=True)
    for part, start in enumerate(range(0, len(edges), 2_500_000)):
        edges[start : start + 2_500_000].to_parquet(folder / "edges" / f"part-{part}.parquet", index=False)
    truth.to_parquet(folder / "truth.parquet", index=False)


def _with_text_ids(folder: Path) -> None:
    source = prepared("p10", folder.parent)
    edges, truth = pd.read_parquet(source / "edges"), truth_of(source)
    names = pd.Series(range(len(truth))).map("user-{:09}".format).to_numpy()
    _save(folder, edges.apply(lambda ids: names[ids]), truth.assign(id=names[truth["id"]]))


_PLANTED = "planted --community-size 1000 --mixing 0.3 --vertices "
INPUTS: dict[str, Callable[[Path], None]] = {
    "real": lambda folder: _save(folder, *public_graph("facebook-page-page")),
    "p1": partial(_generate, _PLANTED + "100000"),
    "p10": partial(_generate, _PLANTED + "1000000"),
    "p10-text": _with_text_ids,
    "lfr": partial(_generate, "lfr --vertices 1000000 --mixing 0.3 --max-degree 50000"),
    "p100": partial(_generate, _PLANTED + "10000000"),
}


def prepared(name: str, home: Path = HOME) -> Path:
    if not any((home / name).glob("truth*")):
        INPUTS[name](home / name)
    return home / name
