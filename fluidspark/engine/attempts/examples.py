"""--cut-like: a few labelled vertices, the *examples*, choose among partitions at different scales.

A partition's likeness is the product of two scores. AMI on the examples sees what is wrongly joined or parted among
them. But if they are a few whole entities, a community can swallow many others and still join no two of those. So
the second score is Fowlkes and Mallows's: the pairs of examples that are rightly together, over the root of all the
pairs that their communities put them in. Leaving members unlabelled scales it alike for every partition.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fluidspark.core.arrays import rank
from fluidspark.core.random import draws
from fluidspark.core.wording import counted
from fluidspark.engine.attempts import Attempt, attempt_afresh, reshaped
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.building import attach_labels
from fluidspark.engine.components.groups import Groups
from fluidspark.engine.exchange import Loaded, Step
from fluidspark.engine.job import Job
from fluidspark.engine.messages import Arrays, GivenLabels, Labels, Task, Topic
from fluidspark.errors import InputError
from fluidspark.metrics.agreement import Overlap, Sizes, agreement_scores

Picked = Arrays[Literal["rows"]]
_PICKED = Topic[Picked]("picked")

_MOST_EXAMPLES = 100_000  # the driver holds them, so of more it takes a sample
_STRIDE = 4.0  # between the resolutions that are tried first
_MOST_STRIDES = 12  # in each direction


@dataclass(frozen=True)
class Examples:
    blocks: Blocks
    picked: Picked  # kept
    labels: np.ndarray  # 0, 1, 2... for each example, in the order of the ids

    @classmethod
    def of(cls, blocks: Blocks, loaded: Step[Loaded]) -> "Examples":
        given, matched = attach_labels(blocks, loaded, "--cut-like")
        step = blocks.exchange.run(_pick, given, blocks.starts, _MOST_EXAMPLES / max(matched, 1))
        return cls(blocks, step.kept(_PICKED), rank(np.concatenate(step.reports))[1])

    def fault(self) -> str | None:
        """Why these labels of --cut-like cannot choose a scale, if they cannot."""
        if not len(self.labels):
            return "none of the vertices of --cut-like is in the graph: check that its ids are written as in the edges"
        if not self.labels.any() or not Sizes.of(self.labels).pairs():
            found = f"{counted(len(self.labels), 'vertex', 'vertices')} with {counted(self.labels.max() + 1, 'label')}"
            return (
                f"--cut-like has {found} in the graph: it needs two that share a label, and one with another"
            )
        return None

    def likeness(self, groups: Groups) -> float:
        numbers = np.concatenate(self.blocks.exchange.run(_look_up, self.picked, groups.numbers).reports)
        overlap = Overlap.of(rank(numbers)[1], self.labels)
        companions = int((groups.size_table.of(numbers) - 1).sum())
        return agreement_scores(overlap)["ami"] * overlap.pieces.pairs() / math.sqrt(companions or 1)


def attach_examples(job: Job, loaded: dict[str, Step[Loaded]], optional: bool) -> Examples | None:
    """Where they are `optional`, as in a window of `track`, too few are only a warning."""
    if "examples" not in loaded:
        return None
    examples = Examples.of(job.blocks, loaded["examples"])
    if (fault := examples.fault()) is None:
        return examples
    if not optional:
        raise InputError(fault)
    job.progress.warn(fault)
    return None


def closest_scale(job: Job, examples: Examples, own: Attempt) -> Attempt:
    """The attempt with its cut, one of its levels or a flat partition as the communities. Ties go to the earlier."""
    plain = replace(own.options, cut_like=None)
    best, options, communities = examples.likeness(own.communities), plain, own.communities
    for level, groups in enumerate(own.hierarchy):
        groups = groups if plain.min_size == 1 else reshaped(job, groups.numbers)[0]
        if (likeness := examples.likeness(groups)) > best:
            best, options, communities = likeness, replace(plain, cut=level), groups
    likeness, flat = _closest_resolution(job, examples)
    if likeness > best:
        options, communities = flat.options, flat.communities
    return replace(own, options=options, communities=communities, written=communities.numbers)


def _closest_resolution(job: Job, examples: Examples) -> tuple[float, Attempt]:
    """From 1, stride up and down until likeness falls, and then look halfway to each side of the best."""

    def tried(resolution: float) -> tuple[float, Attempt]:
        flat = attempt_afresh(
            job, None, replace(job.options, resolution=resolution, cut_like=None, levels=False)
        )
        return examples.likeness(flat.communities), flat

    best = start = tried(1.0)
    for stride, last_count in ((_STRIDE, job.blocks.vertices), (1 / _STRIDE, job.components.count)):
        before = start
        for power in range(1, _MOST_STRIDES + 1):
            if before[1].communities.count == last_count or (found := tried(stride**power))[0] < before[0]:
                break
            best, before = (found if found[0] > best[0] else best), found
    middle = best[1].options.first_resolution or 1.0
    return max([best, *(tried(middle * _STRIDE**half) for half in (-0.5, 0.5))], key=lambda found: found[0])


def _pick(task: Task, given: GivenLabels, starts: np.ndarray, share: float) -> np.ndarray:
    rows = np.flatnonzero(given["label"] >= 0)
    if share < 1:
        rows = rows[draws(0, rows + starts[task.index]) < share * 2**63]
    _PICKED.keep(task, {"rows": rows})
    return given["label"][rows]


def _look_up(task: Task, picked: Picked, numbers: Labels) -> np.ndarray:
    return numbers["labels"][picked["rows"]]
