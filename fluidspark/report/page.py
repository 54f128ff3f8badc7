"""What the page shows of a result. The limits here bound its size, whatever the graph."""

import base64
import dataclasses
import hashlib
import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pyarrow as pa
from markupsafe import Markup

from fluidspark import __version__
from fluidspark.core.secrets import redact
from fluidspark.core.wording import counted
from fluidspark.options import Options
from fluidspark.options.tracking import WindowOptions
from fluidspark.report import charts, digests, maps
from fluidspark.report.atlas import Atlas
from fluidspark.report.atlas.listing import page_data
from fluidspark.report.canvas import Card, duration, page_style
from fluidspark.report.colours import HUES, Palette
from fluidspark.report.exports import shorten
from fluidspark.report.history.section import HistorySection
from fluidspark.report.history.timelines import EVENTS
from fluidspark.report.names import Names
from fluidspark.report.network import StoredGraph
from fluidspark.report.stored import Row, StoredResult

TABLE_ROWS = 2000
MEMBERS = 5
ALL_MEMBERS_UP_TO = 5000  # vertices
DRAWN_VERTICES, DRAWN_EDGES = 1500, 30_000
COLOURED = 60
RHO_ROWS = 20
GROWTH_STEPS = 1000
PARTICLES = 5000
BRIDGES = 50
SNAPSHOT_ROWS = 500
NOTES = 30

# They share one scope, and each uses only those before it until the last starts the page.
_SCRIPTS = (
    "text",
    "table",
    "history",
    "places",
    "treemap",
    "picture",
    "panel",
    "finder",
    "levels",
    "navigation",
)


def render_page(
    result: StoredResult,
    names: Names | None,
    network: StoredGraph | None,
    no_graph: str = "",
    find: str | None = None,
) -> str:
    """`no_graph` says why the graph is not at hand. The page lists the vertices that match `find`."""
    with page_style():
        return _Page(result, names, find).render(network, no_graph)


