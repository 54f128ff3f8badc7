"""Charts of one run: sizes, convergence, time, the search, and the methods' own pictures."""

import re

import numpy as np
import pyarrow as pa
from markupsafe import Markup
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fluidspark.core.wording import counted
from fluidspark.report.canvas import HALF, MANY_MARKS, WIDE, Canvas, compact, count_ticks, duration, log_ticks
from fluidspark.report.colours import ACCENT, GREY, INK, MUTED, Palette, colour
from fluidspark.report.digests import Communities
from fluidspark.report.layout import principal_axes
from fluidspark.report.stored import Row

BARS = 60  # more communities than this are drawn as a curve


def sizes_figure(communities: Communities, palette: Palette, wide: bool) -> Markup:
    canvas = Canvas(WIDE, 170) if wide else Canvas(HALF, 290)
    (axes,) = canvas.axes()
    rows = communities.largest
    if len(rows) <= BARS:
        numbers = [row["community"] for row in rows]
        bars = axes.bar(range(len(rows)), [row["size"] for row in rows], color=[palette[n] for n in numbers])
        for bar, row in zip(bars, rows, strict=True):
            size = counted(row["size"], "vertex", "vertices")
            bar.set_url(canvas.tip(f"community {row['community']}, {size}", row["community"]))
        step = -(-len(rows) * max(len(str(number)) for number in [10, *numbers]) // 32)
        axes.set_xticks(range(0, len(rows), step), [str(number) for number in numbers[::step]])
        spare = max(0, 5 - len(rows)) / 2
        axes.set(xlabel="community", xlim=(-0.7 - spare, len(rows) - 0.3 + spare))
        count_ticks(axes.yaxis)
    else:
        sizes, counts = np.array(sorted(communities.sizes.items(), reverse=True)).T
        ranks = np.cumsum([1, *counts])
        axes.set(xscale="log", yscale="log", xlabel="communities, largest first")
        floor = sizes[-1] / 2
        axes.stairs(sizes, ranks, baseline=floor, fill=True, color=ACCENT, alpha=0.12)
        axes.stairs(sizes, ranks, baseline=None, color=ACCENT, lw=1.8)
        axes.set(xlim=(1, ranks[-1]), ylim=(floor, sizes[0] * 1.5))
        log_ticks(axes.xaxis, axes.get_xlim())
        log_ticks(axes.yaxis, axes.get_ylim())
    axes.set_ylabel("vertices")
    return canvas.svg()


def convergence_figure(supersteps: pa.Table) -> Markup:
    canvas = Canvas(HALF, 190)
    (axes,) = canvas.axes()
    steps, moved = supersteps["superstep"].to_numpy(), supersteps["moved"].to_numpy()
    many = len(steps) > MANY_MARKS
    axes.fill_between(steps, moved, color=ACCENT, alpha=0.12, lw=0, rasterized=many)
    axes.plot(steps, moved, "o-" if len(steps) <= 40 else "-", color=ACCENT, clip_on=False, rasterized=many)
    count_ticks(axes.xaxis)
    if moved.max() > 200:
        axes.set_yscale("symlog", linthresh=1, linscale=0.6)  # the last superstep often moves none
        axes.yaxis.set_major_formatter(FuncFormatter(compact))
    else:
        count_ticks(axes.yaxis)
    axes.set(xlabel="superstep", ylabel="vertices moved", ylim=(0, max(1, moved.max() * 1.1)))
    return canvas.svg()


def time_figure(seconds: dict[str, float], wide: bool) -> Markup:
    canvas = Canvas(WIDE, 150) if wide else Canvas(HALF, 190)
    (axes,) = canvas.axes()
    longest = max(seconds.values())
    colours = [ACCENT if value == longest else GREY for value in seconds.values()]
    bars = axes.barh(list(seconds), list(seconds.values()), color=colours, height=0.68)
    axes.bar_label(bars, [duration(value) for value in seconds.values()], padding=4)
    axes.set(xticks=[], xlim=(0, longest * 1.2 or 1), frame_on=False)
    axes.invert_yaxis()
    axes.grid(False)
    return canvas.svg()


def search_figure(trials: list[Row]) -> Markup:
    titles = {
        "description_length": "Description length in nats (lower is better)",
        "modularity": "Modularity (higher is better)",
        "communities": "Communities",
    }
    values, chosen = np.array([row["value"] for row in trials]), np.array([row["chosen"] for row in trials])
    scores = {name: np.array([row[name] for row in trials], np.float64) for name in titles}
    scores = {name: column for name, column in scores.items() if np.isfinite(column).any()}
    canvas = Canvas(WIDE, 180)
    for axes, (name, column) in zip(canvas.axes(len(scores)), scores.items(), strict=True):
        axes.plot(values, column, "o-" if len(values) <= 60 else "-", color=ACCENT)
        axes.plot(values[chosen], column[chosen], "o", ms=10, mfc="none", mec=colour(1), mew=2, clip_on=False)
        axes.set(title=titles[name], xlabel=trials[0]["parameter"])
        if 0 < 7 * values.min() < values.max():
            axes.set_xscale("log")
            log_ticks(axes.xaxis, list(values))
            if (
                len(values) <= 9
                and max(len(compact(value)) for value in values) <= 4
                and np.diff(np.log(values)).min() > np.ptp(np.log(values)) / 10
            ):
                axes.set_xticks(values)
        elif trials[0]["parameter"] == "k":
            count_ticks(axes.xaxis)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=name == "communities", steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(compact))
    return canvas.svg()


