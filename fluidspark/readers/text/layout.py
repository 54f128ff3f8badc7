"""How a text file is laid out, as decided from its first lines."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from fluidspark.options.reading import DELIMITERS
from fluidspark.readers.columns import Choice
from fluidspark.readers.files import InputFile
from fluidspark.readers.text.fields import ONE_COLUMN, filled
from fluidspark.readers.values import is_whole

MARKS = "#%"
SPACED_COMMENT = r"[#%]+(?:[ \t]|$)"

is_spaced_comment = re.compile(SPACED_COMMENT).match


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    named: bool = True
    delimiter: str = ""
    json_types: tuple[str, ...] | None = None  # for JSON Lines: int, float, str or other
    skip_lines: int = 0  # comments, titles and the header
    titles: int = 0
    header_line: str | None = None  # skipped again where files were joined
    encoding: str | None = None  # of the bytes that the parser gets
    wide: str | None = None  # the UTF-16 or UTF-32 that they were made from
    decimal: str | None = None
    comments: str | None = None  # marks, if the user gave them; else the next two decide
    id_marks: str = ""  # marks that ids were seen to begin with
    integer_ids: bool = False
    bracketed: bool = False  # each row is a tuple
    optional_weight: bool = False  # a row may lack the last field, which is then 1
    guessed_encoding: bool = False
    two_kinds: bool = False  # as KONECT declares in its first line
    sampled: tuple[int, int] = (0, 0)  # of the first rows: those with the wrong number of fields, and all

    def fits(self, fields: list[str]) -> bool:
        return filled(fields) <= len(self.names) <= len(fields)

    def is_comment(self, line: str) -> bool:
        """Whether a line, without its indent, is a comment whatever its fields."""
        if self.comments is not None:
            return line.startswith(tuple(self.comments))
        return bool(is_spaced_comment(line))

    def classify_marked(self, line: str, fields: list[str] | None) -> Literal["comment", "row", "either"]:
        """What a line such as `#a,b` is, which may be a hashtag's edge."""
        if self.comments is not None or line[0] in self.id_marks:
            return "row"
        if fields is None or not self.fits(fields):
            return "comment"
        first = fields[0].lstrip(MARKS)
        if self.integer_ids and (self.delimiter in (" ", ONE_COLUMN) or is_whole(first) or " " in first):
            return "comment"
        return "either"

    def describe(self) -> str:
        encoding = self.wide or self.encoding or "utf-8"
        shown = "Windows-1252" if encoding == "cp1252" else encoding.upper()
        words = "" if encoding == "utf-8" else f"{shown} "
        if self.json_types is not None:
            return f"{words}JSON Lines"
        name = {character: name for name, character in DELIMITERS.items()}.get(self.delimiter)
        words += "text" if self.delimiter == ONE_COLUMN else f"{name or repr(self.delimiter)}-separated text"
        words += " with a header" if self.named else " with no header"
        if self.titles:
            words += f" below {self.titles} title line{'s' * (self.titles > 1)}"
        if self.id_marks:
            words += f", ids that begin with {' or '.join(self.id_marks)}"
        return words + (", decimal commas" if self.decimal == "," else "")


@dataclass(frozen=True)
class TextPart:
    """A file and all that its parser needs to know. Its partition columns follow its own in `choice`."""

    file: InputFile
    layout: Layout
    choice: Choice

    @property
    def keys(self) -> tuple[str, ...]:
        return self.file.keys_beside(self.layout.names)

    def in_utf8(self) -> "TextPart":
        return replace(self, layout=replace(self.layout, encoding="utf-8"))
