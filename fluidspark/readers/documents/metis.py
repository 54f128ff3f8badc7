"""METIS adjacency lists: after a header, line i lists the neighbours of vertex i."""

import re

import numpy as np

from fluidspark.core.arrow import from_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import counted_vertices, document_frame, document_text, malformed
from fluidspark.readers.files import InputFile
from fluidspark.readers.typed import Frame

_OTHERWISE = "if it is an edge list, give --format text"
_HEADER = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,9}))?)?\s*")


def read_metis(file: InputFile, request: Request) -> Frame:
    numbered = enumerate(document_text(file, request).lstrip().split("\n"), 1)
    lines = [(number, line) for number, line in numbered if not line.startswith("%")] or [(1, "")]
    if not (header := _HEADER.fullmatch(lines[0][1])):
        raise malformed(file, lines[0][0], f"not a METIS header ({_OTHERWISE})", lines[0][1])
    count, declared = int(header[1]), int(header[2])
    sized, vertex_weights, weighted = map(int, (header[3] or "").zfill(3))
    before = sized + vertex_weights * int(header[4] or 1)
    vertices = counted_vertices(count, file)
    rows = []
    # An empty line is a vertex with no edge, but editors add and drop them at the end.
    for vertex, (number, line) in enumerate(lines[1:], 1):
        try:
            row = np.array(line.split()[before:], np.float64).reshape(-1, 1 + weighted)
        except ValueError:
            raise malformed(file, number, f"not a METIS list of neighbours ({_OTHERWISE})", line) from None
        if len(row) and vertex > count:
            raise malformed(file, number, f"the header declares only {count} vertices ({_OTHERWISE})", line)
        rows.append(row)
    entries = np.concatenate([np.empty((0, 1 + weighted)), *rows])
    sources = np.repeat(np.arange(1, len(rows) + 1), [len(row) for row in rows])
    if not (inside := (entries[:, 0] >= 1) & (entries[:, 0] <= count) & (entries[:, 0] % 1 == 0)).all():
        number, line = lines[sources[np.argmin(inside)]]
        raise malformed(file, number, f"METIS vertices count from 1 to {count} ({_OTHERWISE})", line)
    targets = entries[:, 0].astype(np.int64)
    forward, backward = sources < targets, sources > targets
    mirrored = np.array_equal(
        np.sort((sources * (count + 1) + targets)[forward]),
        np.sort((targets * (count + 1) + sources)[backward]),
    )
    if not mirrored or not forward.sum() <= declared <= (~backward).sum():
        raise InputError(
            f"{file.name} does not list each of its {declared:,} edges at both ends, as METIS does: "
            f"is it cut short?\n{_OTHERWISE}"
        )
    weights = {"weight": from_numpy(entries[~backward, 1])} if weighted else {}
    ends = [from_numpy(sources[~backward]), from_numpy(targets[~backward])]
    return document_frame(f"{file.name} as METIS", ends, vertices, weights, two_way=True)
