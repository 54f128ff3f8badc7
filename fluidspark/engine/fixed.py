"""--fixed: vertices that keep their labels, and pass them on.

A fixed label's *code* is its place among the sorted ones. In *coded* labels, a community with a fixed vertex has
that code, and the others have numbers above all codes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.algorithms import find_algorithm
from fluidspark.core.arrow import from_numpy, to_numpy
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.components import fold, inner_edges, join_groups
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.job import Job, RouteResult
from fluidspark.engine.messages import KNOWN, LABELS, Known, Labels, Task
from fluidspark.engine.routes import Routes, as_heard

_APART = 0.1  # under LPA, a group keeps to itself if no other has this share of the weight that it hears


class FixedLabels(NamedTuple):
    values: pa.Array  # distinct and sorted

    @property
    def are_numbers(self) -> bool:
        return bool(pa.types.is_integer(self.values.type))

    @property
    def numbers(self) -> np.ndarray:
        """What each is written as."""
        return to_numpy(self.values).astype(np.int64) if self.are_numbers else np.arange(len(self.values))


@dataclass(frozen=True)
class Pins:
    labels: FixedLabels
    codes: Labels  # kept; -1 for a free vertex

    @classmethod
    def of(cls, blocks: Blocks, labels: FixedLabels, known: Known) -> "Pins":
        return cls(labels, blocks.exchange.run(_as_codes, known, labels).kept(LABELS))

    def initial(self, blocks: Blocks, earlier: Known | None) -> Known:
        """Labels to start from: the fixed ones, and elsewhere the `earlier`."""
        return blocks.exchange.run(_lay_over, self.codes, earlier, self.labels).kept(KNOWN)

    def coded(self, blocks: Blocks, labels: Labels) -> Labels:
        """No community of `labels` may have two fixed labels."""
        return join_groups(blocks, labels, self.codes, len(self.labels.values))

    def spread(self, job: Job, found: RouteResult) -> RouteResult:
        """The method's result, with coded labels. FluidC's fluids began on the fixed vertices, and are done."""
        if job.options.algorithm == "multifluid":
            return replace(found, labels=self._share_out(job, found.labels))
        if job.options.algorithm == "lpa":
            start = job.blocks.exchange.run(_as_initial, self._folded(job.blocks, found.labels, _APART))
            found, first = Routes(replace(job, known={"initial": start.kept(KNOWN)})).run(), found.tally
            found.tally.supersteps += first.supersteps
            found.tally.history = first.history + found.tally.history
        return replace(found, labels=self.coded(job.blocks, found.labels))

    def _share_out(self, job: Job, communities: Labels) -> Labels:
        """A community goes to the label of its fixed vertices. LPA inside it parts it among several."""
        inner = as_heard(inner_edges(job.blocks, communities), None, self.codes)
        options = replace(job.options, algorithm="lpa", directed=False)
        known = {"initial": self.initial(inner, None)}
        found = Routes(Job(inner, job.components, find_algorithm("lpa"), options, job.progress, known)).run()
        spread = self._folded(inner, found.labels, 0.0)
        return job.blocks.exchange.run(_where_coded, spread, communities, len(self.labels.values)).kept(
            LABELS
        )

    def _folded(self, heard: Blocks, labels: Labels, least_share: float) -> Labels:
        """Each group with no fixed vertex joins the one that it hears most, again and again."""
        labels, folded = self.coded(heard, labels), True
        while folded:
            labels, folded = fold(heard, labels, len(self.labels.values), least_share=least_share)
        return labels

    def numbered(self, blocks: Blocks, coded: Labels, min_size: int) -> tuple[Groups, Labels]:
        """The communities, and what to write for them. --min-size folds only those with no fixed vertex."""
        count, run = len(self.labels.values), blocks.exchange.run
        while True:
            free = number_groups(blocks, run(_only_free, coded, count).kept(LABELS))
            coded = run(_where_coded, coded, free.numbers, count).kept(LABELS)
            if (lasting := int(free.counts[free.sizes >= min_size].sum())) == free.count:
                break
            coded, folded = fold(blocks, coded, count + lasting)
            if not folded:
                break
        return number_groups(blocks, coded), run(_written, coded, self.labels).kept(LABELS)


def _codes_of(hashed: np.ndarray, labels: FixedLabels) -> np.ndarray:
    hashes = ids.hashes(labels.values)
    order = np.argsort(hashes)
    codes = order.take(np.searchsorted(hashes, hashed, sorter=order), mode="clip")
    return np.where(hashes[codes] == hashed, codes, -1)


def _as_codes(task: Task, known: Known, labels: FixedLabels) -> None:
    LABELS.keep(task, {"labels": _codes_of(known["label"], labels)})


def _lay_over(task: Task, codes: Labels, earlier: Known | None, labels: FixedLabels) -> None:
    """An earlier result has a fixed label as its number, and a file may have it as its text."""
    others = np.full(len(codes["labels"]), -1) if earlier is None else earlier["label"]
    own = np.where(codes["labels"] >= 0, codes["labels"], _codes_of(others, labels))
    KNOWN.keep(task, {"label": np.where(own >= 0, ids.hashes(from_numpy(labels.numbers))[own], others)})


def _as_initial(task: Task, labels: Labels) -> None:
    KNOWN.keep(task, {"label": labels["labels"]})


def _only_free(task: Task, coded: Labels, count: int) -> None:
    LABELS.keep(task, {"labels": coded["labels"] - count})


def _where_coded(task: Task, coded: Labels, others: Labels, count: int) -> None:
    labels = np.where(coded["labels"] < count, coded["labels"], others["labels"].astype(np.int64) + count)
    LABELS.keep(task, {"labels": labels})


def _written(task: Task, coded: Labels, labels: FixedLabels) -> None:
    codes, numbers = coded["labels"], labels.numbers
    new = codes - len(numbers) + max(int(numbers[-1]) + 1, 0)
    LABELS.keep(task, {"labels": np.where(codes < len(numbers), numbers.take(codes, mode="clip"), new)})
