"""The rows of `track`, as Arrow tables."""

import numpy as np
import pyarrow as pa

from fluidspark.tracking.timeline import tally


def digest(table: pa.Table) -> tuple[int, int]:
    rows, hashed = tally(table, np.empty(0))[:, 0].tolist()
    return rows, hashed
