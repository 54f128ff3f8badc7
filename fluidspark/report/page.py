"""What the page shows of a result. The limits here bound its size, whatever the graph."""

import base64
import dataclasses
import hashlib
import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pyarrow as pa
from markupsafe import Markup

from fluidspark import __version__
from fluidspark.core.secrets import redact
from fluidspark.core.wording import counted
from fluidspark.options import Options
from fluidspark.options.tracking import WindowOptions
from fluidspark.report import charts, digests, maps, timelines
from fluidspark.report.atlas import Atlas
from fluidspark.report.canvas import duration, page_style
from fluidspark.report.colours import HUES, Palette
from fluidspark.report.exports import shorten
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
FLOW_SNAPSHOTS, FLOW_COMMUNITIES = 40, 16
SNAPSHOT_ROWS = 500
NOTES = 30


class Card(NamedTuple):
    key: str
    title: str
    caption: str
    svg: Markup
    wide: bool = False


def render_page(
    result: StoredResult, names: Names | None, network: StoredGraph | None, no_graph: str = ""
) -> str:
    """`no_graph` says why the graph is not at hand."""
    with page_style():
        return _Page(result, names).render(network, no_graph)


class _Page:
    def __init__(self, result: StoredResult, names: Names | None) -> None:
        self.result, self.run, self.atlas = result, result.run, Atlas(result, names)
        self.communities = digests.read_communities(result, TABLE_ROWS)
        numbers = [row["community"] for row in self.communities.largest]
        self.all_members = (
            self.run["vertices"] <= ALL_MEMBERS_UP_TO and len(numbers) == self.run["communities"]
        )
        self.members = digests.best_connected(
            result, numbers, ALL_MEMBERS_UP_TO if self.all_members else MEMBERS
        )
        self.events = digests.event_counts(result)
        snapshots = result.table("snapshots", ["snapshot", "name"], whole=True).to_pylist()
        self.names = {row["snapshot"]: shorten(row["name"], 80) for row in snapshots}
        self.flow, flowing = None, []
        if len(result.runs) > 1:
            every = [run["snapshot"] for run in result.runs]
            end = max(every.index(self.run["snapshot"]) + 1, FLOW_SNAPSHOTS)
            self.flow = digests.read_flow(result, every[end - FLOW_SNAPSHOTS : end], FLOW_COMMUNITIES)
            bars = [(-size, number) for sizes in self.flow.sizes.values() for number, size in sizes.items()]
            flowing = [number for _, number in sorted(bars)]
        # The largest marks of the flow and of the pictures share the plainest colours.
        self.palette = Palette(
            [*list(dict.fromkeys(flowing))[:4], *numbers[:6], *flowing, *numbers[:COLOURED]]
        )

    def render(self, network: StoredGraph | None, no_graph: str) -> str:
        assets, result, run = files(__package__), self.result, self.run
        style, template, *scripts = (
            assets.joinpath(name).read_text("utf-8")
            for name in ("page.css", "page.html", "page.js", "atlas.js")
        )
        script = "\n".join(scripts)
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
            names=self.names,
            snapshot_rows=result.runs[-SNAPSHOT_ROWS:],
            history=list(self._history()),
            atlas=self.atlas.for_page(network, self.palette),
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
            changes=self.events.get(run.get("snapshot", 0), {}),
            event_names=timelines.EVENTS,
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

    def _history(self) -> Iterator[Card]:
        if self.flow is None:
            return
        runs, shown = self.result.runs, list(self.flow.sizes)
        caption = (
            f"A column is a snapshot's vertices: up to {FLOW_COMMUNITIES} communities, and the rest in pale "
            "grey. A ribbon carries the vertices of a community that went on, split or merged."
        )
        if len(shown) < len(runs):
            caption += f" Snapshots {shown[0]:,} to {shown[-1]:,} are drawn; --snapshot moves the view."
        vertices = {run["snapshot"]: run["vertices"] for run in runs}
        flow = timelines.flow_figure(self.flow, vertices, self.names, self.palette)
        yield Card("flow", "Communities over time", caption, flow, wide=True)
        yield Card("trends", "Snapshot by snapshot", "", timelines.trends_figure(runs), wide=True)
        if self.events:
            caption = "A split counts once for each part, and a merger once for each source."
            yield Card("events", "What changed", caption, timelines.events_figure(self.events), wide=True)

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