def growth_figure(growth: pa.Table, labels: np.ndarray, palette: Palette) -> Markup:
    canvas = Canvas(WIDE, 230)
    (axes,) = canvas.axes()
    positions, balances = growth["position"].to_numpy(), growth["R"].to_numpy()
    first, second = (np.diff(growth[stage].to_numpy()) != 0 for stage in ("stage1", "stage2"))
    top = 1.08 if first.sum() <= 40 else -1.03  # many cuts would hide the curve, so they become ticks
    for cuts, name, style in (
        (second, "cut", {"color": INK, "lw": 0.8}),
        (first & ~second, "cut undone in stage 2", {"color": MUTED, "lw": 0.7, "linestyle": ":"}),
    ):
        if cuts.any():
            axes.vlines(positions[1:][cuts] - 0.5, -1.16, top, label=name, zorder=1, **style)
    axes.plot(positions, balances, color=GREY, lw=0.8, zorder=2)
    size = float(np.clip(3500 / len(positions), 5, 28))
    axes.scatter(positions, balances, s=size, c=[palette[label] for label in labels], lw=0, zorder=3)
    axes.set(
        xlabel="order of arrival", ylabel="R", ylim=(-1.16, 1.08), yticks=[-1, -0.5, 0, 0.5, 1], xmargin=0.01
    )
    count_ticks(axes.xaxis)
    if first.any():
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    return canvas.svg()


def particles_figure(particles: pa.Table, labels: np.ndarray, palette: Palette) -> Markup:
    columns = [particles[name].to_numpy() for name in particles.column_names if re.fullmatch(r"x\d+", name)]
    points = principal_axes(np.column_stack([*columns, np.zeros(len(particles))]))
    views = (1, 2) if len(columns) > 2 else (1,)
    canvas, colours = Canvas(WIDE, 320), [palette[label] for label in labels]
    size = float(np.clip(5000 / len(points), 4, 36))
    for axes, view in zip(canvas.axes(len(views)), views, strict=True):
        many = len(points) > MANY_MARKS / 2
        axes.scatter(
            points[:, 0], points[:, view], s=size, c=colours, ec="white", lw=size / 70, rasterized=many
        )
        axes.set(xlabel="principal axis 1", ylabel=f"principal axis {view + 1}")
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(True, axis="both")
    return canvas.svg()
