"""`fluidspark.assign`, and what `fluidspark assign` calls."""

import os
from typing import Any, Unpack

from fluidspark.api.keywords import AssignKeywords, with_keywords
from fluidspark.api.result import Result
from fluidspark.backends.base import Backend
from fluidspark.backends.choice import choose_backend
from fluidspark.backends.local.planning import explaining_memory
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.assignment import AssignOptions
from fluidspark.options.fields import parse_options
from fluidspark.readers.sources import EdgeSource, Location
from fluidspark.runs.assignment import assign_edges
from fluidspark.runs.outputs import check_output, publishing


@with_keywords(AssignKeywords, AssignOptions)
def assign(result: Result | Location, edges: EdgeSource, **options: Unpack[AssignKeywords]) -> Result:
    """Place the vertices of `edges` that a result lacks, with no new run and no look at the old edges.

    `result` is what `detect` or `track` returned, or its folder. `partitions` has a row for each new vertex: its
    `community`, which is null if the new edges reach no known vertex in 100 hops, and its `confidence`, the share of
    its weight that goes there. If the result has a `hierarchy`, so has this.

    >>> import fluidspark
    >>> old = fluidspark.detect([(1, 2), (2, 3), (3, 1), (7, 8)])
    >>> assign(old, [(4, 1), (4, 2), (4, 3), (4, 7), (20, 21)]).partitions.values.tolist()
    [[4.0, 0.0, 0.75], [20.0, nan, 0.0], [21.0, nan, 0.0]]
    """
    settings = parse_options(AssignOptions, {"quiet": True, **options}).for_a_run()
    progress = Progress(settings.quiet)
    backend = _start(result, edges, settings, None, progress)
    with explaining_memory(edges, settings), backend.errors():
        return Result._of(assign_edges(result, edges, settings, backend, progress), backend, edges)


def assign_to_folder(
    result: str, edges: list[str], options: Options, folder: str, overwrite: bool
) -> dict[str, Any]:
    """Returns the row of the table `run`."""
    progress = Progress(options.quiet)
    backend = _start(result, edges, options, folder, progress)
    if _place_of(result, backend) == _place_of(folder, backend):
        raise InputError(
            "the output has only the new vertices, and would replace the result: choose another -o"
        )
    check_output(folder, overwrite)
    with (
        explaining_memory(edges, options),
        backend.errors(),
        publishing(folder, overwrite, backend) as out,
        backend.scratch(options.scratch, out.work) as scratch,
    ):
        run = assign_edges(result, edges, options, backend, progress, scratch)
        out.commit(run.tables)
    return run.summary


def _start(
    result: object, edges: object, options: Options, folder: str | None, progress: Progress
) -> Backend:
    with progress.phase("startup"):
        backend = choose_backend([edges, options.vertices, result], options, folder)
        backend.check_workers([])
    return backend


def _place_of(folder: str, backend: Backend) -> str:
    folder = folder.rstrip("/").removesuffix("/partitions")
    store = backend.store(folder)
    local = store.local_path(folder)
    return store.qualify(folder) if local is None else os.path.realpath(local)
