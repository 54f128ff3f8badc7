"""Options that say where a command runs. None of them changes a result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fluidspark.options.fields import one_of, option, switch, text, whole


def settings(value: Any) -> tuple[tuple[str, str], ...]:
    """Spark settings from a mapping (nested, as TOML reads dotted keys), pairs, or KEY=VALUE texts."""
    found: dict[str, str] = {}
    for item in value.items() if isinstance(value, Mapping) else [value] if isinstance(value, str) else value:
        if isinstance(item, str) and "=" not in item:
            raise ValueError("expected KEY=VALUE")
        key, setting = item.split("=", 1) if isinstance(item, str) else item
        if isinstance(setting, Mapping):
            found.update((f"{key}.{inner}", leaf) for inner, leaf in settings(setting))
        else:
            found[key] = str(setting).lower() if isinstance(setting, bool) else str(setting)
    return tuple(found.items())


def memory_size(value: Any) -> int:
    """Bytes, or a number with m or g as in Spark's settings."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([mg])i?b?)?", str(value).strip().lower())
    if found is None or (size := int(float(found[1]) * {None: 1, "m": 2**20, "g": 2**30}[found[2]])) < 2**29:
        raise ValueError("expected a size of 512m or more, such as 1g")
    return size


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """where it runs"""

    engine: str = option(
        "auto",
        one_of("auto", "local", "spark"),
        "local (this process, no JVM), spark, or auto: local for local files that fit in memory",
    )
    master: str | None = option(None, text, "the Spark master (default: local[*])", metavar="URL")
    remote: str | None = option(None, text, "a Spark Connect server", metavar="URL")
    conf: tuple[tuple[str, str], ...] = option(
        (), settings, "a Spark setting; repeatable", metavar="KEY=VALUE"
    )
    quiet: bool = option(False, switch, "no progress or notes; warnings are still shown", short="-q")


@dataclass(frozen=True, kw_only=True)
class EngineOptions:
    """how the work is cut up"""

    scratch: str | None = option(
        None, text, "a folder that all executors reach, for a Spark run's working files", metavar="DIR"
    )
    blocks: int | None = option(
        None, whole(1, 100_000), "the number of blocks to cut the graph into (default: by size)", metavar="N"
    )
    task_memory: int | None = option(
        None,
        memory_size,
        "cut the work so that a task's Python process needs at most this, such as 1g; it lowers --max-task-edges",
        metavar="SIZE",
    )
    max_forest_edges: int = option(
        50_000_000,
        whole(0),
        "under Spark, GraphFrames finishes the components if more edges are left after contraction",
        metavar="N",
    )
