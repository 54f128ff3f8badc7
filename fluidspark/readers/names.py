"""What the usual column names mean."""

import re
from collections.abc import Sequence
from itertools import permutations

_STARTS = ("src", "source", "from", "origin", "sender")
_ENDS = ("dst", "dest", "destination", "target", "tgt", "trg", "to", "receiver", "recipient")
_NODE = re.compile(r"(node|vertex)?(id)?")
_NOT_A_NODE = re.compile(r"date|time|year|day|ts$")
# Names that mean the two ends only where they are the first two columns: start and end may also be dates.
_LEADING_PAIRS = {
    *(("u", "v"), ("i", "j"), ("start", "end"), ("head", "tail"), ("tail", "head"), ("parent", "child")),
    *(("left", "right"), ("ego", "alter"), ("follower", "followee"), ("citing", "cited"), ("row", "col")),
}
_NUMBERED = (("1", "2"), ("0", "1"), ("a", "b"), ("x", "y"), ("u", "v"), ("i", "j"), ("one", "two"))
WEIGHT = re.compile(
    r"(edge)?(weights?|w|wt|value|count|score|strength|amount|rating|freq(uency)?|similarity)"
)
_TIME = re.compile(r"time(stamp)?|ts|t|date(time)?|day|year|month")
ATTRIBUTE = re.compile(rf"{_TIME.pattern}|(edge)?(type|label)|relation(ship)?")
_DISTANCES = {"dist", "distance", "distances", "dissimilarity", "divergence", "evalue", "pvalue"}
INDEX = re.compile(r"|Unnamed: \d+|__index_level_\d+__|index")
_NO_KIND = {
    "id",
    "ids",
    "key",
    "name",
    "no",
    "node",
    "vertex",
    "col",
    "column",
    *"0123abcijuvxy",
    *_STARTS,
    *_ENDS,
}
_SAME_KIND = {"friend", "follower", "followee", "followed", "following", "neighbor", "neighbour", "contact"}
_SAME_KIND |= {
    "partner",
    "other",
    "peer",
    "manager",
    "caller",
    "payer",
    "rater",
    "subject",
    "parent",
    "first",
}
_TYPES = {"type", "kind", "dataset", "namespace", "table"}
VERTEX_NAMES = ("id", "nodeid", "vertexid", "node", "vertex", "nodes", "vertices", "ids", "name")
NAME_COLUMNS = ("name", "displayname", "fullname", "label", "title")
LABEL_NAMES = ("community", "modularityclass", "cluster", "class", "truth", "partition", "group", "label")


def key_of(name: str) -> str:
    """A name without case and punctuation. Neo4j's `person:START_ID(People)` is `startid`."""
    if neo4j := re.search(r":((?:START_|END_)?ID)(\(.*\))?$", name, re.I):
        name = neo4j[1]
    return re.sub(r":(int|long|float|double|string)$|[\W_]", "", name.casefold())


def id_space(name: str) -> str:
    """The kind that Neo4j's `:START_ID(People)` declares, or nothing."""
    found = re.search(r"(?i):(?:START_|END_)?ID\((.+)\)$", name)
    return found[1] if found else ""


def means_distance(name: str) -> bool:
    """Whether a lower value of such a column is a closer link."""
    return not _DISTANCES.isdisjoint([*_words(name), key_of(name)])


def means_attribute(name: str) -> bool:
    """A weight or a time. A single letter may be anything, as in v,w or s,t."""
    words = _words(name) or [""]
    timed = words[-1] in ("date", "time", "timestamp", "at") and len(name) > 2
    return timed or (len(key_of(name)) > 1 and any(kind.fullmatch(key_of(name)) for kind in (WEIGHT, _TIME)))


def means_one_end(name: str) -> bool:
    return key_of(name).removesuffix("id") in (*_STARTS, *_ENDS)


