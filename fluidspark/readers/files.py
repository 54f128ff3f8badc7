"""Input files, and getting at their bytes whatever they are compressed in."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa

from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.options.fields import nearest
from fluidspark.readers import limits
from fluidspark.storage.store import scheme_of, without_scheme

TABLE_PREFIX = "table:"
BLOCK_BYTES = 4 * limits.MIB
_FIRST_BLOCK_BYTES = 2**16  # small, as a look at a file's start often needs no more
_NOT_DATA = re.compile(
    r"[._]|~\$|(readme|licen[cs]e)(\.|$)|.*\.(md|crc|_copying_)$|thumbs\.db$|.*_\$folder\$$", re.I
)
_CODECS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK\x03\x04|PK\x05\x06",
}
_SUSPECT_RATIO = 30
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class InputFile:
    path: str  # absolute, or a URL
    name: str  # as messages show it
    size: int  # compressed
    root: str = ""  # the folder that the path or pattern names, if the file was found in one
    base: str = ""  # the folder that was given, up to any wildcard
    member: str | None = None  # within a zip archive
    content: bytes | None = field(default=None, repr=False)  # of a pipe, or of a file that Spark fetched
    fetch: Callable[[], bytes] | None = None  # for a file that only Spark reaches
    head: bytes | None = field(default=None, repr=False)  # and its first lines, decompressed

    @property
    def extension(self) -> str:
        name = re.sub(r"\.(gz|bz2|xz|zst|zstd|lz4)$", "", (self.member or self.path).lower())
        return os.path.splitext(name)[1]

    @property
    def partitions(self) -> dict[str, str]:
        """The columns that folders named KEY=VALUE stand for. A null is empty."""
        folders = self.path[len(self.base) :].replace(os.sep, "/").split("/")[:-1] if self.base else []
        pairs = [folder.split("=", 1) for folder in folders if "=" in folder]
        return {unquote(key): "" if value == _NULL_PARTITION else unquote(value) for key, value in pairs}

    def keys_beside(self, names: Sequence[str]) -> tuple[str, ...]:
        """Those of the `partitions` that are not among the file's own columns."""
        return tuple(key for key in self.partitions if key not in names)


def local_path(path: str) -> str | None:
    """The path on this machine, or None for a table or the URL of another file system."""
    if scheme_of(path) == "file":
        literal = without_scheme(path)
        return literal if os.path.exists(literal) else unquote(literal)
    return None if scheme_of(path) or path.startswith(TABLE_PREFIX) else os.path.expanduser(path)


def matches(path: str) -> list[str]:
    """What a local path or pattern names."""
    if os.path.exists(path):
        return [path]
    if (choices := brace_choices(path)) != [path]:
        return [found for choice in choices for found in matches(choice)]
    found, last = sorted(glob.glob(path, recursive=True)), os.path.basename(path.rstrip("/"))
    return [name for name in found if is_data(own := os.path.basename(name.rstrip("/"))) or own == last]


def brace_choices(path: str) -> list[str]:
    """`a` and `b` for `{a,b}`."""
    if not (braces := re.search(r"\{([^{}]*)\}", path)):
        return [path]
    choices = (path[: braces.start()] + choice + path[braces.end() :] for choice in braces[1].split(","))
    return [each for choice in choices for each in brace_choices(choice)]


def missing(path: str) -> InputError:
    if glob.has_magic(path):
        return InputError(f"no file matches {path}")
    folder, name = os.path.split(path)
    hint = nearest(name, os.listdir(folder or ".")) if os.access(f"{folder or '.'}/", os.R_OK) else ""
    return InputError(f"no such file or folder: {redact(path)}{hint}")


def is_data(name: str) -> bool:
    """False for markers, checksums, hidden files and notes, which a folder or archive may also hold."""
    return not _NOT_DATA.match(name) or (name.startswith("_") and "=" in name)


