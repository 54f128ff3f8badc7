"""CSV for spreadsheets and programs; GEXF and GraphML for Gephi. All are written a batch at a time.

Each writer returns how many texts it had to alter.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fluidspark.errors import InputError
from fluidspark.readers.values import NUMBER
from fluidspark.report.colours import colour
from fluidspark.report.network import StoredGraph
from fluidspark.report.stored import BATCH_ROWS, Row

# Apostrophes already there count too, or =a and '=a would become one id.
_FORMULA = r"^'*(?:[\t\r\n]|[\s\p{Z}\x00]*[=+\-@＝＋－＠])"
NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


def write_csv(file: IO[bytes], batches: Iterable[pa.Table], raw: bool) -> int:
    """Unless `raw`, text that a spreadsheet would run gets an apostrophe first. A number is no formula."""
    altered = 0
    for index, batch in enumerate(batches):
        for place, column in enumerate(batch.columns):
            if not raw and (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
                risky = pc.and_not(
                    pc.match_substring_regex(column, _FORMULA),
                    pc.match_substring_regex(column, f"^(?:{NUMBER})$"),
                )
                altered += pc.sum(risky).as_py() or 0
                guarded = pc.if_else(risky, pc.utf8_replace_slice(column, 0, 0, "'"), column)
                batch = batch.set_column(place, batch.column_names[place], guarded)
        if not index:
            header = [f"'{name}" if not raw and _is_formula(name) else name for name in batch.column_names]
            csv.writer(line := io.StringIO(), lineterminator="\n").writerow(header)
            file.write(line.getvalue().encode())
        pyarrow.csv.write_csv(batch, file, pyarrow.csv.WriteOptions(include_header=False))
    return altered


def _is_formula(text: str) -> bool:
    return bool(pc.match_substring_regex(text, _FORMULA).as_py())


def write_gexf(file: IO[bytes], network: StoredGraph) -> int:
    names, altered = _names(network)
    columns = _attributes(network)
    declared = "".join(
        f'<attribute id="{name}" title="{name}" type="{kind}"/>\n' for name, kind in columns.items()
    )
    file.write(
        f'{_DECLARATION}<gexf xmlns="http://www.gexf.net/1.2draft" '
        'xmlns:viz="http://www.gexf.net/1.2draft/viz" version="1.2">\n'
        f'<graph mode="static" defaultedgetype="{_edge_type(network)}">\n'
        f'<attributes class="node">\n{declared}</attributes>\n<nodes>\n'.encode()
    )
    for name, row, (red, green, blue) in _nodes(network, names):
        values = "".join(f'<attvalue for="{key}" value="{row[key]}"/>' for key in columns if key in row)
        file.write(
            f'<node id="{name}" label="{_label_of(row, name)}"><attvalues>{values}</attvalues>'
            f'<viz:color r="{red}" g="{green}" b="{blue}"/></node>\n'.encode()
        )
    file.write(b"</nodes>\n<edges>\n")
    _write_edges(file, network, names, ('" weight="', '"/>\n'))
    file.write(b"</edges>\n</graph>\n</gexf>\n")
    return altered


def write_graphml(file: IO[bytes], network: StoredGraph) -> int:
    names, altered = _names(network)
    columns = _attributes(network)
    # Gephi takes a colour from the keys r, g and b.
    kinds = {"label": "string", **columns, "r": "int", "g": "int", "b": "int"}
    keys = [("node", name, kind) for name, kind in kinds.items()]
    keys += [] if network.weights is None else [("edge", "weight", "double")]
    declared = "".join(
        f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'
        for owner, name, kind in keys
    )
    file.write(
        f'{_DECLARATION}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        f'{declared}<graph edgedefault="{_edge_type(network)}">\n'.encode()
    )
    for name, row, rgb in _nodes(network, names):
        row |= {"label": _label_of(row, name), **dict(zip("rgb", rgb, strict=True))}
        values = "".join(f'<data key="{key}">{row[key]}</data>' for key in kinds if key in row)
        file.write(f'<node id="{name}">{values}</node>\n'.encode())
    _write_edges(file, network, names, ('"><data key="weight">', "</data></edge>\n"))
    file.write(b"</graph>\n</graphml>\n")
    return altered


def legible(text: str) -> str:
    r"""With each character that XML cannot hold spelt out, as in \u0001."""
    return NOT_XML.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def shorten(value: object, length: int) -> str:
    text = legible(str(value))
    if len(text) <= length:
        return text
    return (
        f"{text[: length * 2 // 3]}…{text[len(text) - length // 3 + 1 :]}"  # long ids often differ at the end
    )


def _names(network: StoredGraph) -> tuple[pa.Array, int]:
    """The ids as they stand between quotation marks in XML."""
    ids = network.vertices["id"]
    if pa.types.is_integer(ids.type):
        return ids.cast(pa.large_string()).combine_chunks(), 0
    texts = ids.to_pylist()
    altered = sum(NOT_XML.search(text) is not None for text in texts)
    names = list(map(_escaped, texts))
    if altered and len(set(names)) < len(names):
        raise InputError("some ids differ only in control characters, which XML cannot hold: export to CSV")
    return pa.array(names, pa.large_string()), altered


def _escaped(text: str) -> str:
    return quoteattr(legible(text), {'"': "&quot;"})[1:-1]


def _label_of(row: Row, name: str) -> str:
    return str(row.get("name") or row.get("title") or name)


def _edge_type(network: StoredGraph) -> str:
    return "directed" if network.directed else "undirected"


def _attributes(network: StoredGraph) -> dict[str, str]:
    def type_of(kind: pa.DataType) -> str:
        return "long" if pa.types.is_integer(kind) else "double" if pa.types.is_floating(kind) else "string"

    return {
        _key_of(field.name): type_of(field.type) for field in network.vertices.schema if field.name != "id"
    }


def _key_of(column: str) -> str:
    """To Gephi, `label` is a vertex's name."""
    return "community_label" if column == "label" else _escaped(column)


