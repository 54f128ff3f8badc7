"""What every reader returns, and the checks on its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import to_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Choice

MAX_WEIGHT = 1e100  # sums of squares of such weights are still finite


class Kinds(NamedTuple):
    """Of a graph whose ids are made of a kind and a key."""

    named: tuple[str, ...]  # those that a column or the file names; others are in the rows
    bipartite: bool
    integer_keys: bool


@dataclass
class EdgeList:
    """Tables are pyarrow Tables on the local engine and DataFrames on Spark. Ids are all of one type."""

    table: Any  # src, dst, and where asked for weight (float64) and time
    vertices: Any = None  # id; may overlap the edges' ends, and repeat. For `second`, see `Frame.sides`
    description: str = ""
    skipped_rows: int = 0
    files: Any = None  # under Spark, files that workers may read in place of `table`; drop it if that changes
    weightless_rows: int = 0  # where they have been taken out
    cancelled_rows: int = 0  # likewise
    warnings: tuple[str, ...] = ()
    choice: Choice | None = None  # the columns that it was taken from
    binary: Any = None  # the Arrow type of ids that are bytes, which the tables hold as hexadecimal text
    kinds: Kinds | None = None  # where ids are KIND:KEY

    @classmethod
    def of(cls, pieces: "Sequence[EdgeList]", table: Any, vertices: Any) -> "EdgeList":
        """For tables that hold the rows of all the pieces. Ids come back as bytes only if all the edges' were."""
        types = {str(piece.binary): piece.binary for piece in pieces if piece.table is not None}
        binary = (
            None if "None" in types or not types else pa.binary() if len(types) > 1 else types.popitem()[1]
        )
        description = "; ".join(piece.description for piece in pieces if piece.description)
        skipped = sum(piece.skipped_rows for piece in pieces)
        return cls(table, vertices, description, skipped, choice=pieces[0].choice, binary=binary)


def advice(bad: int, rows: int) -> str:
    """Skipping most rows would give a wrong graph."""
    if bad >= 3 and 2 * bad >= rows:
        return "most rows are like this one: check --format, --delimiter and the columns given"
    return "fix the row, or pass --skip-bad-rows"


NEGATIVE = "let it push its ends apart with --signed, or keep the positive weights with --min-weight 0"


def check_rows(batch: pa.RecordBatch | pa.Table, signed: bool = False) -> None:
    """Refuse a null id, and a weight that is null, NaN, too large or, unless `signed`, negative."""
    names = batch.schema.names
    for name in ("src", "dst", "id"):
        if name in names and batch[name].null_count:
            raise InputError(
                f"a row has a null id in its {name} column: {advice(batch[name].null_count, len(batch))}"
            )
    if "weight" in names and len(batch):
        if batch["weight"].null_count:
            raise InputError(f"a row has a null weight: {advice(batch['weight'].null_count, len(batch))}")
        weights, least = to_numpy(batch["weight"]), least_weight(signed)
        if not (weights.min() >= least and weights.max() <= MAX_WEIGHT):
            found = weights[np.argmin((weights >= least) & (weights <= MAX_WEIGHT))]
            fix = f"\n{NEGATIVE}" * bool(found < 0 and not signed)
            raise InputError(f"a weight is {found}, and must be {weight_range(signed)}{fix}")


def least_weight(signed: bool) -> float:
    return -MAX_WEIGHT if signed else 0.0


def weight_range(signed: bool) -> str:
    return f"a number from {'-1e100' if signed else 0} to 1e100"
