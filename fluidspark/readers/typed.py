"""Edges from columns that already have types: Parquet, ORC, data frames and graph documents."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, is_string_view, narrowed, positions, to_numpy, with_column
from fluidspark.errors import InputError
from fluidspark.readers.columns import ABOUT, ID_ROLES, Choice, Columns, Request, choose, is_id_part
from fluidspark.readers.edges import FROM_VECTORS, KEEP_OTHER_END, EdgeList, advice
from fluidspark.readers.ids import IdType, as_hexadecimal, in_hexadecimal, is_binary, is_text
from fluidspark.readers.values import WEIGHT_TEXT, without_markers
from fluidspark.readers.weights import WeightRule

Column: TypeAlias = pa.Array | pa.ChunkedArray

_SIGNED = {pa.uint8(): pa.int16(), pa.uint16(): pa.int32(), pa.uint32(): pa.int64()}  # as Spark reads them
_WHOLE_DECIMAL = r"^-?[0-9]+(\.0+)?$|^0E-[0-9]+$"


class Frame(NamedTuple):
    """A table in memory. Only the columns that are wanted get converted."""

    columns: Columns
    column: Callable[[int], Column]
    vertices: Column | None = None
    is_graph: bool = False  # a graph or matrix, whose owner expects its column `weight` to count
    two_way: bool | np.ndarray = False  # edges that are listed once and have no direction: all, or a mask
    sides: np.ndarray | None = None  # a mask of the `vertices` that are of the second kind, if that is known
    kinds: tuple[str, ...] = ()  # their names, where that makes the graph bipartite with no option

    def chosen(self, request: Request) -> tuple["Frame", Choice]:
        """The columns for a request, with the edges in the directions that it needs."""
        frame, options = self._with_nested(request), request.options
        choice = choose(frame.columns, request)
        bipartite = bool(self.kinds) if options.bipartite is None else options.bipartite
        if request.kind != "edges" or not bipartite:
            frame = frame._replace(sides=None)
            return frame._both_ways(choice) if request.kind == "edges" and options.directed else frame, choice
        return frame._by_sides(choice), replace(choice, kinds=self.kinds or choice.kinds)

    def _both_ways(self, choice: Choice) -> "Frame":
        count = len(self.column(choice.places["src"]))
        if not len(again := np.flatnonzero(np.broadcast_to(self.two_way, count))):
            return self
        return self._with_rows(
            choice, np.append(np.arange(count), again), np.arange(count + len(again)) >= count
        )

    def _by_sides(self, choice: Choice) -> "Frame":
        """Each edge from the first kind to the second. A graph's node is of one kind, whichever end it is at."""
        if self.vertices is None or len(self.vertices.unique()) < len(self.vertices):
            return self
        src, dst = (positions(self.column(choice.places[end]), self.vertices) for end in ("src", "dst"))
        sides = np.isin(np.arange(len(self.vertices)), dst) if self.sides is None else self.sides
        turned = np.append(sides, False)[src]
        if (within := np.flatnonzero(turned == np.append(sides, True)[dst])).size:
            vertex = self.column(choice.places["src"])[int(within[0])].as_py()
            fault = "is at both ends of edges" if self.sides is None else "has a neighbour of its own kind"
            raise InputError(
                f"the vertex {vertex!r} of {self.columns.source} {fault}: "
                "give each node an attribute `bipartite` of 0 or 1, or give --no-bipartite"
            )
        return self._with_rows(choice, np.arange(len(src)), turned)._replace(sides=sides)

    def _with_rows(self, choice: Choice, rows: np.ndarray, turned: np.ndarray) -> "Frame":
        src, dst = choice.places["src"], choice.places["dst"]

        def column(place: int) -> Column:
            own = self.column(place).take(from_numpy(rows))
            if place not in (src, dst):
                return own
            other = self.column(src + dst - place).take(from_numpy(rows))
            with suppress(pa.ArrowException):
                if own.type != other.type:
                    own, other = own.cast(pa.large_string()), other.cast(pa.large_string())
                return pc.if_else(from_numpy(turned), other, own)
            raise InputError(
                f"the ends of the edges of {self.columns.source} are no ids: give --src and --dst"
            )

        return self._replace(column=column)

    def _with_nested(self, request: Request) -> "Frame":
        """With the fields that the request names as columns of their own."""
        names = list(self.columns.names)
        nested = request.nested(names)

        def column(place: int) -> Column:
            if place < len(names):
                return self.column(place)
            outer, path = list(nested.values())[place - len(names)]
            return field_of(self.column(names.index(outer)), outer, path, self.columns.source)

        return self._replace(columns=self.columns._replace(names=[*names, *nested]), column=column)


