"""What every reader returns, and the checks on its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import to_numpy
from fluidspark.errors import InputError

MAX_WEIGHT = 1e100  # sums of squares of such weights are still finite


@dataclass
class EdgeList:
    """Tables are pyarrow Tables on the local engine and DataFrames on Spark. Ids are all of one type."""

    table: Any  # src, dst, and where asked for weight (float64) and time
    vertices: Any = None  # id; may overlap the edges' ends, and repeat
    description: str = ""
    skipped_rows: int = 0
    files: Any = None  # under Spark, files that workers may read in place of `table`; drop it if that changes
    weightless_rows: int = 0  # where they have been taken out
    warnings: tuple[str, ...] = ()
    width: int = 1  # of the table that vertices were taken from
    binary: Any = None  # the Arrow type of ids that are bytes, which the tables hold as hexadecimal text


def advice(bad: int, rows: int) -> str:
    """Skipping most rows would give a wrong graph."""
    if bad >= 3 and 2 * bad >= rows:
        return "most rows are like this one: check --format, --delimiter and the columns given"
    return "fix the row, or pass --skip-bad-rows"


NEGATIVE = "keep the positive weights with --min-weight 0"


def check_rows(batch: pa.RecordBatch | pa.Table) -> None:
    """Refuse a null id, and a weight that is null, negative, NaN or too large."""
    names = batch.schema.names
    for name in ("src", "dst", "id"):
        if name in names and batch[name].null_count:
            raise InputError(
                f"a row has a null id in its {name} column: {advice(batch[name].null_count, len(batch))}"
            )
    if "weight" in names and len(batch):
        if batch["weight"].null_count:
            raise InputError(f"a row has a null weight: {advice(batch['weight'].null_count, len(batch))}")
        weights = to_numpy(batch["weight"])
        if not (weights.min() >= 0 and weights.max() <= MAX_WEIGHT):
            found = weights[np.argmin((weights >= 0) & (weights <= MAX_WEIGHT))]
            fix = f"\n{NEGATIVE}" * bool(found < 0)
            raise InputError(f"a weight is {found}, and must be a number from 0 to 1e100{fix}")
