"""The package as a whole: it installs outside the checkout, and its imports run one way."""

import ast
import graphlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests import needs

ROOT = Path(__file__).parents[2]
LAYERS = [
    {"cli"},
    {"api", "report", "experiments"},
    {"spark"},
    {"engine"},
    {"io"},
    {"algorithms", "metrics", "generators"},
]


def imports(path):
    tree = ast.parse(path.read_text())
    typing_only = {
        id(inner)
        for node in ast.walk(tree)
        if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
        for inner in node.body
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom) and id(node) not in typing_only:
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


def depth(name):
    return next((place for place, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


def test_imports_run_downward_and_only_one_folder_has_pyspark():
    faults = []
    for path in (ROOT / "fluidspark").rglob("*.py"):
        home = path.relative_to(ROOT / "fluidspark").parts[0].replace("__main__.py", "cli")
        for top, *inner in imports(path):
            upward = top == "fluidspark" and inner and depth(inner[0]) < depth(home)
            if upward or (top in ("pyspark", "graphframes") and home != "spark"):
                faults.append(f"{path.relative_to(ROOT)} imports {'.'.join([top, *inner])}")
    assert faults == []


def test_no_modules_import_each_other():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "fluidspark").rglob("*.py")
    }
    needs = {
        name: {".".join(parts if ".".join(parts) in modules else parts[:-1]) for parts in imports(path)}
        for name, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) > set(modules)


def test_the_help_names_every_choice():
    from fluidspark.algorithms import MODULES
    from fluidspark.api.generate import GENERATORS
    from fluidspark.generators.evolving import CHANGES

    for command, names in (("detect", MODULES), ("generate", [*GENERATORS, *CHANGES])):
        text = subprocess.check_output(
            [sys.executable, "-m", "fluidspark", command, "--help"],
            env=os.environ | {"COLUMNS": "999"},
            text=True,
        )
        assert [name for name in names if name not in text] == []


@pytest.mark.spark
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_elsewhere_and_runs_on_both_engines(source, tmp_path):
    def call(*command):
        return subprocess.run(
            command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, env=environment
        ).stdout

    if source == "git":
        needs.program("Git", "git")
    needs.package_index()
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK", "PYTHONPATH"))
    }
    project, venv = tmp_path / "project", tmp_path / "venv"
    shutil.copytree(ROOT / "fluidspark", project / "fluidspark", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", project)
        (target,) = tmp_path.glob("*.whl")
    else:
        git = ("git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@localhost")
        for words in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message", "Test"]):
            call(*git, *words)
        target = f"git+{project.as_uri()}"
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        venv / "bin/python",
        "install",
        "--quiet",
        "--no-deps",
        target,
    )
    shutil.rmtree(project)
    # The dependencies are borrowed rather than fetched again; the checkout is not among them.
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert (
        str(venv) in call(venv / "bin/python", "-c", "import fluidspark; print(fluidspark.__file__)").decode()
    )
    example = ROOT / "docs/examples/les-miserables.csv"
    local, spark = (
        json.loads(
            call(venv / "bin/fluidspark", "detect", example, "-o", engine, "--engine", engine, "--json")
        )
        for engine in ("local", "spark")
    )
    assert (local["engine"], spark["engine"], local["modularity"]) == ("local", "spark", spark["modularity"])
