"""A JSON file that is one value: a list of edges, a table as pandas writes it, or a graph of nodes and links."""

import json
from typing import Any

from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import document_text, malformed
from fluidspark.readers.files import InputFile
from fluidspark.readers.memory import as_column, as_frame
from fluidspark.readers.typed import Frame, two_sides


def read_json(file: InputFile, request: Request) -> Frame:
    try:
        value = json.loads(document_text(file, request))
        frame = _frame(value, request)
    except json.JSONDecodeError as error:
        raise malformed(file, error.lineno, f"the JSON is cut short or malformed ({error.msg})") from None
    except InputError as error:
        raise type(error)(f"{file.name}: {error}") from None
    except (ValueError, RecursionError, TypeError, LookupError, AttributeError):
        raise InputError(
            f'{file.name} holds no edges that can be read, such as [{{"src": 1, "dst": 2}}]'
        ) from None
    return frame._replace(columns=frame.columns._replace(source=f"{file.name} as JSON"))


def _frame(value: Any, request: Request) -> Frame:
    if isinstance(value, list):
        return as_frame(value, request)
    value = value.get("elements", value)  # Cytoscape's
    if "columns" in value and "data" in value:  # pandas, split
        return as_frame([dict(zip(value["columns"], row, strict=True)) for row in value["data"]], request)
    if "schema" in value and "data" in value:  # pandas, table
        return as_frame(value["data"], request)
    if (key := next((key for key in ("links", "edges") if key in value), None)) is not None:
        graph = _graph(_records(value.get("nodes", [])), _records(value[key]), request)
        return graph._replace(two_way=value.get("directed") is False)
    if all(isinstance(column, dict) for column in value.values()) and value:  # pandas, by columns
        rows = list(next(iter(value.values())))
        value = {name: [column.get(row) for row in rows] for name, column in value.items()}
    return as_frame(value, request)


def _records(items: list) -> list:
    return [
        item["data"]
        if isinstance(item, dict) and isinstance(item.get("data"), dict) and "source" not in item
        else item
        for item in items
    ]


def _graph(nodes: list, links: list, request: Request) -> Frame:
    key = next(
        (key for key in ("id", "key", "name") if nodes and isinstance(nodes[0], dict) and key in nodes[0]),
        None,
    )
    ids = [
        node[key] if key else place if isinstance(node, dict) else node for place, node in enumerate(nodes)
    ]
    ids = [tuple(each) if isinstance(each, list) else each for each in ids]
    if request.kind != "edges":
        return as_frame(ids, request)
    known = set(ids)
    ends = [
        (link, end) for link in links if isinstance(link, dict) for end in ("source", "target") if end in link
    ]
    # D3 gives a node by its place in the list.
    by_place = nodes and all(type(link[end]) is int and 0 <= link[end] < len(ids) for link, end in ends)
    by_place = by_place and not all(link[end] in known for link, end in ends)
    for link, end in ends:
        link[end] = (
            ids[link[end]] if by_place else tuple(link[end]) if isinstance(link[end], list) else link[end]
        )
    if any("weight" in link for link, _ in ends):
        for link, _ in ends:
            link.setdefault("weight", 1)
    sides = two_sides([node.get("bipartite") if isinstance(node, dict) else None for node in nodes])
    return as_frame(links, request)._replace(
        vertices=as_column(ids) if ids else None, is_graph=True, sides=sides
    )
