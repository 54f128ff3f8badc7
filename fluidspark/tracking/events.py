"""Which of today's communities descend from which of yesterday's, and the numbers that follow from that.

Two communities are linked if one holds most of the other (see `overlaps.linked`). Along the links, largest overlap
first, each old number passes to at most one new community. The rest get numbers that were never used.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.backends.overlaps import CommunitySizes, Descents
from fluidspark.errors import InputError

EVENTS = ("continued", "grew", "shrank", "split", "merged", "born", "died")
NOTABLE_CHANGE = 0.1  # a smaller change of size is "continued"


class Lineage(NamedTuple):
    numbers: np.ndarray  # what each of the new communities is called from now on
    events: pa.Table


def trace(
    old: CommunitySizes, new: CommunitySizes, links: Descents, first_unused: int = 0, fixed: Any = ()
) -> Lineage:
    """New communities with a `fixed` number keep it, and no other gets one."""
    order = np.lexsort((links.community, links.previous, -links.overlap))
    parents = np.searchsorted(old.numbers, links.previous[order])
    children = np.searchsorted(new.numbers, links.community[order])
    kept = np.isin(new.numbers, fixed)
    heirs = ~(np.isin(old.numbers, fixed)[parents] | kept[children])
    heirs[heirs] = heirs_of(parents[heirs], children[heirs], len(old.numbers), len(new.numbers))

    first_unused = max(first_unused, int(old.numbers.max(initial=-1)) + 1, int(max(fixed, default=-1)) + 1)
    if first_unused + len(new.numbers) >= 2**63:
        raise InputError("--match has no numbers left: the earlier labels are too large, so renumber them")
    fresh = np.setdiff1d(np.flatnonzero(~kept), children[heirs])
    numbers = new.numbers.astype(np.int64)
    numbers[children[heirs]] = old.numbers[parents[heirs]]
    numbers[fresh] = first_unused + np.arange(len(fresh))

    events = _events(old, CommunitySizes(numbers, new.sizes), parents, children, links.overlap[order])
    # Kept with the result, since the highest number ever given may belong to a community long dead.
    unused = np.full(len(events), first_unused + len(fresh), np.int64)
    return Lineage(numbers, events.append_column("next_community", pa.array(unused)))


def no_events() -> pa.Table:
    none = np.empty(0, np.int64)
    return trace(CommunitySizes(none, none), CommunitySizes(none, none), Descents(none, none, none)).events


def count_events(events: pa.Table) -> Counter[str]:
    """How often each happened. A split or a merger counts once, however many parts it has."""
    counts: Counter[str] = Counter()
    for event in EVENTS:
        subjects = events["previous" if event == "split" else "community"]
        counts[event] = len(subjects.filter(pc.equal(events["event"], event)).unique())
    return +counts


def heirs_of(parents: np.ndarray, children: np.ndarray, old_count: int, new_count: int) -> np.ndarray:
    """A mask of the links along which a number passes."""
    heirs = (np.bincount(parents)[parents] == 1) & (np.bincount(children)[children] == 1)
    given, named = np.zeros(old_count, bool), np.zeros(new_count, bool)
    for link in np.flatnonzero(~heirs):
        if not (given[parents[link]] or named[children[link]]):
            heirs[link] = given[parents[link]] = named[children[link]] = True
    return heirs


def _events(
    old: CommunitySizes, new: CommunitySizes, parents: np.ndarray, children: np.ndarray, overlap: np.ndarray
) -> pa.Table:
    offspring = np.bincount(parents, minlength=len(old.sizes))
    origins = np.bincount(children, minlength=len(new.sizes))
    split, merged = offspring[parents] > 1, origins[children] > 1
    before, after = old.sizes[parents], new.sizes[children]
    notable = abs(after - before) / before >= NOTABLE_CHANGE
    alone = ~split & ~merged
    kinds = {
        "continued": alone & ~notable,
        "grew": alone & notable & (after > before),
        "shrank": alone & notable & (after < before),
        "split": split,
        "merged": merged,
    }
    columns = (new.numbers[children], old.numbers[parents], after, before, overlap)
    parts = [_rows(event, *(column[mask] for column in columns)) for event, mask in kinds.items()]
    born, died = origins == 0, offspring == 0
    parts.append(_rows("born", new.numbers[born], None, new.sizes[born], 0, 0))
    parts.append(_rows("died", old.numbers[died], old.numbers[died], 0, old.sizes[died], 0))
    return pa.concat_tables(parts).sort_by([(key, "ascending") for key in ("community", "previous", "event")])


def _rows(event: str, community: np.ndarray, previous: np.ndarray | None, *counts: Any) -> pa.Table:
    rows = len(community)
    size, previous_size, overlap = (np.full(rows, count, np.int64) for count in counts)
    return pa.table(
        {
            "event": pa.repeat(event, rows),
            "community": community,
            "previous": pa.nulls(rows, pa.int64()) if previous is None else previous,
            "size": size,
            "previous_size": previous_size,
            "overlap": overlap,
            "jaccard": overlap / (size + previous_size - overlap),
        }
    )
