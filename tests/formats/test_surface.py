"""A program written against a release keeps working. Each surface-*.txt is what surface.py printed for one."""

from pathlib import Path

import pytest

from tests.formats.surface import describe, facts


@pytest.mark.slow
def test_every_released_name_keyword_flag_job_table_and_column_is_still_there():
    released = [
        line for path in Path(__file__).parent.glob("surface-*.txt") for line in path.read_text().splitlines()
    ]
    assert len(facts(released)) > 800
    assert facts(released) - facts(describe()) == set()
