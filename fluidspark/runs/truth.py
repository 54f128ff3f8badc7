"""A partition beside a truth."""

from typing import Any

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table, id_bits, renamed
from fluidspark.core.progress import Progress
from fluidspark.engine.blocks.loading import ATTRIBUTES, load_attributes
from fluidspark.engine.evaluation.comparing import Comparison, compare_labels
from fluidspark.engine.exchange import Exchange, Loaded, Source, Step
from fluidspark.errors import InputError
from fluidspark.metrics.agreement import AGREEMENTS, LINKAGES, agreement_scores, linkage_scores

NO_NMI = "the truth overlaps, so there is no NMI: `fluidspark evaluate` gives F1 against it"


def add_nmi(run: Run, truth: Table, backend: Backend, progress: Progress, scratch: str | None) -> None:
    labels = renamed(run.tables["partitions"].select(["id", "community"]), "id", "label")
    run.summary["nmi"] = compare(backend.table(labels), truth, backend, scratch)["nmi"]
    if run.summary["nmi"] is None:
        progress.note(NO_NMI)


def count_labels(partition: Table, truth: Table | None, backend: Backend, scratch: str | None) -> Comparison:
    """Of tables of one engine, with the columns id and label."""
    as_text = truth is not None and (id_bits(partition) is None) != (id_bits(truth) is None)
    tables = {"partition": partition, "truth": truth}
    sources: dict[str, Source] = {
        name: (table, load_attributes) for name, table in tables.items() if table is not None
    }

    def program(exchange: Exchange, loaded: dict[str, Step[Loaded]]) -> Comparison:
        ours, theirs = (loaded[name].received(ATTRIBUTES) if name in loaded else [] for name in tables)
        return compare_labels(exchange, ours, theirs, as_text, cover=True)[0]

    return backend.run_steps(sources, program, scratch)


def compare(partition: Table, truth: Table, backend: Backend, scratch: str | None) -> dict[str, Any]:
    found = count_labels(partition, truth, backend, scratch)
    if not found.compared_vertices:
        raise InputError(
            f"none of the partition's {found.vertices:,} vertices is among the truth's "
            f"{found.truth_vertices:,}: check that each has the id in its first column, written the same way"
        )
    compared = found.compared_vertices
    scores: dict[str, Any] = dict.fromkeys(AGREEMENTS + LINKAGES)
    if found.overlap is not None:
        scores = agreement_scores(found.overlap) | linkage_scores(found.overlap, found.bcubed)
    return {
        "vertices": found.vertices,
        "communities": found.communities,
        "truth_communities": found.truth_communities,
        "compared_vertices": compared,
        "missing_from_truth": found.vertices - compared,
        "missing_from_partition": found.truth_vertices - compared,
        "overlapping_vertices": found.overlapping_vertices,
        "overlapping_in_partition": found.overlapping_in_partition,
        **scores,
        "f1": found.f1,
    }
