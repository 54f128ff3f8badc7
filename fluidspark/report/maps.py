"""The graph itself, and the ρ matrix."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fluidspark.core.wording import counted
from fluidspark.metrics.quality import Links, rho_matrix
from fluidspark.report.canvas import HALF, MANY_MARKS, WIDE, Canvas, compact
from fluidspark.report.colours import INK, Palette
from fluidspark.report.digests import Communities
from fluidspark.report.exports import shorten
from fluidspark.report.layout import lay_out
from fluidspark.report.network import StoredGraph
from fluidspark.report.stored import Row

_NAMES, _NAMES_IN_A_CROWD = 120, 24
_CROSSING, _NEGATIVE = "#8b94a5", "#d92d20"


def graph_figure(network: StoredGraph, names: list[str], palette: Palette) -> Markup:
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
    inks = np.where(hostile, _NEGATIVE, np.where(inside, colours[sources], _CROSSING))
    strokes = to_rgba_array(inks, np.where(inside, 1, 0.6) * opacity)
    order = np.argsort(inside, kind="stable")
    _draw_links(axes, places[sources[order]], places[targets[order]], strokes[order], widths[order])
    tips = [
        canvas.tip(
            f"{shorten(name, 60)}\ncommunity {row['community']}, {counted(row['degree'], 'neighbour')}",
            row["community"],
        )
        for row, name in zip(rows, names, strict=True)
    ]
    _draw_discs(axes, places, radii, colours, tips)
    _write_names(axes, canvas, [shorten(name, 24) for name in names], places, radii, labels)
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
