"""The route of the Pregel route. No task gathers more than a fixed budget of edges and vertices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fluidspark.algorithms.base import ignore_superstep
from fluidspark.algorithms.multifluid import decisions
from fluidspark.algorithms.multifluid.clouds import are_clouds
from fluidspark.algorithms.multifluid.decisions import Decide, Report, by_component
from fluidspark.algorithms.multifluid.evidence import Summary
from fluidspark.algorithms.multifluid.moves import MoveLog
from fluidspark.algorithms.multifluid.network import Network, renumbered
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.algorithms.multifluid.route import ROUGH_TOLERANCE, SETTLING_ROUNDS, Route
from fluidspark.algorithms.multifluid.splitting import split_down, split_parts, worth_splitting
from fluidspark.algorithms.multifluid.virtual import (
    TILT,
    at_resolution,
    inner_masses,
    modularity_strengths,
    ratio,
    scalar,
)
from fluidspark.core.arrays import rank, rounded
from fluidspark.core.random import draws
from fluidspark.core.subgraphs import inside_groups
from fluidspark.engine.blocks import BLOCK, Adjacency, Block
from fluidspark.engine.messages import LABELS, PLACES, Arrays, Labels, Places, Task
from fluidspark.engine.pregel.multifluid.contraction import contracted_loads, decide_on, join_partners
from fluidspark.engine.pregel.multifluid.gathering import in_tasks
from fluidspark.engine.pregel.multifluid.partitions import (
    Partition,
    Parts,
    Told,
    count_ties,
    hear,
    publish,
    sum_parts,
)
from fluidspark.engine.pregel.multifluid.settling import Settling
from fluidspark.engine.pregel.multifluid.sweeps import run_fluids
from fluidspark.metrics.objectives import POSITIVE
from fluidspark.options import Options

_SCATTERING = 4  # groups
_SHRINKING = 0.8  # joining partners goes on while it leaves at most this share of the communities


class PregelRoute(Route[Partition]):
    rough, rounds = True, 2

    def __init__(
        self,
        parts: Parts,
        totals: np.ndarray,
        scales: np.ndarray,
        options: Options,
        watch: Callable[[int], None],
    ) -> None:
        """By the `scales`, communities join while their graph is over the budget."""
        self._parts, self._options = parts, options
        self.vertices, self.edges, self.ties, self.totals = parts.vertices, parts.edges, parts.ties, totals
        self._scales = scales
        self.history = MoveLog(len(totals), watch)

    def at_resolution(self, times: float) -> "PregelRoute":
        if (parts := self._parts).blocks.masses is None:
            return self
        parts = replace(parts, places=parts.run(_rescale, times).kept(PLACES))
        return PregelRoute(parts, self.totals, self._scales, self._options, ignore_superstep)

    def whole(self) -> Partition:
        return self._parts.whole()

    def by_surplus(self) -> Partition:
        return Partition(self._parts, self._parts.run(_by_surplus).kept(LABELS)).connected()

    def choose(self, partitions: list[Partition], choices: list[np.ndarray]) -> list[Partition]:
        return self._parts.choose(partitions, choices)

    def summary(self, labels: Partition) -> Summary:
        return labels.measures.summary

    def divide(self, scales: np.ndarray, decide: Decide | None, counted: bool) -> tuple[Partition, Report]:
        return self._divide(
            self._parts, scales * self.totals, self.totals, decide, self.history if counted else None
        )

    def _divide(
        self,
        parts: Parts,
        resolutions: np.ndarray,
        totals: np.ndarray,
        decide: Decide | None,
        history: MoveLog | None,
    ) -> tuple[Partition, Report]:
        scales = ratio(resolutions, totals)
        fluids = run_fluids(parts, scales, self._options.max_supersteps, history)
        everywhere = np.ones(len(scales), bool)
        fluids = self._coarsened(fluids, everywhere, scales, insist=True)
        return decide_on(fluids, everywhere, decide or decisions.keep_apart, resolutions=resolutions)

    def clouds(self, labels: Partition, wanted: np.ndarray) -> np.ndarray:
        report = in_tasks(self.whole(), partial(_in_components, wanted=wanted), _find_clouds, labels)[1]
        return report.get("cloud", np.zeros(len(wanted))) > 0

    def split(
        self, labels: Partition, wanted: np.ndarray, scales: np.ndarray | None, decide: Decide
    ) -> tuple[Partition, Report]:
        levels, report = in_tasks(
            labels, partial(_in_components, wanted=wanted), partial(_split, scales=scales, decide=decide)
        )
        pieces, large = levels[0] if levels else labels, labels.measures.large
        if (chosen := wanted[large["parts"]]).any():
            parts, totals = _large_parts(labels, chosen, own=scales is None)
            resolutions = np.ones(len(totals)) if scales is None else scales[parts.components] * totals
            divided, more = self._divide(parts, resolutions, totals, decide, None)
            more = by_component(more, parts.components, len(wanted))
            pieces, report = (
                _laid_over(pieces, divided),
                {name: report.get(name, 0) + each for name, each in more.items()},
            )
        return pieces, {
            name: rounded(values) if name in ("squares", "orders") else values
            for name, values in report.items()
        }

    def split_down(self, labels: Partition, depths: np.ndarray, largest: float) -> list[Partition]:
        """A level at a time while communities are too large for a task, and then all the rest at once."""
        levels: list[Partition] = []
        while True:
            divided = self._split_large(labels, depths, largest)
            work = partial(
                _split_down, depths=depths if divided is None else np.minimum(depths, 1), largest=largest
            )
            below = in_tasks(labels, partial(_worth_splitting, depths=depths, largest=largest), work)[0]
            if divided is None:
                return levels + below
            labels, depths = _laid_over(below[0] if below else labels, divided), depths - 1
            levels.append(labels)

    def _split_large(self, labels: Partition, depths: np.ndarray, largest: float) -> Partition | None:
        large = labels.measures.large
        if not (chosen := worth_splitting(large["sizes"], depths[large["parts"]], largest)).any():
            return None
        (parts, totals), decide = (
            _large_parts(labels, chosen),
            partial(decisions.split_if_it_saves, largest=largest),
        )
        divided, report = self._divide(parts, np.ones(len(parts.names)), totals, decide, None)
        if (solid := (report["split"] == 0) & (parts.vertices > largest)).any():
            scattered = Partition(parts, parts.run(_scatter, key=parts.seed).kept(LABELS))
            divided = parts.choose([divided, scattered], [solid.astype(np.int64)])[0]
        return divided.connected() if (report["split"] > 0).any() or solid.any() else None

    def group(
        self, labels: Partition, wanted: np.ndarray, decide: Decide, parents: Partition | None = None
    ) -> tuple[Partition, Report]:
        nodes = self._coarsened(labels, wanted, self._scales)
        fitting = wanted & (contracted_loads(nodes) <= self._parts.budget)
        if not fitting.any():
            return parents or labels, {"grouped": np.zeros(len(wanted))}
        grouped, report = decide_on(nodes, fitting, decide, parents)
        if not (over := wanted & (contracted_loads(labels) > self._parts.budget)).any():
            return grouped, report
        undecided = ~fitting if parents else report["grouped"] == 0
        return self.choose([grouped, grouped.connected(), parents or labels], [over * (1 + undecided)])[
            0
        ], report

    def _coarsened(
        self, labels: Partition, wanted: np.ndarray, scales: np.ndarray, insist: bool = False
    ) -> Partition:
        """Join partners by modularity until each part's graph fits the budget, or, unless we `insist`, that stalls."""
        parts = labels.parts
        while (wanted := wanted & (contracted_loads(labels) > parts.budget)).any():
            count = self.summary(labels).communities
            labels, joined = join_partners(
                labels, wanted, Objective.modularity(rounded(scales)), -np.inf if insist else 0.0
            )
            wanted = wanted & (joined > (0 if insist else (1 - _SHRINKING) * count))
        return labels

    def merge(
        self, labels: Partition, wanted: np.ndarray, objective: Objective, margin: float
    ) -> tuple[Partition, np.ndarray]:
        fitting, merged = (
            wanted & (contracted_loads(labels) <= self._parts.budget),
            np.zeros(len(wanted), bool),
        )
        if fitting.any():
            found, report = decide_on(
                labels, fitting, partial(decisions.merge_if_it_gains, objective=objective, margin=margin)
            )
            labels, merged = found if report["merged"].any() else labels, report["merged"] > 0
        if (wanted & ~fitting).any():
            labels, joined = join_partners(labels, wanted & ~fitting, objective, margin)
            merged |= joined > 0
        return labels, merged

    def settle(
        self, labels: Partition, wanted: np.ndarray, fit: Callable[[Summary], Objective], rough: bool = False
    ) -> tuple[Partition, np.ndarray]:
        allowed = self.vertices * max(self._options.tolerance, ROUGH_TOLERANCE * rough)
        cap = 2 if rough else min(SETTLING_ROUNDS, self._options.max_supersteps)
        return Settling(fit, allowed, cap, self.history).run(labels, wanted, rough)


