"""The parser of delimited text."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fluidspark.core.arrow import buffer_reader, string_buffers
from fluidspark.core.threads import thread_count
from fluidspark.readers import limits
from fluidspark.readers.text.fields import ONE_COLUMN, PADDING, Splitter, filled, regular_rows
from fluidspark.readers.text.layout import MARKS, SPACED_COMMENT
from fluidspark.readers.text.parsing import Parser

_NO_BREAK_SPACE = "\xa0".encode()
_UNUSED_DELIMITER = "\x1f"


class DelimitedParser(Parser):
    @cached_property
    def _splitter(self) -> Splitter:
        return Splitter(self.layout.delimiter)

    def parse_rows(self, text: str, final: bool) -> tuple[list[list[str | float | None]], str]:
        layout, tally, start = self.layout, self.tally, 0
        rows: list[list[str | float | None]] = []
        while start < len(text):
            end = text.index("\n", start) + 1
            line = text[start : end - 1]
            bare = line.lstrip(" \t\udcff")
            if bare and line != layout.header_line and not layout.is_comment(bare):
                record = self._splitter.split(text, start)
                tally.open_quote |= record.open_quote
                if record.unfinished and not final and len(text) - start <= limits.LINE_BYTES:
                    break
                verdict = layout.classify_marked(bare, record.fields) if bare[0] in MARKS else "row"
                if verdict == "either":
                    fix = f"say which with --comments '{bare[0]}' or --comments none"
                    self.refuse("this may be a comment or an edge", line, fix)
                elif verdict == "row":
                    end = record.end
                    self._take(rows, record.fields, text[start:end])
            tally.lines += text.count("\n", start, end)
            start = end
        return rows, text[start:]

    def _take(self, rows: list[list[str | float | None]], fields: list[str] | None, text: str) -> None:
        width = len(self.layout.names)
        if not self.is_text(text):
            return
        if fields is None:
            self.refuse("a quote is not closed where its field ends", text)
        elif not any(fields):
            return
        elif self.layout.optional_weight and len(fields) == width - 1:
            self.add_row(rows, [*fields, "1"], text)
        elif len(fields) == width or self.layout.fits(fields):
            self.add_row(rows, fields, text)
        else:
            self.refuse(f"expected {width} field{'s' * (width > 1)}, found {filled(fields)}", text)

    def parse_regular(self, chunk: bytes, lines: int) -> dict[int, pa.Array] | None:
        delimiter, width = self.layout.delimiter, len(self.layout.names)
        quoted = b'"' in chunk
        no_break = b"\xc2" in chunk and _NO_BREAK_SPACE in chunk
        if self._has_other_lines(chunk) or (no_break and (quoted or delimiter == " ")):
            return None
        if quoted and ((b"\\" in chunk and b'\\"' in chunk) or not _holds(chunk, regular_rows(delimiter))):
            return None
        if delimiter == " " and not quoted:
            chunk = _single_spaced(chunk)
        # Spreadsheets pad every row with empty fields.
        found = len(self._splitter.split(chunk[: chunk.index(b"\n") + 1].decode(), 0).fields or ())
        padding = range(width, found)
        wanted = sorted({place for place in self.places.values() if place < width})
        names = [str(place) for place in range(max(width, found))]
        try:
            table = csv.read_csv(
                buffer_reader(chunk),
                csv.ReadOptions(column_names=names, use_threads=thread_count() > 1),
                csv.ParseOptions(
                    delimiter=_UNUSED_DELIMITER if delimiter == ONE_COLUMN else delimiter,
                    newlines_in_values=quoted,
                ),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[place] for place in (*wanted, *padding)],
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if not len(table):
            return None
        columns = {int(name): table[name].combine_chunks() for name in table.column_names}
        if any(string_buffers(columns.pop(place))[0][-1] for place in padding):
            return None
        self.tally.open_quote |= quoted and len(table) != lines
        if not quoted and (
            no_break or any(pad.encode() in chunk for pad in " \t" if delimiter not in (pad, " "))
        ):
            return {place: pc.utf8_trim(column, PADDING) for place, column in columns.items()}
        return columns

    def _has_other_lines(self, chunk: bytes) -> bool:
        """Whether there may be a comment, a repeated header or networkx's attributes."""
        layout = self.layout
        if layout.header_line is not None:
            header = layout.header_line.encode(errors="replace") + b"\n"
            if header[:1] in chunk and (chunk.startswith(header) or b"\n" + header in chunk):
                return True
        if layout.delimiter == " " and b"{" in chunk and b"{'" in chunk:
            return True
        if not any(mark.encode() in chunk for mark in MARKS + (layout.comments or "")):
            return False
        starts = [re.escape(mark) for mark in layout.comments or ""]
        if layout.comments is None:
            starts = [SPACED_COMMENT, *(mark for mark in MARKS if mark not in layout.id_marks)]
        patterns = [r"[ \t][#%][ \t]", *(rf"^[ \t]*{start}" for start in starts)]
        return _holds(chunk, "(?m)" + "|".join(patterns))


def _holds(chunk: bytes, pattern: str) -> bool:
    """A search by Arrow's engine, which takes linear time and releases the GIL."""
    offsets = pa.py_buffer(np.array([0, len(chunk)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(chunk)])
    return bool(pc.match_substring_regex(whole, pattern)[0].as_py())


def _single_spaced(chunk: bytes) -> bytes:
    data = np.frombuffer(chunk.replace(b"\t", b" "), np.uint8)
    space, line_feed = data == ord(" "), data == ord("\n")
    # First the spaces that follow a space or start a line, and then the one that may be left at its end.
    needless = space & np.concatenate(([True], (space | line_feed)[:-1]))
    if needless.any():
        data, space, line_feed = data[~needless], space[~needless], line_feed[~needless]
    last = np.concatenate((space[:-1] & line_feed[1:], [False]))
    return (data[~last] if last.any() else data).tobytes()
