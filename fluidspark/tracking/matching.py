"""--match: giving a result the community numbers of an earlier one, and the table of what changed."""

from typing import Any

import pyarrow as pa

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import Table, greatest
from fluidspark.errors import InputError
from fluidspark.tracking.events import trace

_NUMBERED = {
    "partitions": ("community",),
    "communities": ("community",),
    "memberships": ("community",),
    "links": ("source", "target"),
}


def match_labels(
    tables: dict[str, Table], labels: Table, unused: int, backend: Backend, fixed: Any = ()
) -> dict[str, Table]:
    """The tables with the numbers of `labels` (id, label), and `events`.

    No new number is below `unused`, and the `fixed` numbers stay as they are.
    """
    if (found := backend.overlaps(tables["partitions"], labels)) is None:
        raise InputError("--match keeps community numbers, and these labels are not all whole numbers")
    numbers, events = trace(*found, unused, fixed)
    mapping = pa.table({"_from": found.new.numbers, "_to": numbers})
    matched = {
        name: backend.renumber(tables[name], _NUMBERED[name], mapping)
        for name in _NUMBERED.keys() & tables.keys()
    }
    return tables | matched | {"events": events}


def first_unused(events: Table | None) -> int:
    """The number above all that a line of results has given, by its table of events."""
    return 0 if events is None else int(greatest(events, "next_community") or 0)
