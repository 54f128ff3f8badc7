"""Pajek networks. Labels are the ids where every vertex has its own; else the numbers are."""

import re
from array import array

import numpy as np

from fluidspark.core.arrow import from_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import (
    counted_vertices,
    document_frame,
    document_text,
    malformed,
    typed_ids,
)
from fluidspark.readers.files import InputFile
from fluidspark.readers.typed import Frame
from fluidspark.readers.values import NUMBER

_VERTEX = re.compile(r'(\d+)(?:\s+(?:"(.*?)"(?!\S)|([^"\s]\S*)).*)?')
_is_number = re.compile(NUMBER).fullmatch


class _PajekFile:
    def __init__(self) -> None:
        self.count: int | None = None
        self.section = ""
        self.labels: dict[int, str] = {}
        self.ends, self.weights = array("q"), array("d")
        self.weighted = False
        self.first_mode = self.matrix_row = 0
        self.two_way, self.undirected = array("b"), False
        self.kinds: tuple[str, ...] = ()

    def begin(self, words: list[str]) -> None:
        self.section, self.matrix_row = words[0].lower().replace("*links", "*edges"), 0
        self.undirected = words[0].lower().startswith("*edges")
        if self.section == "*bipartite":  # Infomap's, with the number of the first feature
            if len(words) < 2 or self._vertex(words[1]) == 1:
                raise ValueError("expected the first vertex of the second kind")
            self.section, self.first_mode, self.kinds = "*edges", int(words[1]) - 1, ("node", "feature")
        elif self.section == "*vertices":
            if self.count is not None:
                raise ValueError("a second network begins here; keep one in a file")
            if len(words) < 2 or not words[1].isdecimal():
                raise ValueError("expected the number of vertices")
            self.count = int(words[1])
            self.first_mode = int(words[2]) if words[2:] and words[2].isdecimal() else 0
        elif self.section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix"):
            raise ValueError("unknown section")

    def add(self, line: str) -> None:
        words = line.split()
        if self.section == "*vertices":
            if not (vertex := _VERTEX.fullmatch(line)):
                raise ValueError("expected a vertex's number and label")
            if label := vertex[2] or vertex[3]:
                self.labels[self._vertex(vertex[1])] = label
        elif self.section in ("*edges", "*arcs"):
            words = words[words[0].endswith(":") :]  # a relation's number
            if len(words) < 2 or (words[2:] and not _is_number(words[2]) and not words[2][0].isalpha()):
                raise ValueError("expected two vertices and perhaps a weight")
            self._edge(words[0], words[1], words[2] if words[2:] and _is_number(words[2]) else None)
        elif self.section in ("*edgeslist", "*arcslist"):
            for target in words[1:]:
                self._edge(words[0], target, None)
        elif self.section == "*matrix":
            self.matrix_row += 1
            if len(words) + self.first_mode != self.count or not all(map(_is_number, words)):
                raise ValueError("expected a whole row of the matrix")
            for column, value in enumerate(words, self.first_mode + 1):
                if float(value):
                    self._edge(str(self.matrix_row), str(column), value)
        else:
            raise ValueError("expected *Vertices")

    def _vertex(self, word: str) -> int:
        if not word.isdecimal() or not 1 <= int(word) <= (self.count or 0):
            raise ValueError(f"expected a vertex from 1 to {self.count or 0}")
        return int(word)

    def _edge(self, source: str, target: str, weight: str | None) -> None:
        self.ends.extend((self._vertex(source), self._vertex(target)))
        self.weights.append(float(weight or 1))
        self.two_way.append(self.undirected)
        self.weighted |= weight is not None


def read_pajek(file: InputFile, request: Request) -> Frame:
    network, ids, aside = _PajekFile(), None, False
    for number, text in enumerate(document_text(file, request).split("\n"), 1):
        line = text.strip()
        if line.lower().startswith(("*partition", "*vector", "*cluster", "*permutation", "*hierarchy")):
            aside = True  # a project file has data about the vertices too
        if aside and (network.count is not None or not line.lower().startswith("*network")):
            continue
        aside = False
        try:
            if line.startswith("*"):
                network.begin(line.split())
            elif line and not line.startswith(("%", "#")):
                network.add(line)
        except ValueError as error:
            raise malformed(file, number, str(error), line) from None
        if ids is None and network.count is not None:
            ids = counted_vertices(network.count, file)
    if ids is None:
        raise InputError(f"{file.name} has no *Vertices line: if it is an edge list, give --format text")
    labelled = len(set(network.labels.values())) == network.count
    if labelled:
        ids = typed_ids([label for _, label in sorted(network.labels.items())])
    places = np.array(network.ends, np.int64) - 1
    return document_frame(
        f"{file.name} as Pajek (vertices by {'label' if labelled else 'number'})",
        [ids.take(from_numpy(places[end::2])) for end in (0, 1)],
        ids,
        {"weight": from_numpy(np.array(network.weights))} if network.weighted else {},
        two_way=np.array(network.two_way, bool),
        sides=np.arange(len(ids)) >= network.first_mode if network.first_mode else None,
        kinds=network.kinds,
    )
