"""The page's part on what changed: a list of events, and for a tracked run its charts."""

import json
from collections.abc import Iterator
from typing import Any

from fluidspark.report.atlas import Atlas
from fluidspark.report.canvas import Card
from fluidspark.report.colours import Palette
from fluidspark.report.exports import shorten
from fluidspark.report.history import events, timelines

FLOW_SNAPSHOTS, FLOW_COMMUNITIES = 40, 16
LISTED_EVENTS = 500


class HistorySection:
    def __init__(self, atlas: Atlas) -> None:
        self._result = result = atlas.result
        self.counts = events.event_counts(result)
        rows = result.table("snapshots", ["snapshot", "name"], whole=True).to_pylist()
        self.names = {row["snapshot"]: shorten(row["name"], 80) for row in rows}
        every = [run.get("snapshot", 0) for run in result.runs]
        end = max(every.index(result.run.get("snapshot", 0)) + 1, FLOW_SNAPSHOTS)
        self._shown = every[end - FLOW_SNAPSHOTS : end]
        self._before = dict(zip(every[1:], every, strict=False))
        self._flow = events.read_flow(result, self._shown, FLOW_COMMUNITIES) if len(every) > 1 else None
        self._events = events.largest_events(result, self._shown, LISTED_EVENTS)
        named = {(snapshot, number) for snapshot, number, _ in self._bars()}
        for row in self._events:
            named.add((row["snapshot"], row["community"]))
            if row["previous"] is not None and row["snapshot"] in self._before:
                named.add((self._before[row["snapshot"]], row["previous"]))
        self._titles = events.titles_of(atlas, named)

    def _bars(self) -> Iterator[tuple[int, int, int]]:
        for snapshot, sizes in self._flow.sizes.items() if self._flow else ():
            yield from ((snapshot, number, size) for number, size in sizes.items())

    def largest(self) -> list[int]:
        """The communities of the flow, by their largest bar."""
        return list(dict.fromkeys(number for _, number, _ in sorted(self._bars(), key=lambda bar: -bar[2])))

    def listing(self) -> dict[str, Any]:
        """For the template."""
        rows = [
            row
            | {
                "title": self._titles.get((row["snapshot"], row["community"])),
                "previous_title": self._titles.get((self._before.get(row["snapshot"], -1), row["previous"])),
            }
            for row in self._events
        ]
        counts = (self.counts[snapshot] for snapshot in self._shown if snapshot in self.counts)
        lives = {
            "dates": [self.names.get(snapshot, "now") for snapshot in self._shown],
            "sizes": events.sizes_over_time(
                self._result, self._shown, {number for _, number in self._titles}
            ),
            "titles": {str(number): title for (_, number), title in sorted(self._titles.items())},
        }
        total = sum(each.total() - each["continued"] for each in counts)
        return {"rows": rows, "total": total, "lives": json.dumps(lives, ensure_ascii=False)}

    def cards(self, palette: Palette) -> list[Card]:
        """The flow comes first."""
        if self._flow is None:
            return []
        runs, shown = self._result.runs, self._shown
        caption = (
            f"A column is a snapshot: its {FLOW_COMMUNITIES} largest communities, and the rest in a grey bar that is "
            "cut short. A ribbon carries the vertices of a community that went on, split or merged. "
            "Click a bar to follow its community."
        )
        if len(shown) < len(runs):
            caption += f" Snapshots {shown[0]:,} to {shown[-1]:,} are drawn; --snapshot moves the view."
        vertices = {run["snapshot"]: run["vertices"] for run in runs}
        flow = timelines.flow_figure(self._flow, vertices, self.names, self._titles, palette)
        cards = [
            Card("flow", "Communities over time", caption, flow, wide=True),
            Card("trends", "Snapshot by snapshot", "", timelines.trends_figure(runs), wide=True),
        ]
        if self.counts:
            caption = "A split counts once for each part, and a merger once for each source."
            cards.append(
                Card("events", "Events by snapshot", caption, timelines.events_figure(self.counts), wide=True)
            )
        return cards
