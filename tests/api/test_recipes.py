"""The code of docs/recipes.md, on each tool's own objects; GraphRAG's tables are stand-ins."""

import re
import tomllib
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fluidspark
from tests import needs
from tests.graphs import frame, public_graph

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/recipes.md").read_text()
BARBELL = nx.barbell_graph(5, 0)


def executed(code, names):
    exec(code, names := names | {"fluidspark": fluidspark})
    return SimpleNamespace(**names)


def follow(title, **names):
    return executed(re.search(rf"(?s)## {title}\n.*?```python\n(.*?)```", PAGE)[1], names)


def follow_job(page, **names):
    """With these names in place of the page's own example."""
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / f"docs/jobs/{page}.md").read_text())
    return executed(blocks[-1], names)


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


@pytest.mark.slow
def test_scanpy():
    import matplotlib
    import scanpy

    matplotlib.use("Agg")
    clouds = np.arange(150) % 3
    counts = np.random.default_rng(0).poisson(2 + 30 * (np.arange(12) % 3 == clouds[:, None]))
    adata = scanpy.AnnData(np.log1p(counts), obs=pd.DataFrame(index=[f"cell {n}" for n in range(150, 0, -1)]))
    scanpy.pp.neighbors(adata, use_rep="X", method="gauss")
    clusters = follow("A scanpy neighbour graph", adata=adata).adata.obs["cluster"]
    assert len(set(zip(clusters, clouds, strict=True))) == clusters.nunique()  # none spans two
    assert clusters.nunique() <= 15  # each cloud has a few tiles
    scanpy.tl.rank_genes_groups(adata, "cluster")
    assert scanpy.pl.rank_genes_groups_dotplot(adata, n_genes=2, dendrogram=False, show=False)


@pytest.mark.slow
def test_splink():
    from splink import DuckDBAPI, Linker, SettingsCreator, block_on, comparison_library

    names = ["ann", "ann", "ann", "bo", "bo", "cy", "di"]
    records = pd.DataFrame({"unique_id": range(10, 17), "name": names, "town": "York"})
    comparison = comparison_library.ExactMatch("name").configure(
        m_probabilities=[0.99, 0.01], u_probabilities=[0.01, 0.99]
    )
    settings = SettingsCreator(
        "dedupe_only", [comparison], [block_on("name")], probability_two_random_records_match=0.2
    )
    linker = Linker(DuckDBAPI().register(records), settings)
    entities = follow("Splink's pairs", linker=linker, records=records).entities
    assert entities.sort_values("unique_id")["community"].tolist() == [0, 0, 0, 1, 1, 2, 3]


def test_entity_resolution(data):
    pairs = pd.read_csv(
        data / "graphs/historical-50k/edges.tsv.gz", sep="\t", names=["left", "right", "score"]
    )
    records = pd.read_csv(data / "graphs/historical-50k/truth.tsv.gz", sep="\t", names=["id", "entity"])
    known = records[records["entity"].isin(records["entity"].drop_duplicates().sample(50, random_state=0))]
    done = follow_job("entities", pairs=pairs, records=records, known=known)
    scores = [fluidspark.evaluate(each, records)["pairwise_f1"] for each in (done.result, done.baseline)]
    assert scores[0] > 0.8 > scores[1] and len(done.entities) == len(records)
    entity, doubtful = records.set_index("id")["entity"], done.doubtful_matches
    assert (doubtful["src"].map(entity) != doubtful["dst"].map(entity)).mean() > 0.8


def test_embeddings():
    rng, topics = np.random.default_rng(0), np.arange(400) % 10
    done = follow_job("embeddings", vectors=rng.normal(size=(10, 32))[topics] + rng.normal(0, 0.3, (400, 32)))
    assert done.clusters.tolist() == topics.tolist() and len(done.real) == 10


def test_raw_vectors_are_sent_to_their_recipe(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(50, 8))
    table = pd.DataFrame({"id": range(50), "embedding": list(vectors)})
    table.to_parquet(tmp_path / "v.parquet")
    table.to_json(tmp_path / "v.jsonl", orient="records", lines=True)
    pd.DataFrame(vectors).to_csv(tmp_path / "named.csv", header=False)
    np.savetxt(tmp_path / "v.txt", vectors)
    np.save(tmp_path / "v.npy", vectors)
    for source in (
        vectors,
        vectors[:, :2],
        vectors.tolist(),
        pd.DataFrame(vectors),
        table,
        *tmp_path.iterdir(),
    ):
        with pytest.raises(fluidspark.InputError, match="docs/jobs/embeddings") as refusal:
            fluidspark.detect(source, engine="local")
        assert len(str(refusal.value).splitlines()) <= 2


def test_small_dense_rings(data):
    edges, rng = public_graph(data, "lastfm-asia")[0], np.random.default_rng(1)
    sizes = rng.integers(5, 16, 40)
    rings = np.split(rng.permutation(7624)[: sizes.sum()], np.cumsum(sizes)[:-1])
    edges = pd.concat([edges, frame(pair for ring in rings for pair in combinations(ring, 2))])
    found = follow("Small dense rings", edges=edges).suspects.groupby("community")["id"].agg(set)
    assert (
        sum(any(2 * len(group & {*ring}) > len(group | {*ring}) for group in found) for ring in rings) >= 35
    )


def test_the_airflow_recipe_has_the_settings_of_the_cluster_recipe():
    operations, deployment = ((ROOT / f"docs/{page}.md").read_text() for page in ("operations", "deployment"))
    task = eval(re.search(r"(?s)```python\n(.*?)```", operations)[1], {"SparkSubmitOperator": dict})
    submit = re.search(r"(?s)spark-submit --master spark:.*?```", deployment)[0]
    assert dict(re.findall(r"--conf (\S+)=(\S+)", submit)).items() <= task["conf"].items()


def test_the_platforms_recipe_installs_all_that_is_needed_but_pyspark():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    recipe = re.search(r"(?s)pip install --no-deps PATH.*?```", (ROOT / "docs/deployment.md").read_text())[0]
    names = {re.match(r"[\w-]+", each)[0] for each in needed if "win32" not in each}
    assert {name for name in names if name not in recipe} == {"pyspark"}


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
