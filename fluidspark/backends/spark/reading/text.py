"""Text under Spark. Spark cuts the files into blocks of lines, and the local engine's parser reads them.

A first pass finds the bad rows and whether all ids are integers; the DataFrame returned is the second.
"""

import os
import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.reading.files import (
    file_keys,
    line_blocks,
    lines_of,
    spark_can_open,
    whole_files,
)
from fluidspark.backends.spark.reading.frames import conformed, filtered
from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.columns import ID_ROLES, Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import check_decompressed, compression, names_of
from fluidspark.readers.reading import parser_for
from fluidspark.readers.text.layout import TextPart
from fluidspark.readers.text.lines import Encodings, line_chunks, narrow_blocks
from fluidspark.readers.text.parsing import BadRowError, Parser, RowCounts, settled
from fluidspark.readers.text.planning import describe
from fluidspark.readers.values import NUMBER, PLAIN_INTEGER

_SUFFIXES = {".gz": "gzip", ".bz2": "bzip2"}
_OTHER_CODECS = (".deflate", ".lz4", ".snappy", ".zst", ".zstd", ".gzip", ".bzip2")
_EXTRA_TYPES = {"bigint": PLAIN_INTEGER.replace("18", "17"), "double": NUMBER}


class _Report(NamedTuple):
    """What the first pass found in one block."""

    part: int
    start: int
    tally: RowCounts
    bad: BadRowError | InputError | None
    not_of_type: set[tuple[str, str]]  # extra columns, with a type that a value rules out


@dataclass(frozen=True)
class _Scan:
    """All that a worker needs."""

    parts: list[TextPart]
    by_key: dict[int, list[int]]  # the parts in each file, of which an archive has several
    skip_bad_rows: bool
    extras: tuple[str, ...] | None  # the columns that --where may read

    def parser(self, part: TextPart) -> Parser:
        if self.extras is None:
            return parser_for(part, self.skip_bad_rows)
        names = part.choice.names
        extra = {
            f"extra{place}": names.index(name) for place, name in enumerate(self.extras) if name in names
        }
        return parser_for(part, self.skip_bad_rows, extra)

    def blocks(
        self, batches: Iterable[pa.RecordBatch], whole: bool
    ) -> Iterator[tuple[int, int, Iterator[bytes]]]:
        """Each block's part, its place in the file, and its chunks of lines."""
        prepare_worker()
        if whole:
            for batch in batches:
                for key, content in zip(batch["key"].to_pylist(), batch["content"], strict=True):
                    for index in self.by_key[key]:
                        part = self.parts[index]
                        file = replace(part.file, content=content.as_py())
                        yield index, 0, line_chunks(narrow_blocks(file, part.layout.wide), file.name)
        else:
            for (key, start), pieces in groupby(line_blocks(batches), key=lambda piece: piece[0]):
                index = self.by_key[key][0]
                part = self.parts[index]
                yield index, start, line_chunks(_limited((data for _, data in pieces), part), part.file.name)

    def survey(self, batches: Iterable[pa.RecordBatch], whole: bool) -> Iterator[pa.RecordBatch]:
        for index, start, chunks in self.blocks(batches, whole):
            parser, bad, not_of_type = self.parser(self.parts[index]), None, set()
            try:
                for table in parser.tables(chunks, start == 0):
                    not_of_type |= _types_ruled_out(table)
            except (BadRowError, InputError) as error:
                bad = error
            report = _Report(index, start, parser.tally, bad, not_of_type)
            yield pa.RecordBatch.from_pydict({"report": [pickle.dumps(report)]})

    def rows(
        self, batches: Iterable[pa.RecordBatch], whole: bool, textual: set[str], names: list[str]
    ) -> Iterator[pa.RecordBatch]:
        for index, start, chunks in self.blocks(batches, whole):
            part = self.parts[index]
            try:
                for parsed in self.parser(part).tables(chunks, start == 0):
                    table = settled(parsed, textual)
                    absent = pa.nulls(len(table), pa.string())
                    columns = {name: table[name] if name in table.column_names else absent for name in names}
                    yield from pa.table(columns).to_batches()
            except BadRowError:
                raise InputError(f"{part.file.name} changed while it was being read: run again") from None


def _limited(pieces: Iterable[bytes], part: TextPart) -> Iterator[bytes]:
    total = 0
    for piece in pieces:
        total += len(piece)
        check_decompressed(total, part.file)
        yield piece


def _types_ruled_out(table: pa.Table) -> set[tuple[str, str]]:
    return {
        (name, kind)
        for name in table.column_names
        for kind, pattern in _EXTRA_TYPES.items()
        if name.startswith("extra")
        and pc.all(pc.match_substring_regex(table[name], f"^(?:{pattern})$")).as_py() is False
    } | {
        (name, "double")  # 007 is a code
        for name in table.column_names
        if name.startswith("extra") and pc.any(pc.match_substring_regex(table[name], "^0[0-9]")).as_py()
    }


def _splits_into_lines(part: TextPart) -> bool:
    """Spark decompresses a file by its name, and takes a line break to be a byte."""
    suffix = os.path.splitext(part.file.path)[1]
    by_name = compression(part.file) == _SUFFIXES.get(suffix) and suffix not in _OTHER_CODECS
    return by_name and part.layout.wide is None


