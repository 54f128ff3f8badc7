"""The decisions that multifluid takes on a graph of communities. Both routes call these.

Each gives the nodes' new communities, and a report: arrays with an entry for each part, which the caller
adds up by component.
"""

from collections.abc import Callable

import numpy as np

from fluidspark.core.arrays import ratio, sum_labels
from fluidspark.metrics.description import Fit, Summary, walk_saving, walk_terms
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.criterion import NOTHING, Criterion
from fluidspark.multifluid.network import renumbered, sum_spans
from fluidspark.multifluid.quotient import Quotient, either

Report = dict[str, np.ndarray]
Decide = Callable[..., tuple[np.ndarray, Report]]

LADDER = (1.0, 0.5, 0.25, 0.125)  # the resolutions that a split is tried at
_SUPPORT = 0.04  # nats that a level must save for each edge between the communities of the next
_SEAMED = 0.75  # and the share of the vertices whose communities must have pieces
_SUPPORT_ABOVE = 0.1  # more for a level that was fitted to just those edges
_SHORTER = 0.05  # a coarser split must save this share more
_NEAR_BEST = 0.8  # where evidence is weak: the share of the best modularity that a split must have
_PLATEAU = 0.97  # partitions this near in modularity are equally good by it
_SMALL = 30  # vertices: too few for any split to earn its description
_FAINT = 0.1  # a weak split with less modularity is none
_BOUND_SHARE = 0.1  # pieces are bound where this share of their weight lies between them,
_BOUND_CONTRAST = 10  # which is this many times what chance and its noise would put there
_MERGING_ROUNDS = 10
_SWEEPS_ABOVE = 4  # groups that have such support show at once, and noise never comes to rest


def keep_apart(nodes: Quotient) -> tuple[np.ndarray, Report]:
    return nodes.apart(), {}


def choose_top(nodes: Quotient) -> tuple[np.ndarray, Report]:
    """A component's first split. It reports each step of the ladder, and which it took: -1 for none."""
    labels, best, steps, tried = _climb_down(nodes)
    summary, edges = best.summary(), nodes.edges
    weak = summary.saving(edges) <= 0
    # A tree can be cut anywhere, so only weights can speak for a cut of a small one.
    like_tree = (edges < summary.vertices) & (
        summary.shares()[0] <= 1 - ratio(summary.communities - 1, edges) + NOTHING
    )
    small = (_walk_saving(best) > NOTHING) & ~like_tree
    split = (summary.communities > 1) & (
        ~weak | np.where(summary.vertices <= _SMALL, small, summary.modularity() >= _FAINT)
    )
    doubtful = weak & (split | (summary.vertices > _SMALL)) & (summary.communities > 1)
    report = {"step": np.where(split, steps, -1), "weak": weak, "doubtful": doubtful}
    report |= {"inside": summary.shares()[0], "modularity": summary.modularity() * split}
    for step, each in enumerate(tried):
        report |= {f"{step} {name}": values for name, values in each._asdict().items()}
    return either(nodes.network, split, labels, nodes.network.whole()), report


def split_if_it_gains(
    nodes: Quotient, criterion: Criterion, margin: float, fixed: bool, eager: bool, sparing: bool = False
) -> tuple[np.ndarray, Report]:
    """Split each part where the criterion gains `margin` for each vertex outside its largest piece.

    If `eager`, also where `split_if_it_saves` would, and unless `sparing`, even where the pieces are bound. It
    reports the `Summary` of the parts as a grouping of all such pieces, by the edges between pieces alone; and
    which splits have more for them than the walk's length.
    """
    labels, pieces = (nodes.apart(), nodes) if fixed else _climb_down(nodes)[:2]
    bounds, whole = pieces.network.bounds, _whole_fit(nodes)
    apart = Fit(pieces.sizes, pieces.volumes, pieces.internal, pieces.network.spread(whole.parts))
    gains = sum_spans(criterion.values(apart), bounds) - criterion.values(whole)
    gainful = gains > margin * (whole.sizes - np.maximum.reduceat(pieces.sizes, bounds[:-1])) + NOTHING
    described = pieces.summary().saving(nodes.edges) > 0
    divisible = described | (_walk_saving(pieces) > NOTHING)
    seam = gainful | divisible
    hidden = np.where(seam, sum_spans(pieces.internal, bounds), whole.internal)
    counts = np.where(seam, pieces.network.sizes(), 1.0)
    each = np.arange(len(counts), dtype=np.uint32)
    between = Summary.of(
        Fit(counts, np.maximum(scalar(whole.volumes) - hidden, 0), whole.internal - hidden, each), len(each)
    )
    peeled, peeling = _peel(nodes, criterion, margin)
    bound = seam & _are_bound(pieces, criterion.background[whole.parts]) & (not fixed)
    split = (gainful | (described & eager)) & ~bound
    report = between._asdict() | {"split": split | peeling, "divisible": divisible}
    report |= {"seamed": whole.sizes * seam, "bound": bound}
    return either(nodes.network, seam & ~(bound & sparing) if eager else split, labels, peeled), report


