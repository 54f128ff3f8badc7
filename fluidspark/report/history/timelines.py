"""Charts of a tracked run: communities flowing from snapshot to snapshot, and what changed when."""

from collections import Counter
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from fluidspark.core.wording import counted
from fluidspark.report.canvas import WIDE, Canvas, compact, count_ticks
from fluidspark.report.colours import ACCENT, MUTED, RULE, Palette, colour
from fluidspark.report.exports import shorten
from fluidspark.report.history.events import REST, Flow, Titles
from fluidspark.report.stored import Row

EVENTS = {
    "continued": "#b8bfcc",
    "grew": colour(6),
    "shrank": colour(5),
    "merged": colour(4),
    "split": colour(1),
    "born": colour(2),
    "died": colour(3),
}
_COLUMNS = 100  # more snapshots than this are summed into wider bars
_OUTLINE = 0.8  # points, so that a ribbon of a few vertices shows
_LETTER_WIDTH = 4.6
_ALONG = np.linspace(0, 1, 16)
_EASED = _ALONG**2 * (3 - 2 * _ALONG)


def flow_figure(
    flow: Flow, vertices: dict[int, int], names: dict[int, str], titles: Titles, palette: Palette
) -> Markup:
    canvas, snapshots = Canvas(WIDE, 480), list(flow.sizes)
    (axes,) = canvas.axes()
    half, step = min(0.14, 0.01 * len(snapshots)), -(-len(snapshots) // 8)
    tallest = max(sum(sizes.values()) for sizes in flow.sizes.values())
    gap = tallest * 0.6 / max(12, *map(len, flow.sizes.values()))  # room for a label
    ranks = _onward_ranks(flow)
    bottoms: dict[int, dict[int, float]] = {}
    for x, snapshot in enumerate(snapshots):
        sizes, level = flow.sizes[snapshot], 0.0
        earlier = bottoms[snapshots[x - 1]] if x else {}
        bottoms[snapshot], bars = {}, []
        for number in _stacking(ranks[snapshot], flow.passed.get(snapshot, {}), earlier):
            tip = f"{titles[snapshot, number]}\ncommunity {number}, {counted(sizes[number], 'vertex', 'vertices')}"
            bars.append(
                (level, sizes[number], palette[number], canvas.tip(f"{tip}\n{names[snapshot]}", of=[number]))
            )
            bottoms[snapshot][number], level = level, level + sizes[number] + gap
        if rest := vertices[snapshot] - sum(sizes.values()):
            height = min(rest, max(tallest // 10, _through_the_rest(flow, x)))
            bars.append((level, height, RULE, canvas.tip(f"{rest:,} vertices in smaller communities")))
            bottoms[snapshot][REST] = level
        if len(snapshots) <= 20 or not x % step:
            total, top = compact(vertices[snapshot]), (x, bars[-1][0] + bars[-1][1])
            axes.annotate(total, top, (0, 12), textcoords="offset points", ha="center", color=MUTED)
        shapes = [
            [(x - half, low), (x + half, low), (x + half, low + size), (x - half, low + size)]
            for low, size, *_ in bars
        ]
        fills, tips = [bar[2] for bar in bars], [bar[3] for bar in bars]
        axes.add_collection(PolyCollection(shapes, color=fills, lw=_OUTLINE, urls=tips, zorder=2))
    for x, (before, now) in enumerate(pairwise(snapshots)):
        span = (x + half, x + 1 - half)
        _draw_ribbons(
            axes, canvas, span, flow.passed[now], dict(bottoms[before]), dict(bottoms[now]), palette
        )
    _label_bars(axes, flow, bottoms, titles)
    ticks = [shorten(names[snapshot].partition(" to ")[0].rpartition("/")[2], 19) for snapshot in snapshots]
    axes.set_xticks(range(0, len(snapshots), step), ticks[::step])
    axes.autoscale_view()
    axes.set(yticks=[], ylim=(-gap / 2, None), xlim=(-0.5, len(snapshots) - 0.5))
    return canvas.svg()


def _through_the_rest(flow: Flow, column: int) -> int:
    """The vertices of the ribbons that enter a snapshot's smaller communities, or of those that leave them."""
    steps = [{}, *flow.passed.values(), {}]
    entering = sum(count for (_, new), count in steps[column].items() if new == REST)
    return max(entering, sum(count for (old, _), count in steps[column + 1].items() if old == REST))


def _label_bars(axes: Any, flow: Flow, bottoms: dict[int, dict[int, float]], titles: Titles) -> None:
    """Once for each run of snapshots in which a community is drawn, above the bar in the middle."""
    snapshots = list(flow.sizes)
    for number in dict.fromkeys(number for sizes in flow.sizes.values() for number in sizes):
        present = [number in sizes for sizes in flow.sizes.values()]
        for drawn, run in groupby(range(len(snapshots)), present.__getitem__):
            columns = list(run)
            letters = int(min(len(columns), 3) * WIDE / len(snapshots) / _LETTER_WIDTH)
            if drawn and letters >= 6:
                snapshot = snapshots[x := columns[len(columns) // 2]]
                top = bottoms[snapshot][number] + flow.sizes[snapshot][number]
                label = shorten(titles[snapshot, number].partition(", ")[0], letters)
                axes.text(x, top, label, size=7.5, ha="center", va="bottom", zorder=3)


def _onward_ranks(flow: Flow) -> dict[int, list[int]]:
    """Each snapshot's communities, with those side by side that will later merge."""
    snapshots = list(flow.sizes)
    ranks = {snapshots[-1]: list(flow.sizes[snapshots[-1]])}
    for later, now in pairwise(reversed(snapshots)):
        passed = {ends: count for ends, count in flow.passed[later].items() if REST not in ends}
        heirs = {old: ranks[later].index(new) for old, new in sorted(passed, key=passed.__getitem__)}
        ranks[now] = sorted(flow.sizes[now], key=(dict.fromkeys(flow.sizes[now], np.inf) | heirs).__getitem__)
    return ranks


def _stacking(numbers: list[int], passed: dict[tuple[int, int], int], earlier: dict[int, float]) -> list[int]:
    """Each community goes level with those it came from, so that few ribbons cross. New ones go on top."""

    def height(number: int) -> float:
        origins = [(earlier[old], count) for (old, new), count in passed.items() if new == number]
        return (
            sum(low * count for low, count in origins) / sum(count for _, count in origins)
            if origins
            else np.inf
        )

    return sorted(numbers, key=height)


def _draw_ribbons(
    axes: Any,
    canvas: Canvas,
    span: tuple[float, float],
    passed: dict[tuple[int, int], int],
    leaving: dict[int, float],
    arriving: dict[int, float],
    palette: Palette,
) -> None:
    """`leaving` and `arriving` hold the height at which each bar's next ribbon starts, and are used up."""
    along = span[0] + (span[1] - span[0]) * _ALONG
    shapes, fills, tips = [], [], []
    for old, new in sorted(passed, key=lambda pair: (leaving[pair[0]], arriving[pair[1]])):
        count = passed[old, new]
        low = leaving[old] + (arriving[new] - leaving[old]) * _EASED
        shapes.append(np.column_stack([[*along, *along[::-1]], [*low, *low[::-1] + count]]))
        splits = sum(source == old for source, _ in passed) > 1
        drawn = [number for number in (old, new) if number != REST]
        fills.append(to_rgba(palette[drawn[-1 if splits else 0]], 0.4))
        source, target = (
            "smaller communities" if each == REST else f"community {each}" for each in (old, new)
        )
        tips.append(canvas.tip(f"{counted(count, 'vertex', 'vertices')} from {source} to {target}", of=drawn))
        leaving[old] += count
        arriving[new] += count
    if shapes:
        axes.add_collection(PolyCollection(shapes, color=fills, lw=_OUTLINE, urls=tips))


def trends_figure(runs: list[Row]) -> Markup:
    canvas, names = Canvas(WIDE, 160), ("edges", "communities", "modularity")
    for axes, name in zip(canvas.axes(len(names)), names, strict=True):
        values = [run[name] for run in runs]
        axes.plot([run["snapshot"] for run in runs], values, "o-" if len(runs) <= 30 else "-", color=ACCENT)
        axes.set(title=name.capitalize(), xlabel="snapshot", ylim=(min(0, *values), max(values) * 1.1 or 1))
        count_ticks(axes.xaxis)
        if name != "modularity":
            count_ticks(axes.yaxis)
    return canvas.svg()


def events_figure(counts: dict[int, Counter[str]]) -> Markup:
    canvas, first = Canvas(WIDE, 190), min(counts)
    (axes,) = canvas.axes()
    width = -(-(max(counts) - first + 1) // _COLUMNS)
    columns = (np.array(list(counts)) - first) // width
    level = np.zeros(columns.max() + 1)
    middles = first + np.arange(len(level)) * width + (width - 1) / 2
    for event, fill in EVENTS.items():
        heights = np.bincount(columns, [count[event] for count in counts.values()])
        if (some := heights > 0).any():
            axes.bar(middles[some], heights[some], 0.75 * width, level[some], color=fill, label=event)
            level += heights
    axes.set(xlabel="snapshot", ylabel="events" if width == 1 else f"events in {width} snapshots")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=len(EVENTS), handlelength=1)
    count_ticks(axes.xaxis)
    count_ticks(axes.yaxis)
    return canvas.svg()
