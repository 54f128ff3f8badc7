"""GraphML and GEXF, streamed through expat. A node's `id` is its id."""

import re
from contextlib import suppress
from xml.parsers import expat

from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import GraphBuilder, malformed
from fluidspark.readers.files import InputFile, read_whole
from fluidspark.readers.text.lines import wide_encoding
from fluidspark.readers.typed import Frame

_DIRECTIONS = {"true": True, "directed": True, "false": False, "undirected": False, "mutual": False}


class _Reader:
    """What the two share: nodes, edges, and edge attributes that are declared under a key."""

    title = ""

    def __init__(self, file: InputFile) -> None:
        self.file, self.graph = file, GraphBuilder()
        self.path: list[str] = []
        self.names: dict[str, str] = {}  # of edge attributes, by key
        self.key = ""  # the attribute that the text being read belongs to
        self.node = self.side_key = ""  # the last node, and the key of the nodes' attribute `bipartite`
        self.text: list[str] = []
        self.graphs = 0
        self.parser = expat.ParserCreate("utf-8")

    def read(self, request: Request) -> Frame:
        parser = self.parser
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self.text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        try:
            parser.Parse(_in_utf8(self.file, request.options.encoding), True)
        except expat.ExpatError as error:
            reason = f"the XML is cut short or malformed ({expat.ErrorString(error.code)})"
            raise malformed(self.file, error.lineno, reason) from None
        return self.graph.frame(f"{self.file.name} as {self.title}", request)

    def fault(self, reason: str) -> InputError:
        return malformed(self.file, self.parser.CurrentLineNumber, reason)

    def _refuse_entity(self, *_: object) -> None:
        raise self.fault("entities of a file's own are not read: write their text out")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, parent = name.rpartition(":")[2], self.path[-1] if self.path else ""
        self.path.append(tag)
        self.text.clear()
        self.graphs += self.path[1:] == ["graph"]
        if len(self.path) > limits.NESTING:
            raise self.fault(f"elements are nested over {limits.NESTING} deep")
        if self.graphs > 1:
            raise self.fault("a second graph begins here; keep one in a file")
        if tag == "hyperedge":
            raise self.fault("hyperedges are not read")
        if tag == "node" and parent in ("graph", "nodes"):
            if not attributes.get("id"):
                raise self.fault("a node has no id")
            self.node = attributes["id"]
            self.graph.vertex(self.node)
        elif self.path[1:] == ["graph"]:
            self.graph.directed = (
                attributes.get("edgedefault", attributes.get("defaultedgetype")) == "directed"
            )
        elif tag == "edge" and parent in ("graph", "edges"):
            if not (attributes.get("source") and attributes.get("target")):
                raise self.fault("an edge lacks its source or target")
            own = attributes.get("directed", attributes.get("type", ""))
            self.graph.edge(attributes["source"], attributes["target"], _DIRECTIONS.get(own))
        elif tag == "edge":
            raise self.fault("an edge stands outside the graph")
        elif (
            tag in ("key", "attribute")
            and attributes.get("attr.name", attributes.get("title")) == "bipartite"
        ):
            self.side_key = attributes.get("id", "")
        self.opened(tag, attributes)

    def _end(self, _: str) -> None:
        if self.path[-2:] == ["node", "data"] and self.key == self.side_key:
            self.graph.sides[self.node] = "".join(self.text).strip()
        elif self.key in self.names:
            if self.path[-1] == "default" and self.path[-2] in ("key", "attribute"):
                self.graph.defaults[self.names[self.key]] = "".join(self.text).strip()
            elif self.path[-2:] == ["edge", "data"]:
                self.graph.attribute(self.names[self.key], "".join(self.text).strip())
        self.path.pop()

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError


class _GraphML(_Reader):
    title = "GraphML"

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "key":
            self.key = attributes.get("id", "")
            if attributes.get("for", "all") in ("edge", "all"):
                self.names[self.key] = attributes.get("attr.name", self.key)
        elif self.path[-2:] == ["edge", "data"]:
            self.key = attributes.get("key", "")
            self.names.setdefault(self.key, self.key)
        elif tag == "data":
            self.key = attributes.get("key", "")


class _Gexf(_Reader):
    title = "GEXF"
    of_edges = False
    given: set[str]  # the attributes that the last edge has had a value for

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "attributes":
            self.of_edges, self.key = attributes.get("class") == "edge", ""
        elif tag == "attribute" and self.of_edges:
            self.key = attributes.get("id", "")
            self.names[self.key] = attributes.get("title", self.key)
        elif tag == "edge":
            self.given = set()
            for name in attributes.keys() & {"weight", "label", "kind", "start", "end", "timestamp"}:
                self.graph.attribute(name, attributes[name])
        elif self.path[-3:] == ["node", "attvalues", "attvalue"] and attributes.get("for") == self.side_key:
            self.graph.sides[self.node] = attributes.get("value", "")
        elif self.path[-3:] == ["edge", "attvalues", "attvalue"]:
            key = attributes.get("for", attributes.get("id", ""))
            name, value = self.names.get(key, key), attributes.get("value", "")
            name = "weight" if "weight" in (key.lower(), name.lower()) else name
            if name in self.given:  # a value for another stretch of time
                with suppress(ValueError):
                    value = repr(float(self.graph.value_of(name) or "") + float(value))
                    self.title = "GEXF (an edge's numbers at several times are added up)"
            self.given.add(name)
            self.graph.attribute(name, value)


def _in_utf8(file: InputFile, given: str | None) -> bytes:
    """Editors save a file in another encoding and leave its declaration, so a byte-order mark wins."""
    data = read_whole(file)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    narrow = declared[1].decode() if declared and not re.match(rb"(?i)utf-?(16|32)", declared[1]) else "utf-8"
    encoding = wide_encoding(data) or given or narrow
    try:
        return data.decode(encoding).lstrip("\ufeff \t\r\n").encode()
    except (UnicodeError, LookupError):
        raise InputError(
            f"{file.name} is not {encoding.upper()}: name its encoding with --encoding"
        ) from None


def read_graphml(file: InputFile, request: Request) -> Frame:
    return _GraphML(file).read(request)


def read_gexf(file: InputFile, request: Request) -> Frame:
    return _Gexf(file).read(request)
