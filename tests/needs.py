"""What some tests need beyond Python and Java. Each function skips the test where its need is not met."""

import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.backends.spark.servers import PATIENCE, SPARK_HOME, clean_environment


def program(what, *names):
    """The path of the first of these programs that is on PATH."""
    __tracebackhide__ = True  # so that the summary names the test, not this line
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        pytest.skip(f"needs {what}: no {' or '.join(names)} on PATH")
    return found


def working(what, *command):
    """A command that must succeed. It should try the need alone, so that no fault of fluidspark's is skipped."""
    __tracebackhide__ = True
    program(what, str(command[0]))
    try:
        done = subprocess.run(
            command, env=clean_environment(), capture_output=True, text=True, timeout=PATIENCE, check=False
        )
    except subprocess.TimeoutExpired:
        pytest.skip(f"needs {what}: no answer in {PATIENCE} seconds")
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if line[:1].strip()]  # less the stack's frames
        pytest.skip(f"needs {what}: {lines[-1][:200] if lines else f'exit status {done.returncode}'}")


@contextmanager
def bound(folder, mount):
    """The folder at another path, through FUSE."""
    __tracebackhide__ = True
    mount.mkdir()
    working("bindfs, and the right to mount with FUSE", "bindfs", folder, mount)
    try:
        yield mount
    finally:
        subprocess.run([program("FUSE", "fusermount3", "fusermount"), "-uz", mount], check=True)


def jars(*packages):
    """Spark finds these in its cache, or fetches them to it."""
    __tracebackhide__ = True
    with tempfile.TemporaryDirectory() as folder:
        (nothing := Path(folder, "nothing.py")).touch()
        submit = [SPARK_HOME / "bin/spark-submit", "--packages", ",".join(packages), nothing]
        working(f"a Maven repository with {', '.join(packages)}", *submit)


def package_index():
    """pip fetches the build backend each time it builds a project."""
    __tracebackhide__ = True
    with tempfile.TemporaryDirectory() as folder:
        download = ["download", "--quiet", "--retries=1", "--no-deps", "--dest", folder, "setuptools"]
        working("a package index with setuptools", sys.executable, "-m", "pip", *download)
