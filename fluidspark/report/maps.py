"""The graph itself, the map of its largest communities, and the ρ matrix."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb, to_rgba_array
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fluidspark.core.wording import counted
from fluidspark.metrics.quality import Links, rho_matrix
from fluidspark.report.canvas import HALF, MANY_MARKS, WIDE, Canvas, compact, shorten
from fluidspark.report.colours import INK, Palette
from fluidspark.report.digests import Communities
from fluidspark.report.layout import lay_out
from fluidspark.report.network import StoredGraph
from fluidspark.report.stored import Row

LINKS_EACH = 3  # the map draws this many of each community's heaviest links
_NAMES, _NAMES_IN_A_CROWD = 120, 24
_CROSSING, _NEGATIVE = "#8b94a5", "#d92d20"


def graph_figure(network: StoredGraph, palette: Palette) -> Markup:
    rows, sources, targets = network.vertices.to_pylist(), network.sources, network.targets
    labels, degrees = (network.vertices[name].to_numpy() for name in ("community", "degree"))
    canvas = Canvas(WIDE, 340 if len(rows) <= 50 else 430 if len(rows) <= 300 else 540)
    radii = _radii(degrees + 1.0, canvas, cover=0.04 if len(rows) <= 300 else 0.06, largest=15).clip(1.4)
    inside = labels[sources] == labels[targets]
    # Edges between hubs pull less, or a dense graph would shrink to a knot.
    pulls = np.where(inside, 3.0, 0.35) / np.minimum(degrees[sources], degrees[targets])
    hostile = np.zeros(len(sources), bool) if network.weights is None else network.weights < 0
    pulls[hostile] *= 0.1
    places = lay_out(sources, targets, pulls, labels, radii, (canvas.width - 60, canvas.height - 24))
    places += (30, 16)

    axes, colours = canvas.sheet(), np.array([palette[label] for label in labels])
    if len(sources) <= MANY_MARKS / 2:
        for label in palette.keys() & set(labels[sources[inside]]):
            own = inside & (labels[sources] == label)
            _draw_ground(
                axes, places[sources[own]], places[targets[own]], palette[label], 5 * np.median(radii)
            )
    opacity = float(np.clip(10 / np.sqrt(len(sources) + 1), 0.12, 0.6))
    widths = np.full(len(sources), 0.8 if len(sources) < MANY_MARKS else 0.4)
    if network.weights is not None and network.weights.any():
        widths *= np.sqrt(abs(network.weights) / abs(network.weights).mean()).clip(0.4, 4)
    strokes = to_rgba_array(np.where(inside, colours[sources], _CROSSING), np.where(inside, 1, 0.6) * opacity)
    strokes[hostile, :3] = to_rgb(_NEGATIVE)
    order = np.argsort(inside, kind="stable")
    _draw_links(axes, places[sources[order]], places[targets[order]], strokes[order], widths[order])
    tips = [
        canvas.tip(
            f"{shorten(row['id'], 60)}\ncommunity {row['community']}, {counted(row['degree'], 'neighbour')}",
            row["community"],
        )
        for row in rows
    ]
    _draw_discs(axes, places, radii, colours, tips)
    _write_names(axes, canvas, [shorten(row["id"], 24) for row in rows], places, radii, labels)
    return canvas.svg()


def map_figure(
    communities: Communities, rows: list[Row], members: dict[int, list[Any]], palette: Palette
) -> Markup:
    canvas = Canvas(WIDE, 300 if len(rows) <= 12 else 460)
    sizes = np.array([row["size"] for row in rows], np.float64)
    radii = _radii(sizes, canvas, cover=0.14, largest=55).clip(2.5)
    weights = _weights(communities, rows)
    np.fill_diagonal(weights, 0)
    chosen = np.zeros(weights.shape, bool)
    np.put_along_axis(chosen, np.argsort(-weights, axis=1, kind="stable")[:, :LINKS_EACH], True, axis=1)
    sources, targets = np.nonzero(np.triu((chosen | chosen.T) & (weights > 0)))
    shares = weights[sources, targets] / (weights.max() or 1)
    frame = (canvas.width - 20, canvas.height - 20)
    places = (
        lay_out(sources, targets, 0.15 + 0.4 * np.sqrt(shares), np.arange(len(rows)), radii + 7, frame) + 10
    )

    axes = canvas.sheet()
    # A line of the mean weight is always the same width, so where all are alike none is bold.
    widths = 1.5 * (shares / (shares.mean() if len(shares) else 1)) ** 0.75
    strokes = to_rgba_array([_CROSSING] * len(shares), 0.55) if len(shares) else np.zeros((0, 4))
    _draw_links(axes, places[sources], places[targets], strokes, widths.clip(0.6, 9))
    colours, tips = [palette[row["community"]] for row in rows], []
    for row, (x, y), radius, fill in zip(rows, places, radii, colours, strict=True):
        number = row["community"]
        names = ", ".join(shorten(member, 24) for member in members[number][:3])
        tips.append(
            canvas.tip(f"community {number}, {counted(row['size'], 'vertex', 'vertices')}\n{names}", number)
        )
        size = min(11, 2.6 * radius / max(2, len(str(number))))
        if size >= 5.5:
            ink = INK if np.dot(to_rgb(fill), (0.3, 0.59, 0.11)) > 0.62 else "white"
            axes.text(
                x, y, str(number), ha="center", va="center_baseline", size=size, color=ink, weight="bold"
            )
    _draw_discs(axes, places, radii, colours, tips)
    return canvas.svg()


def rho_of(communities: Communities, rows: list[Row]) -> np.ndarray:
    weights = np.triu(_weights(communities, rows))
    low, high = np.nonzero(weights)
    volumes = np.array([2 * row["internal_weight"] + row["external_weight"] for row in rows])
    return rho_matrix(Links(low, high, np.ones_like(low), weights[low, high]), volumes, communities.volume)


def rho_figure(rho: np.ndarray, rows: list[Row]) -> Markup:
    canvas, count = Canvas(HALF, 290), len(rows)
    (axes,) = canvas.axes()
    # The diagonal is far larger than the rest, and would leave it all one shade.
    between = np.ma.masked_invalid(np.where(np.eye(count, dtype=bool), np.nan, rho))
    reach = float(np.abs(between.filled(0)).max()) or 1.0
    shades = LinearSegmentedColormap.from_list("rho", ["#6f9de8", "#f7f8fa", "#e8684f"])
    edges, numbers = np.arange(count + 1) - 0.5, [str(row["community"]) for row in rows]
    cells = axes.pcolormesh(
        edges,
        edges,
        between,
        cmap=shades.with_extremes(bad="#3b465a"),
        vmin=-reach,
        vmax=reach,
        ec="white",
        lw=0.5,
    )
    if count <= 8:
        for (one, other), value in np.ndenumerate(rho):
            text = "" if np.isnan(value) else f"{value:z.2f}"
            axes.text(
                other, one, text, ha="center", va="center", size=8, color="white" if one == other else INK
            )
    size, long = 9 if count <= 12 else 7, max(map(len, numbers)) > 2
    axes.set_xticks(range(count), numbers, size=size, rotation=90 * long)
    axes.set_yticks(range(count), numbers, size=size)
    axes.set(ylim=(count - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0)
    axes.grid(False)
    bar = canvas.figure.colorbar(cells, aspect=30, ticks=MaxNLocator(4), format=FuncFormatter(compact))
    bar.outline.set_visible(False)
    return canvas.svg()


def _weights(communities: Communities, rows: list[Row]) -> np.ndarray:
    place = {row["community"]: index for index, row in enumerate(rows)}
    weights = np.zeros((len(rows), len(rows)))
    for link in communities.links:
        if link["source"] in place and link["target"] in place:
            one, other = place[link["source"]], place[link["target"]]
            weights[one, other] = weights[other, one] = link["weight"]
    return weights


def _radii(areas: np.ndarray, canvas: Canvas, cover: float, largest: float) -> np.ndarray:
    radii: np.ndarray = np.sqrt(areas / areas.sum() * cover * canvas.width * canvas.height / np.pi)
    return radii * min(1, largest / radii.max())


def _draw_links(
    axes: Any, starts: np.ndarray, ends: np.ndarray, colours: np.ndarray, widths: np.ndarray
) -> None:
    lines = LineCollection(
        list(np.stack([starts, ends], axis=1)), colors=colours, linewidths=widths, zorder=1
    )
    lines.set(rasterized=len(starts) > MANY_MARKS, clip_on=False)
    axes.add_collection(lines, autolim=False)


def _draw_ground(axes: Any, starts: np.ndarray, ends: np.ndarray, fill: str, width: float) -> None:
    """A pale patch under a community: its edges as one broad line, which is no darker where it crosses."""
    line = np.stack([starts, ends, starts * np.nan], axis=1).reshape(-1, 2)
    axes.plot(*line.T, color=fill, alpha=0.1, lw=width, solid_capstyle="round", zorder=0, clip_on=False)


def _draw_discs(axes: Any, places: np.ndarray, radii: np.ndarray, colours: Any, tips: list[str]) -> None:
    rims = (radii / 5).clip(0.3, 1.2)
    discs = axes.scatter(
        *places.T, s=(2 * radii) ** 2, c=colours, ec="white", lw=rims, zorder=2, clip_on=False
    )
    discs.set_urls(tips)


def _write_names(
    axes: Any, canvas: Canvas, names: list[str], places: np.ndarray, radii: np.ndarray, labels: np.ndarray
) -> None:
    """Each name takes a side where it covers no other, and least of any disc. Communities' hubs choose first."""
    order = np.argsort(-radii, kind="stable")
    _, firsts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    leading = np.zeros(len(order), bool)
    leading[:8] = leading[firsts[sizes * 30 > len(order)]] = True
    order = np.concatenate([order[leading], order[~leading]])
    discs = np.hstack([places - 0.8 * radii[:, None], places + 0.8 * radii[:, None]])
    taken = np.zeros((0, 4))
    for rank, index in enumerate(order[: _NAMES if len(names) <= 300 else _NAMES_IN_A_CROWD]):
        size = 7.5 + 3 * (radii[index] / radii.max()) ** 2 * (radii.max() > 1.5 * np.median(radii))
        half = np.array([0.275 * size * len(names[index]) + 1, 0.55 * size])
        centres = places[index] + np.array([(0, -1), (0, 1), (1, 0), (-1, 0)]) * (radii[index] + half + 1)
        boxes = np.hstack([centres - half, centres + half])
        outside = (boxes[:, :2] < 0).any(axis=1) | (boxes[:, 2:] > (canvas.width, canvas.height)).any(axis=1)
        costs = np.where(outside | (_shared(boxes, taken) > 0), np.inf, _shared(boxes, discs))
        best = int(costs.argmin())
        if costs[best] <= (4 * half.prod() if rank < leading.sum() else 6):
            taken = np.vstack([taken, boxes[best]])
            weight = "bold" if size > 8.6 else "normal"
            axes.text(
                *centres[best],
                " ".join(names[index].split()),
                ha="center",
                va="center",
                size=size,
                weight=weight,
            )


def _shared(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area of the others that lies in each box."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    areas: np.ndarray = sides.clip(0).prod(axis=2).sum(axis=1)
    return areas
