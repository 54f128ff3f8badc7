"""The code of docs/recipes.md, on small stand-ins for what each tool gives."""

import re
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import kneighbors_graph

import fluidspark
from tests import needs

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
BARBELL = nx.barbell_graph(5, 0)


def follow(title, **names):
    exec(
        re.search(rf"(?s)## {title}\n.*?```python\n(.*?)```", PAGE)[1],
        names := names | {"fluidspark": fluidspark},
    )
    return SimpleNamespace(**names)


def test_every_recipe_has_a_test():
    assert all(f'"{title}"' in Path(__file__).read_text() for title in re.findall(r"## (.*)", PAGE))


def test_graphframes(spark):
    from fluidspark.backends.spark.compat import graphframes_package
    from fluidspark.backends.spark.components import _graph_frame

    needs.jars(graphframes_package())
    graph = _graph_frame(
        spark, spark.range(11), spark.createDataFrame(list(BARBELL.edges), "src long, dst long")
    )
    rows = follow("From GraphFrames", graph=graph).labelled.collect()
    assert [community for _, community in sorted(rows)] == [0] * 5 + [1] * 5 + [2]


def test_networkx():
    done = follow("From networkx", nx=nx, G=nx.karate_club_graph())
    assert done.score == pytest.approx(done.result.summary["modularity"]) and len(done.fluids) == 2


def test_scanpy():
    points = np.random.default_rng(0).normal(size=(150, 5)) + 20 * (np.arange(150) % 3)[:, None]
    links = kneighbors_graph(points, 10)
    adata = SimpleNamespace(
        obsp={"connectivities": (links + links.T) / 2}, obs=pd.DataFrame(index=range(150, 0, -1))
    )
    clusters = follow("A scanpy neighbour graph", adata=adata).adata.obs["cluster"]
    assert len(set(zip(clusters, [0, 1, 2] * 50, strict=True))) == clusters.nunique()  # none spans two
    assert clusters.nunique() <= 15  # each cloud has a few tiles


def test_splink():
    rows = [(*edge, 0.99) for edge in BARBELL.edges] + [(0, 10, 0.2)]
    pairs = pd.DataFrame(rows, columns=["unique_id_l", "unique_id_r", "match_probability"])
    assert follow("Splink's pairs", pairs=pairs).entities["community"].tolist() == [0] * 5 + [1] * 5 + [2]


def test_graphrag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = nx.to_pandas_edgelist(nx.relabel_nodes(BARBELL, "THING {}".format))
    links.assign(id=links.index.map("r-{}".format), weight=2.0).to_parquet("relationships.parquet")
    numbers = pd.RangeIndex(11)
    entities = {
        "id": numbers.map("e-{}".format),
        "human_readable_id": numbers,
        "title": numbers.map("THING {}".format),
    }
    pd.DataFrame(entities).to_parquet("entities.parquet")
    assert set(follow("GraphRAG's tables").levels["id"]) == set(entities["title"])