def _nodes(network: StoredGraph, names: pa.Array) -> Iterator[tuple[str, Row, bytes]]:
    """Each vertex's name, its attributes that are not null, and its community's colour."""
    labels = network.vertices["community"].to_numpy()
    numbers, sizes = np.unique(labels, return_counts=True)
    if "size" in network.vertices.column_names:
        numbers, sizes = labels, network.vertices["size"].to_numpy()
    ranked = numbers[np.argsort(-sizes, kind="stable")].tolist()
    colours = {number: bytes.fromhex(colour(rank)[1:]) for rank, number in enumerate(ranked)}
    keys = {column: _key_of(column) for column in network.vertices.column_names}
    for start in range(0, len(names), BATCH_ROWS):
        rows = network.vertices.slice(start, BATCH_ROWS).to_pylist()
        for name, row in zip(names.slice(start, BATCH_ROWS).to_pylist(), rows, strict=True):
            values = {
                keys[column]: _escaped(value) if isinstance(value, str) else value
                for column, value in row.items()
                if value is not None
            }
            yield name, values, colours[row["community"]]


def _write_edges(
    file: IO[bytes], network: StoredGraph, names: pa.Array, around_weight: tuple[str, str]
) -> None:
    for start in range(0, len(network.sources), BATCH_ROWS):
        part = slice(start, start + BATCH_ROWS)
        sources, targets = names.take(network.sources[part]), names.take(network.targets[part])
        pieces: list[Any] = ['<edge id="', pa.array(np.arange(len(sources)) + start)]
        pieces += ['" source="', sources, '" target="', targets]
        if network.weights is None:
            pieces.append('"/>\n')
        else:
            pieces += [around_weight[0], pa.array(network.weights[part]), around_weight[1]]
        texts = [pc.cast(piece, pa.large_string()) for piece in (*pieces, "")]
        file.write("".join(pc.binary_join_element_wise(*texts).to_pylist()).encode())