def suggests_two_kinds(source: str, target: str) -> bool:
    """As `userId` and `movieId` do, but not `src` and `dst`, `gene_a` and `gene_b`, or `user` and `friend`."""
    one, other = (set(_words(name)) - _NO_KIND for name in (source, target))
    apart = one and other and one.isdisjoint(other) and _SAME_KIND.isdisjoint(one | other)
    return bool(apart) and not (names_ends([source, target]) or is_pair(source, target))


def type_columns(names: Sequence[str], source: str, target: str) -> tuple[str, str] | None:
    """Two that give the kinds of these ends, as `source_type` and `target_type` do for `source_id` and `target_id`."""
    one, other = set(_words(source)), set(_words(target))
    typed = [name for name in names if name not in (source, target) and _TYPES.intersection(_words(name))]
    for first, second in permutations(typed, 2):
        its, others = set(_words(first)), set(_words(second))
        if one - other <= its and other - one <= others and its ^ others <= one ^ other:
            return first, second
    return None


def _words(name: str) -> list[str]:
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+", name)]


def end_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The likeliest pairs of columns whose names can only mean source and target."""
    keys = [key_of(name) for name in names]
    starts, ends = _with_affix(keys, _STARTS, "start"), _with_affix(keys, _ENDS, "end")
    ranked = [
        (0 if not rest else 1 if _NODE.fullmatch(rest) else 2, start, end)
        for start, rest in starts
        for end, other in ends
        if rest == other and start != end and not _NOT_A_NODE.search(rest)
    ]
    best = min((rank for rank, _, _ in ranked), default=0)
    return sorted({(start, end) for rank, start, end in ranked if rank == best})


def has_rival_pair(names: Sequence[str], ends: tuple[int, int]) -> bool:
    """Whether ends such as `From Bank` and `To Bank` stand beside a column that is there twice, as `Account`."""
    keys = [key_of(name) for name in names]
    if any(not rest or _NODE.fullmatch(rest) for _, rest in _with_affix([keys[ends[0]]], _STARTS, "start")):
        return False
    # pandas and Spark number a repeated name.
    others = [(key, re.sub(r"\d+$", "", key)) for place, key in enumerate(keys) if place not in ends]
    stems = [
        stem for key, stem in others if stem and not (WEIGHT.fullmatch(stem) or ATTRIBUTE.fullmatch(stem))
    ]
    numbered_by_place = [
        stem for place, key in enumerate(keys) if (stem := key.removesuffix(str(place))) != key
    ]
    return any(
        stems.count(stem) == 2 and (stem in keys or numbered_by_place.count(stem) == 2) for stem in stems
    )


def _with_affix(keys: list[str], words: tuple[str, ...], before_node: str) -> list[tuple[int, str]]:
    found = []
    for place, key in enumerate(keys):
        for word in (*words, before_node):
            for rest in {key.removeprefix(word), key.removesuffix(word)} - {key}:
                if word != before_node or (rest and _NODE.fullmatch(rest)):
                    found.append((place, rest))
    return found


def is_pair(first: str, second: str) -> bool:
    """Whether two names go together, as gene1 and gene2 or u and v do. Two ids may look the same."""
    one, two = key_of(first), key_of(second)
    return (one, two) in _LEADING_PAIRS or any(
        one.removesuffix("id").endswith(a) and len(one) > len(a) and two == b.join(one.rsplit(a, 1))
        for a, b in _NUMBERED
    )


def numbered_nodes(names: Sequence[str]) -> list[tuple[int, int]]:
    nodes = [place for place, name in enumerate(names) if re.match(r"node|vertex|id.$", key_of(name))]
    return [(one, two) for one in nodes for two in nodes if is_pair(names[one], names[two])]


def names_ends(names: Sequence[str]) -> bool:
    return bool(end_pairs(names) or numbered_nodes(names))


def names_vertex(name: str) -> bool:
    return key_of(name) in VERTEX_NAMES or key_of(name) in LABEL_NAMES
