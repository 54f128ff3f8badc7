"""The columns that only some results have in `partitions` and `communities`: kinds, keys and labels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, from_strings, narrowed, positions, to_numpy
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.ids.kinds import keys_of, kinds_of
from fluidspark.engine.messages import Ids, Task
from fluidspark.readers.edges import Kinds

MOST_KINDS = 32  # that get a column each


class Form(NamedTuple):
    id_type: pa.DataType
    kinds: Kinds | None = None
    counted: Sequence[str] = ()  # the kinds that `communities` counts
    labels: pa.Array | None = None  # the text of the communities 0, 1, 2...

    @property
    def count_columns(self) -> list[str]:
        """With names that any engine takes, and that differ in more than case."""
        names = ["size_" + re.sub(r"\W", "_", kind) for kind in self.counted]
        distinct = len({name.casefold() for name in names}) == len(names)
        return names if distinct else [f"{name}_{place}" for place, name in enumerate(names)]

    def kinds_and_keys(self, ids: pa.Array) -> tuple[dict[str, pa.Array], dict[str, np.ndarray]]:
        """The columns of `partitions`, and a mask of the vertices for each of the `count_columns`."""
        if self.kinds is None:
            return {}, {}
        kinds, keys = kinds_of(ids), keys_of(ids, self.kinds.integer_keys)
        places = positions(kinds.dictionary, from_strings(self.counted))[to_numpy(kinds.indices)]
        columns = {
            "kind": kinds.dictionary_decode(),
            "key": keys if self.kinds.integer_keys else narrowed(keys, pa.string()),
        }
        return columns, {name: places == place for place, name in enumerate(self.count_columns)}

    def label_column(self, communities: np.ndarray) -> dict[str, pa.Array]:
        if self.labels is None:
            return {}
        named = communities < len(self.labels)
        return {"label": self.labels.take(from_numpy(communities * named, named))}


def list_kinds(blocks: Blocks) -> list[str]:
    """Sorted. If there are over MOST_KINDS, these are only some."""
    return sorted(
        {kind for listed in blocks.exchange.run(_list_kinds, blocks.ids).reports for kind in listed}
    )


def _list_kinds(task: Task, own: Ids) -> list[str]:
    return list(kinds_of(own["ids"]).dictionary[: MOST_KINDS + 1].to_pylist())
