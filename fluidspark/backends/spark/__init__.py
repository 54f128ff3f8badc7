"""The Spark backend: the only folder that imports pyspark."""

import re
from importlib import import_module

from fluidspark.errors import InputError

OLDEST_SPARK = (3, 5)


def release_of(version: str) -> tuple[int, ...]:
    """Platforms add their own marks, as in 3.5.2-amzn-1."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def check_version(version: str) -> None:
    if release_of(version) < OLDEST_SPARK:
        raise InputError(f"Spark {version} is too old: fluidspark needs Spark 3.5 or later")


try:  # before any module here imports what an old one lacks
    check_version(import_module("pyspark").__version__)
except ModuleNotFoundError:
    raise InputError("this needs Spark, and pyspark is not installed: run `pip install pyspark`") from None
