"""Published graphs, in the forms that they were published in, through a whole run."""

import pytest

import fluidspark

COUNTS = {
    "CA-GrQc.head.txt": (4623, 11383),
    "out.moreno_lesmis": (77, 254),
    "chesapeake.mtx": (39, 170),
    "fb-pages-food.edges": (620, 2091),
    "marsden-edges.csv": (269, 2174),
    "neo4j-access.csv": (4, 3),
    "got-network.graphml": (107, 352),
    "polbooks.gml": (105, 441),
    "polblogs.net": (1490, 16715),
    "karate.graph": (34, 78),
    "graphalytics/example-undirected.e": (9, 12),
    "graphalytics/example-directed.e": (10, 15),
}


def counts(path, engine):
    vertices = path.with_suffix(".v") if path.suffix == ".e" else None
    result = fluidspark.detect(path, "lpa", engine=engine, vertices=vertices, quiet=True)
    try:
        assert result.summary["engine"] == engine
        return result.summary["vertices"], result.summary["edges"]
    finally:
        result.close()


@pytest.mark.parametrize("name", COUNTS)
def test_counts_on_the_local_engine(data, name):
    assert counts(data / "files" / name, "local") == COUNTS[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", COUNTS)
def test_counts_on_spark(data, spark, name):
    assert counts(data / "files" / name, "spark") == COUNTS[name]
