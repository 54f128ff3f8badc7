"""Matplotlib figures in the page's style, as SVG that can stand inside HTML."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from fluidspark.report.colours import INK, MUTED, RULE

WIDE, HALF = 800, 384  # in points; the page shows both at one scale
MANY_MARKS = 2500  # more marks than this become a bitmap, whose size is bounded

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fluidspark",
    "text.parse_math": False,
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": "#c5cad3",
    "axes.labelcolor": MUTED,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": RULE,
    "legend.frameon": False,
    "lines.markersize": 4,
    "xtick.color": "#c5cad3",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.major.size": 0,
}


class Card(NamedTuple):
    key: str
    title: str
    caption: str
    svg: Markup
    wide: bool = False


@contextmanager
def page_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, so matplotlib's fonts need not cover it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Canvas:
    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.figure = Figure(figsize=(width / 72, height / 72))
        self._tips: list[tuple[str, int | None, Sequence[int]]] = []

    def axes(self, columns: int = 1) -> Any:
        self.figure.set_layout_engine("constrained", wspace=0.06)
        return self.figure.subplots(1, columns, squeeze=False)[0]

    def sheet(self) -> Any:
        """Bare axes over the whole figure, measured in points."""
        axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, self.width), ylim=(0, self.height))
        axes.set_axis_off()
        return axes

    def tip(self, text: str, community: int | None = None, of: Sequence[int] = ()) -> str:
        """A mark with this URL shows the text when pointed at, and leads to the community's row.

        It stands out while the user follows one of the communities that it is `of`.
        """
        self._tips.append((text, community, of))
        return f"tip:{len(self._tips) - 1}"

    def svg(self) -> Markup:
        """Matplotlib escapes all text, so the patterns here, which start at a <, match only its own markup."""
        buffer = io.StringIO()
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        self.figure.savefig(buffer, format="svg", dpi=170, transparent=True, metadata=unsigned)
        body = buffer.getvalue().partition("</defs>")[2]  # the header has only a size and a style for all
        body = re.sub(r'<g id="[^"]*"', "<g", body)  # they would repeat from figure to figure
        body = re.sub(r'<a xlink:href="tip:(\d+)"[^>]*>', self._anchor, body)
        body = re.sub(r'<image xlink:href="data:image/png;base64,([^"]{200000,})"', _as_jpeg, body)
        return Markup(f'<svg viewBox="0 0 {self.width:g} {self.height:g}">{body}')

    def _anchor(self, found: re.Match[str]) -> str:
        text, community, of = self._tips[int(found[1])]
        link = "" if community is None else f' href="#community-{community:d}" tabindex="-1"'
        link += f' data-communities="{" ".join(map(str, of))}"' if of else ""
        return f"<a{link}><title>{escape(text)}</title>"


def _as_jpeg(found: re.Match[str]) -> str:
    """A bitmap of thousands of thin lines takes megabytes as PNG."""
    image, buffer = Image.open(io.BytesIO(base64.b64decode(found[1]))).convert("RGBA"), io.BytesIO()
    flat = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    flat.convert("RGB").save(buffer, "JPEG", quality=75)
    return f'<image xlink:href="data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"'


def compact(value: float, _position: object = None) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            return f"{value / (1e3 if suffix == 'k' else size):,.5g}{suffix}"
    return f"{value:z,.5g}"


def count_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(compact))


def log_ticks(axis: Any, values: Sequence[float]) -> None:
    """Plain numbers on an axis whose scale is logarithmic already."""
    narrow = max(values) < 100 * min(values)
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(compact))


def duration(seconds: float) -> str:
    if seconds >= 120:
        return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds * 1000:.0f} ms" if seconds >= 0.001 else "<1 ms"
