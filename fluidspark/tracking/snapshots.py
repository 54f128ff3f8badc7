"""One window of `track`: started from the last, matched to it, and added to the history."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fluidspark.algorithms import find_algorithm
from fluidspark.runs import record
from fluidspark.runs.detection import detect_edges
from fluidspark.tracking.history import History
from fluidspark.runs.inputs import labels_in
from fluidspark.tracking.matching import first_unused, match_labels
from fluidspark.runs.outputs import table_of
from fluidspark.runs.result import Result
from fluidspark.backends.tables import Table, on_engine
from fluidspark.tracking.windows import Window
from fluidspark.tracking.events import count_events, no_events
from fluidspark.errors import InputError
from fluidspark.readers.edges import EdgeList
from fluidspark.storage.store import join
from fluidspark.options import Options
from fluidspark.options.tracking import WindowOptions
from fluidspark.core.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass
class Follower:
    options: Options
    rules: WindowOptions
    session: "SparkSession | None"
    progress: Progress
    labels: dict[str, Table]  # of --init, --match and --truth
    history: History
    scratch: str | None

    def detect(self, window: Window, edges: EdgeList, paths: list[str]) -> Result:
        session, labels, scratch, inner = self.session, self.labels, self.scratch, Progress(quiet=True)
        for phase in ("startup", "read"):  # counted once, with the first window that is computed
            inner.record(phase, self.progress.seconds.pop(phase, 0.0))
        initial, earlier, earlier_run, old, unused = self._inheritance()
        try:
            result = detect_edges(
                edges,
                self.options,
                session,
                inner,
                initial=initial,
                earlier=earlier,
                earlier_run=earlier_run,
                scratch=scratch and join(scratch, f"snapshot-{window.snapshot}"),
            )
        except InputError as error:
            raise InputError(f"snapshot {window.snapshot} ({window.name}): {error}") from error.__cause__
        tables, summary = result._stored, result.summary
        tables = tables | {"events": no_events()}
        if old is not None:
            tables = match_labels(tables, old, unused, session)
        if "truth" in labels:
            from fluidspark.api.evaluate import NO_NMI, compare

            scores = compare(on_engine(tables["partitions"], session), labels["truth"], session)
            summary["nmi"] = scores["nmi"]
            if scores["nmi"] is None:
                inner.note(NO_NMI)  # for each snapshot's record; the user is told once
                if NO_NMI not in self.progress.notes:
                    self.progress.note(NO_NMI)
        summary["options"] = json.dumps(json.loads(summary["options"]) | self.rules.stored())
        summary["inputs"] = json.dumps(paths)
        self.history.add(window.snapshot, tables | {"run": record.run_table(record.finish(summary, inner))})
        self.progress.note(_describe(window, summary, count_events(tables["events"])))
        return result

    def _inheritance(self) -> tuple[Any, Any, Any, Any, int]:
        """The labels, the algorithm's table and the `run` to start from, the labels to match, and the next number."""
        session, algorithm = self.session, find_algorithm(self.options.algorithm)
        if (previous := self.history.latest("partitions")) is None:
            initial, old = self.labels.get("init"), self.labels.get("match")
            earlier = table_of(self.options.init, algorithm.table, session) if algorithm.table else None
            run, events = (
                table_of(self.options.init, "run", session),
                table_of(self.options.match, "events", session),
            )
        else:
            initial, old = labels_in(previous, self.options.recuts), labels_in(previous)
            earlier, events = self.history.latest(algorithm.table), self.history.latest("events")
            run = self.history.latest("run")
        return initial, earlier, run, old, first_unused(events)


def _describe(window: Window, summary: dict[str, Any], events: Counter[str]) -> str:
    sizes = f"vertices {summary['vertices']:,}, communities {summary['communities']:,}"
    changes = ", ".join(f"{count:,} {event}" for event, count in events.items() if event != "continued")
    return f"snapshot {window.snapshot} ({window.name}): {sizes}" + (f"; {changes}" if changes else "")