class _Page:
    def __init__(self, result: StoredResult, names: Names | None, find: str | None) -> None:
        self.result, self.run, self.atlas, self.find = result, result.run, Atlas(result, names, find), find
        self.communities = digests.read_communities(result, TABLE_ROWS)
        numbers = [row["community"] for row in self.communities.largest]
        self.all_members = (
            self.run["vertices"] <= ALL_MEMBERS_UP_TO and len(numbers) == self.run["communities"]
        )
        self.members = digests.best_connected(
            result, numbers, ALL_MEMBERS_UP_TO if self.all_members else MEMBERS
        )
        self.history = HistorySection(self.atlas)
        flowing = self.history.largest()
        # The largest marks of the flow and of the pictures share the plainest colours.
        self.palette = Palette([*flowing[:4], *numbers[:6], *flowing, *numbers[:COLOURED]])

    def render(self, network: StoredGraph | None, no_graph: str) -> str:
        assets, result, run = files(f"{__package__}.assets"), self.result, self.run
        style, template = (assets.joinpath(name).read_text("utf-8") for name in ("page.css", "page.html"))
        script = "\n".join(assets.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters.update(shorten=shorten, duration=duration, counted=counted, grouped="{:,}".format)
        notes = [note for note in json.loads(run["notes"]) if note != run["read_as"]]
        rho, convergence = list(self._rho()), list(self._convergence())
        return environment.from_string(template).render(
            style=Markup(style),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            version=__version__,
            title=self._title(),
            run=run,
            runs=result.runs,
            tracked=result.tracked,
            names=self.history.names,
            snapshot_rows=result.runs[-SNAPSHOT_ROWS:],
            history=self.history.cards(self.palette),
            events=self.history.listing(),
            bridges=self._bridges(),
            atlas=page_data(self.atlas, network, self.palette),
            find=self.find or "",
            level_option=_level_option(run),
            hues=json.dumps(HUES),
            no_graph=no_graph,
            structure=[*self._graph(network), self._sizes(wide=not rho), *rho],
            method=[
                *self._growth(),
                *self._particles(),
                *self._search(),
                *convergence,
                self._time(wide=not convergence),
            ],
            rows=self.communities.largest,
            members=self._named_members(),
            traits=self._traits(),
            all_members=self.all_members,
            first_members=MEMBERS,
            palette=self.palette,
            changes=self.history.counts.get(run.get("snapshot", 0), {}),
            event_names=EVENTS,
            notes=notes[:NOTES],
            more_notes=max(0, len(notes) - NOTES),
            options=_chosen_options(run),
            tables=list(result.files),
        )

    def _title(self) -> str:
        inputs = list(dict.fromkeys(path for run in self.result.runs for path in json.loads(run["inputs"])))
        parts = (
            redact(inputs[0] if inputs else self.result.store.qualify(self.result.folder))
            .rstrip("/")
            .split("/")
        )
        plain = parts[-1].partition(".")[0] in ("edges", "")  # a name that says nothing without its folder
        name = shorten("/".join(parts[-1 - plain :]), 70)
        return name if len(inputs) < 2 else f"{name} and {len(inputs) - 1:,} more"

    def _bridges(self) -> list[Row]:
        if (table := digests.suspect_bridges(self.result, BRIDGES)) is None:
            return []
        for end in ("src", "dst"):
            table = table.append_column(f"{end}_name", self.atlas.shown(table[end]))
        return list(table.to_pylist())

    def _named_members(self) -> dict[int, list[tuple[Any, str]]]:
        ids = pa.chunked_array(
            [[each for members in self.members.values() for each in members]], self.atlas.members["id"].type
        )
        names = iter(self.atlas.shown(ids).to_pylist())
        return {number: [(each, next(names)) for each in members] for number, members in self.members.items()}

    def _traits(self) -> dict[int, str]:
        if self.atlas.names is None:
            return {}
        rows = self.atlas.titled(pa.table({"community": list(self.members)})).to_pylist()
        return {row["community"]: row["traits"] for row in rows if row["traits"]}

    def _graph(self, network: StoredGraph | None) -> Iterator[Card]:
        if network is None or self.run["vertices"] > DRAWN_VERTICES or self.run["edges"] > DRAWN_EDGES:
            return
        caption = "Colour is the community, and area grows with the degree. Point at a vertex for its name."
        caption += " Negative edges are red." * ("signed" in _chosen_options(self.run))
        caption += f" Communities beyond the {COLOURED} largest are grey." * (
            self.run["communities"] > COLOURED
        )
        svg = maps.graph_figure(network, self.atlas.shown(network.vertices["id"]).to_pylist(), self.palette)
        yield Card("graph", "The graph", caption, svg, wide=True)

    def _sizes(self, wide: bool) -> Card:
        sizes, counts = np.array(sorted(self.communities.sizes.items())).T
        middle = np.searchsorted(counts.cumsum(), [(counts.sum() + 1) // 2, counts.sum() // 2 + 1])
        caption = (
            f"The largest has {counted(sizes[-1], 'vertex', 'vertices')} ({sizes[-1] / self.run['vertices']:.1%}), "
            f"the median {sizes[middle].mean():,.12g} and the smallest {sizes[0]:,}."
        )
        if alone := self.communities.sizes[1]:
            caption += f" {counted(alone, 'vertex is', 'vertices are')} alone."
        return Card(
            "sizes", "Sizes", caption, charts.sizes_figure(self.communities, self.palette, wide), wide
        )

    def _rho(self) -> Iterator[Card]:
        linked = self.communities.linked(COLOURED)
        rows = [row for row in linked if row["internal_weight"] or row["external_weight"]][:RHO_ROWS]
        if len(rows) > 1:
            rho = maps.rho_of(self.communities, rows)
            positive = int((np.triu(rho, 1) > 1e-12).sum())
            caption = f"Among the {len(rows)} largest. " * (len(rows) < self.run["communities"])
            caption += (
                "Red pairs share more edges than chance would give, and might be one community: "
                f"{positive} of {counted(len(rows) * (len(rows) - 1) // 2, 'pair')}."
            )
            yield Card("rho", "Correlation ρ between communities", caption, maps.rho_figure(rho, rows))

    def _growth(self) -> Iterator[Card]:
        if (
            "growth" in self.result.files
            and len(growth := digests.growth_start(self.result, GROWTH_STEPS)) > 1
        ):
            caption = (
                "R is the share of a vertex's edges that lead into the growing set, less the share that leave. "
                "A valley starts a community; colour is the one that the vertex ended in."
            )
            labels = digests.communities_of(self.result, growth["id"])
            svg = charts.growth_figure(growth, labels, self.palette)
            yield Card(
                "growth", "Growth curve", caption + self._part("The first", len(growth)), svg, wide=True
            )

    def _particles(self) -> Iterator[Card]:
        if (
            "positions" in self.result.files
            and len(sample := digests.particle_sample(self.result, PARTICLES)) > 1
        ):
            caption = "Where the particles ended, seen along the directions in which they spread most."
            svg = charts.particles_figure(
                sample, digests.communities_of(self.result, sample["id"]), self.palette
            )
            caption += self._part("A sample of", len(sample))
            yield Card("particles", "Particle positions", caption, svg, wide=True)

    def _part(self, choice: str, shown: int) -> str:
        if shown < self.run["largest_component_size"]:
            return f" {choice} {shown:,} of the largest component's {self.run['largest_component_size']:,} vertices."
        return " The largest component alone is shown." if self.run["components"] > 1 else ""

    def _search(self) -> Iterator[Card]:
        if len(trials := digests.main_search(self.result)) > 1:
            name, component = trials[0]["parameter"], trials[0]["component"]
            caption = f"{len(trials):,} values were tried"
            if component is not None and self.run["components"] > 1:
                caption += f" on component {component}" if component else " on the largest component"
            caption += "".join(
                f"; the ring marks {row['value']:.6g}, which won" for row in trials if row["chosen"]
            )
            yield Card(
                "search", f"The search for {name}", f"{caption}.", charts.search_figure(trials), wide=True
            )

    def _convergence(self) -> Iterator[Card]:
        timings, run = self.result.table("timings"), self.run
        steps = timings.filter(timings["moved"].is_valid()).sort_by("superstep")
        if len(steps):
            caption = "Converged" if run["converged"] else "Not converged"
            caption += f" after {counted(run['supersteps'], 'superstep')}"
            caption += (
                f", with {counted(run['unsettled'], 'vertex', 'vertices')} unsettled."
                if run["unsettled"]
                else "."
            )
            if len(steps) < run["supersteps"]:
                caption += f" The run has counts for {len(steps):,} of them."
            yield Card("convergence", "Convergence", caption, charts.convergence_figure(steps))

    def _time(self, wide: bool) -> Card:
        seconds = digests.phase_seconds(self.result)
        caption = f"{duration(sum(seconds.values()))} in these phases"
        caption += ", over all snapshots." if self.result.tracked else "."
        return Card("time", "Where the time went", caption, charts.time_figure(seconds, wide), wide)


def _level_option(run: Row) -> str:
    """What gives level {} as `partitions`. --cut would not, beside an option that chooses the scale itself."""
    return "result.cut({})" if _chosen_options(run).keys() & {"max_size", "k", "cut_like"} else "--cut {}"


def _chosen_options(run: Row) -> dict[str, Any]:
    """Those that differ from their defaults, as text."""
    defaults = {
        field.name: field.default for group in (Options, WindowOptions) for field in dataclasses.fields(group)
    }
    return {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in json.loads(run["options"]).items()
        if value not in (defaults.get(name), {}, []) and name not in ("algorithm", "seed", "quiet")
    }
