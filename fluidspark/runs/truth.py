"""A partition beside a truth."""

from typing import Any

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.metrics.agreement import AGREEMENTS, agreement_scores

NO_NMI = "the truth overlaps, so there is no NMI: `fluidspark evaluate` gives F1 against it"


def add_nmi(run: Run, truth: Table, backend: Backend, progress: Progress) -> None:
    run.summary["nmi"] = compare(backend.table(run.tables["partitions"]), truth, backend)["nmi"]
    if run.summary["nmi"] is None:
        progress.note(NO_NMI)


def compare(partitions: Table, truth: Table, backend: Backend) -> dict[str, Any]:
    """The agreement of two tables of one engine, whose first two columns are ids and labels."""
    with backend.errors():
        found = backend.compare_labels(partitions, truth)
    if not found.compared_vertices:
        raise InputError(
            f"none of the partition's {found.vertices:,} vertices is among the truth's "
            f"{found.truth_vertices:,}: check that each has the id in its first column, written the same way"
        )
    compared = found.compared_vertices
    return {
        "vertices": found.vertices,
        "communities": found.communities,
        "truth_communities": found.truth_communities,
        "compared_vertices": compared,
        "missing_from_truth": found.vertices - compared,
        "missing_from_partition": found.truth_vertices - compared,
        "overlapping_vertices": found.overlapping_vertices,
        **(dict.fromkeys(AGREEMENTS) if found.overlap is None else agreement_scores(found.overlap)),
        "f1": found.f1,
    }
