"""Which of a table's columns hold the ids, the weight, the time or the label."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from fluidspark.errors import InputError
from fluidspark.options.fields import nearest
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.names import (
    ATTRIBUTE,
    INDEX,
    LABEL_NAMES,
    NAME_COLUMNS,
    VERTEX_NAMES,
    WEIGHT,
    end_pairs,
    has_rival_pair,
    id_space,
    is_pair,
    key_of,
    means_attribute,
    means_distance,
    means_one_end,
    numbered_nodes,
)
from fluidspark.readers.weights import WeightRule

ID_ROLES = ("src", "dst", "id")
ABOUT = "about "  # and a column's name: its role in a table of names, where it is text and may be null


def leading_roles(roles: Iterable[str], end: str) -> list[str]:
    """Those of the columns that come before the last of an id: src_0, src_1 and so on."""
    return [role for role in roles if role.rpartition("_")[0] == end]


def is_id_part(role: str) -> bool:
    return role.partition("_")[0] in ID_ROLES


@dataclass(frozen=True)
class Request:
    """What is wanted: edges (src, dst[, weight][, time]), vertices (id), labels (id, label) or names (id, ...)."""

    kind: Literal["edges", "vertices", "labels", "names"]
    options: ReadOptions = field(default_factory=ReadOptions)
    time: str | int | None = None
    column: int | None = None  # of the vertices' ids, where the usual one has proved wrong
    kinds: tuple[str, ...] | None = None  # those that are named, if the graph's ids have kinds

    def nested(self, names: Sequence[str]) -> dict[str, tuple[str, list[str]]]:
        """The given names such as `start.id` that reach into one of these columns: that column, and the fields."""
        paths = {name: name.split(".") for name in self._given_texts if name not in names}
        return {
            name: (path[0], path[1:])
            for name, path in paths.items()
            if path[1:] and path[0] in names and "," not in name
        }

    @property
    def given(self) -> dict[str, str | int]:
        options = self.options
        columns = {"src": options.src, "dst": options.dst, "weight": options.weight_column, "time": self.time}
        return {role: column for role, column in columns.items() if column is not None}

    def flag_of(self, role: str) -> str:
        return "distance" if role == "weight" and self.options.distance is not None else role

    @property
    def given_names(self) -> set[str]:
        return {name.casefold() for name in self._given_texts if not name.replace(",", "").isdecimal()}

    @property
    def _given_texts(self) -> list[str]:
        return [name for text in map(str, self.given.values()) for name in (text, *_pieces(text))]


class Columns(NamedTuple):
    """What a table offers."""

    names: Sequence[str]
    source: str  # as messages show it
    named: bool = True
    partitions: int = 0  # this many at the end come from the names of folders
    ends_first: bool = False  # a graph's own source and target, whatever its attributes are called


@dataclass(frozen=True)
class Choice:
    """The place of each role among `names`. A table with no names of its own has made-up ones."""

    names: tuple[str, ...]
    places: dict[str, int]
    named: bool = True
    guessed: bool = False  # the ends were taken for their position alone
    rule: WeightRule = field(default_factory=WeightRule)
    missing: tuple[str, ...] = ()  # with any, these ids are read as null, and an end may be null
    ordered: bool = True  # so that a message can give a row's number; Spark's rows have none
    kinds: tuple[str, ...] = ()  # of the two ends, or of the one id, where the input declares them

    @property
    def may_skip_rows(self) -> bool:
        """Whether --skip-bad-rows applies, as it does not to labels and names."""
        return not any(role == "label" or role.startswith(ABOUT) for role in self.places)

    def name(self, role: str) -> str:
        return self.names[self.places[role]]

    def shown(self, role: str) -> str:
        return repr(self.name(role)) if self.named else str(self.places[role] + 1)

    def describe(self) -> str:
        def whole(end: str) -> str:
            return " + ".join(map(self.shown, [*leading_roles(self.places, end), end]))

        if "id" in self.places:
            return f"column {whole('id')}"
        words = f"columns {whole('src')} and {whole('dst')}"
        if "weight" in self.places:
            least = "" if self.rule.least is None else f" from {self.rule.least:g} up"
            how = "with distances in" if self.rule.distance else "weighted by"
            return f"{words}, {how} {self.shown('weight')}{least}"
        spare = [place for place in range(len(self.names)) if place not in self.places.values()]
        for place in spare:
            if self.named and WEIGHT.fullmatch(key_of(self.names[place])):
                return f"{words}; {self.names[place]!r} is not used as a weight without --weight"
            if self.named and means_distance(self.names[place]):
                return f"{words}; {self.names[place]!r} is not used without --distance"
            if not self.named and place == 2:
                return f"{words}; column 3 is not used as a weight without --weight 3"
        return words


def choose(columns: Columns, request: Request) -> Choice:
    """The columns for a request, or an error that names the option to give."""
    names, source, named = tuple(columns.names), columns.source, columns.named
    usable = [place for place in range(len(names) - columns.partitions) if not INDEX.fullmatch(names[place])]
    if len(usable) < (1 if request.kind == "vertices" else 2):
        usable = list(range(len(names)))
    if request.kind != "edges":
        places, kinds = _columns_with_kind(names, usable, request, source)
        if request.kind == "names":
            return Choice(names, _with_all_columns(names, usable, places, named), named, kinds=kinds)
        return Choice(names, places or _vertex_columns(names, usable, request, source), named, kinds=kinds)
    if len(names) < 2:
        raise InputError(f"{source} has {_listed(names, named)}, and an edge list needs two columns")
    places, leading, guessed = {}, dict[str, int](), False
    for role, column in request.given.items():
        several = role in ID_ROLES and str(column).casefold() not in map(str.casefold, names)
        pieces = (several and _pieces(str(column))) or [str(column)]
        *before, places[role] = (
            _find(names, piece, request.flag_of(role), source, named) for piece in pieces
        )
        leading |= {f"{role}_{number}": place for number, place in enumerate(before)}
    if leading and not {"src", "dst"} <= places.keys():
        raise InputError("with an id of several columns, give both --src and --dst")
    if "src" not in places or "dst" not in places:
        ends, guessed = ((0, 1), False) if columns.ends_first else _ends(names, usable, places, source, named)
        if guessed and named and not request.options.bipartite:
            _refuse_attributes(names, [place for place in ends if place not in places.values()], source)
        places = {"src": ends[0], "dst": ends[1]} | places
    places = {role: places[role] for role in ("src", "dst", "weight", "time") if role in places}
    for role, place in places.items():
        if clash := [end for end in ("src", "dst") if end != role and places[end] == place]:
            raise InputError(
                f"column {place + 1} of {source} cannot be both --{request.flag_of(role)} and --{clash[0]}: "
                "positions count from 1"
            )
    spaces = tuple(id_space(names[places[end]]) for end in ("src", "dst"))
    rules = WeightRule.of(request.options), request.options.missing
    return Choice(names, places | leading, named, guessed, *rules, kinds=spaces if all(spaces) else ())


def _refuse_attributes(names: tuple[str, ...], guesses: list[int], source: str) -> None:
    """Where an end was left out, the guess falls on a time or a weight. Two columns alone may be meant as they are."""
    for place in guesses:
        if means_attribute(names[place]) and (len(names) > 2 or any(map(means_one_end, names))):
            raise InputError(
                f"{source} has {_listed(names, True)}, and {names[place]!r} does not look like an end of an edge\n"
                "add the column that is missing, or name the ends with --src and --dst"
            )


def _pieces(text: str) -> list[str]:
    return [piece.strip() for piece in text.split(",")] if "," in text else []


def _find(names: tuple[str, ...], column: str | int, role: str, source: str, named: bool) -> int:
    wanted = str(column)
    for same in (str, str.casefold, key_of):
        found = [place for place, name in enumerate(names) if same(name) == same(wanted) != ""]
        if len(found) > 1:
            raise InputError(f"{source} has {len(found)} columns {wanted!r}: give --{role} a position")
        if found and (same is str or not wanted.lstrip("-").isdecimal()):
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    fix = nearest(wanted, names) if named and not wanted.isdecimal() else "; give a position, counting from 1"
    raise InputError(f"--{role}: {source} has no column {wanted!r}, only {_listed(names, named)}{fix}")


def _ends(
    names: tuple[str, ...], usable: list[int], places: dict[str, int], source: str, named: bool
) -> tuple[tuple[int, int], bool]:
    """Source and target, and whether they are a guess."""
    given = [places[end] for end in ("src", "dst") if end in places]
    pairs = end_pairs(names) or numbered_nodes(names) if named else []
    leading = [place for place in usable if not named or place in given or place not in places.values()]
    guessed = not pairs
    if guessed and len(leading) >= 2:
        plain = [
            place
            for place in leading
            if place in given or not any(kind.fullmatch(key_of(names[place])) for kind in (WEIGHT, ATTRIBUTE))
        ]
        if not named or len(leading) == 2 or is_pair(names[leading[0]], names[leading[1]]):
            pairs = [(leading[0], leading[1])]
        elif len(plain) == 2:
            pairs = [(plain[0], plain[1])]
    elif guessed and len(usable) == 2:
        pairs = [(usable[0], usable[1])]
    pairs = [pair for pair in pairs if set(given) <= set(pair)]
    if len(pairs) != 1 or (named and not given and has_rival_pair(names, pairs[0])):
        raise InputError(
            f"cannot tell which columns of {source} are the ends of an edge: it has {_listed(names, named)}\n"
            "name them with --src and --dst"
        )
    start, end = pairs[0]
    swapped = places.get("src") == end or places.get("dst") == start
    return ((end, start) if swapped else (start, end)), guessed


def _columns_with_kind(
    names: tuple[str, ...], usable: list[int], request: Request, source: str
) -> tuple[dict[str, int], tuple[str, ...]]:
    """Those of a table that gives a vertex by its kind and key, or in a column that is named for its kind."""
    keys, kinds = [key_of(name) for name in names], request.kinds
    named = [
        (place, kind)
        for place in usable
        for kind in kinds or ()
        if kind in (names[place], id_space(names[place]))
    ]
    if "kind" in keys and ("key" in keys) != ("id" in keys) and ("key" in keys or kinds is not None):
        places, declared = (
            {"id": keys.index("key" if "key" in keys else "id"), "id_0": keys.index("kind")},
            (),
        )
    elif len(named) == 1:
        places, declared = {"id": named[0][0]}, (named[0][1],)  # type: ignore[assignment]
    else:
        return {}, ()
    if request.kind == "labels":
        others = [place for place in usable if place not in places.values()]
        if not others:  # the kind is the label
            return {}, ()
        places = {"id": places["id"], "label": _label_column(names, others, source)} | places
    return places, declared


def _with_all_columns(
    names: tuple[str, ...], usable: list[int], ids: dict[str, int], named: bool
) -> dict[str, int]:
    """Unless the `ids` are known, they are in a column such as `id`, or else in the first."""
    keys = [key_of(name) for name in names]
    known = [keys.index(name) for name in VERTEX_NAMES if name in keys and name not in NAME_COLUMNS]
    places = ids or {"id": (known or usable)[0]}
    for place in usable:
        if place not in places.values():
            places.setdefault(ABOUT + (names[place] if named else f"column {place + 1}"), place)
    return places


def _vertex_columns(
    names: tuple[str, ...], usable: list[int], request: Request, source: str
) -> dict[str, int]:
    keys = [key_of(name) for name in names]
    if len(names) < (2 if request.kind == "labels" else 1):
        raise InputError(f"{source} has too few columns for {request.kind}")
    labels = [keys.index(name) for name in LABEL_NAMES if name in keys] if request.kind == "labels" else []
    known = [keys.index(name) for name in VERTEX_NAMES if name in keys]
    vertex = (known or [place for place in usable if place not in labels[:1]])[0]
    if request.kind == "vertices":
        return {"id": vertex if request.column is None else request.column}
    others = [place for place in dict.fromkeys([*labels, *usable]) if place != vertex]
    return {"id": vertex, "label": _label_column(names, others, source)}


def _label_column(names: tuple[str, ...], others: list[int], source: str) -> int:
    known = [place for name in LABEL_NAMES for place in others if key_of(names[place]) == name]
    others = known[:1] or others
    if len(others) != 1:
        raise InputError(
            f"cannot tell which column of {source} holds the labels: it has {_listed(names, True)}\n"
            "keep two columns, or name them id and community"
        )
    return others[0]


def _listed(names: Sequence[str], named: bool) -> str:
    if not named:
        return f"{len(names)} unnamed column{'s' * (len(names) != 1)}"
    return (
        ", ".join(repr(name[:40]) for name in names[:12]) + (" ..." if len(names) > 12 else "") or "nothing"
    )


def made_up_names(count: int) -> tuple[str, ...]:
    """The names that Spark gives to the columns of a file with no header."""
    return tuple(f"_c{place}" for place in range(count))


def choose_like(first: Choice, columns: Columns, request: Request) -> Choice:
    """The columns of a further file, which must hold the same thing as the first."""
    names, source, named = columns[:3]
    if request.kind != "edges":
        return choose(columns, request)
    if first.named and not named and len(names) == len(first.names):
        # As `split` leaves them: only the first file has the header.
        if {first.places["src"], first.places["dst"]} == {0, 1} or {"src", "dst"} <= request.given.keys():
            return first
        raise InputError(f"{source} lacks the header of the first file: give --src and --dst as positions")
    own = choose(columns, request)
    if not (first.named and named and (own.guessed or first.guessed)):
        return own
    ends = [first.name("src").casefold(), first.name("dst").casefold()]
    folded = [name.casefold() for name in names]
    if set(ends) <= set(folded):
        places = own.places | {"src": folded.index(ends[0]), "dst": folded.index(ends[1])}
        return replace(own, places=places, guessed=True)
    if all(not each.guessed or is_pair(each.name("src"), each.name("dst")) for each in (first, own)):
        return own
    raise InputError(
        f"{source} has {_listed(names, True)}, but the first file has {_listed(first.names, True)}\n"
        "give only the files of edges, or give --src and --dst as positions"
    )
