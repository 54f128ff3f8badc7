"""Independent cases as Spark tasks."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.session.workers import prepare_worker

_CASES_PER_PARTITION = 4
_FEWEST_CASES = 16


def run_cases(
    work: Callable[[Any], Any], cases: dict[str, Any], save: Callable[[dict], None], session: SparkSession
) -> None:
    """A task for each case. A wave of them is one job, and is saved before the next."""
    partitions = session.conf.get("spark.sql.shuffle.partitions") or ""
    size = max(_CASES_PER_PARTITION * int(partitions if partitions.isdecimal() else 200), _FEWEST_CASES)
    pending = list(cases.items())
    for start in range(0, len(pending), size):
        save(_wave(session, work, pending[start : start + size]))


def _wave(session: SparkSession, work: Callable[[Any], Any], cases: list[tuple[str, Any]]) -> dict[str, Any]:
    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        prepare_worker()
        for batch in batches:
            for key, case in map(cases.__getitem__, batch["id"].to_pylist()):
                yield pa.RecordBatch.from_pydict({"key": [key], "outcome": [json.dumps(work(case))]})

    with translated():
        rows = (
            session.range(0, len(cases), 1, len(cases))
            .mapInArrow(run, "key string, outcome string")
            .collect()
        )
    return {row["key"]: json.loads(row["outcome"]) for row in rows}
