"""Options that say how to read the input."""

from dataclasses import dataclass
from typing import Any

from fluidspark.options.fields import as_given, option, switch, text


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """input"""

    src: str | int | None = option(None, as_given, "the source column, by name or position", metavar="COLUMN")
    dst: str | int | None = option(None, as_given, "the target column, by name or position", metavar="COLUMN")
    weight: str | int | None = option(
        None, as_given, "the weight column; unweighted without", metavar="COLUMN"
    )
    vertices: Any = option(None, as_given, "a file of all vertices, for those with no edge", metavar="FILE")
    format: str | None = option(None, text, "the format, where it is not detected")
    where: str | None = option(None, text, "a Spark SQL condition on the input's rows", metavar="CONDITION")
    skip_bad_rows: bool = option(False, switch, "count malformed rows and go on")
