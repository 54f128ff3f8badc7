"""What every backend must do, checked against plain answers. A new backend joins the fixture `backend`."""

from collections import Counter

import pyarrow as pa
import pytest

from fluidspark import InputError
from fluidspark.backends.choice import backend_of
from fluidspark.backends.tables import as_arrow
from fluidspark.core.progress import Progress
from fluidspark.engine.pipeline import RunRequest
from fluidspark.generators.planted import PlantedModel
from fluidspark.options.fields import parse_options
from fluidspark.options.growth import FitnessOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.runs.detection import plan, read_and_detect
from fluidspark.runs.inputs import load_edges
from fluidspark.runs.labels import load_labels
from fluidspark.runs.outputs import publishing, read_table
from fluidspark.runs.settings import make_options
from fluidspark.runs.truth import count_labels
from fluidspark.tracking.matching import match_labels
from tests import verifiers
from tests.graphs import frame, ring_of_cliques

ROWS = ring_of_cliques(3, 5)
CLIQUES = {vertex: vertex // 5 for vertex in range(15)}


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def backend(request):
    return backend_of(request.getfixturevalue("spark") if request.param == "spark" else None)


def rows_of(table, *columns):
    table = as_arrow(table)
    return sorted(zip(*(table[name].to_pylist() for name in columns or table.column_names), strict=True))


def test_files_and_objects_are_read_alike_and_ids_meet_in_one_type(backend, write):
    from_file = load_edges(write("a,b\n1,2\n2,3\n"), ReadOptions(vertices=[9]), backend)
    assert (
        rows_of(from_file.table)
        == rows_of(load_edges([(1, 2), (2, 3)], ReadOptions(), backend).table)
        == [(1, 2), (2, 3)]
    )
    assert rows_of(from_file.vertices) == [(9,)]
    assert backend.survey(from_file.table, lambda rows: rows["src"].to_pylist()) in ([[1, 2]], [[1], [2]])
    assert rows_of(backend.rewrite(from_file.table, lambda rows: rows.select(["dst"]))) == [(2,), (3,)]


@pytest.mark.parametrize("route", [{}, {"max_task_edges": 0, "blocks": 2}], ids=["task", "pregel"])
def test_a_run_is_written_and_read_back(backend, route, tmp_path):
    request = RunRequest(
        make_options({"algorithm": "cdlp", "max_supersteps": 2, **route}), Progress(quiet=True)
    )
    with publishing(tmp_path / "out", False, backend) as out, backend.scratch(None, out.work) as scratch:
        run = read_and_detect(frame(ROWS), request, backend, scratch)[0]
        out.commit(run.tables | {"run": pa.table({"format_version": [1]})})
    assert run.summary["engine"] == backend.name
    stored = read_table(tmp_path / "out", "partitions", backend)
    assert dict(rows_of(stored, "id", "community")) == verifiers.cdlp(verifiers.adjacency(ROWS), 2)


def test_a_plan_names_the_graph_and_asks_for_memory(backend):
    planned = plan(frame(ROWS), make_options({}), backend, Progress(quiet=True))
    assert (planned["vertices"], planned["edges"], planned["route"]) == (15, len(ROWS), "task")
    assert planned["memory_bytes"] > 2**28


def test_bad_rows_are_an_input_error(backend):
    with pytest.raises(InputError, match="weight"), backend.errors():
        plan(frame([(1, 2, -1.0)]), make_options({"weight": "weight"}), backend, Progress(quiet=True))


def test_steps_run_on_loaded_tables(backend):
    labels, truth = (load_labels(given, backend) for given in (CLIQUES, dict.fromkeys(range(10), "a")))
    found = count_labels(labels, truth, backend, None)
    assert (found.vertices, found.communities, found.f1) == (15, 3, pytest.approx(2 / 3))


def test_matching_hands_on_the_old_numbers(backend):
    partitions = backend.table(pa.table({"id": list(CLIQUES), "community": list(CLIQUES.values())}))
    old = load_labels({vertex: 70 - clique for vertex, clique in CLIQUES.items() if clique}, backend)
    matched = match_labels({"partitions": partitions}, old, 100, backend)
    assert dict(rows_of(matched["partitions"])) == {
        vertex: (100, 69, 68)[clique] for vertex, clique in CLIQUES.items()
    }


def test_a_timeline_gives_the_rows_of_a_window_and_their_digest(backend):
    table = pa.table({"src": [1, 2, 3], "dst": [4, 5, 6], "time": [3.0, 1.0, 2.0]})
    timeline = backend.timeline(
        backend.table(table), parse_options(WindowOptions, {"time": "time", "window": 1})
    )
    assert timeline.extent() == (1, 3)
    assert rows_of(timeline.between(1, 3)) == [(2, 5), (3, 6)]
    assert backend.digest(timeline.between(1, 3)) == backend_of(None).digest(
        pa.table({"src": [3, 2], "dst": [6, 5]})
    )
    timeline.close()


def test_the_community_around_a_vertex_is_its_clique(backend):
    edges = load_edges(frame(ROWS), ReadOptions(), backend)
    assert backend.around(
        edges, pa.array([7]), FitnessOptions(), Progress(quiet=True)
    ).members.to_pylist() == [5, 6, 7, 8, 9]


def test_the_planted_graph_counts_its_crossing_edges(backend):
    tables, crossing = backend.planted_tables(PlantedModel(100, 20, 0.3, 6, seed=1))
    truth = dict(rows_of(tables["truth"]))
    assert set(Counter(truth.values()).values()) == {20}
    assert crossing == sum(truth[a] != truth[b] for a, b in rows_of(tables["edges"])) > 0


@pytest.mark.parametrize("timed", [False, True])
def test_every_case_is_saved(backend, timed):
    saved = {}
    backend.run_cases(lambda number: number * number, {str(n): n for n in range(5)}, saved.update, timed)
    assert saved == {"0": 0, "1": 1, "2": 4, "3": 9, "4": 16}
