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


def check_rows(batch: pa.RecordBatch | pa.Table) -> None:
    """Refuse a null id, and a weight that is null, negative, NaN or too large."""
    names = batch.schema.names
    for name in ("src", "dst", "id"):
        if name in names and batch[name].null_count:
            raise InputError(f"a row has a null id in its {name} column: drop it, or pass --skip-bad-rows")
    if "weight" in names and len(batch):
        if batch["weight"].null_count:
            raise InputError("a row has a null weight: fill it in, or pass --skip-bad-rows")
        weights = to_numpy(batch["weight"])
        if not (weights.min() >= 0 and weights.max() <= MAX_WEIGHT):
            found = weights[np.argmin((weights >= 0) & (weights <= MAX_WEIGHT))]
            raise InputError(f"a weight is {found}, and must be a number from 0 to 1e100")
