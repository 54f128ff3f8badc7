"""`assign`: from a stored result and new edges to the tables of the new vertices."""

import json
from dataclasses import replace
from typing import Any

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import as_arrow, greatest
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.engine.assigning import assign_vertices
from fluidspark.engine.pipeline import RunRequest
from fluidspark.engine.warm.changes import EarlierTree
from fluidspark.engine.warm.stored import STORED
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.readers.sources import EdgeSource, paths_in, stored_paths
from fluidspark.runs import record
from fluidspark.runs.detection import stored_columns
from fluidspark.runs.ids import restore_ids
from fluidspark.runs.inputs import load_edges, tell_of
from fluidspark.runs.outputs import table_of
from fluidspark.storage.results import ASSIGN, DEFAULT_CUT, refuse_assignment


def assign_edges(
    result: Any,
    source: EdgeSource,
    options: Options,
    backend: Backend,
    progress: Progress,
    scratch: str | None = None,
) -> Run:
    with progress.phase("read", announce=False):
        tables = {name: table_of(result, name, backend) for name in ("run", "partitions", "hierarchy")}
        name = redact(", ".join(paths_in(result))) or "the first argument"
        if tables["run"] is None or tables["partitions"] is None:
            raise InputError(
                f"{name} is no result of detect or track: give such a folder, and then the new edges"
            )
        (earlier,) = as_arrow(tables["run"]).to_pylist()
        refuse_assignment(earlier, name)
        edges = load_edges(source, options, backend)
        if ("kind" in tables["partitions"].schema.names) != (edges.kinds is not None):
            raise InputError(
                f"of {name} and these edges, only one has kinds of vertex: "
                "read the edges with that run's --bipartite, --src and --dst"
            )
        tell_of(edges, progress)
        columns = {
            "partitions": ["community", "degree", *{DEFAULT_CUT} & {*tables["partitions"].schema.names}]
        }
        tree = None
        if tables["hierarchy"] is not None and earlier.get("levels"):
            tree = EarlierTree(earlier["levels"], earlier["vertices"])
            has_nodes = (
                "node" in tables["hierarchy"].schema.names
                and greatest(tables["hierarchy"], "node") is not None
            )
            columns["hierarchy"] = ["level", "community", *["node"] * has_nodes]
        known = {
            STORED + name: stored_columns(tables[name], columns[name], edges, backend) for name in columns
        }
    reading = replace(options, weight="weight" if options.weighted else None)
    request = RunRequest(reading, progress, owned=True, kinds=edges.kinds, tree=tree, program=assign_vertices)
    run = backend.detect(edges, known, request, scratch)
    facts = run.summary | {"skipped_rows": edges.skipped_rows, "read_as": edges.description}
    run.summary = record.summarise(facts, replace(options, algorithm=ASSIGN, init=result), backend, progress)
    run.summary["inputs"], run.id_type = json.dumps(stored_paths(source)), edges.id_type
    restore_ids(run, backend)
    run.tables["timings"] = record.timings_table(progress, [])
    run.tables["run"] = record.run_table(run.summary, progress)
    return run
