"""GML. Labels are the ids where every node has its own, as that is where networkx puts a node's name."""

import html
import re

from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import GraphBuilder, document_text, malformed
from fluidspark.readers.files import InputFile
from fluidspark.readers.typed import Frame

_SPACE = r"(?:\s|#[^\n]*)*+"
# A closing bracket, or a key with an opening bracket, a quoted value or a bare one.
_ITEM = re.compile(rf'{_SPACE}(?:(\])|([A-Za-z_][\w.-]*+){_SPACE}(?:(\[)|"([^"]*)"|([^\s\[\]"]+)))')
_ENTITY = re.compile(r"&#?\w{1,10};")


def read_gml(file: InputFile, request: Request) -> Frame:
    text = document_text(file, request)
    graph, position, graphs = GraphBuilder(), 0, 0
    path: list[str] = []
    values: dict[str, str] = {}
    declared: set[str] = set()

    def fault(reason: str) -> InputError:
        return malformed(file, text.count("\n", 0, position) + 1, reason)

    while item := _ITEM.match(text, position):
        position = item.end()
        closing, key, opening, quoted, bare = item.groups()
        if opening:
            path.append(key)
            graphs += path == ["graph"]
            if len(path) > limits.NESTING:
                raise fault(f"lists are nested over {limits.NESTING} deep")
            if graphs > 1:
                raise fault("a second graph begins here; keep one in a file")
        elif not closing:
            if path == ["graph"] and key == "directed":
                graph.directed = (bare or quoted) == "1"
            elif len(path) == 2:
                values[key] = bare or _ENTITY.sub(lambda entity: html.unescape(entity[0]), quoted)
        elif not path:
            raise fault("a bracket closes nothing")
        else:
            if len(path) == 2:
                if problem := _add(graph, path, values, declared):
                    raise fault(problem)
                values = {}
            path.pop()
    if path or not graphs or not re.compile(_SPACE).fullmatch(text, position):
        raise fault("the GML is cut short or malformed after this")
    if declared and (unknown := graph.places.keys() - declared):
        raise InputError(f"{file.name} has an edge at node {min(unknown)}, which it does not declare")
    return graph.frame(f"{file.name} as GML", request)


def _add(graph: GraphBuilder, path: list[str], values: dict[str, str], declared: set[str]) -> str | None:
    """Returns what is wrong, if anything."""
    if path == ["graph", "node"]:
        if not values.get("id") or values["id"] in declared:
            return "a node has no id of its own"
        declared.add(values["id"])
        graph.vertex(values["id"])
        if "bipartite" in values:
            graph.sides[values["id"]] = values["bipartite"]
        if label := values.get("label") or values.get("name"):
            graph.labels[values["id"]] = label
    elif path == ["graph", "edge"]:
        if not (values.get("source") and values.get("target")):
            return "an edge lacks its source or target"
        graph.edge(values.pop("source"), values.pop("target"))
        for name, value in values.items():
            graph.attribute(name, value)
    return None