def _large_parts(labels: Partition, chosen: np.ndarray, own: bool = True) -> tuple[Parts, np.ndarray]:
    """The chosen ones of the communities that are too large for a task, each as a graph, and their total strengths.

    Virtual edges are those of a graph of its `own`, or else stay as they are.
    """
    large, parts = {name: values[chosen] for name, values in labels.measures.large.items()}, labels.parts
    step = parts.run(_keep_large, told=labels.told, names=large["names"])
    blocks, components = replace(parts.blocks, adjacency=step.kept(BLOCK)), large["parts"].astype(np.uint32)
    sizes = (large["sizes"].astype(np.int64), large["entries"] / 2)
    inner = Parts(
        blocks, step.kept(PLACES), components, large["names"], *sizes, sizes[1], parts.budget, parts.seed
    )
    if blocks.masses is None or not own:
        return inner, large["internal"] if blocks.masses is None else scalar(large["volumes"])
    summed = inner.run(_sum_masses, len(components))
    places = inner.run(_own_strengths, totals := summed.total("masses")).kept(PLACES)
    return replace(inner, places=places, ties=summed.total("ties")), totals[:, POSITIVE]


def _laid_over(labels: Partition, divided: Partition) -> Partition:
    return labels.parts.published(
        labels.parts.run(_lay_over, labels=labels.labels, inner=divided.parts.places, divided=divided.labels)
    )


