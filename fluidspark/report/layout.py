"""Places for the discs of a small graph: forces find the shape, and then overlapping discs are parted.

The common libraries' layouts know neither the communities nor the discs' sizes, and each would be one more
dependency. All pairs are compared, so this suits a few thousand discs at most.
"""

import numpy as np

_FORCE_STEPS, _PARTING_STEPS = 160, 80
_GAP = 1.5


def lay_out(
    sources: np.ndarray,
    targets: np.ndarray,
    pulls: np.ndarray,
    groups: np.ndarray,
    radii: np.ndarray,
    frame: tuple[float, float],
) -> np.ndarray:
    """Centres within a frame of this width and height. Each of the `groups` starts in one spot."""
    random, count = np.random.default_rng(0), len(radii)
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    attraction = np.zeros((count, count), np.float32)
    attraction[sources, targets] = attraction[targets, sources] = pulls
    start = random.normal(size=(count, 2))
    if 1 < len(sizes) < count:
        between = np.zeros((len(sizes), len(sizes)), np.float32)
        np.add.at(between, (codes[sources], codes[targets]), pulls)
        centres = _settle(random.normal(size=(len(sizes), 2)), between + between.T, sizes)
        start = centres[codes] + 0.1 * start * centres.std()
    places = _settle(start, attraction, np.ones(count))
    places = _fit(_spread(principal_axes(places)), radii, frame)
    # Where there is room, discs keep some clear around them, in which edges and names can be seen.
    clear = min(7.0, 0.17 * np.sqrt(frame[0] * frame[1] / count))
    return _part(places, radii + max(0.0, clear - radii.mean() / 2), frame)


def principal_axes(points: np.ndarray) -> np.ndarray:
    """The points turned so that they spread most along the first axis, and next most along the second."""
    centred = points - points.mean(axis=0)
    turned: np.ndarray = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return turned * np.where((turned**3).sum(axis=0) < 0, -1, 1)


def _settle(places: np.ndarray, attraction: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Fruchterman and Reingold's forces, with a pull to the middle that holds loose pieces near."""
    reach = np.sqrt(masses.sum())
    places = (places / places.std() * reach / 2).astype(np.float32)
    masses = masses.astype(np.float32)
    one, other = np.nonzero(attraction)
    pulls = attraction[one, other] / masses[one]
    for heat in np.geomspace(0.2, 0.002, _FORCE_STEPS) * reach:
        push = masses / np.maximum(_squared_distances(places), np.float32(1e-3))
        np.fill_diagonal(push, 0)
        force = places * push.sum(axis=1)[:, None] - push @ places - 0.45 * places
        spans = places[other] - places[one]
        spans *= (pulls * np.hypot(*spans.T) ** 0.5)[:, None]
        for axis in range(2):
            force[:, axis] += np.bincount(one, spans[:, axis], len(places))
        places += force * np.minimum(0.5, heat / (np.hypot(*force.T) + 1e-9))[:, None]
    return places.astype(np.float64)


def _spread(places: np.ndarray) -> np.ndarray:
    """Draw strays in and widen the crowded middle, or a few loose vertices would take most of the frame."""
    lengths = np.hypot(*places.T) + 1e-9
    edge = 1.3 * np.quantile(lengths, 0.85)
    places = places * (edge * np.tanh(lengths / edge) / lengths)[:, None]
    ranks = places.argsort(axis=0).argsort(axis=0) / max(1, len(places) - 1)
    share = 0.35 * min(1, len(places) / 60)  # a few discs are never crowded
    spread: np.ndarray = (1 - share) * places + share * ranks * np.ptp(places, axis=0)
    return spread


def _squared_distances(places: np.ndarray) -> np.ndarray:
    squares: np.ndarray = np.subtract.outer(places[:, 0], places[:, 0]) ** 2
    squares += np.subtract.outer(places[:, 1], places[:, 1]) ** 2
    return squares


def _fit(places: np.ndarray, radii: np.ndarray, frame: tuple[float, float]) -> np.ndarray:
    room = np.array(frame) - 2 * (np.quantile(radii, 0.8) + _GAP)
    scales = room / np.maximum(np.ptp(places, axis=0), 1e-6)
    scales = np.minimum(scales, 2.2 * scales.min())  # a little stretching fills the frame; more would mislead
    fitted: np.ndarray = (places - (places.min(axis=0) + places.max(axis=0)) / 2) * scales
    return fitted + np.array(frame) / 2


def _part(places: np.ndarray, radii: np.ndarray, frame: tuple[float, float]) -> np.ndarray:
    needed = (np.add.outer(radii, radii) + _GAP).astype(np.float32)
    np.fill_diagonal(needed, 0)
    margins, limits = radii[:, None] + 1, (needed - 0.5).clip(0) ** 2
    places = places + np.random.default_rng(0).normal(0, 0.01, places.shape)  # twins need a way to go
    for _ in range(_PARTING_STEPS):
        one, other = np.nonzero(_squared_distances(places.astype(np.float32)) < limits)
        if not len(one):
            break
        spans = places[one] - places[other]
        lengths = np.hypot(*spans.T) + 1e-9
        np.add.at(places, one, spans * (0.5 * (needed[one, other] - lengths) / lengths)[:, None])
        places = places.clip(margins, np.array(frame) - margins)
    return places
