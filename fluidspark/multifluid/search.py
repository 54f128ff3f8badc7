"""The multifluid method itself, on any route.

Modularity gives each component's coarse communities, and each of them is split as a graph of its own. If the
edges between the pieces show that the coarse communities are groups of them, those are the *cut*. If not, they
only came of modularity's resolution limit, and the pieces take their place. The cut is settled by a likelihood,
and the levels above and below it are built from it alone. A warm start changes only what gains by a wide margin.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Generic

import numpy as np

from fluidspark.algorithms.base import Trials
from fluidspark.core.arrays import ratio, rounded
from fluidspark.metrics.description import Summary
from fluidspark.metrics.objectives import Objective
from fluidspark.multifluid import clouds, decisions
from fluidspark.multifluid.criterion import Criterion
from fluidspark.multifluid.decisions import LADDER, Report
from fluidspark.multifluid.moves import MoveLog
from fluidspark.multifluid.route import Labels, Route
from fluidspark.options import Options

LEVELS = tuple(2.0**power for power in range(-2, 7))
WEAK = "the evidence for communities is weak: no split describes the edges better than none"
MOST_LEVELS = 6
WARM_SHARE = 0.5  # with fewer of its vertices labelled, a component starts afresh

_MOST_LEVELS_ABOVE = 2
_COLD_MARGIN = 0.25  # what a split or a merge must gain for each vertex that it parts or joins
_WARM_MARGIN = 0.5  # more, so that communities do not flicker from run to run
_STILL_GOOD = (
    0.93  # where evidence is weak: the share of a fresh split's modularity that a warm start must keep
)
_WORTH_ANOTHER = 5e-4  # the share that one must gain
_PROMISING = 0.7  # the share of the best modularity so far that another start must have
_CLOUD_VERTICES = 30
_THOROUGH_EDGES = 250_000  # up to here, pieces of the communities get a second chance to raise modularity


@dataclass
class Answer(Generic[Labels]):
    labels: Labels
    unsettled: np.ndarray
    weak: int  # how many components have only weak evidence
    trials: Trials  # `component` is the place in the route's arrays
    hierarchy: list[Labels] = field(default_factory=list)  # the coarsest first
    levels: dict[float, Labels] = field(default_factory=dict)


class Search(Generic[Labels]):
    """`graph_weights` is what a given resolution is relative to: see `Objective.totals`."""

    def __init__(self, route: Route[Labels], options: Options, graph_weights: np.ndarray) -> None:
        self.route, self.options, count = route, options, len(route.edges)
        self._fixed = options.resolution is not None
        self._objective = Objective.of(options)
        self._divisible = (
            (route.ties > 0) & (route.totals > 0) & ((route.vertices > 2) | self._fixed | options.levels)
        )
        self._unit = rounded(ratio(1.0 * self._divisible, graph_weights if self._fixed else route.totals))
        self._scales = self._unit * (options.resolution or 1.0)
        self._unsettled = np.zeros(count, np.int64)
        self._deep = np.zeros(count, bool)  # whether the cut's communities may have levels below
        self._weak, self._doubtful = np.zeros(count, bool), np.zeros(count, bool)
        self._chosen = np.zeros(count)  # the resolution of each cut that was found afresh
        self._tried: list[tuple[np.ndarray, np.ndarray, Summary]] = []  # (mask, resolutions, summary)

    def run(self, initial: Labels | None, warm: np.ndarray, unchanged: bool) -> Answer[Labels]:
        """The `warm` components start from `initial`. If the graph is `unchanged`, that is their cut."""
        warm = warm & self._divisible
        if initial is None or not warm.any():
            labels = self._afresh(self._divisible)
        else:
            labels = self._keep(initial) if unchanged else self._from(initial, warm)
        answer = Answer(labels, self._unsettled, int(self._doubtful.sum()), self._trials())
        if not self._fixed:
            answer.hierarchy = self._hierarchy(labels)
        if self.options.levels:
            for value in sorted({*LEVELS, self.options.resolution or 1.0}):
                answer.levels[value] = labels
                if (other := self._chosen != value).any():
                    route = self.route.at_resolution(value / (self.options.resolution or 1.0))
                    found = self._by_modularity(route, self._unit * value * other, counted=False)
                    answer.levels[value] = self._either(other, found, labels)
        return answer

    def _keep(self, cut: Labels) -> Labels:
        """Only a fresh search can tell whether a component without evidence is weak, or has levels below."""
        strong = self.route.summary(cut).saving(self.route.ties) > 0
        if (others := self._divisible & ~strong).any() and not self._fixed:
            history, self.route.history = self.route.history, MoveLog(len(others))
            self._afresh(others)
            self.route.history, self._unsettled, self._tried = history, np.zeros(len(others), np.int64), []
        self._deep |= strong
        return cut

    def _from(self, initial: Labels, warm: np.ndarray) -> Labels:
        route = self.route
        labels = self._settle(self._either(warm, initial, route.whole()), warm)
        summary = route.summary(labels)
        strong = warm & (self._fixed | (summary.saving(route.ties) > 0))
        labels = self._refine(labels, strong, _WARM_MARGIN)[0]
        if (cold := self._divisible & ~strong).any():
            unsettled, fresh = self._unsettled, self._afresh(cold)
            best = route.summary(fresh).modularity()
            kept = warm & self._weak & (best > 0) & (summary.modularity() >= _STILL_GOOD * best)
            labels = self._either(cold & ~kept, fresh, labels)
            self._unsettled = np.where(kept, unsettled, self._unsettled)
        return labels

    def _afresh(self, wanted: np.ndarray) -> Labels:
        route = self.route
        if self._fixed:
            labels = self._settle(self._by_modularity(route, self._scales * wanted, counted=True), wanted)
            self._note_choice(
                wanted & self._objective.is_modularity,
                np.full(len(wanted), self.options.resolution),
                route.summary(labels),
            )
            return labels
        labels, top = route.divide(self._scales * wanted, decisions.choose_top, True)
        split, resolutions = wanted & (top["step"] >= 0), np.array(LADDER)[top["step"].astype(np.int64)]
        self._weak, self._doubtful = wanted & (top["weak"] > 0), wanted & (top["doubtful"] > 0)
        self._note_ladder(top, wanted)
        blurred = (route.vertices > _CLOUD_VERTICES) & (top["inside"] <= clouds.MOST_INSIDE)
        if (
            suspect := split & blurred & (route.edges <= clouds.MOST_EDGES) & (route.ties == route.edges)
        ).any():
            cloud = route.clouds(labels, suspect)
            labels, split = self._either(cloud, route.whole(), labels), split & ~cloud
            self._deep |= cloud & ~self._weak
        if self.options.directed and self._weak.any():
            other = _from_surplus(route, labels, self._weak, self._scales)
            shown = self._weak & (route.summary(other).saving(route.ties) > 0)
            labels, split, resolutions = (
                self._either(shown, other, labels),
                split | shown,
                np.where(shown, 1, resolutions),
            )
            self._weak, self._doubtful = self._weak & ~shown, self._doubtful & ~shown
        self._chosen[split] = resolutions[split]
        labels, finer = self._refine(labels, split & ~self._weak, _COLD_MARGIN, resolutions)
        if (weak := split & self._weak).any():
            labels = self._settle(labels, weak)
        if not route.rough and (again := finer & (route.edges <= _THOROUGH_EDGES)).any():
            labels = self._search_again(labels, again)
        if finer.any():
            summary = route.summary(labels)
            self._note_choice(finer, 2 ** np.maximum(np.round(np.log2(summary.resolution())), 1), summary)
        return labels

    def _search_again(self, labels: Labels, wanted: np.ndarray) -> Labels:
        """Start once more at the resolution that fits, and keep the shorter description."""
        route, unsettled, deep = self.route, self._unsettled, self._deep
        summary = route.summary(labels)
        other = route.divide(rounded(self._unit * summary.resolution() * wanted), None, False)[0]
        other = self._settle(self._either(wanted, other, labels), wanted)
        other = self._refine(other, wanted, _COLD_MARGIN)[0]
        better = wanted & (route.summary(other).saving(route.ties) > summary.saving(route.ties))
        self._unsettled = np.where(better, self._unsettled, unsettled)
        self._deep = np.where(better, self._deep, deep)
        return self._either(better, other, labels)

    def _by_modularity(self, route: Route[Labels], scales: np.ndarray, counted: bool) -> Labels:
        labels, wanted = route.divide(scales, None, counted)[0], scales > 0
        if self.options.directed and self._objective.is_modularity:
            other = _from_surplus(route, labels, wanted, scales)
            labels = self._either(
                _scores(route, other, scales) > _scores(route, labels, scales), other, labels
            )
        always = route.rough or not self._objective.is_modularity
        if not (wanted := wanted & (always | (route.edges <= _THOROUGH_EDGES))).any():
            return labels
        if self._objective.is_plain:
            return _regrouped(route, labels, wanted, scales, 1)
        criterion, best = Criterion.modularity(scales), np.full(len(scales), -np.inf)
        for round in range(route.regroupings):
            other = _regrouped(route, labels, wanted, scales, 1 + round % 2)
            other = route.settle(other, wanted, lambda _: criterion, rough=True)[0]
            scores = _scores(route, other, scales)
            labels = self._either(wanted & (scores > best), other, labels)
            if not (wanted := wanted & (scores - best > _WORTH_ANOTHER * abs(scores))).any():
                break
            best = scores
        return labels

    def _refine(
        self, labels: Labels, wanted: np.ndarray, margin: float, resolutions: np.ndarray | None = None
    ) -> tuple[Labels, np.ndarray]:
        """Split until nothing gains, merge, and settle what changed. Also gives the components that were split.

        The communities must be settled already, unless they were just found at the given `resolutions`.
        """
        route, every, finer = self.route, wanted, np.zeros(len(wanted), bool)
        if not wanted.any():
            return labels, finer
        for round in range(route.rounds):
            if not wanted.any():
                break
            criterion, eager = self._criterion(labels), resolutions is not None and not round
            split = partial(
                decisions.split_if_it_gains,
                criterion=criterion,
                margin=margin,
                fixed=self._fixed,
                eager=eager,
            )
            pieces, report = route.split(labels, wanted, self._scales if self._fixed else None, split)
            grouping = wanted & (
                not self._fixed and decisions.are_groups(report, route.vertices, margin / _COLD_MARGIN)
            )
            descending = wanted & ~grouping & (report["split"] > 0)
            if resolutions is not None and eager and grouping.any():
                regrouped = route.regroup(pieces, labels, grouping, resolutions, fixed=False)
                labels = self._either(grouping, regrouped, labels)
            if eager and (descending & (report["bound"] > 0)).any():
                pieces = route.split(labels, descending, None, partial(split, sparing=True))[0]
            if descending.any():
                labels = self._settle(self._either(descending, pieces, labels), descending, rough=True)
            self._deep = np.where(wanted, (report["divisible"] > 0) | descending, self._deep)
            finer, wanted = finer | descending, descending
        labels, merged = route.merge(labels, every, self._criterion(labels), margin)
        self._deep |= merged
        changed = finer | merged if resolutions is None else every
        return self._settle(labels, changed) if changed.any() else labels, finer

    def _hierarchy(self, cut: Labels) -> list[Labels]:
        route, above = self.route, [cut]
        heights = np.zeros(len(self._deep), np.int64)
        wanted = self._divisible & ~self._weak & (route.summary(cut).communities > 3)
        while wanted.any() and len(above) <= _MOST_LEVELS_ABOVE:
            labels, wanted = route.group(above[0], wanted)
            if wanted.any():
                above, heights = [labels, *above], heights + wanted
        depths = np.where(self._deep, MOST_LEVELS - 1 - heights, 0)
        largest = float(self.options.max_size or math.inf)
        below = (
            route.split_down(cut, depths, largest)
            if ((depths > 0) | (route.vertices > largest)).any()
            else []
        )
        levels = above + below
        if (heights == len(above) - 1).all():
            return levels
        # Each component begins with its own coarsest level. The engine drops levels that repeat the last.
        firsts = len(above) - 1 - heights
        return route.choose(
            levels, [np.minimum(firsts + level, len(levels) - 1) for level in range(len(levels))]
        )

    def _criterion(self, labels: Labels) -> Criterion:
        return self._fit(self.route.summary(labels))

    def _fit(self, summary: Summary) -> Criterion:
        return (
            Criterion.modularity(self._scales) if self._fixed else Criterion.fitted(summary, self.route.ties)
        )

    def _settle(self, labels: Labels, wanted: np.ndarray, rough: bool = False) -> Labels:
        labels, unsettled = self.route.settle(labels, wanted, self._fit, rough)
        self._unsettled = np.where(wanted, unsettled, self._unsettled)
        return labels

    def _either(self, mask: np.ndarray, chosen: Labels, other: Labels) -> Labels:
        if mask.all() or not mask.any():
            return chosen if mask.all() else other
        return self.route.choose([other, chosen], [mask.astype(np.int64)])[0]

    def _note_ladder(self, top: Report, wanted: np.ndarray) -> None:
        """A step that changed nothing in a component is no trial of its own."""
        before = np.full(len(wanted), math.inf)
        for step, value in enumerate(LADDER):
            if f"{step} communities" in top:
                summary = Summary(*(top[f"{step} {name}"] for name in Summary._fields))
                new = wanted & (summary.communities > 1) & (summary.communities < before)
                self._tried.append((new, np.full(len(wanted), value), summary))
                before = summary.communities

    def _note_choice(self, wanted: np.ndarray, resolutions: np.ndarray, summary: Summary) -> None:
        self._chosen[wanted] = resolutions[wanted]
        self._tried.append((wanted & (summary.communities > 1), resolutions, summary))

    def _trials(self) -> Trials:
        rows = [[np.zeros(0, kind) for kind in (np.int64, float, np.int64, float, float, bool)]]
        for mask, values, every in self._tried:
            summary, edges = Summary(*(each[mask] for each in every)), self.route.ties[mask]
            length = summary.length(edges)
            scores = (summary.communities.astype(np.int64), summary.modularity(), length)
            rows.append([np.flatnonzero(mask), values[mask], *scores, (values == self._chosen)[mask]])
        return Trials(*map(np.concatenate, zip(*rows, strict=True)))


def _regrouped(
    route: Route[Labels], labels: Labels, wanted: np.ndarray, scales: np.ndarray, depth: int
) -> Labels:
    """Pieces of the communities, from so many splits, change sides where that raises modularity."""
    pieces = labels
    for _ in range(depth):
        pieces = route.split(pieces, wanted, None, decisions.keep_apart)[0]
    return route.regroup(pieces, labels, wanted, scales * route.totals, fixed=True)


def _scores(route: Route[Labels], labels: Labels, scales: np.ndarray) -> np.ndarray:
    return rounded(Criterion.modularity(scales).scores(route.summary(labels), route.ties))


def _from_surplus(route: Route[Labels], labels: Labels, wanted: np.ndarray, scales: np.ndarray) -> Labels:
    """Senders and receivers, settled; or `labels`, where those are far better.

    That split is the virtual edges' own best. Moves along real edges can miss it, as noise holds them first.
    """
    other = route.by_surplus()
    if not (
        wanted := wanted & (_scores(route, other, scales) > _PROMISING * _scores(route, labels, scales))
    ).any():
        return labels
    other = route.choose([labels, other], [wanted.astype(np.int64)])[0]
    return route.settle(other, wanted, lambda _: Criterion.modularity(scales))[0]
