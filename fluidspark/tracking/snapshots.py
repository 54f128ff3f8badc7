"""One window of `track`: started from the last, matched to it, and added to the history."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.engine.pipeline import RunRequest
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.tracking import WindowOptions
from fluidspark.readers.edges import EdgeList
from fluidspark.runs import record
from fluidspark.runs.detection import Start, detect_edges, order_bridges
from fluidspark.runs.labels import labels_in
from fluidspark.runs.outputs import table_of
from fluidspark.runs.truth import NO_NMI, add_nmi
from fluidspark.storage.store import join
from fluidspark.tracking.events import count_events, no_events
from fluidspark.tracking.history import History
from fluidspark.tracking.matching import match_run
from fluidspark.tracking.nodes import unmatched_nodes
from fluidspark.tracking.windows import Window


@dataclass
class WindowRunner:
    options: Options
    rules: WindowOptions
    backend: Backend
    progress: Progress
    labels: dict[str, Table]  # of --init, --fixed, --cut-like, --match and --truth
    history: History
    scratch: str | None

    def detect(self, window: Window, edges: EdgeList, paths: list[str]) -> Run:
        backend, options, inner = self.backend, self.options, Progress(quiet=True)
        for phase in ("startup", "read"):  # counted once, with the first window that is computed
            inner.record(phase, self.progress.seconds.pop(phase, 0.0))
        earlier: Callable[[str], Table | None] = self.history.latest
        if (previous := self.history.latest("partitions")) is None:
            start = Start(self.labels.get("init"), partial(table_of, options.init, backend=backend))
            old, earlier = self.labels.get("match"), partial(table_of, options.match, backend=backend)
        else:
            start, old = Start(labels_in(previous, options.recuts), earlier), labels_in(previous)
        scratch = self.scratch and join(self.scratch, f"snapshot-{window.snapshot}")
        try:
            run = detect_edges(
                edges,
                start,
                RunRequest(options, inner, window=True),
                backend,
                scratch,
                self.labels,
            )
        except InputError as error:
            raise InputError(f"snapshot {window.snapshot} ({window.name}): {error}") from error.__cause__
        summary = run.summary
        if old is None:
            run.tables |= {"events": no_events(), **unmatched_nodes(run.tables, backend)}
        else:
            match_run(run, old, earlier, edges.id_type, backend, self.progress if previous is None else None)
        order_bridges(run)
        if "truth" in self.labels:
            add_nmi(run, self.labels["truth"], backend, inner, self.scratch or options.scratch)
            if NO_NMI in inner.notes and NO_NMI not in self.progress.notes:  # the user is told once
                self.progress.note(NO_NMI)
        summary["options"] = json.dumps(json.loads(summary["options"]) | self.rules.stored())
        summary["inputs"] = json.dumps(paths)
        self.history.add(window.snapshot, run.tables | {"run": record.run_table(summary, inner)})
        self.progress.note(_describe(window, summary, count_events(run.tables["events"])))
        return run


def _describe(window: Window, summary: dict[str, Any], events: Counter[str]) -> str:
    sizes = f"vertices {summary['vertices']:,}, communities {summary['communities']:,}"
    changes = ", ".join(f"{count:,} {event}" for event, count in events.items() if event != "continued")
    return f"snapshot {window.snapshot} ({window.name}): {sizes}" + (f"; {changes}" if changes else "")
