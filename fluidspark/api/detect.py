"""`fluidspark.detect`, and `fluidspark detect`, whose result goes to a folder."""

from functools import partial
from typing import Any, Unpack

from fluidspark.api.keywords import DetectKeywords, with_keywords
from fluidspark.api.nodes import in_node_order
from fluidspark.api.result import Result
from fluidspark.backends.base import Backend, Run
from fluidspark.backends.choice import start_backend
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.engine.pipeline import RunRequest
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.readers.memory import nodes_of
from fluidspark.readers.sources import EdgeSource
from fluidspark.runs import record
from fluidspark.runs.detection import LABEL_FILES, plan, read_and_detect
from fluidspark.runs.outputs import check_output, publishing, read_table, table_of
from fluidspark.runs.settings import make_options
from fluidspark.runs.truth import add_nmi
from fluidspark.tracking.matching import first_unused, match_labels


@with_keywords(DetectKeywords, Options)
def detect(edges: EdgeSource, algorithm: str | None = None, **options: Unpack[DetectKeywords]) -> Result:
    """Find the communities of a graph. The same graph and keywords give the same answer every time.

    `edges` is a path, a pandas or polars frame, an array or list of pairs, a SciPy sparse matrix, or a networkx or
    igraph graph; the result's tables are then pandas DataFrames. A Spark DataFrame or a GraphFrame gives Spark's.

    The default method, multifluid, needs nothing more. It finds a hierarchy, and chooses one level of it:

    >>> triangles = [("a", "b"), ("b", "c"), ("c", "a"), ("x", "y"), ("y", "z"), ("z", "x"), ("c", "x")]
    >>> result = detect(triangles)
    >>> result.as_dict()
    {'a': 0, 'b': 0, 'c': 0, 'x': 1, 'y': 1, 'z': 1}
    >>> result.communities["size"].tolist()
    [3, 3]

    `k` asks FluidC for so many communities, and `algorithm` names any other method:

    >>> detect(triangles, k=2).as_sets() == detect(triangles, "lpa", init=result).as_sets()
    True

    Weights count only when `weight` names their column. A row of weight 0, or below `min_weight`, is no edge:

    >>> detect([(1, 2, 0.9), (2, 3, 0.1), (3, 4, 0.8)], weight=3, min_weight=0.5).as_sets()
    [{1, 2}, {3, 4}]
    """
    given: dict[str, Any] = {"quiet": True, "algorithm": algorithm, **options}
    if any(given.get(name) is not None for name in LABEL_FILES):
        given |= {name: in_node_order(given.get(name), nodes_of(edges)) for name in LABEL_FILES}
    settings = make_options(given)
    progress = Progress(settings.quiet)
    backend = start_backend(edges, settings, OutputOptions(), progress)
    return Result._of(_detect(edges, settings, backend, progress), backend, edges, settings)


def detect_to_folder(
    source: EdgeSource, options: Options, output: OutputOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the row of the table `run`, or for --dry-run the plan."""
    if output.dry_run:
        return plan(source, options, start_backend(source, options, OutputOptions(), progress), progress)
    check_output(folder := output.output or "", output.overwrite)
    backend = start_backend(source, options, output, progress)
    with (
        publishing(folder, output.overwrite, backend) as out,
        backend.scratch(options.scratch, out.work) as scratch,
    ):
        run = _detect(source, options, backend, progress, scratch)
        with progress.phase("write") as stop_clock:

            def last_table(name: str) -> Table:
                stop_clock()
                if name == "timings":
                    return record.timings_table(progress, run.history)
                return record.run_table(run.summary, progress)

            out.commit(run.tables | {name: partial(last_table, name) for name in ("timings", "run")})
        if output.output_table:
            backend.write_catalog_table(read_table(folder, "partitions", backend), output.output_table)
    return run.summary


def _detect(
    source: EdgeSource, options: Options, backend: Backend, progress: Progress, scratch: str | None = None
) -> Run:
    run, labels = read_and_detect(source, RunRequest(options, progress), backend, scratch)
    with progress.phase("score", announce=False):
        if "truth" in labels:
            add_nmi(run, labels["truth"], backend, progress)
        if "match" in labels:
            unused, timings = (
                first_unused(table_of(options.match, "events", backend)),
                run.tables.pop("timings"),
            )
            run.tables = match_labels(run.tables, labels["match"], unused, backend) | {"timings": timings}
            if not any(run.tables["events"]["overlap"].to_pylist()):
                progress.warn(
                    "no community of --match survives, so all numbers are new: is it the right file?"
                )
    if run.binary is not None:
        with_ids = [name for name, table in run.tables.items() if "id" in table.schema.names]
        run.tables |= {name: backend.with_binary_ids(run.tables[name], run.binary) for name in with_ids}
    run.tables["run"] = record.run_table(run.summary, progress)
    return run
