"""`Result.why`: what a result's tables say of one vertex, in words and figures."""

from collections import Counter
from contextlib import suppress
from decimal import Decimal
from typing import Any

import pyarrow as pa

from fluidspark.backends.tables import Table, as_arrow, equal, first_rows, last_snapshot
from fluidspark.core.wording import counted
from fluidspark.errors import InputError
from fluidspark.readers.memory import as_text

Row = dict[str, Any]

_MOST_LISTED = 3


def describe_vertex(stored: dict[str, Table], vertex: object) -> str:
    def rows(name: str, column: str, value: object) -> list[Row]:
        if name not in stored:
            return []
        return list(as_arrow(equal(last_snapshot(stored[name]), column, value)).to_pylist())

    if "communities" not in stored:
        raise InputError("this result holds only what assign placed: ask the result of detect or track")
    own = _find(last_snapshot(stored["partitions"]), vertex)
    key = _as_id(own["id"], stored["partitions"], "id")
    (community,) = rows("communities", "community", own["community"])
    lines = _place(f"{vertex!r}", own, community)
    if "confidence" in own:
        bridges = [(row["dst_community"], row["weight"]) for row in rows("bridges", "src", key)]
        bridges += [(row["src_community"], row["weight"]) for row in rows("bridges", "dst", key)]
        lines += _trust(own, community, bridges)
    others = [row for row in rows("memberships", "id", key) if row["community"] != own["community"]]
    for row in sorted(others, key=lambda row: (-row["strength"], row["community"])):
        lines.append(
            f"It also belongs to community {row['community']}, which has {row['strength']:.0%} of its weight."
        )
    path = sorted(rows("hierarchy", "id", key), key=lambda row: row["level"])
    if len(path) > 1:
        steps = [f"{row['community']} at level {row['level']}" for row in path]
        lines.append(f"In the hierarchy its communities are {', '.join(steps[:-1])} and {steps[-1]}.")
    if "confidence" not in own:
        lines.append("Run with --explain for its confidence and its runner-up.")
    return "\n".join(lines)


def _find(partitions: Table, vertex: object) -> Row:
    """By its id, or else by its key among the kinds of vertex."""
    for column in ("id", "key"):
        if column in partitions.schema.names and (value := _as_id(vertex, partitions, column)) is not None:
            found = first_rows(equal(partitions, column, value), 2).to_pylist()
            if len(found) > 1:
                raise InputError(
                    f"two kinds have a vertex {vertex!r}: give {found[0]['id']!r} or {found[1]['id']!r}"
                )
            if found:
                return dict(found[0])
    raise InputError(f"the result has no vertex {vertex!r}")


def _as_id(vertex: Any, table: Table, column: str) -> Any:
    """As a value of the column's type, or None if it can be none."""
    kind = first_rows(table.select([column]), 0)[column].type
    kind, text = getattr(kind, "storage_type", kind), as_text(vertex)
    with suppress(pa.ArrowException, TypeError, ValueError, ArithmeticError):
        if pa.types.is_integer(kind):
            return pa.scalar(int(str(text)), kind).as_py()
        if pa.types.is_decimal(kind):
            return pa.scalar(Decimal(str(text)), kind).as_py()
        is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
        return text if is_text else pa.scalar(getattr(vertex, "bytes", vertex), kind).as_py()
    return None


def _place(name: str, own: Row, community: Row) -> list[str]:
    place = f"{name} is in community {own['community']}, which has {counted(community['size'], 'vertex', 'vertices')}"
    if "leader" in community and community["size"] > 1:
        place += f" and is led by {community['leader']!r}"
    if not own["degree"]:
        return [f"{place}.", "It has no edge."]
    if own.get("internal_degree") is None:
        return [f"{place}."]
    inside = counted(own["internal_degree"], "stays", "stay")
    return [f"{place}.", f"Of its {counted(own['degree'], 'edge')}, {inside} inside."]


def _trust(own: Row, community: Row, bridges: list[tuple[int, float]]) -> list[str]:
    edges, weights, lines = Counter(other for other, _ in bridges), Counter[int](), []
    for other, weight in bridges:
        weights[other] += weight  # type: ignore[assignment]
    ranked = sorted(edges, key=lambda other: (other != own["runner_up"], -weights[other], other))
    if ranked:
        ties = [
            f"community {other}"
            + ", the runner-up" * (other == own["runner_up"])
            + f" ({counted(edges[other], 'edge')}"
            + (")" if weights[other] == edges[other] else f", weight {weights[other]:.4g})")
            for other in ranked[:_MOST_LISTED]
        ]
        more = len(ranked) - len(ties)
        lines.append(f"The others lead to {'; '.join(ties)}" + (f"; and {more:,} more." if more else "."))
    return [
        *lines,
        f"Its confidence is {own['confidence']:.2f} of 1, and its participation in other communities "
        f"{own['participation']:.2f}.",
        f"Its community has a stability of {community['stability']:.2f} under other seeds, "
        f"and a surprise of {community['surprise']:,.1f}.",
    ]
