"""A test that lacks something skips and says why; in CI it fails."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import needs

SKIPS = {
    "body": "def test(): pytest.skip('no tool')",
    "fixture": "@pytest.fixture(scope='module')\ndef tool(): pytest.skip('no tool')\ndef test(tool): pass",
    "mark": "@pytest.mark.skip('no tool')\ndef test(): pass",
    "collection": "pytest.importorskip('not_installed', reason='no tool')",
}


@pytest.mark.slow
@pytest.mark.parametrize("ci", ["", "true"])
def test_a_skip_at_any_stage_fails_in_ci_alone(tmp_path, ci):
    shutil.copy(Path(__file__).parent / "conftest.py", tmp_path)
    for stage, code in SKIPS.items():
        (tmp_path / f"test_{stage}.py").write_text(f"import pytest\n{code}\n")
    command = [sys.executable, "-m", "pytest", "-q", "-ra", "--tb=no", "--continue-on-collection-errors"]
    environment = os.environ | {"CI": ci, "COLUMNS": "999"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    verdicts = ("FAILED", "ERROR") if ci else "SKIPPED"
    lines = [line for line in done.stdout.splitlines() if line.startswith(verdicts)]
    assert (done.returncode, len(lines)) == (int(bool(ci)), len(SKIPS)), done.stdout
    assert ci or all("no tool" in line for line in lines)


def test_a_need_that_is_not_met_is_named():
    with pytest.raises(pytest.skip.Exception, match="needs a tool: no not-installed on PATH"):
        needs.working("a tool", "not-installed")
    with pytest.raises(pytest.skip.Exception, match="needs a right: not permitted"):
        needs.working("a right", sys.executable, "-c", "raise SystemExit('not permitted')")
