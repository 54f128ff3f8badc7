"""Reading planned files in this process."""

import pyarrow as pa

from fluidspark.core.threads import in_threads
from fluidspark.readers.columnar import read_columnar
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import InputFile
from fluidspark.readers.formats import Plan
from fluidspark.readers.text.delimited import DelimitedParser
from fluidspark.readers.text.layout import TextPart
from fluidspark.readers.text.lines import line_chunks, narrow_blocks
from fluidspark.readers.text.parsing import BadRowError, Parser, RowCounts, settled
from fluidspark.readers.text.planning import describe
from fluidspark.readers.typed import Frame, read_frame


def read_plan(plan: Plan, request: Request) -> list[EdgeList]:
    skip = request.options.skip_bad_rows
    return [
        *(piece for parts in plan.texts for piece in read_texts(parts, skip)),
        *(read_columnar(part, skip) for part in plan.columnar),
        *(read_frame(document_frame(file, kind, request), request) for file, kind in plan.documents),
        *plan.warnings,
    ]


def document_frame(file: InputFile, kind: str, request: Request) -> Frame:
    from fluidspark.readers.documents import read_document

    return read_document(file, kind, request)


def parser_for(part: TextPart, skip_bad_rows: bool, extra: dict[str, int] | None = None) -> Parser:
    if part.layout.json_types is None:
        return DelimitedParser(part, skip_bad_rows, extra)
    from fluidspark.readers.text.json_lines import JsonParser

    return JsonParser(part, skip_bad_rows, extra)


def read_texts(parts: list[TextPart], skip_bad_rows: bool) -> list[EdgeList]:
    """All the files as one piece, which has no table if they have no rows."""

    def read(part: TextPart) -> tuple[list[pa.Table], RowCounts]:
        parser = parser_for(part, skip_bad_rows)
        chunks = line_chunks(narrow_blocks(part.file, part.layout.wide), part.file.name)
        try:
            tables = list(parser.tables(chunks))
        except BadRowError as bad:
            raise bad.located(part.file.name) from None
        return read(part.in_utf8()) if parser.tally.encodings.has_stray_bytes else (tables, parser.tally)

    found = in_threads(read, parts)
    textual = {name for _, tally in found for name in tally.textual}
    tables = [settled(table, textual) for tables, _ in found for table in tables]
    skipped = sum(tally.skipped for _, tally in found)
    if not tables:
        return [EdgeList(None, skipped_rows=skipped)]
    return [EdgeList(pa.concat_tables(tables), None, describe(parts), skipped, choice=parts[0].choice)]
