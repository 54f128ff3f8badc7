"""What the readers of single-file formats share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, from_strings
from fluidspark.core.machine import memory_bytes
from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.columns import Columns, Request
from fluidspark.readers.files import InputFile, check_document_size
from fluidspark.readers.text.lines import guess_encoding, narrow_blocks, to_utf8, wide_encoding
from fluidspark.readers.typed import Frame, two_sides
from fluidspark.readers.values import whole_numbers

_BYTES_PER_VERTEX = 150


def document_text(file: InputFile, request: Request) -> str:
    """With line feeds alone as its line breaks."""
    given = request.options.encoding
    data = bytearray()
    for block in narrow_blocks(file, given):
        data += block
        check_document_size(len(data), file.name)
    whole = bytes(data).removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    encoding = given if given and not wide_encoding(b"", given) else guess_encoding(whole, file.name)
    whole, sound = to_utf8(whole, encoding)
    if not sound:
        raise InputError(
            f"{file.name} is not {str(encoding).upper()} throughout: name its encoding with --encoding"
        )
    return whole.decode()


def malformed(file: InputFile, line: int, reason: str, text: str = "") -> InputError:
    return InputError(f"{file.name}, line {line}: {reason}" + (f": {text.strip()[:120]!r}" if text else ""))


def counted_vertices(count: int, file: InputFile) -> pa.Array:
    """The vertices 1 to `count`."""
    if count > limits.DECLARED_VERTICES:
        raise InputError(
            f"{file.name} declares {count:,} vertices, and the limit for its format is "
            f"{limits.DECLARED_VERTICES:,}: save the edges as a CSV or Parquet file"
        )
    if count * _BYTES_PER_VERTEX > memory_bytes():
        raise InputError(
            f"{file.name} declares {count:,} vertices, which need {count * _BYTES_PER_VERTEX / 1e9:.3g} GB "
            "of memory: save the edges as a CSV or Parquet file"
        )
    return from_numpy(np.arange(1, count + 1))


def typed_ids(names: list[str]) -> pa.Array:
    """Integers, unless that would merge two such as 1 and 1.0."""
    strings = from_strings(names)
    integers = whole_numbers(strings) if names else None
    return strings if integers is None or len(integers.unique()) < len(set(names)) else integers


def document_frame(
    source: str, ends: list[pa.Array], vertices: pa.Array, attributes: Mapping[str, pa.Array], **about: Any
) -> Frame:
    """The weight is the third column. `about` are further fields of the frame."""
    names = sorted(
        attributes.keys() - {"source", "target"}, key=lambda name: (name.lower() != "weight", name)
    )
    columns = [*ends, *(attributes[name] for name in names)]
    return Frame(
        Columns(["source", "target", *names], source, ends_first=True),
        columns.__getitem__,
        vertices,
        True,
        **about,
    )


class GraphBuilder:
    """Collects vertices and edges by their ids as text, in any order."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self.labels: dict[str, str] = {}
        self.defaults: dict[str, str] = {}
        self.sides: dict[str, str] = {}  # each vertex's attribute `bipartite`
        self.directed = False  # the default for edges
        self._directions: list[bool | None] = []
        self._ends: list[int] = []
        self._attributes: dict[str, dict[int, str]] = {}

    def vertex(self, name: str) -> int:
        return self.places.setdefault(name, len(self.places))

    def edge(self, source: str, target: str, directed: bool | None = None) -> None:
        self._directions.append(directed)
        self._ends += (self.vertex(source), self.vertex(target))

    def attribute(self, name: str, value: str) -> None:
        """Of the last edge."""
        self._attributes.setdefault(name, {})[len(self._ends) // 2 - 1] = value

    def value_of(self, name: str) -> str | None:
        return self._attributes.get(name, {}).get(len(self._ends) // 2 - 1)

    def frame(self, source: str, request: Request) -> Frame:
        names = list(self.places)
        if self.labels:
            labelled = self.labels.keys() >= self.places.keys() and len(set(self.labels.values())) == len(
                names
            )
            names = [self.labels[name] for name in names] if labelled else names
            source += (
                " (vertices by label)"
                if labelled
                else " (vertices by number, as not all labels are distinct)"
            )
        ids = typed_ids(names)
        ends = np.array(self._ends, np.int64)
        attributes = {}
        for name in self._attributes.keys() | self.defaults.keys():
            values = self._attributes.get(name, {})
            # Writers leave out a weight of 1.
            is_weight = name.lower() in ("weight", str(request.options.weight_column).lower())
            default = self.defaults.get(name, "1" if is_weight else None)
            attributes[name] = _numbers_or_text([values.get(edge, default) for edge in range(len(ends) // 2)])
        two_way = np.array([not (self.directed if own is None else own) for own in self._directions], bool)
        sides = two_sides([self.sides.get(name) for name in self.places])
        columns = [ids.take(from_numpy(ends[end::2])) for end in (0, 1)]
        return document_frame(source, columns, ids, attributes, two_way=two_way, sides=sides)


def _numbers_or_text(values: list[str | None]) -> pa.Array:
    strings = from_strings(values)
    try:
        return strings.cast(pa.float64())
    except pa.ArrowInvalid:
        return strings
