"""The vertices that the page lists, and what it knows of each."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import place_in_group
from fluidspark.core.arrow import positions, to_numpy
from fluidspark.report.atlas import Atlas
from fluidspark.report.atlas.places import PlacedNodes
from fluidspark.report.exports import shorten
from fluidspark.report.names import Names, holds_numbers
from fluidspark.report.stored import StoredResult

SEARCHED_COLUMNS = 8  # of --names


def member_data(atlas: Atlas, places: PlacedNodes, layers: list[np.ndarray], count: int) -> dict[str, Any]:
    """Of `count` members. `layers` are their places at each depth."""
    layers = [np.zeros_like(places.homes), *layers]
    ties = [to_numpy(atlas.members["degree"])]
    for depth, layer in enumerate(layers[1:], 1):
        inside = atlas.ties[places.last_levels[layer], np.arange(len(layer))]
        ties.append(np.where(places.depths[layer] == depth, inside, 0))

    # Each place gets its best member first, and a larger one gets more.
    turns = np.full(len(places.homes), np.inf)
    for depth, layer in enumerate(layers):
        ranked = atlas.ranked(ties[depth])
        ranked = ranked[places.depths[layer[ranked]] == depth]
        own = place_in_group(layer[ranked]) / np.sqrt(np.bincount(layer))[layer[ranked]]
        turns[ranked] = np.minimum(turns[ranked], own)
    turns[atlas.sought] = -1
    chosen = np.sort(np.argsort(turns, kind="stable")[: max(count, len(atlas.sought))])
    chosen = chosen[np.argsort(places.homes[chosen], kind="stable")]

    listed = atlas.members.take(chosen)
    ids = listed["id"]
    fits_javascript = (
        pa.types.is_integer(ids.type) and abs(to_numpy(ids).astype(float)).max(initial=0) < 2**53
    )
    data = {
        "id": ids.to_pylist() if fits_javascript else _texts(ids),
        "held": np.bincount(places.homes[chosen], minlength=len(places.parents)).tolist(),
        "ties": [each[chosen].tolist() for each in ties],
        "knows_ties": atlas.knows_ties,
        "also_in": _other_communities(atlas.result, listed),
    }
    if "confidence" in listed.column_names:
        data["confidence"] = pc.round(listed["confidence"].cast(pa.float64()), 2).to_pylist()
        data["runner_up"] = listed["runner_up"].cast(pa.string()).to_pylist()
    return data if atlas.names is None else data | _described(atlas.names, ids)


def _texts(values: pa.Array | pa.ChunkedArray) -> list[str | int]:
    return [0 if each is None else shorten(each, 80) for each in values.to_pylist()]


def _described(names: Names, ids: pa.ChunkedArray) -> dict[str, Any]:
    """The names; and for the search, each column of words as its distinct values and each member's place in them."""
    rows, columns = names.rows_of(ids), list[tuple[list, list]]()
    for column in names.others.columns:
        if len(columns) < SEARCHED_COLUMNS and not holds_numbers(column):
            values = column.take(rows).combine_chunks().dictionary_encode()
            columns.append((_texts(values.dictionary), values.indices.fill_null(-1).to_pylist()))
    return {"name": _texts(names.names.take(rows)), "columns": columns}


def _other_communities(result: StoredResult, listed: pa.Table) -> dict[int, list[tuple[str, float]]]:
    """By member, its memberships beside that of `partitions`, each with its strength."""
    found: dict[int, list[tuple[str, float]]] = {}
    if "memberships" in result.files:
        own = to_numpy(listed["community"])
        for batch in result.large_batches("memberships"):
            members = positions(batch["id"], listed["id"])
            rows = np.flatnonzero(members >= 0)
            rows = rows[own[members[rows]] != to_numpy(batch["community"])[rows]]
            for member, row in zip(members[rows].tolist(), batch.take(rows).to_pylist(), strict=True):
                found.setdefault(member, []).append((str(row["community"]), round(row["strength"], 2)))
    return found