def _are_bound(pieces: Quotient, background: np.ndarray) -> np.ndarray:
    """The parts whose pieces share so many edges that they are one community with an inner structure."""
    bounds, volumes = pieces.network.bounds, scalar(pieces.volumes)
    totals = sum_spans(pieces.net_strengths(), bounds)
    across = totals - sum_spans(pieces.internal, bounds)
    expected = background * (sum_spans(volumes, bounds) ** 2 - sum_spans(volumes**2, bounds))
    return (across > _BOUND_SHARE * totals) & (across > _BOUND_CONTRAST * (expected + _BOUND_CONTRAST))


def _peel(nodes: Quotient, criterion: Criterion, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Each node that gains by leaving its part alone does so, and the rest stay together; and the parts where one does.

    A small community on the side of a large one saves too little for the ladder to stop there.
    """
    network, whole = nodes.network, _whole_fit(nodes)
    sizes, volumes, internal, parts = map(network.spread, whole)
    own = Fit(nodes.sizes, nodes.volumes, nodes.internal, parts)
    rest = Fit(
        sizes - own.sizes, volumes - own.volumes, internal - 2 * nodes.net_strengths() + own.internal, parts
    )
    gains = criterion.values(own) + criterion.values(rest) - network.spread(criterion.values(whole))
    leaving = (gains > margin * own.sizes + NOTHING) & (own.sizes < rest.sizes)
    labels = np.where(leaving, nodes.apart() + np.uint32(network.parts), network.whole())
    return renumbered(labels), np.logical_or.reduceat(leaving, network.bounds[:-1])


def split_if_it_saves(nodes: Quotient, largest: float) -> tuple[np.ndarray, Report]:
    """Split each part where that shortens the description of its edges or of a walk, or if it is too large."""
    labels, pieces = _climb_down(nodes)[:2]
    summary = pieces.summary()
    split = (
        (summary.saving(nodes.edges) > 0) | (_walk_saving(pieces) > NOTHING) | (summary.vertices > largest)
    )
    split &= summary.communities > 1
    return either(nodes.network, split, labels, nodes.network.whole()), {"split": split}


def regroup(
    nodes: Quotient, parents: np.ndarray, resolutions: np.ndarray, fixed: bool
) -> tuple[np.ndarray, Report]:
    """Let the nodes change parents to raise modularity.

    Many partitions have almost the same modularity. Unless the resolution is `fixed`, the one that best groups
    the nodes by the edges between them is taken, if it is among those.
    """
    resolutions = resolutions[nodes.components]
    labels = nodes.grouped(resolutions, parents)
    if fixed:
        return labels, {}
    between = nodes.between()
    other = between.grouped(between.merged(labels).summary().resolution() * (resolutions > 0), labels)
    before, after = (nodes.merged(each).summary() for each in (labels, other))
    return either(nodes.network, is_as_good(before, after, resolutions), other, labels), {}


def is_as_good(before: Summary, after: Summary, resolutions: np.ndarray) -> np.ndarray:
    """Whether the partition `after` has nearly the modularity of the other, and more than one community."""
    old, new = (inside - resolutions * expected for inside, expected in (before.shares(), after.shares()))
    return (new >= _PLATEAU * old) & (after.shares()[1] < 1)


def group_if_supported(nodes: Quotient) -> tuple[np.ndarray, Report]:
    """A level above, where the edges between the nodes speak for one."""
    between = nodes.between()
    labels = between.grouped(np.ones(nodes.network.parts), cap=_SWEEPS_ABOVE)
    grouped = is_a_level_above(between.merged(labels).summary())
    return either(nodes.network, grouped, labels, nodes.apart()), {"grouped": grouped}


def is_a_level_above(between: Summary) -> np.ndarray:
    """Whether groups of communities are supported, by their sums over the edges between communities alone."""
    return _is_supported(between, _SUPPORT_ABOVE)


def are_groups(report: Report, vertices: np.ndarray, leniency: float) -> np.ndarray:
    """Whether each component's communities are groups of their pieces, by the sums of `split_if_it_gains`."""
    between = Summary(*(report[name] for name in Summary._fields))
    return _is_supported(between, _SUPPORT / leniency) & (report["seamed"] * leniency >= _SEAMED * vertices)


def _is_supported(between: Summary, support: float) -> np.ndarray:
    return between.saving(between.total / 2) > support * between.total / 2


def merge_if_it_gains(nodes: Quotient, criterion: Criterion, margin: float) -> tuple[np.ndarray, Report]:
    """Let each node join its best partner, while that gains `margin` for each of its vertices."""
    labels, before = nodes.apart(), nodes.network.sizes()
    for _ in range(_MERGING_ROUNDS):
        fit = nodes.fit()._replace(parts=nodes.network.spread(nodes.components))
        partners = criterion.best_partners(nodes.network.graph, nodes.apart(), fit, margin)
        joining = (partners >= 0) & (partners[partners] < 0)  # one whose partner is leaving waits
        if not joining.any():
            break
        merged = renumbered(np.where(joining, partners, nodes.apart()).astype(np.uint32))
        labels, nodes = merged[labels], nodes.merged(merged)
    return labels, {"merged": before - nodes.network.sizes()}


def _climb_down(nodes: Quotient) -> tuple[np.ndarray, Quotient, np.ndarray, list[Summary]]:
    """From the communities at resolution 1, the step of the ladder with the shortest description.

    Modularity cuts even a random graph into pieces. A lower resolution joins those again, and leaves true ones.
    """
    network, tried = nodes.network, [nodes.summary()]
    best = labels = nodes.apart()
    steps, saved, level = np.zeros(network.parts, np.int64), tried[0].saving(nodes.edges), nodes
    for step, resolution in enumerate(LADDER[1:], 1):
        if not (level.network.sizes() > 2).any():
            break
        merged = level.grouped(resolution * (level.network.sizes() > 2))
        labels, level = merged[labels], level.merged(merged)
        tried.append(summary := level.summary())
        saving = summary.saving(nodes.edges)
        better = (summary.communities > 1) & (saving > saved + _SHORTER * abs(saved))
        # Without evidence the shortest description is of a split that hardly is one.
        better &= (saving > 0) | (summary.modularity() >= _NEAR_BEST * tried[0].modularity())
        best, saved = either(network, better, labels, best), np.where(better, saving, saved)
        steps[better] = step
    return best, nodes.merged(best) if steps.any() else nodes, steps, tried


def _whole_fit(nodes: Quotient) -> Fit:
    sizes, volumes, internal = (
        sum_spans(values, nodes.network.bounds)
        for values in (nodes.sizes, nodes.volumes, nodes.net_strengths())
    )
    return Fit(sizes, volumes, internal, nodes.components)


def _walk_saving(pieces: Quotient) -> np.ndarray:
    fit = Fit(pieces.sizes, pieces.volumes, pieces.internal, pieces.components).plain()
    sums = (sum_spans(terms, pieces.network.bounds) for terms in walk_terms(fit.volumes, fit.internal))
    return np.where(pieces.network.sizes() > 1, walk_saving(*_whole_fit(pieces).plain()[1:3], *sums), 0)


def by_component(report: Report, components: np.ndarray, count: int) -> Report:
    return {name: sum_labels(components, values.astype(np.float64), count) for name, values in report.items()}
