"""The one step that decides what each input file is. Both engines read by its answer."""

import os
import re
from dataclasses import dataclass

from fluidspark.errors import InputError
from fluidspark.readers.columnar import TITLES, ColumnarPart, plan_columnar
from fluidspark.readers.columns import Request
from fluidspark.readers.files import InputFile, archive_entries, archive_members, compression
from fluidspark.readers.text.layout import TextPart
from fluidspark.readers.text.lines import narrow_blocks
from fluidspark.readers.text.planning import plan_text

DOCUMENTS = ("mtx", "metis", "pajek", "gml", "graphml", "gexf")
EXTENSIONS = {
    **{f".{name}": name for name in ("parquet", "orc", "jsonl", "mtx", "metis", "gml", "graphml", "gexf")},
    ".pq": "parquet",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".graph": "metis",
    ".paj": "pajek",
}

_SIGNATURES = {
    "parquet": rb"PAR1[\x15\x00]",
    "orc": rb"ORC.{0,30}[\x00-\x08]",
    "mtx": rb"(?i)\s*%%?MatrixMarket",
    "pajek": rb"(?i)\s*(?:%[^\n]*\s+)*+\*(?:vertices|network)\b",
    "graphml": rb"\s*(?=<).*?<(?:\w+:)?graphml[\s>]",
    "gexf": rb"\s*(?=<).*?<(?:\w+:)?gexf[\s>]",
    "gml": rb"\s*(?:(?:#|Creator\s|Version\s|comment\s)[^\n]*\s+)*+graph\s*\[",
    "jsonl": rb'\s*(?:\{\s*"[^\n]*":|\[\s*[\[{])',
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook: save it as xlsx or CSV",
    rb".{257}ustar[\0 ]": "a tar archive: decompress it first",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "not compressed with gzip, bzip2 or zip: decompress it",
    rb"PK\x03\x04": "an archive within an archive: decompress it first",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "a web page or XML that is neither GraphML nor GEXF",
    rb"version https://git-lfs": "a Git LFS pointer: run `git lfs pull`",
    rb"ARROW1|\x93NUMPY|\x80[\x02-\x05]|%PDF-|\x89PNG": "in a format that is not read: use Parquet",
    rb"\s*(strict )?(di)?graph\s*[\w\"]*\s*\{": "a Graphviz file: save it as GraphML or an edge list",
}


@dataclass(frozen=True)
class Plan:
    texts: list[TextPart]
    columnar: list[ColumnarPart]
    documents: list[tuple[InputFile, str]]


def plan_files(files: list[InputFile], request: Request) -> Plan:
    # A file that two patterns match must not count twice.
    unique = {os.path.realpath(file.path) if file.content is None else file.path: file for file in files}
    known = [each for file in unique.values() if file.size for each in identify(file, request)]
    kinds: dict[str, tuple[InputFile, str]] = {}
    for file, kind in known:
        other, its_kind = kinds.setdefault(file.root or file.path, (file, kind))
        if its_kind != kind:
            raise InputError(
                f"{other.name} is {its_kind} and {file.name} is {kind}: name the files, or a pattern"
            )
    texts = []
    for file, kind in known:
        if kind == "xlsx":
            from fluidspark.readers.documents.workbook import sheet_as_text

            texts.append((sheet_as_text(file, request), kind))
        elif kind in ("text", "jsonl"):
            texts.append((file, kind))
    return Plan(
        plan_text(texts, request),
        plan_columnar([(file, kind) for file, kind in known if kind in TITLES], request),
        [(file, kind) for file, kind in known if kind in DOCUMENTS],
    )


def identify(file: InputFile, request: Request) -> list[tuple[InputFile, str]]:
    """The file and its format, or those of each file in it if it is an archive."""
    members = [file]
    if compression(file) == "zip":
        entries = archive_entries(file)
        names = {entry.filename for entry in entries}
        if "xl/workbook.xml" in names:
            return [(file, "xlsx")]
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError(f"{file.name} is an office document other than xlsx: save it as xlsx or CSV")
        members = archive_members(file, entries)
    elif request.options.format == "xlsx" or file.extension == ".xlsx":
        raise InputError(f"{file.name} is not an xlsx workbook, or has a password: save it again")
    return [(member, request.options.format or _format_of(member)) for member in members]


def _format_of(file: InputFile) -> str:
    start = file.head if file.head is not None else next(narrow_blocks(file), b"")
    kind = format_by_content(start)
    if kind is None:
        for signature, what in _FOREIGN.items():
            if re.match(signature, start, re.DOTALL):
                raise InputError(f"{file.name} is {what}")
    return kind or EXTENSIONS.get(file.extension, "text")


def format_by_content(start: bytes) -> str | None:
    start = start[: 2**16].removeprefix(b"\xef\xbb\xbf")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    return None
