"""Formats with a list on each line: neighbours, SIF, a community's members, and DIMACS."""

import re
from collections.abc import Iterator

import numpy as np

from fluidspark.core.arrow import from_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Columns, Request
from fluidspark.readers.documents.base import (
    GraphBuilder,
    counted_vertices,
    document_frame,
    document_text,
    malformed,
    typed_ids,
)
from fluidspark.readers.files import InputFile
from fluidspark.readers.names import names_vertex
from fluidspark.readers.text.shapes import members_in
from fluidspark.readers.typed import Frame
from fluidspark.readers.values import NUMBER

_HEADER = re.compile(r"(?i)neighbou?rs?|adj(acen(t|cy))?(_?list)?|friends|targets|links")
_DIMACS_EDGE = re.compile(rf"(?:[ea]\s+)?(\d{{1,18}})\s+(\d{{1,18}})(?:\s+({NUMBER}))?", re.ASCII)


def _lines(file: InputFile, request: Request) -> Iterator[tuple[int, str]]:
    marks = () if request.options.comments == "none" else tuple(request.options.comments or "#%")
    for number, line in enumerate(document_text(file, request).split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(marks):
            yield number, line.strip()


def read_adjacency_lists(file: InputFile, request: Request) -> Frame:
    """A vertex, and then its neighbours. Spaces part them only in a file that has no other mark."""
    lines, graph, given = list(_lines(file, request)), GraphBuilder(), request.options.delimiter
    marked = any(re.search(r"[,;|]", line) for _, line in lines)
    tabs_alone = not marked and any(line.count("\t") > 1 for _, line in lines)
    marks = re.escape(given) if given else r"\t" if tabs_alone else r"\t,;|" if marked else r"\s"
    item = re.compile(rf"""(?<![^{marks}\s\[{{(])'([^']*+)'|"([^",;]*+)"|([^{marks}"\[\]{{}}()]++)""")
    for place, (_, line) in enumerate(lines):
        line = re.sub(r"^([^\s,;:]++)(?::\s|:$|\s*+->)\s*+", rf"\1{given or chr(9)}", line)
        names = [name for found in item.findall(line) if (name := "".join(found).strip().strip("'"))]
        header = names and names_vertex(names[0]) and len(names) == 2 and _HEADER.fullmatch(names[1])
        if names and not (
            place == 0 and (header if request.options.header is None else request.options.header)
        ):
            graph.vertex(names[0])
            for name in names[1:]:
                graph.edge(names[0], name)
    return graph.frame(f"{file.name} as lists of neighbours", request)


def read_sif(file: InputFile, request: Request) -> Frame:
    """Cytoscape's: a vertex, a relation, and one or more others. With a tab anywhere, names may hold spaces."""
    lines, graph = list(_lines(file, request)), GraphBuilder()
    delimiter = "\t" if any("\t" in line for _, line in lines) else None
    for number, line in lines:
        source, *rest = filter(None, map(str.strip, line.split(delimiter)))
        if len(rest) == 1:
            raise malformed(
                file, number, "expected a relation and a vertex (for an edge list, give --format text)", line
            )
        graph.vertex(source)
        for target in rest[1:]:
            graph.edge(source, target)
    return graph.frame(f"{file.name} as SIF", request)


def read_members(file: InputFile, request: Request) -> Frame:
    communities = [members_in(line) for _, line in _lines(file, request)]
    labels = np.repeat(np.arange(len(communities)), [len(members) for members in communities])
    columns = [typed_ids([member for members in communities for member in members]), from_numpy(labels)]
    return Frame(Columns(["id", "label"], f"{file.name} as a community on each line"), columns.__getitem__)


def read_dimacs(file: InputFile, request: Request) -> Frame:
    count, declared, rows = None, 0, []
    for number, line in _lines(file, request):
        if (
            found := re.fullmatch(r"p\s+\w+\s+(\d{1,18})\s+(\d{1,18})", line, re.ASCII)
            if count is None
            else None
        ):
            count, declared = int(found[1]), int(found[2])
        elif (
            (edge := _DIMACS_EDGE.fullmatch(line))
            and min(ends := (int(edge[1]), int(edge[2]))) >= 1
            and max(ends) <= (count or 0)
        ):
            rows.append((*ends, float(edge[3] or 1)))
        elif line.split()[0] not in ("c", "n"):
            raise malformed(
                file, number, f"expected `p edge N M`, and then edges between 1 and {count or 'N'}", line
            )
    # Some writers count each edge at both ends.
    if count is None or declared not in (len(rows), 2 * len(rows), len(rows) // 2):
        raise InputError(f"{file.name} declares {declared:,} edges and has {len(rows):,}: is it cut short?")
    vertices, table = counted_vertices(count, file), np.array(rows).reshape(-1, 3)
    sides = [from_numpy(table[:, end].astype(np.int64)) for end in (0, 1)]
    return document_frame(f"{file.name} as DIMACS", sides, vertices, {"weight": from_numpy(table[:, 2])})
