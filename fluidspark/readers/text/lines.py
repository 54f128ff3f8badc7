"""From bytes in any encoding to chunks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.files import InputFile, blocks

UNDECODABLE = b"\xff"  # starts a line that is not in the file's encoding; UTF-8 never holds this byte

_ROWS_BYTES = 2**18
_ALL_HEADS_BYTES = 32 * limits.MIB


def wide_encoding(start: bytes, given: str | None = None) -> str | None:
    """UTF-16 or UTF-32, in which a line break is more than a byte."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"([\t-~]\0){3}", start):
        return "utf-16-le"
    if re.match(rb"(\0[\t-~]){3}", start):
        return "utf-16-be"
    return given if given and given.startswith(("utf-16", "utf-32")) else None


def narrow_blocks(file: InputFile, encoding: str | None = None) -> Iterator[bytes]:
    """The decompressed bytes, with UTF-16 and UTF-32 turned into UTF-8."""
    stream = blocks(file)
    first = next(stream, b"")
    if not (wide := wide_encoding(first, encoding)):
        yield from chain([first], stream)
        return
    try:
        yield from (text.encode() for text in codecs.iterdecode(chain([first], stream), wide))
    except UnicodeError:
        raise InputError(f"{file.name} is not sound {wide.upper()}: save it again, as UTF-8") from None


def line_chunks(parts: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Whole lines, each ending in a line feed alone, without byte-order marks."""
    rest = b""
    for part in parts:
        # A carriage return at the very end may be half of a line break.
        end = max(part.rfind(b"\n"), part.rfind(b"\r", 0, -1)) + 1
        if len(rest) + len(part) > limits.LINE_BYTES:
            first_break = re.search(rb"[\r\n]", part)
            if len(rest) + (first_break.start() if first_break else len(part)) > limits.LINE_BYTES:
                raise InputError(
                    f"{name} has a line of over {limits.LINE_BYTES // limits.MIB} MiB: "
                    "an edge list has one edge a line"
                )
        if end:
            yield _normalised(b"".join((rest, memoryview(part)[:end])))
            rest = b""
        rest += part[end:]
    if rest:
        yield _normalised(rest + b"\n")


def _normalised(chunk: bytes) -> bytes:
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\xef" in chunk:  # files that were joined have a mark where each began
        chunk = chunk.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return chunk


def head_budget(files: int) -> int:
    return max(2**13, min(_ROWS_BYTES, _ALL_HEADS_BYTES // files))


def head_of(chunks: Iterable[bytes], budget: int) -> bytes:
    """The first lines, up to about `budget` bytes besides comments."""
    lines: list[bytes] = []
    rows = total = 0
    for chunk in chunks:
        for line in chunk.splitlines(keepends=True):
            lines.append(line)
            total += len(line)
            rows += 0 if line.startswith((b"# ", b"% ", b"#\n", b"%\n", b"\n")) else len(line)
            if rows >= budget or total >= limits.HEAD_BYTES or len(lines) >= limits.HEAD_LINES:
                return b"".join(lines)
    return b"".join(lines)


def guess_encoding(head: bytes, name: str) -> str | None:
    """None while only ASCII has been seen."""
    if head.isascii():
        return None
    lines = [line for line in head.split(b"\n") if not line.isascii()]
    if (
        any(_decoded(line, "utf-8") is not None for line in lines)
        or _count_characters(head, Encodings()).has_stray_bytes
    ):
        return "utf-8"
    # Western languages have an accent here and there; other scripts have nothing else.
    if sum(bool(re.search(rb"[\x80-\xff]{4}", line)) for line in lines) * 4 > len(lines):
        raise InputError(f"{name} is neither UTF-8 nor Windows-1252: name its encoding with --encoding")
    return "cp1252"


@dataclass
class Encodings:
    """The characters beyond ASCII in a file whose encoding is a guess."""

    utf8: int = 0
    other: int = 0

    @property
    def has_stray_bytes(self) -> bool:
        """Whether it is UTF-8 after all, and the lines that are not must count as bad."""
        return 0 < self.other <= self.utf8


def to_utf8(chunk: bytes, encoding: str | None, seen: Encodings | None = None) -> tuple[bytes, bool]:
    """The chunk in UTF-8, and whether all its lines could be decoded.

    With no encoding, each line is UTF-8 if it can be, else Windows-1252: that needs no look at other lines.
    """
    if encoding in (None, "utf-8", "cp1252") and chunk.isascii():
        return chunk, True
    if seen is not None and encoding is None:
        _count_characters(chunk, seen)
    if (text := _decoded(chunk, encoding or "utf-8")) is not None:
        return (chunk if encoding in (None, "utf-8") else text.encode(errors="replace")), True
    lines, sound = [], True
    for line in chunk.splitlines(keepends=True):
        text = _decoded(line, encoding or "utf-8") or (None if encoding else _decoded(line, "cp1252"))
        lines.append(UNDECODABLE + line if text is None else text.encode(errors="replace"))
        sound = sound and text is not None
    return b"".join(lines), sound


def _count_characters(data: bytes, seen: Encodings) -> Encodings:
    sound = data.decode(errors="ignore")
    seen.utf8 += len(sound) - len(sound.encode("ascii", "ignore"))
    seen.other += len(data) - len(sound.encode())
    return seen


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
