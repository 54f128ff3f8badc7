"""The layout and the columns of each text file of an input."""

import re
from dataclasses import replace

from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.columns import Columns, Request, choose, choose_like
from fluidspark.readers.files import InputFile, blocks, names_of
from fluidspark.readers.text.fields import is_bracketed, unbracketed
from fluidspark.readers.text.layout import Layout, TextPart
from fluidspark.readers.text.lines import (
    guess_encoding,
    head_budget,
    head_of,
    line_chunks,
    narrow_blocks,
    to_utf8,
    wide_encoding,
)
from fluidspark.readers.text.plausibility import check_guess
from fluidspark.readers.text.sniffing import Sample, UnclearHeaderError, sniff_delimited, sniff_json, too_wide
from fluidspark.readers.values import decimal_mark

_MANY_FILES = 3


def plan_text(files: list[tuple[InputFile, str]], request: Request) -> list[TextPart]:
    """A part for each file that has rows. A file comes with its format: text, jsonl or xlsx."""
    found = _sniff_all(files, request)
    parts: list[TextPart] = []
    for file, layout, sample in found:
        if len(layout.names) > limits.COLUMNS:
            raise too_wide(file.name)
        keys = file.keys_beside(layout.names)
        columns = Columns((*layout.names, *keys), file.name, layout.named, len(keys))
        choice = choose_like(parts[0].choice, columns, request) if parts else choose(columns, request)
        if choice.guessed and not {"src", "dst"} & request.given.keys():
            choice = check_guess(layout, sample, choice, file.name)
            if parts and not layout.named and parts[0].choice.names == choice.names:
                choice = parts[0].choice  # a small last file has too few rows to show the same
        place = choice.places.get("weight", len(layout.names))
        if layout.json_types is not None:
            layout = replace(layout, decimal=".")
        elif place < len(layout.names):
            shown = decimal_mark((row[place] for row in sample), layout.delimiter)
            layout = replace(layout, decimal=request.options.decimal or shown)
        if layout.two_kinds and request.kind == "edges":
            choice = replace(choice, kinds=("src", "dst"))
        parts.append(TextPart(file, layout, choice))
    return parts


def _sniff_all(
    files: list[tuple[InputFile, str]], request: Request
) -> list[tuple[InputFile, Layout, Sample]]:
    budget = head_budget(max(len(files), 1))
    found: dict[int, tuple[Layout, Sample] | None] = {}
    unclear: dict[int, UnclearHeaderError] = {}
    for place, (file, kind) in enumerate(files):
        try:
            found[place] = _sniff(file, kind, request, budget)
        except UnclearHeaderError as error:
            unclear[place] = error
    settled = [each[0] for each in found.values() if each]
    headers = {frozenset(layout.names) for layout in settled if layout.named}
    # Files that were written together all have a header, or none has; and headers would not all differ.
    headless = not headers and (
        bool(settled) or len({error.cells for error in unclear.values()}) >= max(len(unclear), _MANY_FILES)
    )
    for place, unsettled in unclear.items():
        if not headless and unsettled.cells not in headers:
            raise InputError(str(unsettled))
        told = replace(request, options=replace(request.options, header=not headless))
        found[place] = _sniff(*files[place], told, budget)
    return [(files[place][0], *each) for place, each in sorted(found.items()) if each]


def _sniff(file: InputFile, kind: str, request: Request, budget: int) -> tuple[Layout, Sample] | None:
    if kind == "xlsx":
        request = replace(request, options=replace(request.options, delimiter=",", encoding="utf-8"))
    given = request.options.encoding
    head, wide = file.head, None
    if head is None:
        wide = wide_encoding(next(blocks(file), b""), given)
        head = head_of(line_chunks(narrow_blocks(file, given), file.name), budget)
    if head[:4096].count(b"\0") > head[:4096].count(b"\n"):
        raise InputError(f"{file.name} is neither text nor a format that fluidspark reads")
    encoding = "utf-8" if wide else given or guess_encoding(head, file.name)
    text = to_utf8(head, encoding)[0].decode(errors="replace")
    if bracketed := kind == "text" and is_bracketed(text):
        text = unbracketed(text.encode()).decode()
    found = sniff_json(text, request, file.name) if kind == "jsonl" else sniff_delimited(text, request, file)
    if found is None and (len(head) >= limits.HEAD_BYTES or head.count(b"\n") >= limits.HEAD_LINES):
        raise InputError(f"{file.name} begins with too many comments or empty lines: remove them")
    if found is None:
        return None
    layout = replace(found[0], encoding=encoding, wide=wide, guessed_encoding=not given)
    return replace(layout, bracketed=bracketed, two_kinds=bool(re.match(r"\ufeff?% *bip\b", text))), found[1]


def describe(parts: list[TextPart]) -> str:
    ways: dict[str, list[InputFile]] = {}
    for part in parts:
        ways.setdefault(f"{part.layout.describe()}, {part.choice.describe()}", []).append(part.file)
    told = [f"{names_of(files)} as {way}" for way, files in ways.items()]
    return "; ".join(told[:3]) + ("; and more" if len(told) > 3 else "")