def read_pipe(name: str) -> InputFile:
    with open(name, "rb") as pipe:
        content = _joined(iter(lambda: pipe.read(BLOCK_BYTES), b""), name)
    return InputFile(os.path.abspath(name), name, len(content), content=content)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Within this, a file that cannot be read or decompressed is an InputError."""
    try:
        yield
    except EOFError:
        raise InputError(f"{name} is cut short: copy or download it again") from None
    except (
        OSError,
        zlib.error,
        lzma.LZMAError,
        pa.ArrowInvalid,
        zipfile.BadZipFile,
        NotImplementedError,
    ) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {error.filename or name}: {error.strerror}") from None
        raise InputError(f"{name} is damaged ({error}): copy or download it again") from None


def open_raw(file: InputFile) -> IO[bytes]:
    if file.content is not None:
        return io.BytesIO(file.content)
    return io.BytesIO(file.fetch()) if file.fetch else open(file.path, "rb")


def compression(file: InputFile) -> str | None:
    """The codec or None, by the file's first bytes."""
    if file.head is not None:  # Spark has decompressed it, going by its name
        return {".gz": "gzip", ".bz2": "bzip2"}.get(os.path.splitext(file.path)[1])
    with reading(file.name), open_raw(file) as stream:
        return codec_of(stream.read(10))


def codec_of(start: bytes) -> str | None:
    return next((name for name, signature in _CODECS.items() if re.match(signature, start)), None)


def archive_entries(file: InputFile) -> list[zipfile.ZipInfo]:
    with reading(file.name), open_raw(file) as stream, zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
    if len(entries) > limits.ARCHIVE_MEMBERS:
        raise InputError(f"{file.name} holds over {limits.ARCHIVE_MEMBERS:,} files: decompress it first")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{file.name} needs a password: decompress it first")
    check_decompressed(sum(entry.file_size for entry in entries), file)
    return entries


def archive_members(file: InputFile, entries: list[zipfile.ZipInfo]) -> list[InputFile]:
    return [
        replace(file, name=f"{file.name}/{entry.filename}", size=entry.compress_size, member=entry.filename)
        for entry in sorted(entries, key=lambda entry: entry.filename)
        if entry.file_size and all(map(is_data, entry.filename.removeprefix("./").split("/")))
    ]


def check_decompressed(size: int, file: InputFile) -> None:
    if size > max(limits.DECOMPRESSED_FREE_BYTES, limits.DECOMPRESSED_RATIO * file.size):
        raise InputError(
            f"{file.name} decompresses to over {limits.DECOMPRESSED_RATIO} times its size: "
            "if that is meant, decompress it first"
        )


@contextmanager
def open_decompressed(file: InputFile) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The decompressed stream, and the compressed one that it reads from."""
    with reading(file.name), ExitStack() as stack:
        compressed = stream = stack.enter_context(open_raw(file))
        if file.member is not None:
            stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(file.member))
        kind = codec_of(stream.read(10))
        stream.seek(0)
        decompressors: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
        decompressors |= {name: partial(pa.input_stream, compression=name) for name in ("zstd", "lz4")}
        yield (
            stack.enter_context(decompressors[kind](stream)) if kind in decompressors else stream,
            compressed,
        )


def blocks(file: InputFile, look_ahead: bool = True) -> Iterator[bytes]:
    """The file's decompressed bytes.

    Parsing is far slower than decompressing. So at the first sign that the limit may be passed, that is found out.
    """
    with open_decompressed(file) as (stream, compressed):
        total, look_ahead = 0, look_ahead and stream is not compressed
        while block := stream.read(min(BLOCK_BYTES, max(total, _FIRST_BLOCK_BYTES))):
            total += len(block)
            check_decompressed(total, file)
            if look_ahead and len(end := block[-(2**14) :]) > _SUSPECT_RATIO * len(zlib.compress(end, 1)):
                look_ahead = False
                deque(blocks(file, look_ahead), maxlen=0)
            yield block


def read_whole(file: InputFile) -> bytes:
    check_document_size(file.size, file.name)
    return _joined(blocks(file), file.name)


def _joined(parts: Iterator[bytes], name: str) -> bytes:
    whole = io.BytesIO()
    for part in parts:
        whole.write(part)
        check_document_size(whole.tell(), name)
    return whole.getvalue()


def check_document_size(size: int, name: str) -> None:
    if size > limits.DOCUMENT_BYTES:
        raise InputError(
            f"{name} is over {limits.DOCUMENT_BYTES // limits.MIB:,} MiB, the limit for input that is read "
            "in one piece: save the edges as a CSV or Parquet file"
        )


def names_of(files: list[InputFile]) -> str:
    """A few words for several files."""
    if len(files) <= 3:
        return ", ".join(file.name for file in files)
    return f"{files[0].name} and {len(files) - 1:,} more files"