def _in_components(sizes: np.ndarray, components: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return wanted[components]


def _worth_splitting(
    sizes: np.ndarray, components: np.ndarray, depths: np.ndarray, largest: float
) -> np.ndarray:
    return worth_splitting(sizes, depths[components], largest)


def _find_clouds(
    network: Network, columns: Arrays[str], components: np.ndarray
) -> tuple[list[np.ndarray], Report]:
    return [], {"cloud": are_clouds(network, renumbered(rank(columns["other"])[1]))}


def _split(
    network: Network, columns: Arrays[str], components: np.ndarray, scales: np.ndarray | None, decide: Decide
) -> tuple[list[np.ndarray], Report]:
    labels, report = split_parts(network, columns["volumes"], components, scales, decide)
    return [labels], report


def _split_down(
    network: Network, columns: Arrays[str], components: np.ndarray, depths: np.ndarray, largest: float
) -> tuple[list[np.ndarray], Report]:
    return split_down(network, columns["volumes"], depths[components], largest), {}


def _keep_large(
    task: Task, adjacency: Adjacency, places: Places, told: list[Told], names: np.ndarray
) -> None:
    block = Block(adjacency)
    heard, codes, _ = hear(block, told)
    found = np.minimum(np.searchsorted(names, heard), len(names) - 1)
    BLOCK.keep(task, block.with_graph(inside_groups(block.graph, codes, block.first)))
    PLACES.keep(task, places | {"labels": np.where(names[found] == heard, found, -1)[codes[block.own]]})


def _sum_masses(task: Task, adjacency: Adjacency, places: Places, parts: int) -> Arrays[str]:
    graph = Block(adjacency).graph
    masses = sum_parts(places, inner_masses(graph, places["volumes"]), parts)
    return {"masses": masses, "ties": count_ties(graph, places, parts)}


def _own_strengths(task: Task, adjacency: Adjacency, places: Places, totals: np.ndarray) -> None:
    masses = inner_masses(Block(adjacency).graph, places["volumes"])
    PLACES.keep(task, places | {"strengths": modularity_strengths(masses, totals[places["labels"]])})


def _rescale(task: Task, adjacency: Adjacency, places: Places, times: float) -> None:
    strengths = at_resolution(places["volumes"], times)
    PLACES.keep(task, places | {"volumes": strengths, "strengths": strengths})


def _by_surplus(task: Task, adjacency: Adjacency, places: Places) -> None:
    LABELS.keep(task, {"labels": (places["volumes"][:, TILT] > 0).astype(np.int64)})


def _scatter(task: Task, adjacency: Adjacency, places: Places, key: int) -> None:
    """At random into a few groups, for a clique or a star, which have no seam. They are made connected next."""
    LABELS.keep(task, {"labels": (draws(key, places["ranks"]) % _SCATTERING)})


def _lay_over(
    task: Task, adjacency: Adjacency, places: Places, labels: Labels, inner: Places, divided: Labels
) -> None:
    under, over = np.asarray(labels["labels"]), np.asarray(divided["labels"])
    publish(task, Block(adjacency), places, np.where(inner["labels"] >= 0, over, under))
