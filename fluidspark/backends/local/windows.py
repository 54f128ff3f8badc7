"""The rows of `track`, as Arrow tables."""

import numpy as np
import pyarrow as pa

from fluidspark.backends.timeline import Timeline, tally
from fluidspark.options.tracking import WindowOptions


def digest(table: pa.Table) -> tuple[int, int]:
    rows, hashed = tally(table, np.empty(0))[:, 0].tolist()
    return rows, hashed


def timeline(edges: pa.Table, options: WindowOptions) -> Timeline:
    return Timeline(edges, options)
