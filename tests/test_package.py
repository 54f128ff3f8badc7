"""The package as a whole: it installs outside the checkout, and its imports run one way."""

import ast
import graphlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from collections import Counter
from pathlib import Path

import pytest

from fluidspark import algorithms
from tests import needs

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"cli", "__main__", "__init__"},
    {"api"},
    {"tracking", "report", "experiments"},
    {"backends"},
    {"runs"},
    {"backends.base", "backends.tables", "backends.timeline", "backends.ticks", "backends.overlaps"},
    {"multifluid"},
    {"engine"},
    {"readers", "storage"},
    {"algorithms", "metrics", "generators"},
    {"options"},
]
MODULES = {
    path: path.relative_to(ROOT / "fluidspark").with_suffix("").parts
    for path in (ROOT / "fluidspark").rglob("*.py")
}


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


def depth(parts):
    places = {name: place for place, layer in enumerate(LAYERS) for name in layer}
    return places.get(".".join(parts[:2]), places.get(parts[0], len(LAYERS)))


def test_imports_run_downward_and_only_one_folder_has_pyspark():
    faults = []
    for path, home in MODULES.items():
        for top, *inner in imports(path):
            if (home, inner[-2:]) == (("backends", "tables"), ["compat", "to_arrow"]):
                continue
            upward = top == "fluidspark" and inner and depth(inner) < depth(home)
            for_spark = top in ("pyspark", "graphframes") or inner[:2] == ["backends", "spark"]
            if upward or (
                for_spark
                and home[:2] not in (("backends", "spark"), ("backends", "choice"), ("cli", "__init__"))
            ):
                faults.append(f"{path.relative_to(ROOT)} imports {'.'.join([top, *inner])}")
    assert faults == []


def test_folders_are_small_and_no_two_classes_share_a_name():
    assert max(Counter(path.parent for path in MODULES).values()) <= 16
    nodes = (node for path in MODULES for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_engine_tells_no_method_by_its_name():
    engine = (path for path, home in MODULES.items() if home[0] == "engine")
    nodes = (node for path in engine for node in ast.walk(ast.parse(path.read_text())))
    names = set(algorithms.MODULES) - {"components"}  # which is also a phase
    assert not {node.value for node in nodes if isinstance(node, ast.Constant)} & names


def test_spark_has_a_file_for_each_of_the_local_backends():
    local, spark = (
        {home[2] for home in MODULES.values() if home[:2] == ("backends", name)}
        for name in ("local", "spark")
    )
    assert local <= spark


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
    from fluidspark.api.generate import GENERATORS
    from fluidspark.generators.evolving import CHANGES

    for command, names in (("detect", algorithms.MODULES), ("generate", [*GENERATORS, *CHANGES])):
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
