"""The one step that decides what each input file is. Both engines read by its answer."""

import os
import re
from dataclasses import dataclass

from fluidspark.errors import InputError
from fluidspark.readers.columnar import TITLES, ColumnarPart, plan_columnar
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import FROM_VECTORS, EdgeList
from fluidspark.readers.files import InputFile, archive_entries, archive_members, compression, names_of
from fluidspark.readers.text import shapes
from fluidspark.readers.text.layout import TextPart
from fluidspark.readers.text.lines import narrow_blocks
from fluidspark.readers.text.planning import plan_text

# Each has a reader in `documents`, which is imported only when it is needed.
DOCUMENTS = (
    "mtx",
    "metis",
    "pajek",
    "gml",
    "graphml",
    "gexf",
    "json",
    "adjlist",
    "sif",
    "matrix",
    "dimacs",
    "members",
)
EXTENSIONS = {
    **{f".{name}": name for name in ("parquet", "orc", "jsonl", "mtx", "metis", "gml", "graphml", "gexf")},
    **{f".{name}": name for name in ("adjlist", "sif", "dimacs", "arrow")},
    ".feather": "arrow",
    ".pq": "parquet",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".graph": "metis",
    ".paj": "pajek",
}

_SIGNATURES = {
    "parquet": rb"PAR1[\x15\x00]",
    "orc": rb"ORC.{0,30}[\x00-\x08]",
    "arrow": rb"ARROW1|\xff{4}..\0\0.\0\0\0",
    "dimacs": rb"\s*(?:c(?:[ \t][^\r\n]*)?[\r\n]\s*)*+p[ \t]+(?:edges?|col|sp|max|tw|td)[ \t]+\d+[ \t]+\d+\s",
    "mtx": rb"(?i)\s*%%?MatrixMarket",
    "pajek": rb"(?i)\s*(?:[%#][^\r\n]*\s+)*+\*(?:vertices|network|partition|vector|links|edges|arcs)\b",
    "graphml": rb"\s*(?=<).*?<(?:\w+:)?graphml[\s>]",
    "gexf": rb"\s*(?=<).*?<(?:\w+:)?gexf[\s>]",
    "gml": rb"\s*(?:(?:#|Creator\s|Version\s|comment\s)[^\n]*\s+)*+graph\s*\[",
    "jsonl": rb'\s*(?:\{\s*"[^\n]*"\s*:|\[\s*[\[{])',
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook: save it as xlsx or CSV",
    rb".{257}ustar[\0 ]": "a tar archive: decompress it first",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive: decompress it first",
    rb"PK\x03\x04": "an archive within an archive: decompress it first",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "a web page or XML that is neither GraphML nor GEXF",
    rb"version https://git-lfs": "a Git LFS pointer: run `git lfs pull`",
    rb"\x93NUMPY": f"in a format that is not read: use Parquet\n{FROM_VECTORS}",
    rb"FEA1|\x80[\x02-\x05]|%PDF-|\x89PNG": "in a format that is not read: use Parquet",
    rb"\s*(strict )?(di)?graph\s*[\w\"]*\s*\{": "a Graphviz file: save it as GraphML or an edge list",
}


@dataclass(frozen=True)
class Plan:
    texts: list[list[TextPart]]  # by the kinds of vertex that they declare
    columnar: list[ColumnarPart]
    documents: list[tuple[InputFile, str]]
    warnings: list[EdgeList]  # pieces with nothing else


def warn_of_empty(files: list[InputFile]) -> list[EdgeList]:
    """Of columnar files with no bytes. Text may be empty, but even a table of no rows has a footer."""
    warning = f"skipped {names_of(files)} of zero bytes: if a write was cut short, rows are missing"
    return [EdgeList(None, warnings=(warning,))] if files else []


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
    texts: list[tuple[InputFile, str]] = []
    documents = [(file, kind) for file, kind in known if kind in DOCUMENTS]
    for file, kind in known:
        if kind == "xlsx":
            from fluidspark.readers.documents.workbook import sheet_as_text

            sheet = sheet_as_text(file, request)
            shape = _shape_of(sheet, request.options.format or "text", request)
            (documents if shape in DOCUMENTS else texts).append(
                (sheet, shape if shape in DOCUMENTS else kind)
            )
        elif kind in ("text", "jsonl"):
            texts.append((file, kind))
    by_kinds: dict[tuple[str, ...], list[TextPart]] = {}
    for part in plan_text(texts, request):
        by_kinds.setdefault(part.choice.kinds, []).append(part)
    columnar = {file.base for file, kind in known if kind in TITLES}
    empty = [file for file in unique.values() if not file.size]
    return Plan(
        list(by_kinds.values()) or [[]],
        plan_columnar([(file, kind) for file, kind in known if kind in TITLES], request),
        documents,
        warn_of_empty(
            [file for file in empty if file.base in columnar or EXTENSIONS.get(file.extension) in TITLES]
        ),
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
    return [(each, _shape_of(each, request.options.format or _format_of(each), request)) for each in members]


def _start_of(file: InputFile) -> bytes:
    return file.head if file.head is not None else next(narrow_blocks(file), b"")


def _shape_of(file: InputFile, kind: str, request: Request) -> str:
    """Text or JSON that does not have a row on each line has a reader of its own."""
    if kind not in ("text", "jsonl") or (
        kind == "text" and request.kind == "edges" and request.options.format
    ):
        return kind
    head = _start_of(file).decode(errors="replace").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if kind == "jsonl":
        return "json" if shapes.is_json_document(head) else kind
    if request.kind == "labels":
        return "members" if shapes.lists_members(head) else kind
    given_ends = {"src", "dst"} & request.given.keys()
    return (
        "matrix" if request.kind == "edges" and not given_ends and shapes.is_labelled_matrix(head) else kind
    )


def _format_of(file: InputFile) -> str:
    start = _start_of(file)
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
