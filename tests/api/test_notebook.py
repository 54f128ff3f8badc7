"""The Python API as it is used in a notebook."""

import dataclasses
import doctest
import inspect
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import fluidspark
import fluidspark.cli
from fluidspark.api import keywords, result
from fluidspark.options import Options
from fluidspark.options.around import AroundOptions
from fluidspark.options.evaluation import EvaluateOptions
from fluidspark.options.generation import GraphOptions
from fluidspark.options.tracking import WindowOptions

ROOT = Path(__file__).parents[2]
BARBELL = nx.barbell_graph(4, 0)
HALVES = [set(range(4)), set(range(4, 8))]
DECLARED = {
    "detect": (keywords.DetectKeywords, [Options], {"algorithm"}),
    "track": (
        keywords.TrackKeywords,
        [Options, WindowOptions],
        {"algorithm", "output", "overwrite", "output_table"},
    ),
    "evaluate": (keywords.EvaluateKeywords, [EvaluateOptions], set()),
    "natural_community": (keywords.AroundKeywords, [AroundOptions], set()),
    "generate": (keywords.GenerateKeywords, [GraphOptions], set()),
}


@pytest.mark.parametrize("name", DECLARED)
def test_keywords_are_the_declared_options_and_the_examples_run(name):
    typed, groups, others = DECLARED[name]
    function, declared = (
        getattr(fluidspark, name),
        {field.name for group in groups for field in dataclasses.fields(group)},
    )
    assert set(typed.__annotations__) ^ declared == others
    shown = inspect.signature(function).parameters
    assert all(key in shown and f"\n{key}: " in function.__doc__ for key in typed.__annotations__)
    outcome = doctest.testmod(sys.modules[function.__module__])
    assert outcome.attempted and not outcome.failed


def test_the_results_examples_run():
    assert doctest.testmod(result).failed == 0


@pytest.mark.slow
def test_a_type_checker_sees_the_keywords(tmp_path):
    (script := tmp_path / "use.py").write_text(
        "import fluidspark\nfluidspark.detect('e', seed='a', sead=1)\nfluidspark.detect('e', k=2)"
    )
    said = subprocess.run(
        [sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True, check=False
    ).stdout
    assert said.count("use.py:2: error") == 2 and "use.py:3" not in said, said


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("random_state", "'seed'"),
        ("n_clusters", "'k'"),
        ("max_iter", "'max_supersteps'"),
        ("gamma", "--resolution"),
    ],
)
def test_other_libraries_names_are_answered(given, meant):
    with pytest.raises(fluidspark.InputError, match=meant):
        fluidspark.detect(BARBELL, **{given: 2})


@dataclass(frozen=True)
class Person:
    number: int


@pytest.mark.parametrize(
    "node", [int, str, Person, lambda n: (n, "x"), lambda n: frozenset([n, "x"]), lambda n: n + 0.5]
)
def test_nodes_come_back_as_themselves(node):
    graph, expected = nx.relabel_nodes(BARBELL, node), [set(map(node, half)) for half in HALVES]
    sources = [graph, igraph.Graph.from_networkx(graph)]
    if node(0) != 0.5:
        sources += [list(graph.edges), nx.to_pandas_edgelist(graph)]
    for source in sources:
        found = fluidspark.detect(source)
        assert found.as_sets() == expected and found.as_dict()[node(7)] == 1
        assert fluidspark.evaluate(found, expected)["nmi"] == pytest.approx(1)


def test_igraph_and_polars():
    graph = igraph.Graph(9, list(BARBELL.edges))
    found = fluidspark.detect(graph)
    assert found.as_sets() == [*HALVES, {8}]
    assert fluidspark.evaluate(found, graph.community_leiden("modularity"))["nmi"] == pytest.approx(1)
    lazy = pl.DataFrame(list(BARBELL.edges), ["src", "dst"], orient="row").lazy()
    assert fluidspark.detect(lazy.filter(pl.col("dst") < 4)).as_sets() == HALVES[:1]