def rows_and_columns(rows: int, columns: int) -> dict[str, Any]:
    """The fields of a matrix whose `vertices` are its rows, and then its columns."""
    return {"sides": np.arange(rows + columns) >= rows, "kinds": ("row", "column")}


def two_sides(values: list[object]) -> np.ndarray | None:
    """For `Frame.sides`, from an attribute that each vertex has one of two values for."""
    texts = sorted(set(map(str, values)))
    return None if None in values or len(texts) != 2 else np.array([str(each) == texts[1] for each in values])


def field_of(column: Column, outer: str, path: list[str], source: str) -> Column:
    for name in path:
        if not pa.types.is_struct(column.type) or column.type.get_field_index(name) < 0:
            raise InputError(f"{source} has no field {name!r} in its column {outer!r}, of type {column.type}")
        column = pc.struct_field(column, [column.type.get_field_index(name)])
    return column


def frame_of(table: pa.Table, source: str) -> Frame:
    return Frame(Columns(table.column_names, source), table.column)


def read_frame(frame: Frame, request: Request) -> EdgeList:
    (frame, choice), source = frame.chosen(request), frame.columns.source
    given = pa.table({role: frame.column(place) for role, place in choice.places.items()})
    edges = conformed(given, choice, source, request.options.skip_bad_rows)
    edges.vertices, edges.description = frame_vertices(frame), f"{source}, {choice.describe()}"
    if (
        frame.is_graph
        and request.kind == "edges"
        and "weight" not in choice.places
        and _has_uneven_weights(frame)
    ):
        edges.warnings = (
            f"the weights of {source} differ, and are not used: give --weight weight to use them",
        )
    return edges


def _has_uneven_weights(frame: Frame) -> bool:
    names = [name.lower() for name in frame.columns.names]
    with suppress(ValueError, pa.ArrowException):
        least, most = pc.min_max(frame.column(names.index("weight"))).as_py().values()
        return bool(least != most)
    return False


def conformed(
    table: pa.Table, choice: Choice, source: str, skip_bad_rows: bool, hexadecimal: bool = False
) -> EdgeList:
    """`conform`, for ids of any type. Bytes become `hexadecimal` if asked, or if some spell no text."""
    types = {role: decoded(table[role][:0]).type for role in ID_ROLES if role in table.column_names}
    binary = [role for role, kind in types.items() if is_binary(kind)]
    hexadecimal = hexadecimal or not all(is_text(decoded(table[role])) for role in binary)
    for role in binary if hexadecimal else ():
        table = with_column(table, role, as_hexadecimal(decoded(table[role])))
    table, skipped = conform(table, choice, source, skip_bad_rows)
    id_type = IdType.merged([IdType.of(kind, hexadecimal) for kind in types.values()])
    return EdgeList(table, skipped_rows=skipped, choice=choice, id_type=id_type)


def frame_vertices(frame: Frame) -> pa.Table | None:
    if frame.vertices is None:
        return None
    table = conformed(
        pa.table({"id": frame.vertices}), Choice(("id",), {"id": 0}), frame.columns.source, False
    ).table
    return table if frame.sides is None else table.append_column("second", from_numpy(frame.sides))


def _bad_value(
    role: str, value: object, choice: Choice, source: str, counts: tuple[int, int], row: int
) -> InputError:
    """The `counts` are of the bad rows, and of all."""
    shown = "null" if value is None else repr(value) if isinstance(value, str) else value
    problem, fix = f"an id is {shown}, which is not a whole number", None
    if role == "weight":
        is_number = re.fullmatch(rf" *({WEIGHT_TEXT}) *", str(value))
        problem, fix = choice.rule.fault(float(str(value)) if is_number else math.nan, shown)
    elif value is None or value != value:
        problem, fix = "an id is null", KEEP_OTHER_END if "src" in choice.places else None
    elif "src" in choice.places and counts[0] >= max(3, counts[1] / 2):
        fix = f"check the columns given; {FROM_VECTORS}"
    fix = fix or (advice(*counts) if choice.may_skip_rows else "fix the row")
    place = f"{source}, row {row + 1}" if choice.ordered else source
    return InputError(f"{place}, column {choice.shown(role)}: {problem}\n{fix}")


