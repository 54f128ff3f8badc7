"""The multifluid method itself, on any ground.

Fluids find small, pure pieces. For each resolution the pieces are merged and their vertices moved, and the
partition with the shortest description is kept. It is then *mended* until no vertex, split or merge gains
under a model with a density for each community. A warm start is mending alone, so its own result stays put.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fluidspark.algorithms.base import Trial
from fluidspark.algorithms.judging import Fit
from fluidspark.algorithms.multifluid.ground import FLUID_TOLERANCE, Ground, Partition
from fluidspark.algorithms.multifluid.objective import Judge, Likelihood, Modularity
from fluidspark.algorithms.multifluid.regrouping import (
    fluid_counts,
    merge_communities,
    merge_nodes,
    regroup_pieces,
    split_communities,
)
from fluidspark.chance import draw
from fluidspark.options import Options
from fluidspark.threads import in_threads

LEVELS = tuple(2.0**power for power in range(-2, 7))
WEAK = "the evidence for communities is weak: no split describes the edges better than none, and the best is given"

_COLD_MARGIN = 0.25  # what a split or a merge must gain for each vertex that it parts or joins
_WARM_MARGIN = 0.5  # more, so that communities do not flicker from run to run
_SHORTER = 1e-4  # a description must be shorter by this share to lead the search further
_NEAR_BEST = 0.8  # where evidence is weak: the share of the best modularity that a split must have
_STILL_GOOD = 0.93  # and the share of a fresh split's modularity that a warm start must keep
_HIGHEST_RESOLUTION = 2.0**20
_MENDING_ROUNDS = 8
_SETTLING_ROUNDS = 25


@dataclass
class Answer:
    partition: Partition
    unsettled: int = 0
    weak: bool = False
    trials: list[Trial] = field(default_factory=list)
    levels: dict[float, Partition] = field(default_factory=dict)


class Search:
    """`graph_weight` is the whole graph's total strength: a resolution that the user fixes is relative to it."""

    def __init__(self, ground: Ground, options: Options, graph_weight: float) -> None:
        self.ground, self.options, self.key = ground, options, options.seed
        self.whole = ground.whole()
        total = self.whole.fit.total
        self._graph_weight = graph_weight or total
        self._mean_weight = total / (2 * self.whole.fit.edges)
        self._fluids: Partition | None = None
        self._tried: dict[float, Partition] = {}

    def run(self, initial: Partition | None) -> Answer:
        if not self.whole.fit.total:
            return Answer(self.whole)
        answer = (initial and self._from(initial)) or self._afresh(initial)
        if self.options.levels:
            chosen = [trial.value for trial in answer.trials if trial.chosen]
            values = sorted({*LEVELS, self.options.resolution or 1.0})
            self._try([value for value in values if value not in chosen])
            answer.levels = {
                value: answer.partition if value in chosen else self._tried[value] for value in values
            }
        return answer

    def _from(self, initial: Partition) -> Answer | None:
        """The mended partition, unless the evidence for it is weak."""
        answer = self._mend(initial, _WARM_MARGIN, self.options.resolution)
        return answer if self.options.resolution or self._length(answer.partition.fit) < 0 else None

    def _afresh(self, initial: Partition | None) -> Answer:
        resolution = self.options.resolution or self._choose_resolution()
        self._try([resolution])
        if not self.ground.thorough:
            self._tried[resolution] = self._recut(self._tried[resolution], resolution)
        if self.options.resolution or self._length(self._tried[resolution].fit) < 0:
            answer = self._mend(self._tried[resolution], _COLD_MARGIN, self.options.resolution)
        else:
            resolution = self._least_weak()
            answer = self._weak_answer(resolution, initial)
        answer.trials = [
            Trial(
                "resolution",
                value,
                len(fit.sizes),
                fit.modularity(),
                fit.description_length(),
                value == resolution,
            )
            for value, fit in sorted((value, partition.fit) for value, partition in self._tried.items())
        ]
        return answer

    def _least_weak(self) -> float:
        """Without evidence the shortest description is of a split that hardly is one; so modularity comes first."""
        fits = {value: partition.fit for value, partition in self._tried.items()}
        floor = _NEAR_BEST * max(0.0, *(fit.modularity() for fit in fits.values()))
        return min(
            fits, key=lambda value: (fits[value].modularity() < floor, self._length(fits[value]), value)
        )

    def _weak_answer(self, resolution: float, initial: Partition | None) -> Answer:
        best = self._tried[resolution]
        if self._length(best.fit) == math.inf or not self._raises_modularity(best.fit):
            return Answer(self.whole)
        answer = None if initial is None else self._mend(initial, _WARM_MARGIN, resolution)
        if answer is None or answer.partition.fit.modularity() < _STILL_GOOD * best.fit.modularity():
            answer = self._mend(best, _COLD_MARGIN, resolution)
        if len(answer.partition.fit.sizes) == len(self.whole.fit.sizes):
            answer = Answer(best)
        answer.weak = True
        return self._from(answer.partition) or answer

    def _choose_resolution(self) -> float:
        """Powers of two, outwards from 1 for as long as descriptions get shorter."""
        reach = 4 if self.ground.thorough else 2  # how far above the best the search looks
        self._try([0.5, 1.0, 2.0, 4.0] if self.ground.thorough else [1.0, 2.0])
        while True:
            lengths = {value: self._length(partition.fit) for value, partition in self._tried.items()}
            shortest = min(lengths.values())
            level = [
                value for value, length in lengths.items() if length <= shortest + _SHORTER * abs(shortest)
            ]
            best = min(level, key=lambda value: (abs(math.log2(value)), value))
            if max(lengths) < min(best * reach, _HIGHEST_RESOLUTION):
                self._try([2 * max(lengths)])
            elif level == [min(lengths)] and best > LEVELS[0]:
                self._try([best / 2])
            else:
                return best

    def _length(self, fit: Fit) -> float:
        return fit.description_length() if fit.modularity() > 1e-9 else math.inf

    def _raises_modularity(self, fit: Fit) -> bool:
        """Whether the whole graph is the better for this split, which spares small components a weak one."""
        judge = Modularity(1 / self._graph_weight, self._mean_weight)
        return bool(judge.values(fit).sum() > judge.values(self.whole.fit).sum() + 1e-9)

    def _modularity(self, resolution: float) -> Modularity:
        total = self._graph_weight if self.options.resolution else self.whole.fit.total
        return Modularity(resolution / total, self._mean_weight)

    def _try(self, resolutions: list[float]) -> None:
        new = [value for value in resolutions if value not in self._tried]
        if new and self._fluids is None:
            self._fluids = self.ground.cut(self.whole, fluid_counts(self.whole.fit.sizes), self.key)[0]
        found = in_threads(self._climb, new) if self.ground.parallel else map(self._climb, new)
        self._tried.update(zip(new, found, strict=True))

    def _climb(self, resolution: float) -> Partition:
        assert self._fluids is not None
        ground, objective = self.ground, self._modularity(resolution).objective(self.whole.fit)
        tolerance = self.options.tolerance
        # The fluids' borders creep for long, and most of them vanish in the merge.
        rough = tolerance if ground.thorough else max(tolerance, FLUID_TOLERANCE)
        moved = ground.move(self._fluids, objective, self.key, rough)
        merged = ground.regroup(moved, partial(merge_nodes, objective=objective, key=draw(self.key, 1)))
        partition = ground.connected(ground.move(merged, objective, draw(self.key, 2), tolerance))
        return self._recut(partition, resolution) if ground.thorough else partition

    def _recut(self, partition: Partition, resolution: float) -> Partition:
        """Cut the communities into many fluids and then into two, regrouping each time."""
        ground, judge = self.ground, self._modularity(resolution)
        for fine in (True, False):
            key = draw(self.key, 3 + fine)
            pieces, parents = ground.cut(partition, self._counts(partition, fine), key)
            regrouped = ground.regroup(pieces, partial(regroup_pieces, parents=parents, judge=judge, key=key))
            if not ground.thorough and (regrouped := ground.connected(regrouped)).matches(partition):
                break
            objective = judge.objective(partition.fit)
            partition = ground.connected(ground.move(regrouped, objective, key, self.options.tolerance))
        return partition

    def _counts(self, partition: Partition, fine: bool) -> np.ndarray:
        sizes = partition.fit.sizes.astype(np.int64)
        if not fine:
            return np.minimum(sizes, 2)
        if self.ground.thorough:
            return fluid_counts(sizes)
        # Few enough pieces in all that their graph stays small.
        shares = np.round(sizes * 4 / math.sqrt(sizes.sum())).astype(np.int64)
        return np.minimum(fluid_counts(sizes), np.maximum(shares, 4))

    def _judge(self, fit: Fit, resolution: float | None) -> Judge | None:
        return self._modularity(resolution) if resolution else Likelihood.of(fit)

    def _mend(self, partition: Partition, margin: float, resolution: float | None) -> Answer:
        ground, key = self.ground, draw(self.key, 5)
        partition, unsettled = self._settle(ground.connected(partition), resolution)
        for _ in range(_MENDING_ROUNDS):
            if (judge := self._judge(partition.fit, resolution)) is None:
                break
            mended = partition
            for fine in (True, False):
                pieces, parents = ground.cut(mended, self._counts(mended, fine), key)
                pieces.history = mended.history
                mended = ground.connected(
                    ground.regroup(
                        pieces,
                        partial(split_communities, parents=parents, key=key, judge=judge, margin=margin),
                    )
                )
            mended = ground.connected(
                ground.regroup(mended, partial(merge_communities, judge=judge, margin=margin))
            )
            if mended.matches(partition) or self._judge(mended.fit, resolution) is None:
                break
            partition, unsettled = self._settle(mended, resolution)
        return Answer(partition, unsettled)

    def _settle(self, partition: Partition, resolution: float | None) -> tuple[Partition, int]:
        """Move vertices and estimate the densities again, until the one no longer changes the other."""
        allowed = int(self.options.tolerance * self.whole.fit.sizes.sum())
        for rounds_left in reversed(range(min(_SETTLING_ROUNDS, self.options.max_supersteps) + 1)):
            if (judge := self._judge(partition.fit, resolution)) is None:
                return partition, 0
            objective = judge.objective(partition.fit)
            unsettled = self.ground.unsettled(partition, objective)
            if unsettled <= allowed or not rounds_left:
                break
            moved = self.ground.move(partition, objective, draw(self.key, 6), self.options.tolerance)
            partition = self.ground.connected(moved)
        return partition, unsettled
