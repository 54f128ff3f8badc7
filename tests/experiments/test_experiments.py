"""The studies on tiny grids: their tables and figures, resuming, and both engines."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.stats import chi2_contingency

import fluidspark
from fluidspark.cli import main
from fluidspark.experiments import STUDIES, diversity, find_study, lfr, particles
from fluidspark.experiments.methods import find, runnable
from fluidspark.generators import lfr as generators
from fluidspark.generators.base import GeneratedGraph
from fluidspark.metrics.agreement import Overlap

TINY_LFR = ["lfr", "--vertices", "233", "--mixing", "0.1,0.7", "--repeats", "3", "--algorithms", "fluidc,lpa"]


@pytest.fixture
def experiment(tmp_path, capsys):
    """Runs a study, checks its figures, and returns its summary and its tables."""

    def run(*words, folder="out"):
        assert main(["experiment", *words, "-o", str(tmp_path / folder), "--json"]) == 0
        outcome = json.loads(capsys.readouterr().out)
        for figure in outcome["figures"]:
            assert len(Image.open(tmp_path / folder / figure).getcolors()) > 10
        return outcome, {name: pd.read_parquet(tmp_path / folder / name) for name in outcome["tables"]}

    return run


@pytest.mark.parametrize(
    ("name", "options"),
    [("fluidc", {"k": "auto"}), ("fluidc-true-k", {"k": 22}), ("lpa", {}), ("louvain", {}), ("growth", {})],
)
def test_a_study_runs_what_detect_runs(name, options):
    one, other = (generators.lfr(vertices=233, mixing=0.6, seed=seed) for seed in (1, 2))
    ends = np.concatenate([one.pairs(), other.pairs() + 233]).T
    graph = GeneratedGraph(*ends, np.concatenate([one.truth, other.truth + 11]))
    result = fluidspark.detect(graph.pairs(), name.removesuffix("-true-k"), seed=4, quiet=True, **options)
    written = result.partitions.sort_values("id")["community"].to_numpy()
    assert Overlap.of(find(graph, name, 4).labels, written).identical()


def test_a_baseline_is_left_out_of_a_graph_too_large_for_it():
    assert runnable(["lpa", "edge-betweenness", "walktrap"], generators.lfr(vertices=3000)) == [
        "lpa",
        "walktrap",
    ]


@pytest.mark.parametrize("name", STUDIES)
def test_no_grid_repeats_a_case(name):
    study = find_study(name)
    cases = [json.dumps(case) for case in study.cases(study.reduced)]
    assert len(cases) == len(set(cases)) > 1


def test_the_full_lfr_grid_is_the_papers_3000_graphs():
    cases = pd.DataFrame(lfr.cases(lfr.STUDY.full))
    assert cases.nunique().to_dict() == {"vertices": 6, "mixing": 25, "repeat": 20, "seed": 3000}
    assert (cases["mixing"].min(), cases["mixing"].max()) == (0.03, 0.75)


@pytest.mark.slow
def test_lfr_gives_the_mean_and_deviation_of_its_runs(experiment):
    outcome, tables = experiment(*TINY_LFR)
    curves = tables["curves"].set_index(["algorithm", "mixing"])
    runs = tables["results"].query("algorithm == 'fluidc' and mixing == 0.7")["nmi"]
    assert (outcome["cases"], len(runs), outcome["figures"]) == (6, 3, ["figures/lfr-nmi.png"])
    assert list(curves.loc[("fluidc", 0.7), ["nmi", "nmi_deviation"]]) == pytest.approx(
        [runs.mean(), runs.std()]
    )
    assert curves.loc[("lpa", 0.1), "nmi"] > 0.95 and curves.loc[("lpa", 0.7), "nmi"] < 0.05


@pytest.mark.slow
def test_an_interrupted_study_resumes_with_the_same_rows(experiment, tmp_path, monkeypatch):
    study, ran = lfr.STUDY, []

    def interrupted(case, grid):
        if case["repeat"] == 2 and not ran:
            raise KeyboardInterrupt
        return study.run(case, grid)

    def counted(case, grid):
        ran.append(case["repeat"])
        return study.run(case, grid)

    monkeypatch.setenv("FLUIDSPARK_THREADS", "1")
    monkeypatch.setattr(lfr, "STUDY", dataclasses.replace(study, run=interrupted))
    for folder in ("out", "other"):
        assert main(["experiment", *TINY_LFR, "-o", str(tmp_path / folder)]) == 1
        assert not (tmp_path / folder / "_SUCCESS").exists()
    monkeypatch.setattr(lfr, "STUDY", dataclasses.replace(study, run=counted))
    outcome, resumed = experiment(*TINY_LFR)
    assert (outcome["resumed"], ran) == (4, [2, 2])
    monkeypatch.setenv("FLUIDSPARK_THREADS", "2")
    pd.testing.assert_frame_equal(resumed["results"], experiment(*TINY_LFR, folder="fresh")[1]["results"])
    assert experiment(*TINY_LFR[:-1], "lpa", folder="other")[0]["resumed"] == 0


@pytest.mark.slow
def test_spark_gives_the_same_tables(spark, experiment):
    local, distributed = (
        experiment(*TINY_LFR, "--engine", name, folder=name)[1] for name in ("local", "spark")
    )
    for name in ("results", "curves"):
        pd.testing.assert_frame_equal(local[name], distributed[name])


@pytest.mark.slow
def test_scalability_divides_time_by_supersteps(experiment):
    words = ["--vertices", "482,4000", "--mixing", "0.3", "--algorithms", "fluidc-true-k,lpa,walktrap"]
    results = experiment("scalability", *words)[1]["results"].set_index("algorithm")
    stepping = results.drop("walktrap")
    assert (stepping["supersteps"] > 1).all() and results.loc["walktrap", "vertices"] == 482
    assert list(stepping["cpu_per_superstep"] * stepping["supersteps"]) == pytest.approx(
        list(stepping["cpu_seconds"])
    )


@given(*[st.lists(st.integers(-1, 1), min_size=1, max_size=40).map(np.array)] * 2)
def test_the_chi_square_test_matches_scipy(one, other):
    table = pd.crosstab(np.repeat([0, 1], [len(one), len(other)]), np.concatenate([one, other]))
    assert diversity.same_distribution(one, other) == pytest.approx(
        chi2_contingency(table, correction=False).pvalue
    )


def test_theta_needs_a_lead_of_more_than_alpha():
    first, second = np.array([1.0, 0.25, 0.75, 0.0]), np.array([0.0, 1.0, 0.25, 0.0])
    assert diversity.theta(first, second, 0.5).tolist() == [1, -1, 0, 0]
    assert diversity.theta(first, second, 0.0).tolist() == [1, -1, 1, 0]


@pytest.mark.slow
def test_diversity_compares_every_pair_at_both_alphas(experiment):
    words = ["--vertices", "400", "--repeats", "1", "--runs", "12", "--algorithms", "fluidc-true-k,lpa"]
    tables = experiment("diversity", *words)[1]
    similarity = tables["similarity"].set_index(["alpha", "algorithm", "other"])["similarity"]
    assert (len(tables["results"]), len(tables["theta"]), len(similarity)) == (24, 48, 8)
    assert similarity[0.5, "lpa", "lpa"] == 1 and similarity[0.5, "lpa", "fluidc-true-k"] < 0.05


@pytest.mark.slow
def test_growth_scores_its_stages_and_the_users_graphs(experiment, data):
    graphs = ",".join(str(data / "graphs" / name / "edges.tsv.gz") for name in ("karate", "dolphins"))
    tables = experiment("growth", "--mixing", "0.3", "--repeats", "1", "--runs", "35", "--graphs", graphs)[1]
    medians = tables["medians"].set_index(["benchmark", "algorithm"])
    assert (
        medians.loc[("BENCH3", "stage 1"), "communities"] > medians.loc[("BENCH3", "stage 2"), "communities"]
    )
    assert medians.loc[("BENCH3", "truth"), "rho_positive_share"] > 0.01
    assert medians.loc[("BENCH3", "louvain"), "rho_positive_share"] == 0
    robustness = tables["robustness"].set_index("graph")
    assert robustness.loc[["karate", "dolphins"], "starts"].tolist() == [33, 35]
    assert robustness.loc["BENCH3", "lowest_nmi"] > 0.8 > robustness.loc["ER1k", "lowest_nmi"]


@pytest.mark.slow
def test_particles_covers_the_plane_the_hierarchy_and_change(experiment, monkeypatch):
    monkeypatch.setattr(particles, "_SMALL_GRAPH_REPEATS", 1)
    monkeypatch.setattr(particles, "LFR_SETTINGS", {"LFR 300": (300, 20, 50, 0.25)})
    tables = experiment("particles", "--mixing", "0.2", "--algorithms", "lpa")[1]
    assert tables["curves"].query("algorithm != 'lpa'")["nmi_arithmetic"].min() > 0.9
    assert tables["hierarchy"].groupby("level")["nmi"].max().min() > 0.9
    assert tables["plane"]["nmi"].max() > 0.6 and tables["plane"]["nmi"].min() < 0.3
    assert tables["changes"].groupby("algorithm")["time"].nunique().tolist() == [20, 20]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["grwoth"], "did you mean 'growth'"),
        (["lfr", "--algorithms", "luovain"], "did you mean 'louvain'"),
        (["growth", "--vertices", "100"], "growth takes no --vertices"),
        (["growth", "--graphs", "absent.csv"], "absent.csv"),
        (["lfr", "--vertices", "10"], "allow no degree"),
        (["lfr", "--vertices", "3000", "--mixing", "0.3", "--algorithms", "edge-betweenness"], "too large"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(words, reason, tmp_path, capsys):
    assert main(["experiment", *words, "-o", str(tmp_path / "out")]) == 2
    assert reason in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
