"""The four questions that multifluid asks, and the three decisions that it makes of them. Both routes call these.

Modularity divides anything, noise included, and cannot see a group that is small beside its graph. So it only
proposes *pieces*, and these questions say what stands. Each is asked of one community, from that community's own sums:

- `has_evidence`: do its pieces describe its edges, or a walk on them, more briefly than no split does?
- `_without_noise`: which of its pieces describe them more briefly together?
- `is_group`: have its pieces more links to each other than chance, and modularity's eye for it, would give?
- `is_near_component`: is it all but disconnected?

A decision takes a `Quotient` with a node for each piece, and gives each node's community.
"""

from collections.abc import Callable

import numpy as np

from fluidspark.core.arrays import ratio, renumbered, sum_spans
from fluidspark.metrics.description import Moments, edge_saving, walk_saving, walk_terms
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.moves import ROUNDING
from fluidspark.multifluid.quotient import Quotient
from fluidspark.multifluid.tuning import TUNING

Decide = Callable[[Quotient], np.ndarray]


def divide_component(pieces: Quotient) -> np.ndarray:
    """A component's first division. With no evidence it stands unless it is faint, as users still want an answer."""
    labels = _without_noise(pieces)
    pieces = pieces.merged(labels)
    excess = (pieces.summary().modularity() - TUNING.faint_modularity) * Moments(*pieces.moments.T).edges
    divided = has_evidence(pieces) | (excess > TUNING.faint_edges)
    return pieces.network.either(divided, pieces.apart(), pieces.network.whole())[labels]


def split_above_cut(pieces: Quotient, totals: np.ndarray, margin: float) -> np.ndarray:
    """Split each community that is no group of its pieces, or is a near-component. `totals` are the components'."""
    labels = _without_noise(pieces)
    pieces = pieces.merged(labels)
    network = pieces.network
    volumes = sum_spans(scalar(pieces.volumes), network.bounds)
    border = volumes - network.totals()
    links = sum_spans(pieces.links(), network.bounds)
    group = is_group(
        network.sizes(), links, links + border, ratio(volumes, totals[pieces.components]), margin
    )
    split = has_evidence(pieces) & (~group | is_near_component(volumes, border))
    return network.either(split, pieces.apart(), network.whole())[labels]


def split_below_cut(pieces: Quotient, totals: np.ndarray, vertices: np.ndarray, largest: float) -> np.ndarray:
    """Split each community that has evidence for it and is no noise itself, or has over the `largest` size."""
    network = pieces.network
    sizes = sum_spans(pieces.sizes, network.bounds)
    volumes = sum_spans(scalar(pieces.volumes), network.bounds)
    inside = np.minimum(ratio(network.totals(), volumes), 1)
    edges = ratio(Moments(*pieces.moments.T).edges, inside)
    saved = edge_saving(edges, inside, ratio(volumes, totals[pieces.components]))
    real = saved > sizes * np.log(vertices[pieces.components] / sizes)
    return network.either((real & has_evidence(pieces)) | (sizes > largest), pieces.apart(), network.whole())


def has_evidence(pieces: Quotient) -> np.ndarray:
    """By part. Any cut of a tree shortens a walk, so that counts only if the pieces hold an edge for each vertex."""
    summary = pieces.summary()
    described = sum_spans(_edge_savings(pieces), pieces.network.bounds) > summary.unordered_label_length()
    cyclic = summary.shares()[0] * Moments(*pieces.moments.T).edges + ROUNDING >= summary.vertices
    return (summary.communities > 1) & (described | (cyclic & (_walk_savings(pieces) > ROUNDING)))


def is_group(
    members: np.ndarray, inner_links: np.ndarray, links: np.ndarray, share: np.ndarray, margin: float | None
) -> np.ndarray:
    """Whether so many `members` keep clearly more of their `links` among them than their `share` of the graph.

    Modularity finds groups even among members that are linked at random: it gives each with d links up to √d more
    inside than chance would (Reichardt and Bornholdt 2006). The `margin` is in units of that; with none, any group is
    one. A group also needs more links than a tree has, and must not be loose. Links count at both their ends.
    """
    if margin is None:
        return members > 1
    expected = links * share * ratio(members - 1.0, members - share)  # none is linked to itself
    beyond_chance = inner_links - expected > margin * np.sqrt(members * np.maximum(links, 0))
    return beyond_chance & (inner_links > np.maximum(2 * members, TUNING.loose * links))


def is_near_component(volumes: np.ndarray, border: np.ndarray) -> np.ndarray:
    return border < TUNING.thin_border * np.sqrt(volumes)


def _without_noise(pieces: Quotient) -> np.ndarray:
    """Lower resolutions propose mergers. Each stands if it saves something, and more than its members do apart.

    A near-component that the rest of its part dwarfs was divided at the wrong scale. So it is merged too, to be
    split by itself.
    """
    labels = members = pieces.apart()
    best = _savings(pieces, TUNING.label_cost)
    for resolution in TUNING.lower_resolutions:
        groups = pieces.grouped(resolution * (pieces.network.sizes() > 2))
        pieces = pieces.merged(groups)
        members = groups[members]
        network = pieces.network
        apart = np.bincount(groups, best)
        together = _savings(pieces, TUNING.label_cost)
        merging = (together > apart + ROUNDING) & (_savings(pieces, 1) > 0)
        volumes = scalar(network.strengths)
        dwarfed = volumes < TUNING.stalled * network.spread(network.totals())
        merging |= dwarfed & is_near_component(volumes, scalar(pieces.volumes) - pieces.internal)
        best = np.where(merging, together, apart)
        labels = renumbered(np.where(merging[members], members + np.uint32(len(labels)), labels))
    return labels


def _savings(pieces: Quotient, label_cost: float) -> np.ndarray:
    """What each node saves in its part's description, as a community."""
    vertices = pieces.network.spread(sum_spans(pieces.sizes, pieces.network.bounds))
    return _edge_savings(pieces) - label_cost * pieces.sizes * np.log(vertices / pieces.sizes)


def _edge_savings(pieces: Quotient) -> np.ndarray:
    network, fit = pieces.network, pieces.fit()
    edges = Moments(*pieces.moments.T).effective_edges(sum_spans(pieces.sizes, network.bounds))
    shares = ratio(fit.volumes, network.spread(network.totals()))
    return edge_saving(
        network.spread(edges) * shares, np.minimum(ratio(fit.internal, fit.volumes), 1), shares
    )


def _walk_savings(pieces: Quotient) -> np.ndarray:
    """A walk knows nothing of virtual edges."""
    network = pieces.network
    volumes = scalar(pieces.volumes)
    exits, lengths = (sum_spans(terms, network.bounds) for terms in walk_terms(volumes, pieces.internal))
    return walk_saving(sum_spans(volumes, network.bounds), network.totals(), exits, lengths)
