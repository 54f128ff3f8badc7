"""Independent cases in threads."""

from collections.abc import Callable
from typing import Any

from fluidspark.core.threads import in_threads


def run_cases(
    work: Callable[[Any], Any], cases: dict[str, Any], save: Callable[[dict], None], timed: bool
) -> None:
    for keys in [[key] for key in cases] if timed else [list(cases)]:
        in_threads(lambda key: save({key: work(cases[key])}), keys)
