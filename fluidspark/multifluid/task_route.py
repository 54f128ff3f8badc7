"""The search's operations on components that one task holds.

A partition is an array with a label for each vertex. All of a task's components are searched at once, end to end,
so that many small ones cost no more calls than one large one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fluidspark.algorithms.base import ignore_superstep
from fluidspark.core.arrays import sum_labels
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.machine import release_memory
from fluidspark.metrics.description import Fit, Summary
from fluidspark.metrics.virtual import Strengths, at_resolution
from fluidspark.multifluid.clouds import are_clouds
from fluidspark.multifluid.criterion import Criterion
from fluidspark.multifluid.decisions import (
    Decide,
    Report,
    by_component,
    group_if_supported,
    merge_if_it_gains,
    regroup,
)
from fluidspark.multifluid.leiden import SWEEPS, raise_modularity
from fluidspark.multifluid.moves import MoveLog, Mover
from fluidspark.multifluid.network import Network, by_first_member, renumbered
from fluidspark.multifluid.quotient import Quotient, either
from fluidspark.multifluid.route import ROUGH_TOLERANCE, Route
from fluidspark.multifluid.splitting import split_down, split_parts, worth_splitting
from fluidspark.options import Options

_MUCH_MEMORY = 2**22  # entries


class TaskRoute(Route[np.ndarray]):
    rounds = 5
    regroupings = 4

    def __init__(self, network: Network, options: Options, watch: Callable[[int], None]) -> None:
        self._network, self._options, self._tolerance = network, options, options.tolerance
        self._cap, self._rounds = min(SWEEPS, options.max_supersteps), options.max_supersteps
        self._components = np.arange(network.parts, dtype=np.uint32)
        self.vertices, self.edges, self.totals = network.sizes(), network.entries() / 2, network.totals()
        self.ties, self.history = network.ties(), MoveLog(network.parts, watch)
        self._measured: tuple[np.ndarray, Fit] | None = None
        self._solid: tuple[np.ndarray, np.ndarray] | None = None  # labels, and a mask of them

    def at_resolution(self, times: float) -> "TaskRoute":
        if (strengths := self._network.strengths).ndim == 1:
            return self
        return TaskRoute(
            self._network._replace(strengths=at_resolution(strengths, times)), self._options, ignore_superstep
        )

    def whole(self) -> np.ndarray:
        return self._network.whole()

    def by_surplus(self) -> np.ndarray:
        return renumbered(2 * self.whole() + (Strengths.of(self._network.strengths).surplus_share > 0))

    def choose(self, partitions: list[np.ndarray], choices: list[np.ndarray]) -> list[np.ndarray]:
        chosen = [partitions[choice[0]] for choice in choices]
        for place, choice in enumerate(choices):
            for index in np.flatnonzero(np.bincount(choice)).tolist():
                if index != choice[0]:
                    chosen[place] = either(self._network, choice == index, partitions[index], chosen[place])
        return chosen

    def summary(self, labels: np.ndarray) -> Summary:
        return Summary.of(self._measure(labels)[1], self._network.parts)

    def divide(self, scales: np.ndarray, decide: Decide | None, counted: bool) -> tuple[np.ndarray, Report]:
        network, history = self._network, self.history if counted else None
        labels = raise_modularity(network, scales, cap=self._cap, history=history)
        if len(network.graph.neighbours) > _MUCH_MEMORY:
            release_memory()
        labels = self._measure(either(network, scales > 0, labels, self.whole()))[0]
        return (labels, {}) if decide is None else self._decide(labels, np.ones(len(scales), bool), decide)

    def clouds(self, labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        network, members = self._network.inside(self.whole(), wanted)
        found = wanted.copy()
        found[wanted] = are_clouds(network, renumbered(labels[members]))
        return found

    def split(
        self, labels: np.ndarray, wanted: np.ndarray, scales: np.ndarray | None, decide: Decide
    ) -> tuple[np.ndarray, Report]:
        components, strengths = self._components_of(labels), self._network.strengths
        solid, pieces, reports = self._still_solid(labels), labels.copy(), []
        if (known := wanted[components] & solid).any():
            reports.append((decide(self._as_nodes(labels, known))[1], components[known]))

        def work(network: Network, members: np.ndarray, chosen: np.ndarray) -> tuple[Report, np.ndarray]:
            found, report = split_parts(network, strengths[members], components[chosen], scales, decide)
            pieces[members] = _named(found, members) + np.uint32(len(labels))
            solid[chosen] = ~(report["split"] | report["divisible"]) if report else False
            return report, components[chosen]

        reports += self._network.map_inside(labels, wanted[components] & ~solid, work)
        self._solid = labels, solid
        report = {name: np.concatenate([each[name] for each, _ in reports]) for name in reports[0][0]}
        return renumbered(pieces), by_component(
            report, np.concatenate([each for _, each in reports]), len(wanted)
        )

    def split_down(self, labels: np.ndarray, depths: np.ndarray, largest: float) -> list[np.ndarray]:
        depths, strengths = depths[self._components_of(labels)], self._network.strengths
        chosen = worth_splitting(np.bincount(labels), depths * ~self._still_solid(labels), largest)

        def work(
            network: Network, members: np.ndarray, chosen: np.ndarray
        ) -> tuple[np.ndarray, list[np.ndarray]]:
            levels = split_down(network, strengths[members], depths[chosen], largest)
            return members, [_named(level, members) for level in levels]

        batches, levels = self._network.map_inside(labels, chosen, work), []
        for depth in range(max((len(found) for _, found in batches), default=0)):
            labels = labels.copy()
            for members, found in batches:
                if depth < len(found):
                    labels[members] = found[depth] + np.uint32(len(labels))
            levels.append(labels := renumbered(labels))
        return levels

    def _still_solid(self, labels: np.ndarray) -> np.ndarray:
        """The communities that the last `split` found no way to split, and that have kept their members since."""
        if self._solid is None:
            return np.zeros(int(labels.max()) + 1, bool)
        return _unchanged(labels, *self._solid)

    def _as_nodes(self, labels: np.ndarray, chosen: np.ndarray) -> Quotient:
        """A part of one node for each chosen community."""
        fit, count = Fit(*(each[chosen] for each in self._measure(labels)[1])), int(chosen.sum())
        graph = Graph(np.zeros(count + 1, np.int64), np.zeros(0, np.uint32), np.zeros(0, np.float32))
        network = Network(graph, fit.internal, np.arange(count + 1))
        return Quotient(network, fit.sizes, fit.internal, fit.volumes, np.zeros(count), fit.parts)

    def regroup(
        self,
        pieces: np.ndarray,
        parents: np.ndarray,
        wanted: np.ndarray,
        resolutions: np.ndarray,
        fixed: bool,
    ) -> np.ndarray:
        return self._decide(pieces, wanted, partial(regroup, resolutions=resolutions, fixed=fixed), parents)[
            0
        ]

    def group(self, labels: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels, report = self._decide(labels, wanted, group_if_supported)
        return labels, report["grouped"] > 0

    def _decide(
        self, labels: np.ndarray, wanted: np.ndarray, decide: Decide, parents: np.ndarray | None = None
    ) -> tuple[np.ndarray, Report]:
        """Contract the communities, and group them as `decide` says. It is also told their `parents`, if any."""
        network, members, components = self._network, slice(None), self._components[wanted]
        if not wanted.all():
            network, members = network.inside(self.whole(), wanted)  # type: ignore[assignment]
            network = network._replace(strengths=self._network.strengths[members])
        own = labels if wanted.all() else renumbered(labels[members])
        nodes, more = Quotient.of(network, own, network.strengths, components), {}
        if parents is not None:
            more["parents"] = np.empty(len(nodes.sizes), np.uint32)
            more["parents"][own] = parents[members]
        groups, report = decide(nodes, **more)
        if parents is not None or int(groups.max()) + 1 < len(groups):
            labels = groups[own] if wanted.all() else _placed(labels, members, groups[own])
        return labels, by_component(report, components, len(wanted))

    def merge(
        self, labels: np.ndarray, wanted: np.ndarray, criterion: Criterion, margin: float
    ) -> tuple[np.ndarray, np.ndarray]:
        labels, report = self._decide(
            labels, wanted, partial(merge_if_it_gains, criterion=criterion, margin=margin)
        )
        return labels, report["merged"] > 0

    def settle(
        self, labels: np.ndarray, wanted: np.ndarray, fit: Callable[[Summary], Criterion], rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        network, unsettled = self._network, np.zeros(len(wanted), np.int64)
        tolerance = max(self._tolerance, ROUGH_TOLERANCE * rough)
        for round in range(self._rounds + 1):
            labels, measured = self._measure(labels)
            moved, model = (
                labels.copy(),
                fit(Summary.of(measured, network.parts)).after(round).model(measured),
            )
            mover = Mover(network, moved, np.zeros(network.parts), model)
            unsettled = np.where(wanted, mover.count_unsettled(wanted), unsettled)
            wanted = wanted & (unsettled > tolerance * self.vertices)
            if not wanted.any() or round == self._rounds:
                break
            mover.move(wanted, self._cap, tolerance / 10, self.history)
            labels = moved
        return labels, unsettled

    def _measure(self, labels: np.ndarray) -> tuple[np.ndarray, Fit]:
        """The connected pieces of the communities, and their fit."""
        if self._measured is None or self._measured[0] is not labels:
            labels, inner = self._network.connected(labels)
            sizes = np.bincount(labels).astype(np.float64)
            sums = (sum_labels(labels, values, len(sizes)) for values in (self._network.strengths, inner))
            self._measured = labels, Fit(sizes, *sums, self._components_of(labels))  # type: ignore[call-arg]
        return self._measured

    def _components_of(self, labels: np.ndarray) -> np.ndarray:
        return np.repeat(self._components, np.diff(self._network.label_bounds(labels)))


def _placed(labels: np.ndarray, members: np.ndarray | slice, others: np.ndarray) -> np.ndarray:
    """`labels`, with other communities for some of the vertices."""
    labels = labels.copy()
    labels[members] = others + np.uint32(len(labels))
    return renumbered(labels)


def _named(labels: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each community by one of its members, so that batches share no label."""
    return members[by_first_member(labels)]


@kernel
def _unchanged(labels: np.ndarray, before: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A mask of the communities that are also chosen ones of the partition `before`."""
    count = np.int64(labels.max()) + 1
    sources, sizes, old_sizes = (
        np.empty(count, np.uint32),
        np.zeros(count, np.uint32),
        np.zeros(len(chosen), np.uint32),
    )
    same = np.ones(count, np.bool_)
    for vertex in range(len(labels)):
        label = labels[vertex]
        same[label] &= (sizes[label] == 0) | (sources[label] == before[vertex])
        sources[label] = before[vertex]
        sizes[label] += 1
        old_sizes[before[vertex]] += 1
    for label in range(count):
        same[label] &= chosen[sources[label]] & (sizes[label] == old_sizes[sources[label]])
    return same
