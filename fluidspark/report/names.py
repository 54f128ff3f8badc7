"""--names: what each vertex is called, and what the other columns say about a community."""

import os
import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.backends.base import Backend
from fluidspark.core.arrays import place_in_group, rank_pairs
from fluidspark.core.arrow import from_numpy, positions, to_numpy
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.engine.ids.kinds import keys_of
from fluidspark.errors import InputError
from fluidspark.readers.columns import ABOUT, Request
from fluidspark.readers.files import local_path
from fluidspark.readers.names import NAME_COLUMNS, key_of
from fluidspark.readers.values import NUMBER
from fluidspark.report.stored import StoredResult
from fluidspark.runs.inputs import read_pieces

TITLE_MEMBERS = 3
TRAITS = 4  # of a community

_TRAITS_OF_A_COLUMN = 3
_LEAST_LIFT = 1.25
_LEAST_EVIDENCE = 2  # nats


class Trait(NamedTuple):
    column: str
    value: str
    share: float  # of the members that have a value there

    def __str__(self) -> str:
        return f"{self.column}: {self.value} ({self.share:.0%})"


@dataclass(frozen=True)
class Names:
    ids: pa.Array
    names: pa.Array
    others: pa.Table  # text
    bare: bool = False  # the ids are the keys of a graph with kinds

    def rows_of(self, ids: pa.ChunkedArray) -> pa.Array:
        """Null for an id that is not here."""
        rows = positions(keys_of(ids, False) if self.bare else ids, self.ids)
        return from_numpy(rows.clip(0), rows >= 0)

    def shown(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.coalesce(self.names.take(self.rows_of(ids)), ids.cast(pa.string()))

    def added_to(self, table: pa.Table) -> pa.Table:
        """A table with an `id`, and after its own columns these. One whose title is taken is renamed."""
        rows = self.rows_of(table["id"])
        table = table.append_column("name", self.shown(table["id"]))
        for title, column in zip(self.others.column_names, self.others.columns, strict=True):
            while title in (*table.column_names, "label", "community_label", *"rgb"):  # Gephi's own
                title = f"names_{title}"
            table = table.append_column(title, column.take(rows))
        return table

    @cached_property
    def _categories(self) -> dict[str, pa.DictionaryArray]:
        return {
            name: self.others[name].combine_chunks().dictionary_encode() for name in self.others.column_names
        }

    def traits(self, rows: pa.Array, groups: np.ndarray) -> dict[int, list[Trait]]:
        """For each group of the vertices with these rows, the values least likely to be so common there."""
        found = [self._traits_in(column, rows, groups) for column in self._categories]
        if not found:
            return {}
        homes, evidence = (np.concatenate([each[part] for each in found]) for part in (0, 1))
        traits: dict[int, list[Trait]] = {}
        listed = [trait for each in found for trait in each[2]]
        for place in np.sort(_best_of_each(homes, evidence, TRAITS)).tolist():
            traits.setdefault(int(homes[place]), []).append(listed[place])
        return traits

    def _traits_in(
        self, column: str, rows: pa.Array, groups: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[Trait]]:
        values = self._categories[column]
        codes = to_numpy(values.indices.take(rows).fill_null(-1))
        overall, counted = np.bincount(codes[codes >= 0]), (codes >= 0) & (groups >= 0)
        homes, codes, pairs = rank_pairs(groups[counted], codes[counted])
        counts, sizes = np.bincount(pairs), np.bincount(groups[counted])[homes]
        shares, chance = counts / sizes, overall[codes] / overall.sum()
        rest = np.maximum(1 - shares, 1e-12) / np.maximum(1 - chance, 1e-12)
        evidence = counts * np.log(shares / chance) + (sizes - counts) * np.log(rest)
        telling = np.flatnonzero(
            (counts > 1) & (shares >= _LEAST_LIFT * chance) & (evidence >= _LEAST_EVIDENCE)
        )
        best = telling[_best_of_each(homes[telling], evidence[telling], _TRAITS_OF_A_COLUMN)]
        best = best[np.argsort(-shares[best], kind="stable")]
        texts = values.dictionary.take(from_numpy(codes[best])).to_pylist()
        return (
            homes[best],
            evidence[best],
            [Trait(column, *each) for each in zip(texts, shares[best].tolist(), strict=True)],
        )


def _best_of_each(groups: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    order = np.argsort(-scores, kind="stable")
    return order[place_in_group(groups[order]) < count]


def read_names(
    path: str, result: StoredResult, backend: Backend, local: Backend, progress: Progress
) -> Names:
    """`backend` fetches a file at a URL, and `local` reads it."""
    kinds = None
    if "kind" in next(result.batches("partitions")).column_names:
        batches = result.batches("partitions", ["kind"])
        kinds = tuple({kind for batch in batches for kind in batch["kind"].unique().to_pylist()})
    table, id_column = _read_table(path, Request("names", kinds=kinds), backend, local)
    shown, ids = redact(path), table["id"].combine_chunks()
    others = table.drop_columns("id").rename_columns(
        [name.removeprefix(ABOUT) for name in table.column_names[1:]]
    )
    column = _name_column(others)
    names = pa.nulls(len(ids), pa.string()) if column is None else others[column].combine_chunks()
    firsts = positions(ids, ids)
    if (clashes := to_numpy(pc.not_equal(names, names.take(firsts)).fill_null(False).cast(pa.int8()))).any():
        raise InputError(
            f"{shown} gives the id {ids[int(clashes.argmax())].as_py()!r} two names: keep one row for it"
        )
    found = Names(ids, names, others if column is None else others.drop_columns(column))
    if not (matched := _count_matches(found, result, shown)) and kinds is not None:
        matched = _count_matches(found := replace(found, bare=True), result, shown)
    if not matched:
        raise InputError(
            f"none of the ids in column {id_column} of {shown} is in the result, such as {ids[0].as_py()!r}: "
            "write them as in the edges, in a column named id"
        )
    source = "it has no column `name`" if column is None else f"the names are in {column!r}"
    progress.note(f"{shown} describes {matched:,} of {result.run['vertices']:,} vertices; {source}")
    return found


def _read_table(path: str, request: Request, backend: Backend, local: Backend) -> tuple[pa.Table, str]:
    """With `id` first, and how a message calls the column that that came from."""
    with tempfile.TemporaryDirectory() as folder:
        if local_path(path) is None:
            with open(copy := os.path.join(folder, os.path.basename(path)), "wb") as file:
                file.write(backend.store(path).read_bytes(path))
            path = copy
        try:
            pieces = read_pieces(path, request, local)
        except pa.ArrowInvalid:
            raise InputError(
                f"the files of {redact(path)} differ in their columns: give one of them"
            ) from None
    choice = next(piece.choice for piece in pieces if piece.choice is not None)
    return local.combine(pieces).table, choice.shown("id")


def holds_numbers(column: pa.ChunkedArray) -> bool:
    return bool(pc.all(pc.match_substring_regex(column, f"^(?:{NUMBER})$")).as_py())


def _name_column(table: pa.Table) -> str | None:
    """The one that is called so, or else the first if it holds mostly different words."""
    keys = {key_of(name): name for name in reversed(table.column_names)}
    if called := [keys[key] for key in NAME_COLUMNS if key in keys]:
        return called[0]
    if not table.num_columns or holds_numbers(table[0]):
        return None
    return table.column_names[0] if 2 * len(table[0].unique()) > len(table) else None


def _count_matches(names: Names, result: StoredResult, shown: str) -> int:
    uses = np.zeros(len(names.ids), np.int64)
    for batch in result.large_batches("partitions", ["id"]):
        uses += np.bincount(to_numpy(names.rows_of(batch["id"]).drop_null()), minlength=len(uses))
    if uses.max() > 1:
        raise InputError(
            f"vertices of several kinds have the id {names.ids[int(uses.argmax())].as_py()!r} of {shown}: "
            "give it columns kind and key, or call its first column after the kind"
        )
    return int(uses.sum())
