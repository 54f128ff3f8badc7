"""`fluidspark generate`: the files, the record of parameters, and both engines."""

import json

import pandas as pd
import pytest

from fluidspark.api.generate import GENERATORS
from fluidspark.cli import main


def generate(capsys, folder, *words):
    assert main(["generate", *words, "-o", str(folder), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("kind", GENERATORS)
def test_the_record_is_true_of_the_files(kind, tmp_path, capsys):
    summary = generate(capsys, tmp_path, kind, "--vertices", "1152", "--seed", "3")
    edges, truth = (pd.read_parquet(tmp_path / name) for name in ("edges", "truth"))
    when = ["time"] if kind == "evolving" else []
    assert (list(edges), list(truth)) == (["src", "dst", *when], ["id", "community", *when])
    labels = truth.set_index(["id", *when])["community"]
    ends = [labels[edges.set_index([end, *when]).index].to_numpy() for end in ("src", "dst")]
    record = pd.read_parquet(tmp_path / "parameters").iloc[0]
    assert (record["kind"], record["vertices"], record["seed"]) == (kind, 1152, 3)
    assert record["realised_edges"] == summary["realised"]["edges"] == len(edges)
    assert record["realised_mixing"] == pytest.approx((ends[0] != ends[1]).mean())
    assert record["realised_mean_degree"] == pytest.approx(2 * len(edges) / len(truth))
    others = {"hierarchical": ["truth_coarse"], "two-truths": ["truth_second"]}.get(kind, [])
    assert [path.name for path in tmp_path.glob("truth_*")] == others


def test_lfr_defaults_to_the_papers_values(tmp_path, capsys):
    asked = generate(capsys, tmp_path, "lfr", "--vertices", "3583")["asked"]
    names = ("mean_degree", "max_degree", "max_community", "degree_exponent", "size_exponent")
    assert [asked[name] for name in names] == [20, 358, 358, 2, 1]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["lrf"], "did you mean 'lfr'"),
        (["random", "--mixing", "0.2"], "random takes no --mixing"),
        (["lfr", "--mixing", "1.5"], "--mixing cannot be"),
        (["lfr", "--vertices", "12"], "allow no degree"),
        (["lfr", "--vertices", str(10**13)], "planted, which has no limit"),
        (["planted", "--vertices", str(10**13), "--engine", "local"], "use --engine spark"),
    ],
)
def test_a_refusal_writes_nothing(words, reason, tmp_path, capsys):
    assert main(["generate", *words, "-o", str(tmp_path / "graph")]) == 2
    assert reason in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_earlier_graph_is_replaced_only_when_asked(tmp_path, capsys):
    generate(capsys, tmp_path, "hierarchical")
    assert main(["generate", "gn", "-o", str(tmp_path)]) == 2
    assert len(pd.read_parquet(tmp_path / "truth")) == 288
    assert main(["generate", "gn", "-o", str(tmp_path), "--overwrite"]) == 0
    assert ["vertices", "128", "128"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    assert len(pd.read_parquet(tmp_path / "truth")) == 128 and not (tmp_path / "truth_coarse").exists()


@pytest.mark.slow
def test_spark_writes_the_same_planted_rows(spark, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fluidspark.backends.spark.generation.ROWS_PER_BATCH", 1000)
    for engine in ("local", "spark"):
        generate(capsys, tmp_path / engine, "planted", "--vertices", "2345", "--engine", engine)
    assert len(list((tmp_path / "spark" / "edges").iterdir())) == 3
    for name in ("edges", "truth", "parameters"):
        frames = (pd.read_parquet(tmp_path / engine / name) for engine in ("local", "spark"))
        pd.testing.assert_frame_equal(
            *(frame.sort_values(list(frame), ignore_index=True) for frame in frames)
        )
