"""How an option is declared. One declaration serves the flag, the job file's key and the Python keyword.

A parser takes what any of the three gives (text or a value) and raises ValueError with what it expects.
"""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from fluidspark.errors import InputError

Parser = Callable[[Any], Any]
Group = TypeVar("Group")

# What scikit-learn, networkx, igraph, scanpy and GraphFrames call our options.
_ELSEWHERE = {
    "seed": "random_state random_seed rng",
    "k": "n_clusters num_clusters n_communities num_communities no_of_communities n_components nb_clusters",
    "max_supersteps": "max_iter maxIter max_iterations n_iter n_iterations iterations",
    "resolution": "resolution_parameter",
    "weight": "weights weight_col weight_column use_weights edge_attr",
    "src": "source src_col source_col",
    "dst": "target dst_col target_col destination",
    "algorithm": "method flavor",
    "init": "initial initial_membership partition warm_start",
    "tolerance": "tol threshold",
    "min_size": "min_cluster_size min_comm_size",
    "max_size": "max_cluster_size max_comm_size",
    "vertices": "nodes nodelist",
    "delimiter": "sep separator",
    "quiet": "verbose",
}


def option(default: Any, parse: Parser, help: str, *, metavar: str | None = None, short: str = "") -> Any:
    metadata = {"parse": parse, "help": help, "metavar": metavar, "short": short}
    return dataclasses.field(default=default, metadata=metadata)


def flag_name(name: str) -> str:
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of an error message that suggests what was meant, or nothing."""
    known, name = list(known), word.lstrip("-").replace("-", "_")
    ours = [
        each
        for meant, names in _ELSEWHERE.items()
        if name in names.split()
        for each in (meant, flag_name(meant))
    ]
    close = [each for each in ours if each in known] or difflib.get_close_matches(
        word, known, n=1, cutoff=0.5
    )
    return f"; did you mean {close[0]!r}?" if close else ""


def check_name(name: str, known: Collection[str], kind: str) -> None:
    if name not in known:
        hint = nearest(name, known) or f"; choose from {', '.join(known)}"
        raise InputError(f"unknown {kind} {name!r}{hint}")


def parse_options(group: type[Group], given: Mapping[str, Any]) -> Group:
    """An instance of the dataclass `group`. None stands for an option that was not given."""
    declared = {field.name: field for field in dataclasses.fields(group)}  # type: ignore[arg-type]
    values = {}
    for name, value in given.items():
        if name not in declared:
            raise InputError(f"unknown option {name!r}{nearest(name, declared)}")
        if value is not None:
            try:
                values[name] = declared[name].metadata["parse"](value)
            except (ValueError, TypeError) as error:
                raise InputError(f"{flag_name(name)} cannot be {value!r}: {error}") from None
    return group(**values)


def take_options(given: dict[str, Any], group: type[Group], names: tuple[str, ...] = ()) -> Group:
    """Remove a group's options (or just those named) from `given`, and parse them."""
    wanted = names or [field.name for field in dataclasses.fields(group)]  # type: ignore[arg-type]
    return parse_options(group, {name: given.pop(name, None) for name in wanted})


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("expected true or false")
    return bool(value)


def text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if not isinstance(value, str) or not value:
        raise ValueError("expected some text")
    return value


def as_given(value: Any) -> Any:
    """For options that take a path on the command line, and a table as well in Python."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def whole(least: int, most: int = 2**63 - 1) -> Parser:
    def parse(value: Any) -> int:
        if isinstance(value, str) and value.strip().removeprefix("-").replace("_", "").isdecimal():
            value = int(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Integral)
            or not least <= int(value) <= most
        ):
            upper = f"from {least} to {most}" if most < 2**63 - 1 or least < 0 else f"of {least} or more"
            raise ValueError(f"expected a whole number {upper}")
        return int(value)

    return parse


def number(least: float = 0, most: float = math.inf, *, above: bool = False) -> Parser:
    """A finite float from `least` (or, with `above`, greater than it) to `most`."""
    lower = f"above {least:g}" if above else f"of {least:g} or more"
    expected = f"expected a number {lower}" + (f", up to {most:g}" if math.isfinite(most) else "")

    def parse(value: Any) -> float:
        try:
            parsed = math.nan if isinstance(value, bool) else float(value)
        except (ValueError, TypeError):
            parsed = math.nan
        if not (math.isfinite(parsed) and least <= parsed <= most) or (above and parsed == least):
            raise ValueError(expected)
        return parsed

    return parse


def one_of(*choices: str) -> Parser:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}{nearest(str(value), choices)}")
        return str(value)

    return parse


def several(parse_one: Parser) -> Parser:
    """One value, a list, or text with commas, as a tuple without repeats."""

    def parse(value: Any) -> tuple[Any, ...]:
        items = (
            value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
        )
        parsed = tuple(dict.fromkeys(parse_one(item) for item in items))
        if not parsed:
            raise ValueError("expected at least one value")
        return parsed

    return parse
