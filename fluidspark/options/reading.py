"""Options that say how to read the input."""

import codecs
import numbers
from dataclasses import dataclass
from typing import Any

from fluidspark.errors import InputError
from fluidspark.options.fields import as_given, number, one_of, option, switch, text, whole

FORMATS = (
    *("text", "jsonl", "parquet", "orc", "arrow", "delta", "iceberg"),
    *("mtx", "metis", "pajek", "gml", "graphml", "gexf", "xlsx"),
    *("adjlist", "matrix", "sif", "dimacs"),
)
GRAPH_KINDS = ("bipartite", "directed", "signed")
SHAPING = (
    *GRAPH_KINDS,
    "distance",
    "repeats",
    "max_degree",
)  # they shape a result, beyond the rows that are read
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_FORMAT_ALIASES = {"csv": "text", "tsv": "text", "json": "jsonl", "feather": "arrow"}


def column(value: Any) -> str | int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if not isinstance(value, str) or not value:
        raise ValueError("expected a column's name or position")
    return value


@dataclass(frozen=True, eq=False)
class ListedWeights:
    """In Python, weights that come beside the edges. They become a column of this name."""

    values: Any

    def __str__(self) -> str:
        return "<weights>"


def _weight(value: Any) -> str | int | ListedWeights:
    return ListedWeights(value) if hasattr(value, "__len__") and not isinstance(value, str) else column(value)


def _markers(value: Any) -> tuple[str, ...]:
    items = (
        value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    )
    return tuple(dict.fromkeys([*map(str, items), ""])) if items else ()


def _columns(value: Any) -> str | int:
    """One column, or several as A,B or as a list."""
    if isinstance(value, list | tuple) and value:
        return ",".join(str(column(each)) for each in value)
    return column(value)


def _format(value: Any) -> str:
    name = text(value).lower()
    return str(one_of(*FORMATS)(_FORMAT_ALIASES.get(name, name)))


def _delimiter(value: Any) -> str:
    character = {**DELIMITERS, "\\t": "\t"}.get(text(value), value)
    if len(character) != 1 or not character.isascii() or character.isalnum() or character in '"\r\n\0':
        raise ValueError(f"expected one punctuation mark, or one of {', '.join(DELIMITERS)}")
    return str(character)


def _encoding(value: Any) -> str:
    try:
        "".encode(text(value))  # refuses codecs that are not for text
        return codecs.lookup(value).name.removesuffix("-sig")
    except LookupError:
        raise ValueError("expected the name of an encoding, such as utf-8, cp1251 or shift-jis") from None


def _comments(value: Any) -> str:
    if value != "none" and not all(
        mark.isascii() and not mark.isalnum() and mark > '"' for mark in text(value)
    ):
        raise ValueError("expected the marks that start a comment, such as '#', or none")
    return str(value)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """input"""

    src: str | int | None = option(
        None,
        _columns,
        "the source column, by name or position (the first is 1); A,B for an id of several columns",
        metavar="COLUMN",
    )
    dst: str | int | None = option(None, _columns, "the target column, likewise", metavar="COLUMN")
    weight: str | int | ListedWeights | None = option(
        None, _weight, "the weight column; unweighted without", metavar="COLUMN"
    )
    distance: str | int | None = option(
        None, column, "in place of --weight: lower is closer, and 0 is closest", metavar="COLUMN"
    )
    repeats: str | None = option(
        None,
        one_of("sum", "count", "mean", "max"),
        "how the rows of one pair become its weight (default: sum); count needs no --weight",
        metavar="sum|count|mean|max",
    )
    min_weight: float | None = option(
        None, number(), "a row with a lower weight is no edge; its ends stay as vertices", metavar="W"
    )
    max_degree: int | None = option(
        None, whole(1), "a vertex with more neighbours ties nothing together, and stays alone", metavar="N"
    )
    missing: tuple[str, ...] = option(
        (),
        _markers,
        "ids that stand for no value, as null and empty ones then do; the row's other end stays as a vertex",
        metavar="ID,ID",
    )
    bipartite: bool | None = option(
        None, switch, "the two ends are different kinds of vertex, even where their ids are equal"
    )
    directed: bool = option(
        False, switch, "multifluid, fluidc, lpa, cdlp: an edge runs from source to target"
    )
    signed: bool = option(False, switch, "multifluid: a negative weight pushes its ends apart")
    vertices: Any = option(None, as_given, "a file of all vertices, for those with no edge", metavar="FILE")
    format: str | None = option(None, _format, f"where it is not detected: {', '.join(FORMATS)}")
    where: str | None = option(None, text, "a Spark SQL condition on the input's rows", metavar="CONDITION")
    skip_bad_rows: bool = option(False, switch, "count malformed rows and go on")
    header: bool | None = option(None, switch, "text: the first row names the columns; or --no-header")
    delimiter: str | None = option(
        None, _delimiter, f"text: a character, or {', '.join(DELIMITERS)}", metavar="CHARACTER"
    )
    comments: str | None = option(
        None, _comments, "text: the marks that start a comment line, or none", metavar="MARKS"
    )
    decimal: str | None = option(None, one_of(".", ","), "text: the weights' decimal mark", metavar="MARK")
    encoding: str | None = option(
        None, _encoding, "text: an encoding other than UTF-8, -16, -32 and Windows-1252", metavar="NAME"
    )

    @property
    def weight_column(self) -> str | int | None:
        """Of the weights or the distances."""
        given = self.distance if self.weight is None else self.weight
        return str(given) if isinstance(given, ListedWeights) else given

    @property
    def weighted(self) -> bool:
        return self.weight_column is not None or self.repeats is not None

    def check_kind(self) -> None:
        """Refuse options that contradict each other about the graph."""
        if self.bipartite and self.directed:
            raise InputError("with --bipartite each edge runs from one kind to the other: drop --directed")
        if self.min_weight is not None and self.signed:
            raise InputError("--min-weight leaves no negative weight for --signed: drop one of them")
        if self.weight is not None and self.distance is not None:
            raise InputError("--distance takes the place of --weight: drop one of them")
        if self.repeats == "count" and (self.signed or self.distance is not None):
            raise InputError("--repeats count sees no signs or distances: choose sum, mean or max")
        if self.repeats not in (None, "count") and self.weight_column is None:
            raise InputError(
                f"--repeats {self.repeats} needs the column of weights: give --weight, or --repeats count"
            )
        for flag, given in (("--min-weight", self.min_weight is not None), ("--signed", self.signed)):
            if given and self.distance is not None:
                raise InputError(f"{flag} is for weights, and these are distances: drop {flag}")
            if given and self.weight is None:
                raise InputError(f"{flag} needs the column of weights: give --weight, or drop {flag}")
