"""Splitting a row into fields. This is the definition that the fast parser must agree with.

Space around a field is dropped, unless it is within quotes. A quote within quotes is doubled or, as Spark
writes it, follows a backslash. A delimiter of one space stands for any run of spaces and tabs.
"""

import re
from typing import NamedTuple

PADDING = " \t\xa0"
ONE_COLUMN = "\0"  # as a delimiter

_REMARK = re.compile(r"[ \t][#%][ \t].*")
_NUMBERS_AND_REMARK = re.compile(r"([-+\d.,;| \t]++)(?<=[ \t])#[ \t].*")
_ATTRIBUTES = re.compile(r"([^{]*+)(?<=[ \t])(\{'.*\})[ \t]*+")  # as networkx writes them
_BRACKETED = re.compile(
    rb"(?m)^[ \t]*+[(\[]((?=[^\n]*,)(?:'[^'\n]*+'|\"[^\"\n]*+\"|[^()\[\]\n])*+)[)\]],?[ \t]*+$"
)
_PYTHON_TEXT = re.compile(rb"(?m)\"[^\"\n]*+\"|(?<![^,\s])'([^'\n]++)'(?![^,\s])")


class Record(NamedTuple):
    fields: list[str] | None  # None where the quotes are wrong
    end: int  # where the next record starts
    open_quote: bool = False  # a quote goes on past the first line
    unfinished: bool = False  # and past the end of the text


class Splitter:
    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        stop = r" \t" if delimiter == " " else re.escape(delimiter)
        pad = "[ ]*+" if delimiter == "\t" else r"[ \t]*+"
        after = rf"(?:{pad}(\n)|[ \t]++)" if delimiter == " " else rf"{pad}(?:(\n)|{stop})"
        # A stray quote is common in such files, and must not swallow rows.
        spanning = {" ": r'[^"\n]', "\t": r'[^"\t]'}.get(delimiter, r'[^"]')
        bare = rf'(?!")([^{stop}\n]*+)'
        if delimiter == "\t":
            bare = r'(?!"[^"\t\n]*+[\t\n])([^\t\n]*+)'
        self._quoted = re.compile(rf'{pad}"((?:[^"\n]|"")*+)"{after}')
        self._escaped = re.compile(rf'{pad}"((?:[^"\\\n]|\\.)*+)"{after}')
        self._bare = re.compile(pad + bare + after)
        self._spanning = re.compile(rf'{pad}"((?:{spanning}|"")*+)(?:"{after}|\Z)?')

    def split(self, text: str, start: int) -> Record:
        """The record at `start`. The text ends with a line feed."""
        end = text.index("\n", start) + 1
        line = text[start : end - 1]
        if '"' not in line:
            return Record(self._split_plain(line), end)
        fields, place, open_quote = [], start, False
        while True:
            if found := self._quoted.match(text, place):
                fields.append(found[1].replace('""', '"'))
            elif found := self._escaped.match(text, place):
                fields.append(re.sub(r'\\(["\\])', r"\1", found[1]))
            elif found := self._bare.match(text, place):
                fields.append(found[1].strip(PADDING))
            else:
                found = self._spanning.match(text, place)
                assert found is not None
                open_quote = open_quote or "\n" in found[1]
                if found.end() == found.end(1):
                    return Record(None, end, open_quote, found.end() == len(text))
                fields.append(found[1].replace('""', '"'))
            place = found.end()
            if found[2]:
                return Record(fields, place, open_quote)

    def _split_plain(self, line: str) -> list[str]:
        if self.delimiter != " ":
            if "#" in line and (remarked := _NUMBERS_AND_REMARK.fullmatch(line)):
                line = remarked[1].rstrip(" \t")
            return [field.strip(PADDING) for field in line.split(self.delimiter)]
        if "{" in line and (attributed := _ATTRIBUTES.fullmatch(line)):
            return [*self._split_plain(attributed[1]), attributed[2]]
        if "#" in line or "%" in line:
            line = _REMARK.sub("", line)
        return [field for field in line.replace("\t", " ").replace("\xa0", " ").split(" ") if field]


def regular_rows(delimiter: str) -> str:
    """A pattern for lines with quotes that Arrow's CSV reader splits just as `Splitter` does."""
    stop = rf"\x{ord(delimiter):02x}"
    inside = r'[^"\n]' if delimiter in " \t" else r'[^"]'
    edge, middle = rf'[^{stop}"\n \t]', rf'[^{stop}"\n\t]'
    bare = rf"(?:{edge}(?:{middle}*{edge})?){'' if delimiter == ' ' else '?'}"
    field = rf'(?:"(?:{inside}|"")*"|{bare})'
    return rf"\A(?:{field}(?:{stop}{field})*\n)*\z"


def is_bracketed(head: str) -> bool:
    """Whether the rows are tuples or lists, as Python and Spark print them."""
    lines = [line for line in head.encode().split(b"\n", 200)[:200] if line.strip() and line[:1] not in b"#%"]
    return bool(lines) and 10 * sum(bool(_BRACKETED.match(line)) for line in lines) >= 9 * len(lines)


def unbracketed(chunk: bytes) -> bytes:
    chunk = _BRACKETED.sub(rb"\1", chunk)
    return _PYTHON_TEXT.sub(
        lambda text: b'"%s"' % text[1].replace(b'"', b'""') if text[1] else text[0], chunk
    )


def filled(fields: list[str]) -> int:
    """The number of fields, without the empty ones at the end."""
    count = len(fields)
    while count and not fields[count - 1]:
        count -= 1
    return count