def read_texts(parts: list[TextPart], request: Request, session: SparkSession) -> EdgeList:
    if closed := [part.file.name for part in parts if not spark_can_open(part.file)]:
        raise InputError(
            f"--where needs Spark to read {closed[0]}, which it cannot: save it as a plainly named CSV file"
        )
    keys = file_keys([part.file for part in parts], session)
    by_key: dict[int, list[int]] = {}
    for index, part in enumerate(parts):
        by_key.setdefault(keys[part.file.path], []).append(index)
    light = [replace(part, file=replace(part.file, content=None, fetch=None, head=None)) for part in parts]
    scan = _Scan(light, by_key, request.options.skip_bad_rows, _extras(parts, request.options.where))
    unsplit = {index for index, part in enumerate(parts) if not _splits_into_lines(part)}
    while True:
        sources = _sources(parts, unsplit, len(keys) > 1, session)
        with translated(("one of " if len(parts) > 1 else "") + names_of([part.file for part in parts])):
            reports = _survey(scan, sources)
        # A cut between blocks may have fallen within a quoted field.
        cut = {report.part for report in reports if report.start}
        doubtful = cut & {report.part for report in reports if report.tally.open_quote}
        if not (strays := _with_stray_bytes(reports)) and not doubtful:
            break
        unsplit |= doubtful
        for index in strays:
            light[index] = light[index].in_utf8()
    _raise_first(reports, parts)
    skipped = sum(report.tally.skipped for report in reports)
    if not any(report.tally.rows for report in reports):
        return EdgeList(None, skipped_rows=skipped)
    table = _rows(scan, sources, {name for report in reports for name in report.tally.textual})
    if scan.extras is not None:
        table = _where(table, scan, {each for report in reports for each in report.not_of_type}, request)
        checked = conformed(table, parts[0].choice, parts[0].file.name, request)
        table, skipped = checked.table, skipped + checked.skipped_rows
    return EdgeList(table, None, describe(parts), skipped, choice=parts[0].choice)


def _with_stray_bytes(reports: list[_Report]) -> list[int]:
    seen: dict[int, Encodings] = defaultdict(Encodings)
    for report in reports:
        seen[report.part].utf8 += report.tally.encodings.utf8
        seen[report.part].other += report.tally.encodings.other
    return [part for part, encodings in seen.items() if encodings.has_stray_bytes]


def _extras(parts: list[TextPart], condition: str | None) -> tuple[str, ...] | None:
    """The columns that a condition names. If it names none, all of them, for Spark's error to suggest."""
    if not condition:
        return None
    names = list({name.casefold(): name for part in parts for name in part.choice.names if name}.values())
    return tuple([name for name in names if name.casefold() in condition.casefold()] or names)


def _sources(
    parts: list[TextPart], unsplit: set[int], keyed: bool, session: SparkSession
) -> list[tuple[DataFrame, bool]]:
    whole = [parts[index].file for index in sorted(unsplit)]
    lines = [part.file for index, part in enumerate(parts) if index not in unsplit]
    for file in whole:
        if file.size > limits.WHOLE_FILE_BYTES:
            raise InputError(
                f"{file.name} is in zip, xz, zstd, lz4 or UTF-16, or has line breaks within quotes, "
                f"so Spark must read it whole, up to {limits.WHOLE_FILE_BYTES // limits.MIB:,} MiB: "
                "save it as UTF-8 and gzip it"
            )
    sources = [(lines_of(lines, keyed, session), False)] if lines else []
    return sources + ([(whole_files(whole, keyed, session), True)] if whole else [])


def _survey(scan: _Scan, sources: list[tuple[DataFrame, bool]]) -> list[_Report]:
    reports = [
        pickle.loads(row.report)
        for source, whole in sources
        for row in source.mapInArrow(partial(scan.survey, whole=whole), "report binary").collect()
    ]
    return sorted(reports, key=lambda report: (report.part, report.start))


def _raise_first(reports: list[_Report], parts: list[TextPart]) -> None:
    lines = [0] * len(parts)
    for report in reports:
        if isinstance(report.bad, BadRowError):
            raise report.bad.located(parts[report.part].file.name, lines[report.part])
        if report.bad:
            raise report.bad
        lines[report.part] += report.tally.lines


def _rows(scan: _Scan, sources: list[tuple[DataFrame, bool]], textual: set[str]) -> DataFrame:
    names = [*scan.parts[0].choice.places, *(f"extra{place}" for place in range(len(scan.extras or ())))]
    types = {name: "bigint" for name in (*ID_ROLES, "label") if name not in textual} | {"weight": "double"}
    schema = ", ".join(f"`{name}` {types.get(name, 'string')}" for name in names)
    first, *others = (
        source.mapInArrow(partial(scan.rows, whole=whole, textual=textual, names=names), schema)
        for source, whole in sources
    )
    return first.unionByName(others[0]) if others else first


def _where(rows: DataFrame, scan: _Scan, not_of_type: set[tuple[str, str]], request: Request) -> DataFrame:
    """The condition sees a column by its name in the file, as a number where all its values are."""
    choice = scan.parts[0].choice
    roles = {choice.name(role): role for role in choice.places if role != "time"}
    seen = []
    for place, name in enumerate(scan.extras or ()):
        kind = next((kind for kind in _EXTRA_TYPES if (f"extra{place}", kind) not in not_of_type), "string")
        seen.append((F.col(roles[name]) if name in roles else F.col(f"extra{place}").cast(kind)).alias(name))
    both = rows.select(F.struct(*choice.places).alias("_edge"), *seen)
    return filtered(both, request.options.where).select("_edge.*")
