"""The caller's own node objects, and their order. A run knows a node that is no integer by its text."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from fluidspark.errors import InputError
from fluidspark.readers.memory import as_text, comes_from, nodes_of
from fluidspark.readers.sources import is_list_of_names, paths_in


def objects_by_text(source: Any) -> dict[str, Any]:
    """The nodes of an input in memory that their text would not bring back."""
    nodes = nodes_of(source)
    if nodes is None and isinstance(source, list | tuple) and not paths_in(source):
        rows = (row.values() if isinstance(row, dict) else row for row in source)
        nodes = [cell for row in rows if isinstance(row, Sequence) or hasattr(row, "mapping") for cell in row]
    elif nodes is None and comes_from(source, "pandas") and hasattr(source, "columns"):
        from pandas.api.types import infer_dtype

        columns = (column for _, column in source.items() if column.dtype == object)
        kinds = [(column, infer_dtype(column)) for column in columns]
        mixed = any(kind != "string" for _, kind in kinds)
        nodes = [cell for column, _ in kinds for cell in column] if mixed else []
    texts = {node for node in nodes or () if isinstance(node, str)}
    found = {as_text(node) or str(node): node for node in reversed(nodes or []) if not isinstance(node, str)}
    return {text: node for text, node in found.items() if text not in texts}


def in_node_order(labels: Any, nodes: list[Any] | None) -> Any:
    """A plain list or array of labels, as a mapping from these nodes. Anything else stays as it is."""
    listed = isinstance(labels, list | tuple) and (is_list_of_names(labels) or not paths_in(labels))
    if nodes is None or not (
        listed or (isinstance(labels, np.ndarray) and labels.ndim == 1 and not labels.dtype.names)
    ):
        return labels
    if not all(label is None or isinstance(label, str | numbers.Number | np.generic) for label in labels):
        return labels
    if len(labels) != len(nodes):
        raise InputError(
            f"a list of labels has one for each of the graph's {len(nodes):,} nodes, and this has {len(labels):,}"
        )
    return dict(zip(nodes, labels, strict=True))
