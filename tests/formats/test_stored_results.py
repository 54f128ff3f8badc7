"""Results as each released format stored them must open, whole, in this version. Never rewrite these folders.

v1/detect is `detect -k 6` of the example graph, and v1/track is `track --time day --window 1` of days.csv.
flat-multifluid is `detect --weight weight` of the example graph, by the release that had no hierarchy.
nested is `detect` of `nested_cliques(3)`, and two-kinds is `detect --bipartite --signed --fixed` of FILMS.
"""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import fluidspark
from fluidspark.cli import main
from tests.graphs import nested_cliques

HERE = Path(__file__).parent
EXAMPLE = HERE.parents[1] / "docs/examples/les-miserables.csv"
FILMS = [(user, film, 1 if user // 3 == film // 3 else -1) for user in range(6) for film in range(6)]
each_format = pytest.mark.parametrize("version", sorted(path.name for path in HERE.glob("v[0-9]*")))


@each_format
def test_a_stored_result_can_be_continued_scored_and_shown(version, tmp_path):
    old = shutil.copytree(HERE / version / "detect", tmp_path / "old")
    stored = pd.read_parquet(old / "partitions")
    assert fluidspark.detect(EXAMPLE, k=6, init=old, match=old).partitions[stored.columns].equals(stored)
    assert fluidspark.evaluate(old, edges=EXAMPLE)["modularity"] == pytest.approx(
        pd.read_parquet(old / "run")["modularity"][0]
    )
    assert main(["report", str(old), "--html", str(tmp_path / "page.html"), "--edges", str(EXAMPLE)]) == 0
    assert "Valjean" in (tmp_path / "page.html").read_text()
    assert main(["detect", str(EXAMPLE), "-o", str(old), "--overwrite"]) == 0
    assert len(pd.read_parquet(old / "partitions")) == len(stored)


@each_format
def test_a_stored_history_is_extended(version, tmp_path):
    old = shutil.copytree(HERE / version / "track", tmp_path / "old")
    days, stored = pd.read_csv(HERE / "days.csv"), pd.read_parquet(old / "partitions")
    longer = pd.concat([days, days[days["day"] == 2].assign(day=3)])
    result = fluidspark.track(longer, time="day", window=1, output=old)
    assert (result.summary["reused"], result.summary["computed"]) == (2, 1)
    assert result.partitions.query("snapshot < 2")[stored.columns].equals(stored)


def test_a_stored_flat_partition_is_kept_on_its_own_graph_alone():
    old, edges = HERE / "flat-multifluid", pd.read_csv(EXAMPLE)
    stored, again = pd.read_parquet(old / "partitions"), fluidspark.detect(EXAMPLE, weight="weight", init=old)
    assert again.partitions.equals(stored) and "is kept" in again.summary["notes"]
    assert again.hierarchy["id"].nunique() == len(stored)
    shuffled = edges.assign(weight=edges["weight"].to_numpy()[::-1])
    assert "is kept" not in fluidspark.detect(shuffled, weight="weight", init=old).summary["notes"]


def test_a_stored_hierarchy_is_kept_and_shown(tmp_path):
    stored, again = (
        fluidspark.read(HERE / "nested"),
        fluidspark.detect(nested_cliques(3), init=HERE / "nested"),
    )
    assert stored.tree["level"].value_counts(sort=False).tolist() == [16, 64]
    assert (
        again.partitions[stored.partitions.columns].equals(stored.partitions)
        and "is kept" in again.summary["notes"]
    )
    assert main(["report", str(HERE / "nested"), "--html", str(tmp_path / "page.html")]) == 0


def test_stored_kinds_signs_and_labels_are_matched_scored_and_exported(tmp_path):
    old, options = HERE / "two-kinds", {"bipartite": True, "signed": True, "weight": 3}
    stored = fluidspark.read(old)
    assert stored.communities[["label", "size_src", "external_negative_weight"]].values.tolist() == [
        ["drama", 3, 18],
        ["horror", 3, 18],
    ]
    assert fluidspark.detect(FILMS, init=old, match=old, **options).as_dict() == stored.as_dict()
    assert (
        fluidspark.evaluate(old, edges=FILMS, **options)["objective_value"]
        == stored.summary["objective_value"]
    )
    assert main(["export", str(old), "-o", str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv").equals(stored.partitions)


def test_the_fingerprint_of_text_ids_and_weights_never_changes():
    rows = pd.DataFrame({"src": ["a", "a longer name"], "dst": ["é", "a"], "cost": [0.5, 2], "day": 1})
    for same in ({}, {"blocks": 2, "max_forest_edges": 7}):
        result = fluidspark.track(rows, "lpa", time="day", window=1, weight="cost", seed=3, **same)
        assert (
            re.sub(r"\+.*/", "/", result.snapshots["fingerprint"][0]) == "174a29da58ecdca9/f1fb3d4d37f7acf2"
        )
