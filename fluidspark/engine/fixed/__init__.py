"""--fixed: vertices that keep their labels, and pass them on.

A fixed label's *code* is its place among the sorted ones. In *coded* labels, a community with a fixed vertex has
that code, and the others have numbers above all codes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, to_numpy
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.components import fold, join_groups
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.fixed.spreading import share_out, take_over
from fluidspark.engine.job import Job, RouteResult
from fluidspark.engine.messages import GIVEN_LABELS, LABELS, GivenLabels, Labels, Task, VertexInputs
from fluidspark.engine.routes import Routes, as_heard


class FixedLabels(NamedTuple):
    values: pa.Array  # distinct and sorted

    @property
    def are_numbers(self) -> bool:
        return bool(pa.types.is_integer(self.values.type))

    @property
    def numbers(self) -> np.ndarray:
        """The community number that each fixed label gets in the result."""
        return to_numpy(self.values).astype(np.int64) if self.are_numbers else np.arange(len(self.values))


@dataclass(frozen=True)
class Pins:
    labels: FixedLabels
    codes: Labels  # kept; -1 for a free vertex

    @classmethod
    def of(cls, blocks: Blocks, labels: FixedLabels, given: GivenLabels) -> "Pins":
        return cls(labels, blocks.exchange.run(_as_codes, given, labels).kept(LABELS))

    def as_seeds(self, job: Job) -> Job:
        """The fixed labels to start from, and elsewhere those of --init."""
        step = job.blocks.exchange.run(_lay_over, self.codes, job.inputs.get("initial"), self.labels)
        inputs = job.inputs | VertexInputs(initial=step.kept(GIVEN_LABELS))
        return replace(job, blocks=as_heard(job.blocks, None, self.codes), inputs=inputs)

    def coded(self, blocks: Blocks, labels: Labels) -> Labels:
        """No community of `labels` may have two fixed labels."""
        return join_groups(blocks, labels, self.codes, len(self.labels.values))

    def spread(self, job: Job, found: RouteResult) -> RouteResult:
        """The method's result, with coded labels. One that grew from them as seeds is done."""
        blocks, count = job.blocks, len(self.labels.values)
        if job.algorithm.fixing == "seeds":
            return replace(found, labels=self.coded(blocks, found.labels))
        labels = share_out(blocks, found.labels, self.codes, count)
        if job.algorithm.fixing == "afterwards":
            return replace(found, labels=labels)
        labels = take_over(blocks, labels, job.components.numbers, count)
        inputs = VertexInputs(initial=blocks.exchange.run(_as_initial, labels).kept(GIVEN_LABELS))
        settled = Routes(replace(job, blocks=as_heard(blocks, None, self.codes), inputs=inputs)).run()
        settled.tally.supersteps += found.tally.supersteps
        settled.tally.history = found.tally.history + settled.tally.history
        return replace(settled, labels=self.coded(blocks, settled.labels))

    def numbered(self, blocks: Blocks, coded: Labels, min_size: int) -> tuple[Groups, Labels, int]:
        """The communities, what to write for them, and the number of small ones that have no friend to join.

        --min-size folds only those with no fixed vertex.
        """
        count, run = len(self.labels.values), blocks.exchange.run
        while True:
            friendless = 0
            free = number_groups(blocks, run(_only_free, coded, count).kept(LABELS))
            coded = run(_where_coded, coded, free.numbers, count).kept(LABELS)
            if (lasting := int(free.counts[free.sizes >= min_size].sum())) == free.count:
                break
            coded, merged, friendless = fold(blocks, coded, count + lasting, signed=blocks.objective.signed)
            if not merged:
                break
        return number_groups(blocks, coded), run(_written, coded, self.labels).kept(LABELS), friendless


def _codes_of(hashed: np.ndarray, labels: FixedLabels) -> np.ndarray:
    hashes = ids.hashes(labels.values)
    order = np.argsort(hashes)
    codes = order.take(np.searchsorted(hashes, hashed, sorter=order), mode="clip")
    return np.where(hashes[codes] == hashed, codes, -1)


def _as_codes(task: Task, given: GivenLabels, labels: FixedLabels) -> None:
    LABELS.keep(task, {"labels": _codes_of(given["label"], labels)})


def _lay_over(task: Task, codes: Labels, earlier: GivenLabels | None, labels: FixedLabels) -> None:
    """An earlier result has a fixed label as its number, and a file may have it as its text."""
    others = np.full(len(codes["labels"]), -1) if earlier is None else earlier["label"]
    own = np.where(codes["labels"] >= 0, codes["labels"], _codes_of(others, labels))
    GIVEN_LABELS.keep(
        task, {"label": np.where(own >= 0, ids.hashes(from_numpy(labels.numbers))[own], others)}
    )


def _as_initial(task: Task, labels: Labels) -> None:
    GIVEN_LABELS.keep(task, {"label": labels["labels"]})


def _only_free(task: Task, coded: Labels, count: int) -> None:
    LABELS.keep(task, {"labels": coded["labels"] - count})


def _where_coded(task: Task, coded: Labels, others: Labels, count: int) -> None:
    labels = np.where(coded["labels"] < count, coded["labels"], others["labels"].astype(np.int64) + count)
    LABELS.keep(task, {"labels": labels})


def _written(task: Task, coded: Labels, labels: FixedLabels) -> None:
    codes, numbers = coded["labels"], labels.numbers
    new = codes - len(numbers) + max(int(numbers[-1]) + 1, 0)
    LABELS.keep(task, {"labels": np.where(codes < len(numbers), numbers.take(codes, mode="clip"), new)})
