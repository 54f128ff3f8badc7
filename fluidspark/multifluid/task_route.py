"""The search's operations on components that one task holds. A partition is an array with a label for each vertex."""

from collections.abc import Callable

import numpy as np

from fluidspark.algorithms.base import ignore_superstep
from fluidspark.core.arrays import (
    by_first_member,
    gather,
    group_values,
    ratio,
    renumbered,
    sum_labels,
    sum_spans,
)
from fluidspark.core.machine import release_memory
from fluidspark.core.subgraphs import positive_edges
from fluidspark.metrics.description import Fit, Moments, Summary, weight_moments
from fluidspark.metrics.virtual import Strengths, at_resolution
from fluidspark.multifluid.decisions import Decide, is_group
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.leiden import raise_modularity
from fluidspark.multifluid.moves import move_nodes
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.quotient import Quotient
from fluidspark.multifluid.route import Grouping, Route
from fluidspark.multifluid.splitting import Splitting, split_down
from fluidspark.multifluid.tuning import TUNING
from fluidspark.options import Options

_MUCH_MEMORY = 2**22  # entries


class TaskRoute(Route[np.ndarray]):
    def __init__(self, network: Network, options: Options, watch: Callable[[int], None]) -> None:
        self._network = network
        self._options = options
        self._components = np.arange(network.parts, dtype=np.uint32)
        self._measured: tuple[np.ndarray, Fit] | None = None
        self._quotient: tuple[np.ndarray, Quotient] | None = None
        self.vertices = network.sizes()
        self.moments = Moments(*weight_moments(network.graph, network.bounds).T)
        self.totals = network.totals()
        self.history = MoveLog(network.parts, watch)

    def at_resolution(self, times: float) -> "TaskRoute":
        if (strengths := self._network.strengths).ndim == 1:
            return self
        network = self._network._replace(strengths=at_resolution(strengths, times))
        return TaskRoute(network, self._options, ignore_superstep)

    def whole(self) -> np.ndarray:
        return self._network.whole()

    def by_surplus(self) -> np.ndarray:
        return renumbered(2 * self.whole() + (Strengths.of(self._network.strengths).surplus_share > 0))

    def choose(self, partitions: list[np.ndarray], choice: np.ndarray) -> np.ndarray:
        first, *others = np.flatnonzero(np.bincount(choice)).tolist()
        chosen = partitions[first]
        for place in others:
            chosen = self._network.either(choice == place, partitions[place], chosen)
        return chosen

    def summary(self, labels: np.ndarray) -> Summary:
        return Summary.of(self._measure(labels)[1], self._network.parts)

    def divide(self, scales: np.ndarray, decide: Decide | None, history: MoveLog | None) -> np.ndarray:
        network = self._network
        most_sweeps = self._options.max_supersteps
        labels = raise_modularity(network, scales, most_sweeps, refining=decide is None, history=history)
        if len(network.graph.neighbours) > _MUCH_MEMORY:
            release_memory()
        labels = self._measure(network.either(scales > 0, labels, self.whole()))[0]
        if decide is None:
            return labels
        groups = decide(self._contracted(labels))
        return labels if int(groups.max()) + 1 == len(groups) else gather(groups, labels)

    def split(
        self, labels: np.ndarray, depths: np.ndarray, splitting: Splitting
    ) -> tuple[list[np.ndarray], np.ndarray]:
        self._quotient = None
        components = self._components_of(labels)
        depths = depths[components]
        indivisible = np.zeros(len(labels), bool)

        def work(
            network: Network, members: np.ndarray, parts: np.ndarray
        ) -> tuple[np.ndarray, list[np.ndarray]]:
            volumes = gather(self._network.strengths, members)
            found, indivisible[members] = split_down(
                network, volumes, components[parts], depths[parts], splitting
            )
            # A community is named by a member, so that batches share no label.
            return members, [gather(members, by_first_member(level)) for level in found]

        chosen = splitting.chooses(np.bincount(labels), depths)
        batches = self._network.map_inside(labels, chosen, work) if chosen.any() else []
        levels = []
        for depth in range(max((len(found) for _, found in batches), default=0)):
            labels = labels.copy()
            for members, found in batches:
                if depth < len(found):
                    labels[members] = found[depth] + np.uint32(len(labels))
            levels.append(labels := renumbered(labels))
        return levels, np.logical_and.reduceat(indivisible, self._network.bounds[:-1])

    def group(
        self, labels: np.ndarray, resolutions: np.ndarray, margin: float | None
    ) -> Grouping[np.ndarray]:
        nodes = self._contracted(labels)
        network = nodes.network
        groups = nodes.grouped(resolutions)
        members = np.bincount(groups)
        inner_links = np.bincount(groups, network.connected(groups)[1])
        links = np.bincount(groups, nodes.links())
        bounds = network.label_bounds(groups)
        shares = ratio(links, np.repeat(sum_spans(links, bounds), np.diff(bounds)))
        accepted = is_group(members, inner_links, links, shares, margin)
        if accepted.any():
            merging = renumbered(np.where(accepted[groups], groups + np.uint32(len(groups)), nodes.apart()))
            labels = gather(merging, labels)
            self._quotient = labels, nodes.merged(merging)
        return Grouping(
            labels, np.diff(bounds) < network.sizes(), np.logical_or.reduceat(accepted, bounds[:-1])
        )

    def regroup(self, pieces: np.ndarray, parents: np.ndarray, scales: np.ndarray) -> np.ndarray:
        start = group_values(pieces, parents, int(pieces.max()) + 1)
        labels = self._contracted(pieces).grouped(scales * self.totals, refining=True, start=start)[pieces]
        move_nodes(
            self._network, labels, scales, self._options.max_supersteps, TUNING.calm, mostly_settled=True
        )
        return self._measure(labels)[0]

    def settle(self, labels: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        network, options = self._network, self._options
        moved = labels.copy()
        unsettled = np.zeros(len(scales), np.int64)
        cap = options.max_supersteps
        for round in range(cap):  # each looks at all vertices; late ones in turn, as a sub-round can swap two
            moves = move_nodes(
                network,
                moved,
                scales,
                cap,
                options.tolerance,
                self.history,
                in_turn=round > 1,
                mostly_settled=True,
            )
            moved = renumbered(moved)
            unsettled = np.where(scales > 0, moves, unsettled)
            scales = scales * (moves > options.tolerance * self.vertices)
            if not scales.any():
                break
        if (
            options.signed and options.resolution is None
        ):  # modularity keeps a vertex with its least bad enemies
            moved = network._replace(graph=positive_edges(network.graph)).connected(moved)[0]
        return self._measure(labels if np.array_equal(moved, labels) else moved)[0], unsettled

    def _contracted(self, labels: np.ndarray) -> Quotient:
        if self._quotient is None or self._quotient[0] is not labels:
            network, self._quotient = self._network, None
            vertices = Quotient.of(network, network.strengths, self._components, self._options.max_supersteps)
            self._quotient = labels, vertices.merged(labels)
        return self._quotient[1]

    def _measure(self, labels: np.ndarray) -> tuple[np.ndarray, Fit]:
        """The connected pieces of the communities, and their fit."""
        if self._measured is None or self._measured[0] is not labels:
            pieces, inner = self._network.connected(labels)
            pieces = labels if np.array_equal(pieces, labels) else pieces
            sizes = np.bincount(pieces).astype(np.float64)
            volumes, internal = (
                sum_labels(pieces, each, len(sizes)) for each in (self._network.strengths, inner)
            )
            self._measured = pieces, Fit(sizes, volumes, internal, self._components_of(pieces))
        return self._measured

    def _components_of(self, labels: np.ndarray) -> np.ndarray:
        return np.repeat(self._components, np.diff(self._network.label_bounds(labels)))
