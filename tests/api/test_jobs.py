"""Each page of docs/jobs runs as written. test_nightly.py has the nightly one under spark-submit."""

import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from sklearn.datasets import load_digits

from fluidspark.cli import main
from tests.graphs import nmi

ROOT = Path(__file__).parents[2]


@pytest.fixture
def follow(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)

    def run_page(name):
        names, page = {}, (ROOT / f"docs/jobs/{name}.md").read_text()
        for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", page):
            if language == "python":
                exec(code, names)
                continue
            for program, *words in map(shlex.split, code.replace("\\\n", "").splitlines()):
                if program.startswith("scripts/"):
                    assert main([Path(words[0]).stem, *words[1:]]) == 0
                else:
                    subprocess.run([program, *words], check=True)
        return names

    return run_page


def test_a_first_run(follow):
    assert len(follow("first-run")["result"].partitions) == 77
    assert all("Cosette" in Path(f"out/first.{ending}").read_text("utf-8") for ending in ("html", "csv"))


def test_a_nightly_job(follow):
    done = follow("nightly")
    assert 0 < len(done["redo"]) < done["result"].tree["node"].nunique()


def test_entity_resolution(follow):
    done = follow("entities")
    assert done["entities"]["community"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 3]
    assert done["doubtful_matches"][["src", "dst"]].values.tolist() == [[3, 4]]


def test_summaries(follow):
    done = follow("summaries")
    tree = done["result"].tree
    assert set(done["summaries"]) == set(tree["node"]) and tree.query("leaf")["size"].max() <= 10
    assert done["members"].map(len).to_dict() == dict(zip(tree["node"], tree["size"], strict=True))


def test_embeddings(follow):
    done = follow("embeddings")
    assert nmi(dict(enumerate(done["clusters"])), pd.Series(load_digits().target)) > 0.85
    assert len(done["real"]) >= 8
