"""A result as one tree with its vertices at the leaves, for the page's picture and the communities' titles.

A *node* is a community of some level, or of `partitions` where there is no hierarchy. Nodes go level after level.
"""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import place_in_group, running_starts
from fluidspark.core.arrow import from_numpy, positions, to_numpy
from fluidspark.errors import InputError
from fluidspark.report.digests import BY_CONNECTION, communities_of, joined, ties_by_level
from fluidspark.report.names import TITLE_MEMBERS, Names
from fluidspark.report.stored import StoredResult

SAMPLED = 2_000_000  # vertices: of more, the best connected stand for all
MOST_SOUGHT = 1000


class Atlas:
    def __init__(self, result: StoredResult, names: Names | None, find: str | None = None) -> None:
        """The members that match `find` are `sought`."""
        self.result, self.names = result, names
        self.members, self.sought = _best_connected(result), np.zeros(0, np.int64)
        if find is not None:
            found = self._matching(find)
            missing = found.take(np.flatnonzero(positions(found["id"], self.members["id"]) < 0))
            self.members = pa.concat_tables([self.members, missing]).combine_chunks()
            self.sought = positions(found["id"], self.members["id"])
        # With --fixed the labels are what was asked for, and they cut across the hierarchy.
        self.nested = "tree" in result.files and json.loads(result.run["options"]).get("fixed") is None

    def _matching(self, text: str) -> pa.Table:
        """The vertices that have this id, or failing that the best connected with it in their name."""
        exact, partial = self.members[:0], self.members[:0]
        for batch in self.result.large_batches("partitions", self.members.column_names):
            exact = pa.concat_tables([exact, batch.filter(pc.equal(batch["id"].cast(pa.string()), text))])
            named = batch.filter(pc.match_substring(self.shown(batch["id"]), text, ignore_case=True))
            partial = pa.concat_tables([partial, named]).sort_by(BY_CONNECTION)[:MOST_SOUGHT]
        if not len(exact) and not len(partial):
            raise InputError(f"no vertex has the id {text!r}, or that in its name: check --find")
        return exact if len(exact) else partial

    @cached_property
    def _stored_ties(self) -> np.ndarray | None:
        return ties_by_level(self.result, self.members["id"])

    @property
    def ties_by_level(self) -> np.ndarray:
        """Each member's neighbours in its community. Where the result does not tell, all its neighbours."""
        if self._stored_ties is not None:
            return self._stored_ties
        return np.broadcast_to(
            to_numpy(self.members["degree"]), (self.result.run["levels"], len(self.members))
        )

    @property
    def ties(self) -> np.ndarray:
        """Likewise, for the levels of `tree`."""
        return self.ties_by_level if self.nested else to_numpy(self.members["internal_degree"])[None]

    @property
    def knows_ties(self) -> bool:
        return not self.nested or self._stored_ties is not None

    @cached_property
    def _by_degree(self) -> np.ndarray:
        return to_numpy(pc.sort_indices(self.members, BY_CONNECTION[1:])).astype(np.int64)

    def ranked(self, ties: np.ndarray) -> np.ndarray:
        """The members, by falling ties, then by falling degree, and then by id."""
        return self._by_degree[np.argsort(-ties[self._by_degree].astype(np.int64), kind="stable")]

    @cached_property
    def _named_rows(self) -> pa.Array:
        assert self.names is not None
        return self.names.rows_of(self.members["id"])

    def traits(self, groups: np.ndarray) -> dict[int, list]:
        """By the group of each of the `members`; -1 is none."""
        return {} if self.names is None else self.names.traits(self._named_rows, groups)

    def shown(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        return ids.cast(pa.string()) if self.names is None else self.names.shown(ids)

    def titled(self, table: pa.Table) -> pa.Table:
        """The table `communities` or `tree`, or some of its rows, with a `title` and `traits`."""
        groups, wanted = to_numpy(self.members["community"]), table["community"]
        levels = to_numpy(table["level"]) if "level" in table.column_names else None
        columns: dict[str, np.ndarray] = {name: np.full(len(table), None) for name in ("title", "traits")}
        for level in [None] if levels is None else np.unique(levels).tolist():
            rows = np.arange(len(table)) if levels is None else np.flatnonzero(levels == level)
            groups = groups if level is None else communities_of(self.result, self.members["id"], level)
            homes = np.append(rows, -1)[positions(from_numpy(groups), wanted.take(rows))]
            ranked = np.arange(len(homes)) if level is None else self.ranked(self.ties_by_level[level])
            first = ranked[(place_in_group(homes[ranked]) < TITLE_MEMBERS) & (homes[ranked] >= 0)]
            titles: dict[int, list[str]] = {}
            for home, name in zip(
                homes[first].tolist(), self.shown(self.members["id"].take(first)).to_pylist(), strict=True
            ):
                titles.setdefault(home, []).append(name)
            for name, joint, texts in (("title", ", ", titles), ("traits", "; ", self.traits(homes))):
                columns[name][list(texts)] = [joint.join(map(str, each)) for each in texts.values()]
        for name, values in columns.items():
            table = table.append_column(name, pa.array(values, pa.string()))
        return table

    @cached_property
    def communities(self) -> pa.Table:
        return self.result.table("communities").sort_by("community")

    @cached_property
    def tree(self) -> "Tree":
        if not self.nested:
            rows, numbers = self.communities, to_numpy(self.members["community"])
            parents, starts = np.full(len(rows), -1), np.array([0, len(rows)])
            return Tree(rows, parents, starts, np.searchsorted(to_numpy(rows["community"]), numbers))
        rows = self.result.table("tree").sort_by([("level", "ascending"), ("community", "ascending")])
        starts = running_starts(np.bincount(levels := to_numpy(rows["level"])))
        parents = np.where(levels > 0, starts[levels - 1] + to_numpy(rows["parent"].fill_null(0)), -1)
        finest = communities_of(self.result, self.members["id"], len(starts) - 2)
        return Tree(rows, parents, starts, starts[-2] + finest)


@dataclass(frozen=True)
class Tree:
    rows: pa.Table
    parents: np.ndarray
    starts: np.ndarray  # of the levels
    leaves: np.ndarray  # each member's node


def _best_connected(result: StoredResult) -> pa.Table:
    """The first SAMPLED vertices, by their neighbours inside their community."""
    kept, columns = None, ["id", "community", "internal_degree", "degree"]
    if "confidence" in next(result.batches("partitions")).column_names:
        columns += ["confidence", "runner_up"]
    for batch in result.large_batches("partitions", columns):
        if kept is not None and len(kept) == SAMPLED:
            batch = batch.filter(pc.field("internal_degree") >= kept["internal_degree"][-1])
        kept = joined(kept, batch).sort_by(BY_CONNECTION)[:SAMPLED]
    assert kept is not None
    return kept.combine_chunks()