@pytest.mark.parametrize("form", [list, np.array, lambda labels: list(map(str, labels))])
def test_a_list_of_labels_follows_the_order_of_the_nodes(form):
    graph = nx.Graph()
    graph.add_nodes_from([7, 0, 6, 1, 5, 2, 4, 3])
    graph.add_edges_from(BARBELL.edges)
    labels = form([1, 0] * 4)
    found = fluidspark.detect(graph, truth=labels)
    assert found.summary["nmi"] == fluidspark.evaluate(found, labels)["nmi"] == pytest.approx(1)
    assert fluidspark.evaluate(labels, edges=graph)["modularity"] == pytest.approx(
        found.summary["modularity"]
    )
    assert list(found.as_dict()) == list(graph)
    with pytest.raises(fluidspark.InputError, match="8 nodes"):
        fluidspark.detect(graph, init=labels[:3])


@pytest.mark.parametrize("form", [nx.Graph, igraph.Graph.from_networkx, nx.to_scipy_sparse_array])
def test_uneven_weights_that_go_unused_get_a_warning(form, capsys):
    graph = nx.Graph([(0, 1, {"weight": 2}), (1, 2, {"weight": 2})])
    fluidspark.detect(form(graph))
    graph.add_edge(2, 3, weight=5)
    fluidspark.detect(form(graph), weight="weight")
    assert capsys.readouterr().err == ""
    fluidspark.detect(form(graph))
    assert "are not used" in capsys.readouterr().err


def test_a_stored_result_is_read_shown_and_reported(tmp_path):
    graph = nx.relabel_nodes(BARBELL, {0: "<b>", 1: "<B>"})
    found = fluidspark.detect(graph)
    found.write(tmp_path / "out")
    stored = fluidspark.read(tmp_path / "out")
    pd.testing.assert_frame_equal(stored.hierarchy, found.hierarchy.astype({"id": str}))
    assert stored.summary["modularity"] == found.summary["modularity"]
    shown = ElementTree.fromstring(stored._repr_html_().replace("<br>", "<br/>"))
    assert len(shown.findall(".//rect")) == 2 and "'<B>' and '<b>'" in "".join(shown.itertext())
    drawn, undrawn = (Path(each.report(tmp_path / "page.html")).read_text() for each in (found, stored))
    assert "came from no file" in undrawn and "came from no file" not in drawn
    with pytest.raises(fluidspark.InputError):
        fluidspark.read(tmp_path / "nothing")


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in (ROOT / "tests/formats").glob("*/**/_SUCCESS")),
    ids=lambda path: path.name,
)
def test_every_released_result_is_read(folder):
    if (folder / "run").exists():
        stored = fluidspark.read(folder)
        assert len(stored.as_dict()) == stored.summary["vertices"] and "<svg" in stored._repr_html_()


def test_a_result_under_spark(spark, tmp_path):
    fluidspark.detect(spark.createDataFrame(list(BARBELL.edges), "src long, dst long")).write(
        tmp_path / "out"
    )
    stored = fluidspark.read(tmp_path / "out", engine="spark")
    assert stored.partitions.count() == 8 and stored.as_sets() == HALVES and "<svg" in stored._repr_html_()
    assert Path(stored.report(tmp_path / "page.html")).exists()


def test_generate_gives_what_the_command_writes(tmp_path):
    graph = fluidspark.generate("hierarchical", seed=3)
    assert fluidspark.cli.main(["generate", "hierarchical", "--seed", "3", "-o", str(tmp_path)]) == 0
    for name in ("edges", "truth", "truth_coarse"):
        pd.testing.assert_frame_equal(getattr(graph, name), pd.read_parquet(tmp_path / name))


@pytest.mark.slow
def test_the_local_engine_needs_no_posix_call(tmp_path):
    script = """
import asyncio, os, subprocess, sys, psutil, pandas, matplotlib.pyplot
for module in ("fcntl", "resource", "pwd", "grp", "termios"):
    sys.modules[module] = None
for name in "getuid geteuid sysconf O_NOFOLLOW sched_getaffinity chown fork killpg".split():
    delattr(os, name)
import fluidspark
from fluidspark.backends.local.backend import LOCAL
from fluidspark.cli import main
from fluidspark.runs.outputs import publishing
command = ["detect", sys.argv[1], "-o", "out", "--overwrite"]
assert main(command) == main([*command, "--init", "out"]) == main(["report", "out"]) == 0
with publishing("out", True, LOCAL):
    assert main(command) == 2
assert len(fluidspark.read("out").as_dict()) == 77 and not os.path.exists("out/.fluidspark")
"""
    subprocess.run(
        [sys.executable, "-c", script, ROOT / "docs/examples/les-miserables.csv"], cwd=tmp_path, check=True
    )
