"""The memory that the local engine needs for an input, from a quick look at it."""

import re
from typing import Any, NamedTuple

import pyarrow as pa

from fluidspark.readers import limits
from fluidspark.readers.columnar import TITLES, footer
from fluidspark.readers.files import InputFile, archive_entries, blocks, compression, open_decompressed
from fluidspark.readers.formats import DOCUMENTS, EXTENSIONS, format_by_content

BYTES_PER_EDGE = 60
BYTES_PER_WEIGHT = 40
_BYTES_PER_NAMES = 50  # two ids as text, where their length is not known
_DOCUMENT_GROWTH = 10  # from a single-file format to its Python objects
_SAMPLED_FILES = 8
_SAMPLE_BYTES = {None: 2**16, "gzip": 2**20}  # past the decompressor's read-ahead
_SMALL_FILES_BYTES = 2**16


class Size(NamedTuple):
    edges: float
    bytes: float


def size_of_files(files: list[InputFile]) -> Size:
    """The largest files stand for the rest."""
    total = sum(file.size for file in files)
    if total < _SMALL_FILES_BYTES:
        return Size(0, 0)
    sample = sorted(files, key=lambda file: -file.size)[:_SAMPLED_FILES]
    sizes = [_size_of_file(file) for file in sample if file.size]
    scale = total / sum(file.size for file in sample)
    return Size(scale * sum(size.edges for size in sizes), scale * sum(size.bytes for size in sizes))


def _size_of_file(file: InputFile) -> Size:
    codec = compression(file)
    if codec == "zip":
        decompressed = sum(entry.file_size for entry in archive_entries(file))
        edges = decompressed / len("1000000,2000000\n")
        return Size(edges, edges * BYTES_PER_EDGE)
    next(blocks(file), None)  # refuses a file that decompresses past the limit
    with open_decompressed(file) as (stream, compressed):
        start = stream.read(_SAMPLE_BYTES.get(codec, 2**22))
        # Lines grow longer where the ids count up, so the middle of a file is more typical.
        sample, decompressed = start, int(file.size * len(start) / max(compressed.tell(), 1))
        if codec is None and file.size > 4 * len(start):
            stream.seek(file.size // 2)
            sample = stream.read(len(start))
    kind = format_by_content(start) or EXTENSIONS.get(file.extension)
    if kind in TITLES:
        schema, rows, _ = footer(file, kind)
        named = any(not pa.types.is_primitive(field.type) for field in list(schema)[:2])
        return Size(rows, rows * (BYTES_PER_EDGE + named * _BYTES_PER_NAMES))
    edges = decompressed * sample.count(b"\n") / max(len(sample), 1)
    if kind in DOCUMENTS:  # its reader refuses one that is past the limit
        return Size(edges, decompressed * _DOCUMENT_GROWTH if decompressed <= limits.DOCUMENT_BYTES else 0)
    named = len(re.findall(rb"[\r\n][-\d]+[^\w][-\d]", sample)) * 2 < sample.count(b"\n")
    return Size(edges, edges * BYTES_PER_EDGE + named * min(decompressed, edges * _BYTES_PER_NAMES))


def size_in_memory(source: Any) -> Size:
    if hasattr(source, "number_of_edges"):
        edges = source.number_of_edges()
    elif hasattr(source, "ecount"):
        edges = source.ecount()
    elif hasattr(source, "nnz"):
        edges = source.nnz
    else:
        edges = max((size for size in getattr(source, "shape", ()) if isinstance(size, int)), default=0)
    return Size(edges, edges * BYTES_PER_EDGE)
