"""`fluidspark detect` as its users meet it, on the local engine."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

import fluidspark
from fluidspark.cli import COMMANDS, main

ROOT = Path(__file__).parents[2]
EXAMPLE = str(ROOT / "docs/examples/les-miserables.csv")
COLUMNS = {
    "partitions": "id community component",
    "communities": "community component size internal_edges external_edges edge_density conductance",
    "timings": "phase superstep seconds moved",
    "run": "format_version algorithm engine route options seed vertices edges components communities modularity "
    "supersteps converged unsettled self_loops duplicate_edges seconds fluidspark_version started",
}


def test_the_tables_open_in_pandas_and_duckdb(tmp_path, capsys):
    assert main(["detect", EXAMPLE, "-o", str(tmp_path), "-k", "6", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["vertices"], summary["edges"], summary["communities"]) == (77, 254, 6)
    assert (summary["options"]["k"], summary["engine"], summary["format_version"]) == (6, "local", 1)
    assert (tmp_path / "_SUCCESS").exists()
    for name, columns in COLUMNS.items():
        table = pd.read_parquet(tmp_path / name)
        assert set(columns.split()) <= set(table.columns)
        assert duckdb.sql(f"select count(*) from '{tmp_path / name}/*.parquet'").fetchall() == [(len(table),)]
    timings = pd.read_parquet(tmp_path / "timings")
    phases = ["startup", "read", "prepare", "components", "detect", "score", "write"]
    assert timings[timings["superstep"].isna()]["phase"].tolist() == phases
    assert timings["superstep"].dropna().tolist() == list(range(1, summary["supersteps"] + 1))


@pytest.mark.parametrize("dtype", ["int8", "int32", "int64", "str"])
def test_ids_keep_their_type(dtype):
    edges = pd.DataFrame({"src": [1, 2], "dst": [2, 3]}).astype(dtype)
    assert fluidspark.detect(edges).partitions["id"].dtype == edges["src"].dtype


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (None, [], "edges.csv"),
        ("src,dst\n", [], "no edges"),
        ("src,dst\n1,2\n", ["--weight", "cost"], "cost"),
        ("src,dst\n1,2\n3,\n", [], "3,"),
        ("src,dst,w\n1,2,-1\n", ["--weight", "w"], "-1"),
        ("src,dst,w\n1,2,NaN\n", ["--weight", "w"], "NaN"),
        ("src,dst,w\n1,2,heavy\n", ["--weight", "w"], "heavy"),
        ("1,2\n", ["-k", "0"], "1 or more"),
        ("1,2\n", ["-k", "3"], "2 vertices"),
        ("1,2\n", ["-a", "fluidc"], "-k"),
        ("1,2\n", ["-a", "lpa", "-k", "2"], "lpa does not take -k"),
        ("1,2\n", ["-a", "fluid"], "did you mean 'fluidc'"),
        ("1,2\n", ["--sede", "1"], "did you mean '--seed'"),
        ("1,2\n", ["--tolerance", "nan"], "--tolerance"),
        ("1,2\n", ["-a", "growth", "--max-task-edges", "0"], "multifluid"),
        ("1,2\n", ["--config", "none.toml"], "none.toml"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(content, options, cause, tmp_path, capsys):
    if content is not None:
        (tmp_path / "edges.csv").write_text(content)
    assert main(["detect", str(tmp_path / "edges.csv"), "-o", str(tmp_path / "out"), "-q", *options]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert (printed.out, len(printed.err.splitlines()) <= 2) == ("", True)
    assert [path.name for path in tmp_path.iterdir()] == ([] if content is None else ["edges.csv"])


def test_an_occupied_folder_is_refused(tmp_path, capsys):
    assert main(["detect", EXAMPLE, "-o", str(tmp_path)]) == 0
    assert main(["detect", EXAMPLE, "-o", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_run_that_does_not_converge_warns_and_succeeds(tmp_path, capsys):
    assert main(["detect", EXAMPLE, "-o", str(tmp_path), "-k", "6", "--max-supersteps", "1", "-q"]) == 0
    assert capsys.readouterr().err.startswith("warning: not converged after 1 superstep")


def test_flags_win_over_the_job_file_and_an_unknown_key_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert (
        main(["detect", "--config", "conf/job.toml", "-o", str(tmp_path / "out"), "--seed", "3", "--json"])
        == 0
    )
    options = json.loads(capsys.readouterr().out)["options"]
    assert (options["seed"], options["k"], options["min_size"]) == (3, "auto", 3)
    (tmp_path / "job.toml").write_text("max-superstep = 5")
    assert main(["detect", "--config", str(tmp_path / "job.toml")]) == 2
    assert "did you mean 'max_supersteps'" in capsys.readouterr().err


def test_truth_adds_the_nmi(tmp_path, capsys):
    assert main(["detect", EXAMPLE, "-o", str(tmp_path / "one")]) == 0
    assert main(["detect", EXAMPLE, "-o", str(tmp_path / "two"), "--truth", str(tmp_path / "one")]) == 0
    assert "NMI          1.0000" in capsys.readouterr().out


def test_a_dry_run_plans_and_writes_nothing(tmp_path, capsys):
    assert (
        main(["detect", EXAMPLE, "-o", str(tmp_path / "out"), "--dry-run", "--json", "--max-task-edges", "9"])
        == 0
    )
    plan = json.loads(capsys.readouterr().out)
    assert (plan["route"], plan["edges"], plan["memory_bytes"] > 0) == ("pregel", 254, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_examples(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"fluidspark {command}" in capsys.readouterr().out.partition("examples:")[2]


@pytest.mark.parametrize("version", [None, "1.8.0_402", "11.0.2", "25.0.1"])
def test_missing_or_unfit_java_gets_one_line(version, tmp_path):
    if version:
        (tmp_path / "java").write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2\n")
        (tmp_path / "java").chmod(0o755)
    command = [
        sys.executable,
        "-m",
        "fluidspark",
        "detect",
        EXAMPLE,
        "-o",
        str(tmp_path / "out"),
        "--engine",
        "spark",
    ]
    done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "install Java 17" in done.stderr


def test_a_local_run_imports_neither_pyspark_nor_pandas(tmp_path):
    script = (
        "import sys; from fluidspark.cli import main; assert main(sys.argv[1:]) == 0;"
        "assert not {'pyspark', 'pandas'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", script, "detect", EXAMPLE, "-o", str(tmp_path)], check=True, cwd=ROOT
    )


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(tmp_path, capsys):
    command = ["detect", EXAMPLE, "-o", str(tmp_path), "-k", "6", "--overwrite"]
    assert main(command) == 0
    assert "detect: " in capsys.readouterr().err
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    environment = os.environ | {"TQDM_NCOLS": "90", "TQDM_NROWS": "24"}
    subprocess.run(
        [sys.executable, "-m", "fluidspark", *command], stderr=theirs, check=True, env=environment, cwd=ROOT
    )
    assert "1/100" in (shown := os.read(ours, 2**16).decode())
    assert "superstep 1" in shown


def test_matching_a_stranger_warns(capsys):
    fluidspark.detect(EXAMPLE, match={"x": 1, "y": 2})
    assert "no community of --match survives" in capsys.readouterr().err


@pytest.mark.parametrize("route", ["0", "1000"])
@pytest.mark.parametrize("method", ["-k 3", "-k auto", "-a lpa", "-a cdlp", "--weight weight", "--levels"])
def test_the_summary_is_json_for_each_method_and_route(route, method, tmp_path, capsys):
    options = ["--max-task-edges", route, "--json", *method.split()]
    assert main(["detect", EXAMPLE, "-o", str(tmp_path), *options]) == 0
    assert isinstance(json.loads(capsys.readouterr().out)["converged"], bool)


def test_a_dry_run_allows_for_multifluids_contracted_graph(capsys):
    needs = []
    for method in ("lpa", "multifluid"):
        assert main(["detect", EXAMPLE, "-a", method, "--dry-run", "--json", "--max-task-edges", "0"]) == 0
        needs.append(json.loads(capsys.readouterr().out)["memory_bytes"])
    assert needs[1] > needs[0]


def test_labels_given_in_memory_stay_out_of_the_run_table():
    labels = dict(zip(np.arange(3), ["private"] * 3, strict=True))
    result = fluidspark.detect([(0, 1), (1, 2)], truth=labels, init=labels, vertices=[7, 8])
    options = json.loads(result.summary["options"])
    assert [options[name] for name in ("truth", "init", "vertices")] == ["<dict>", "<dict>", "<list>"]


@pytest.mark.parametrize("flag", ["--blocks", "--scratch"])
def test_a_command_refuses_a_flag_that_it_would_ignore(flag):
    command = [sys.executable, "-m", "fluidspark", "around", EXAMPLE, "--vertex", "Myriel", flag, "3"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, flag in done.stderr) == (2, True)
