"""The multifluid method itself, on any route.

1. Modularity divides each component, as Leiden would.
2. A community that is no real group of its pieces only came of the resolution limit, and the pieces take its place.
3. Single vertices settle. The result is the *cut*.
4. The other levels are built from the cut alone: groups of its communities above, and their pieces below.

`decisions` has the rules of steps 1, 2 and 4. A warm start leaves out step 1, and changes only what is clearly better
changed. With a given resolution there are no decisions, and the search only raises the objective.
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
from fluidspark.multifluid import decisions
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.route import Labels, Route
from fluidspark.multifluid.splitting import Splitting
from fluidspark.multifluid.tuning import TUNING
from fluidspark.options import Options
from fluidspark.options.methods import CUT_ALONE

LEVELS = tuple(2.0**power for power in range(-2, 7))  # the resolutions of --levels
WEAK = "the evidence for communities is weak: no split describes the edges better than none"


@dataclass
class Answer(Generic[Labels]):
    labels: Labels
    unsettled: np.ndarray
    weak: int  # how many components were divided with no evidence
    trials: Trials  # `component` is the place in the route's arrays
    hierarchy: list[Labels] = field(default_factory=list)  # the coarsest first
    levels: dict[float, Labels] = field(default_factory=dict)


class Search(Generic[Labels]):
    def __init__(self, route: Route[Labels], options: Options, graph_weights: np.ndarray) -> None:
        """`graph_weights` is what a given resolution is relative to: see `Objective.totals`."""
        self._route = route
        self._options = options
        self._objective = Objective.of(options)
        self._flat = options.resolution is not None
        self._resolution = options.first_resolution or 1.0
        self._divisible = (route.moments.edges > 0) & (route.totals > 0)
        self._unit = rounded(ratio(1.0 * self._divisible, graph_weights if self._flat else route.totals))
        self._scales = self._unit * self._resolution
        self._splitting = Splitting(options.max_supersteps)
        self._unsettled = np.zeros(len(route.totals), np.int64)
        self._indivisible = np.zeros(len(route.totals), bool)  # these are spared a look for levels below
        self._first: tuple[np.ndarray, Summary] | None = None  # the components divided afresh, and how

    def run(self, initial: Labels | None, known: np.ndarray, unchanged: bool) -> Answer[Labels]:
        """A component starts from `initial` if half its vertices are `known`. If `unchanged`, that is its cut."""
        route = self._route
        warm = self._divisible & (2 * known >= route.vertices)
        if initial is None or not warm.any():
            cut = self._afresh(self._divisible)
        elif unchanged:
            cut = initial
            self._descend(cut, warm & (not self._flat), TUNING.chance_margin)  # to learn what is indivisible
        else:
            cut = self._from(initial, warm)
        summary = route.summary(cut)
        weak = (summary.communities > 1) & ~self._has_evidence(summary)
        answer = Answer(cut, self._unsettled, 0 if self._flat else int(weak.sum()), self._trials(summary))
        if not self._flat:
            alone = self._options.cut == CUT_ALONE
            answer.hierarchy = [cut] if alone else self._hierarchy(cut, summary.communities)
        for value in sorted({*LEVELS, self._resolution}) if self._options.levels else ():
            answer.levels[value] = cut
            if value != self._options.resolution:
                other = route.at_resolution(value / self._resolution)
                answer.levels[value] = self._by_modularity(other, self._unit * value, None)
        return answer

    def _afresh(self, wanted: np.ndarray) -> Labels:
        route = self._route
        scales = self._scales * wanted
        if self._flat:
            labels = self._settle(self._by_modularity(route, scales, route.history), wanted)
            self._first = wanted & self._objective.is_modularity, route.summary(labels)
            return labels
        labels = route.divide(scales, decisions.divide_component, route.history)
        if self._options.directed:
            other = _from_surplus(route, labels, scales * ~self._has_evidence(route.summary(labels)))
            labels = _either(route, self._has_evidence(route.summary(other)), other, labels)
        self._first = wanted, route.summary(labels)
        divided = wanted & (route.summary(labels).communities > 1)
        return self._settle(self._descend(labels, divided, TUNING.chance_margin), divided)

    def _from(self, initial: Labels, warm: np.ndarray) -> Labels:
        route = self._route
        labels = self._settle(_either(route, warm, initial, route.whole()), warm)
        summary = route.summary(labels)
        sound = warm & (self._flat | self._has_evidence(summary))
        if sound.any():
            labels = self._revise(labels, sound)
        if (cold := self._divisible & ~sound).any():
            unsettled = self._unsettled
            fresh = self._afresh(cold)
            best = route.summary(fresh)
            kept = warm & (best.communities > 1) & ~self._has_evidence(best)
            kept &= summary.modularity() >= TUNING.still_good * best.modularity()
            labels = _either(route, cold & ~kept, fresh, labels)
            self._unsettled = np.where(kept, unsettled, self._unsettled)
            self._indivisible &= ~kept
        return labels

    def _revise(self, labels: Labels, wanted: np.ndarray) -> Labels:
        """Merge and split yesterday's communities, where the case for it is clear."""
        route = self._route
        caution = TUNING.hysteresis
        before = route.summary(labels).communities
        resolutions = self._scales * route.totals * wanted / TUNING.still_good
        merging = route.group(labels, resolutions, None if self._flat else TUNING.chance_margin * caution)
        decide = None if self._flat else self._below_cut(math.inf)
        splitting = self._splitting._replace(scales=self._scales * TUNING.still_good, decide=decide)
        labels = _finest(route, merging.labels, 1 * wanted, splitting)
        labels = self._descend(labels, wanted & (not self._flat), TUNING.chance_margin / caution)
        return self._settle(labels, merging.accepted | (route.summary(labels).communities > before))

    def _descend(self, labels: Labels, wanted: np.ndarray, margin: float) -> Labels:
        if not wanted.any():
            return labels
        decide = partial(decisions.split_above_cut, totals=self._route.totals, margin=margin)
        levels, indivisible = self._route.split(
            labels, TUNING.depth * wanted, self._splitting._replace(decide=decide)
        )
        self._indivisible = np.where(wanted, indivisible, self._indivisible)
        return [labels, *levels][-1]

    def _settle(self, labels: Labels, wanted: np.ndarray) -> Labels:
        if wanted.any():
            scales = self._scales if self._flat else self._scales * (1 - TUNING.indifference)
            labels, unsettled = self._route.settle(labels, scales * wanted)
            self._unsettled = np.where(wanted, unsettled, self._unsettled)
        return labels

    def _by_modularity(self, route: Route[Labels], scales: np.ndarray, history: MoveLog | None) -> Labels:
        labels = route.divide(scales, None, history)
        if self._options.directed and self._objective.is_modularity:
            other = _from_surplus(route, labels, scales)
            labels = _either(
                route, _value(route, other, scales) > _value(route, labels, scales), other, labels
            )
        # Leiden's own pieces know nothing of virtual edges, so there those of one or two splits are tried in turn.
        for round in range(route.misplaces_pieces if self._objective.is_plain else TUNING.patience // 2):
            best = _value(route, labels, scales)
            pieces = _finest(route, labels, (1 + round % 2) * (scales > 0), self._splitting)
            other = route.regroup(pieces, labels, scales)
            gains = (_value(route, other, scales) - best) * (scales > 0)
            labels = _either(route, gains > 0, other, labels)
            scales = scales * (gains > TUNING.worth_another * abs(best))
            if not scales.any():
                break
        return labels

    def _hierarchy(self, cut: Labels, communities: np.ndarray) -> list[Labels]:
        route = self._route
        levels = [cut]
        distinct = [np.ones(len(communities), bool)]  # whether each level has more communities than the last
        wanted = communities > 2
        for resolution in TUNING.lower_resolutions:
            if wanted.any():
                grouping = route.group(levels[0], resolution * wanted, TUNING.chance_margin)
                # Links that are chance stay so at any resolution.
                wanted &= grouping.accepted | ~grouping.proposed
                if grouping.accepted.any():
                    levels.insert(0, grouping.labels)
                    distinct.insert(1, grouping.accepted)
        largest = float(self._options.max_size or math.inf)
        splitting = self._splitting._replace(
            decide=self._below_cut(largest), largest=largest, for_levels=True
        )
        depths = TUNING.depth * ((communities > 1) & ~self._indivisible)
        if splitting.chooses(route.vertices, depths).any():
            levels += route.split(cut, depths, splitting)[0]
        # Each component begins with its own coarsest level. The engine drops levels that repeat the last.
        places = np.cumsum(distinct + distinct[:1] * (len(levels) - len(distinct)), axis=0)
        return [route.choose(levels, (places[1:] <= depth + 1).sum(axis=0)) for depth in range(len(levels))]

    def _below_cut(self, largest: float) -> decisions.Decide:
        route = self._route
        return partial(
            decisions.split_below_cut, totals=route.totals, vertices=route.vertices, largest=largest
        )

    def _has_evidence(self, summary: Summary) -> np.ndarray:
        return summary.saving(self._route.moments.effective_edges(self._route.vertices)) > 0

    def _trials(self, cut: Summary) -> Trials:
        """The first division; and a cut that is finer, under the power of 2 nearest to the resolution that fits it."""
        afresh, first = self._first or (np.zeros(len(cut.total), bool), cut)
        finer = afresh & (cut.communities > first.communities)
        fitting = 2 ** np.maximum(np.round(np.log2(cut.resolution())), 1)
        rows = []
        for listed, summary, values, chosen in (
            (finer, first, np.ones(len(finer)), False),
            (afresh & (cut.communities > 1), cut, np.where(finer, fitting, self._resolution), True),
        ):
            places = np.flatnonzero(listed)
            summary = Summary(*(sums[places] for sums in summary))
            length = summary.length(self._route.moments.edges[places])
            scores = (summary.communities.astype(np.int64), summary.modularity(), length)
            rows.append((places, values[places], *scores, np.full(len(places), chosen)))
        return Trials(*map(np.concatenate, zip(*rows, strict=True)))


def _either(route: Route[Labels], mask: np.ndarray, chosen: Labels, other: Labels) -> Labels:
    return other if chosen is other else route.choose([other, chosen], mask.astype(np.int64))


def _finest(route: Route[Labels], labels: Labels, depths: np.ndarray, splitting: Splitting) -> Labels:
    return [labels, *route.split(labels, depths, splitting)[0]][-1]


def _value(route: Route[Labels], labels: Labels, scales: np.ndarray) -> np.ndarray:
    summary = route.summary(labels)
    return rounded(ratio(summary.internal - scales * summary.squares, summary.total))


def _from_surplus(route: Route[Labels], labels: Labels, scales: np.ndarray) -> Labels:
    """Senders and receivers, settled; or `labels`, where those are twice as good.

    That split is the virtual edges' own best. Moves along real edges can miss it, as noise holds them first.
    """
    if not scales.any():
        return labels
    other = route.by_surplus()
    promising = (scales > 0) & (2 * _value(route, other, scales) > _value(route, labels, scales))
    if not promising.any():
        return labels
    return route.settle(_either(route, promising, other, labels), scales * promising)[0]