def _inexact_ids(role: str, choice: Choice, source: str, bits: int) -> InputError:
    return InputError(
        f"{source}, column {choice.shown(role)}: ids of 2^{bits} and more are stored as floats, "
        "which may have merged some\nsave them as integers or text"
    )


def wrong_type(role: str, kind: object, choice: Choice, source: str) -> InputError:
    wanted = "a weight is a number" if role == "weight" else "an id is an integer or text"
    problem = f"{source}, column {choice.shown(role)} is of type {kind}, and {wanted}: convert it"
    holds_vectors = re.search(r"(list|array)<.*(float|double)|vector", str(kind), re.IGNORECASE)
    return InputError(f"{problem}\n{FROM_VECTORS}" if holds_vectors else problem)


def conform(table: pa.Table, choice: Choice, source: str, skip_bad_rows: bool) -> tuple[pa.Table, int]:
    """Ids as signed integers or text and weights as float64, all checked; and the number of rows dropped."""
    columns, bad = {}, np.zeros(len(table), bool)
    lone = bad.copy()  # the rows with a missing end, whose weight does not count
    for role in sorted(table.column_names, key=lambda role: role == "weight"):
        given = decoded(table[role])
        if role == "time":
            columns[role] = given
            continue
        if role.startswith(ABOUT):
            with suppress(pa.ArrowException):  # a list or the like is left out
                columns[role] = pc.if_else(pc.equal(text := given.cast(pa.string()), ""), None, text)
            continue
        optional = bool(choice.missing) and is_id_part(role)
        if optional and not pa.types.is_nested(given.type):
            markers = (*choice.missing, *["nan"] * pa.types.is_floating(given.type))
            given = pa.chunked_array([without_markers(chunk, markers) for chunk in given.chunks], given.type)
            lone |= ~_present(given)
        column = _weights(given, choice.rule) if role == "weight" else _ids(given, role, choice, source)
        if column is None:
            raise wrong_type(role, given.type, choice, source)
        if role == "weight" and lone.any():
            column = pc.if_else(from_numpy(lone), from_numpy(np.zeros(1))[0], column)
        if column.null_count:
            unusable = ~_present(column) & (_present(given) if optional else True)
            if unusable.any() and not skip_bad_rows and role != "label":
                row = int(unusable.argmax())
                raise _bad_value(
                    role, given[row].as_py(), choice, source, (int(unusable.sum()), len(column)), row
                )
            bad |= unusable
        columns[role] = column
    rows = pa.table({role: columns[role] for role in table.column_names if role in columns})
    return rows.filter(from_numpy(~bad)) if bad.any() else rows, int(bad.sum())


def decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        if is_string_view(kind):  # Arrow cannot take from views
            column = column.cast(pa.dictionary(column.type.index_type, pa.large_string()))
        column = column.cast(column.type.value_type)
    if pa.types.is_large_string(column.type) or is_string_view(column.type):
        column = narrowed(column, pa.string())
    return column


def _ids(column: pa.ChunkedArray, role: str, choice: Choice, source: str) -> pa.ChunkedArray | None:
    """Null where a value cannot be an id; None where the type cannot."""
    kind = column.type
    if pa.types.is_signed_integer(kind) or pa.types.is_string(kind):
        return column
    if kind in _SIGNED or pa.types.is_null(kind):
        return column.cast(_SIGNED.get(kind, pa.int64()))
    if pa.types.is_floating(kind):
        bits = np.finfo(f"f{kind.bit_width // 8}").nmant + 1
        values = to_numpy(column)
        whole = np.isfinite(values) & (values == np.floor(values)) & _present(column)
        if role == "label" and (np.isfinite(values) & ~whole).any():
            return _kept(pc.add(column, 0.0).cast(pa.string()), ~np.isnan(values))  # -0.0 is 0
        values = np.where(whole, values, 0)
        if (np.abs(values) >= 2**bits).any():
            raise _inexact_ids(role, choice, source, bits)
        return _kept(pa.chunked_array([from_numpy(values.astype(np.int64))]), whole)
    if pa.types.is_decimal(kind) and kind.scale:
        digits = pc.extract_regex(column.cast(pa.string()), r"^(?P<digits>-?[0-9]+)(?:\.0+|E-[0-9]+)?$")
        whole = _true(pc.match_substring_regex(column.cast(pa.string()), _WHOLE_DECIMAL))
        column = _kept(pc.struct_field(digits, "digits"), whole)
    if pa.types.is_decimal(kind) or kind == pa.uint64():
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column.cast(pa.string())
    if role == "label" or pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        try:
            return column.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None
    return None


