"""What every reader returns, and the checks on its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from fluidspark.core.arrow import to_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Choice
from fluidspark.readers.ids import IdType
from fluidspark.readers.weights import WeightRule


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
    warnings: tuple[str, ...] = ()
    choice: Choice | None = None  # the columns that it was taken from
    id_type: IdType | None = None  # the caller's, where the tables hold another; with kinds, of the keys
    kinds: Kinds | None = None  # where ids are KIND:KEY

    @classmethod
    def of(cls, pieces: "Sequence[EdgeList]", table: Any, vertices: Any) -> "EdgeList":
        """For tables that hold the rows of all the pieces."""
        id_type = IdType.merged([piece.id_type for piece in pieces if piece.table is not None])
        description = "; ".join(piece.description for piece in pieces if piece.description)
        skipped = sum(piece.skipped_rows for piece in pieces)
        return cls(table, vertices, description, skipped, choice=pieces[0].choice, id_type=id_type)


def advice(bad: int, rows: int) -> str:
    """Skipping most rows would give a wrong graph."""
    if bad >= 3 and 2 * bad >= rows:
        return "most rows are like this one: check --format, --delimiter and the columns given"
    return "fix the row, or pass --skip-bad-rows"


FROM_VECTORS = "if these are vectors, first link each to its nearest neighbours: see docs/jobs/embeddings.md"
KEEP_OTHER_END = "fix the row, or keep its other end as a vertex with --missing ''"


def check_rows(batch: pa.RecordBatch | pa.Table, rule: WeightRule | None = None) -> None:
    """Refuse a null id, and a weight that is null or breaks the rule."""
    names, rule = batch.schema.names, rule or WeightRule()
    for name in ("src", "dst", "id"):
        if name in names and (nulls := batch[name].null_count):
            fix = advice(nulls, len(batch)) if name == "id" else KEEP_OTHER_END
            raise InputError(f"a row has a null id in its {name} column: {fix}")
    if "weight" in names and len(batch):
        if batch["weight"].null_count:
            raise InputError(f"a row has a null weight: {advice(batch['weight'].null_count, len(batch))}")
        weights = to_numpy(batch["weight"])
        if not (sound := rule.is_sound(weights)).all():
            problem, remedy = rule.fault(*[float(weights[sound.argmin()])] * 2)
            raise InputError(f"{problem}\n{remedy or advice(int((~sound).sum()), len(batch))}")
