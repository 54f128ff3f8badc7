"""One look for all figures. They are built without pyplot, so they need no display and share no state."""

import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Paul Tol's "muted" scheme, which readers with colour blindness can tell apart, and black.
_COLOURS = (
    "#332288",
    "#cc6677",
    "#117733",
    "#88ccee",
    "#ddcc77",
    "#882255",
    "#44aa99",
    "#999933",
    "#aa4499",
    "k",
)
_MARKERS = "osD^vP<>Xh*"
_DOTS_PER_INCH = 90


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def panels(
    count: int, across: int = 4, width: float = 3.3, height: float = 2.9
) -> tuple["Figure", list[Any]]:
    across = min(across, count)
    down = math.ceil(count / across)
    figure = new_figure(max(width * across, 4.5), height * down + 0.4)
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def dress(axes: Any, title: str = "", x: str = "", y: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=11)
    axes.tick_params(labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)


def lines(axes: Any, table: "DataFrame", x: str, y: str, by: str, order: Sequence[Any]) -> None:
    """The mean of y against x, a line for each value of `by`. Its place in `order` picks its colour."""
    from matplotlib import colormaps

    for place, name in enumerate(order):
        line = table[table[by] == name].groupby(x)[y].mean()
        colour: Any
        if isinstance(name, str):
            label, colour = name, _COLOURS[place % len(_COLOURS)]
        else:
            label, colour = f"{name:,}", colormaps["viridis_r"](0.05 + 0.9 * (place + 1) / len(order))
        if len(line):
            marker = _MARKERS[place % len(_MARKERS)]
            axes.plot(
                line.index, line.to_numpy(), color=colour, marker=marker, markersize=3, lw=1.3, label=label
            )
    axes.grid(color="0.92")


def legend(figure: "Figure", title: str | None = None) -> None:
    """One legend under the figure, for the lines of all its panels."""
    entries = {
        str(line.get_label()): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]
    }
    across = max(2, int(figure.get_figwidth() / (1.0 if title else 1.6)))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=across,
        frameon=False,
        title=title,
        fontsize=9,
    )


def heat_map(axes: Any, matrix: "DataFrame", decimals: int = 2) -> None:
    """Values from 0 to 1, each written in its cell."""
    values = matrix.to_numpy(float)
    axes.imshow(values, vmin=0, vmax=1, cmap="Blues", aspect="auto")
    axes.set_xticks(range(values.shape[1]), matrix.columns)
    axes.set_yticks(range(values.shape[0]), matrix.index)
    for (row, column), value in np.ndenumerate(values):
        text = "" if np.isnan(value) else f"{value:.{decimals}f}"
        axes.text(column, row, text, ha="center", va="center", fontsize=8, color="w" if value > 0.6 else "k")


def slant_labels(axes: Any) -> None:
    for label in axes.get_xticklabels():
        label.set(rotation=35, ha="right", rotation_mode="anchor", parse_math=False)


def as_png(figure: "Figure") -> bytes:
    """With a palette of 256 colours, which is all that a plot needs and a third of the size."""
    from PIL import Image

    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=_DOTS_PER_INCH)
    Image.open(drawn).convert("RGB").quantize(dither=Image.Dither.NONE).save(packed, "png", optimize=True)
    return packed.getvalue()