def _weights(column: pa.ChunkedArray, rule: WeightRule) -> pa.ChunkedArray | None:
    kind = column.type
    if pa.types.is_string(kind):
        column = pc.utf8_trim(column, " ")
        column = _kept(column, _true(pc.match_substring_regex(column, f"^(?:{WEIGHT_TEXT})$")))
    elif pa.types.is_decimal(kind):
        column = column.cast(pa.string())  # which rounds correctly, as Spark does
    elif not any(
        is_kind(kind)
        for is_kind in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null)
    ):
        return None
    weights = column.cast(pa.float64(), safe=False)
    weights = pa.chunked_array([rule.applied(chunk) for chunk in weights.chunks], pa.float64())
    sound = [rule.is_sound(to_numpy(chunk)) for chunk in weights.chunks]
    return weights if all(map(np.all, sound)) else _kept(weights, np.concatenate(sound))


def _true(flags: pa.ChunkedArray) -> np.ndarray:
    return (to_numpy(flags.cast(pa.int8())) == 1) & _present(flags)


def _present(column: pa.ChunkedArray) -> np.ndarray:
    return to_numpy(column.is_valid().cast(pa.int8())) == 1


def _kept(column: pa.ChunkedArray, keep: np.ndarray) -> pa.ChunkedArray:
    return column if keep.all() else pc.if_else(from_numpy(keep), column, pa.nulls(1, column.type)[0])


def common_type(kinds: list[pa.DataType]) -> pa.DataType:
    """The id type that holds them all."""
    return pa.string() if pa.string() in kinds else max(kinds, key=lambda kind: kind.bit_width)


def in_one_form(
    pieces: list[EdgeList], rewrite: Callable[[Any, Callable], Any], like: IdType | None = None
) -> list[EdgeList]:
    """If any ids that are bytes are in hexadecimal, all must be. `rewrite` applies a function to a piece's table."""
    if not any(kind and kind.hexadecimal for kind in (like, *(piece.id_type for piece in pieces))):
        return pieces
    return [
        replace(piece, table=rewrite(piece.table, in_hexadecimal), id_type=IdType(piece.id_type.arrow, True))
        if piece.id_type and piece.id_type.spells_text
        else piece
        for piece in pieces
    ]


def time_as_text(table: pa.Table) -> pa.Table:
    """For inputs whose times differ in type. Their text says whether they have a zone."""
    times = table["time"]
    if getattr(times.type, "tz", None):
        texts = times.cast(pa.timestamp(times.type.unit)).cast(pa.string())
        return with_column(table, "time", pc.replace_substring_regex(texts, "^(.+)$", r"\1Z"))
    return with_column(table, "time", times.cast(pa.string()))


def times_differ(kinds: list[pa.DataType]) -> bool:
    numbers = all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds)
    return len(set(kinds)) > 1 and not numbers


def combine(pieces: list[EdgeList]) -> EdgeList:
    """One edge list with one id type. A piece with no table brings only vertices."""
    edges = [piece.table for piece in pieces if piece.table is not None]
    vertices = [piece.vertices for piece in pieces if piece.vertices is not None]
    edges = [table for table in edges if len(table)] or edges[:1]
    vertices = [table for table in vertices if len(table)]
    if times_differ([table["time"].type for table in edges if "time" in table.column_names]):
        edges = list(map(time_as_text, edges))
    types: dict[str, pa.DataType] = {}
    for roles in (ID_ROLES, ("label",)):
        if kinds := [
            field.type for table in edges + vertices for field in table.schema if field.name in roles
        ]:
            types |= dict.fromkeys(roles, common_type(kinds))

    def joined(tables: list[pa.Table]) -> pa.Table:
        cast = [
            table.cast(pa.schema([(field.name, types.get(field.name, field.type)) for field in table.schema]))
            for table in tables
        ]
        return pa.concat_tables(cast, promote_options="permissive")

    return EdgeList.of(pieces, joined(edges), joined(vertices) if vertices else None)
