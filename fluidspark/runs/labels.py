"""Labels from a result, a file, a frame or a mapping, as a table of the chosen engine."""

import os
import re
from typing import Any

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import (
    Table,
    count_among,
    distinct_values,
    id_bits,
    last_snapshot,
    renamed,
    unequal,
)
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import TABLE_PREFIX
from fluidspark.readers.memory import comes_from
from fluidspark.readers.sources import paths_in
from fluidspark.readers.typed import in_one_form
from fluidspark.runs.inputs import read_pieces
from fluidspark.runs.kinds import by_keys, has_kinds
from fluidspark.runs.outputs import is_result, read_table
from fluidspark.storage.results import DEFAULT_CUT


def load_labels(
    source: Any,
    backend: Backend,
    graph: EdgeList | None = None,
    uncut: bool = False,
    progress: Progress | None = None,
) -> Table:
    """Columns id and label, from a result, a file, a frame or a mapping.

    A row with no label is left out. The ids get the form of a graph's. For `uncut`, see `labels_in`.
    """
    given = source
    if comes_from(source, "fluidspark") and hasattr(source, "tables"):
        source = labels_in(last_snapshot(source.tables["partitions"]), uncut)
    elif len(paths := paths_in(source)) == 1 and _is_result(paths[0], backend):
        if (partitions := read_table(paths[0], "partitions", backend)) is None:
            raise InputError(f"{redact(paths[0])} holds no partition")
        source = labels_in(last_snapshot(partitions), uncut)
    kinds = graph and graph.kinds
    pieces = read_pieces(source, Request("labels", kinds=kinds.named if kinds else None), backend)
    labels = backend.combine(in_one_form(pieces, backend.rewrite, graph.id_type if graph else None)).table
    if graph and kinds and not has_kinds(labels, kinds):
        labels = by_keys(labels, graph, backend)
    return _without_unlabelled(labels, progress) if source is given and progress is not None else labels


def _without_unlabelled(labels: Table, progress: Progress) -> Table:
    """scikit-learn writes -1 for no label. Beside other negative labels, or beside 1 alone, it is a label."""
    if id_bits(labels.select(["label"])) is None:
        found, mark = count_among(labels, "label", ["-1"]), "-1"
    else:
        found, mark = distinct_values(labels, "label", 0, 2) == [-1], -1  # type: ignore[assignment]
        found = found and sorted(distinct_values(labels, "label", 2**62, 3)) != [-1, 1]
    if found:
        progress.note("the label -1 is read as no label")
    return unequal(labels, "label", mark) if found else labels


def labels_in(partitions: Table, uncut: bool = False) -> Table:
    """A result's ids and labels. With `uncut`, those from before --cut or --max-size, which the tree was built on."""
    column = DEFAULT_CUT if uncut and DEFAULT_CUT in partitions.schema.names else "community"
    return renamed(partitions.select(["id", column]), "id", "label")


def _is_result(path: str, backend: Backend) -> bool:
    if path.startswith(TABLE_PREFIX) or os.path.isfile(path) or re.search(r"[*?{]", path):
        return False
    return is_result(path, backend)
