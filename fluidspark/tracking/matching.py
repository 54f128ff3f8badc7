"""--match: giving a result the community numbers of an earlier one, and the table of what changed."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.overlaps import Overlaps
from fluidspark.backends.tables import Table, greatest
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.readers.ids import IdType
from fluidspark.tracking.events import trace
from fluidspark.tracking.nodes import match_nodes

# The columns that hold a community's number. Two together are a pair with the lesser first.
_NUMBERED = [
    ("partitions", ("community",)),
    ("partitions", ("runner_up",)),
    ("communities", ("community",)),
    ("memberships", ("community",)),
    ("links", ("source", "target")),
    ("bridges", ("src_community",)),
    ("bridges", ("dst_community",)),
]


def match_run(
    run: Run,
    labels: Table,
    earlier: Callable[[str], Table | None],
    id_type: IdType | None,
    backend: Backend,
    progress: Progress | None,
) -> None:
    """Give the run's tables the numbers of `labels` and the nodes of the `earlier` tables."""
    run.tables = match_labels(
        run.tables, labels, first_unused(earlier("events")), backend, run.fixed, progress
    )
    if "tree" in run.tables:
        unused = first_unused(earlier("node_events"), "next_node")
        run.tables |= match_nodes(run.tables, earlier, unused, id_type, backend)


def match_labels(
    tables: dict[str, Table],
    labels: Table,
    unused: int,
    backend: Backend,
    fixed: Any = (),
    progress: Progress | None = None,
) -> dict[str, Table]:
    """The tables with the numbers of `labels` (id, label), and `events`.

    No new number is below `unused`, and the `fixed` numbers stay as they are. `progress` hears of any doubts.
    """
    if (found := backend.overlaps(tables["partitions"], labels)) is None:
        raise InputError("--match keeps community numbers, and these labels are not all whole numbers")
    if progress is not None:
        _doubt(found, progress)
    numbers, events = trace(found.old, found.new, found.links, unused, fixed)
    mapping = pa.table({"_from": found.new.numbers, "_to": numbers})
    matched = tables | {"events": events}
    for name, columns in _NUMBERED:
        if name in matched and columns[0] in matched[name].schema.names:
            matched[name] = backend.renumber(matched[name], columns, mapping)
    return matched


def _doubt(found: Overlaps, progress: Progress) -> None:
    """Warn where the graph is hardly that of --match."""
    before = int(found.old.sizes.sum())
    if not len(found.links.overlap):
        progress.warn("no community of --match survives, so all numbers are new: is it the right file?")
    if 0 < 2 * found.shared < before:
        progress.warn(
            f"the graph has only {found.shared:,} of the {before:,} vertices of --match, which is under half: "
            "each run needs all the edges, and not just the day's"
        )


def first_unused(events: Table | None, column: str = "next_community") -> int:
    """The number above all that a line of results has given, by its table of events."""
    return 0 if events is None else int(greatest(events, column) or 0)
