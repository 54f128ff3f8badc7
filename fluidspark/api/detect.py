"""`fluidspark.detect`."""

from typing import Any, Unpack

from fluidspark.api.detect_command import detect_and_compare
from fluidspark.api.keywords import DetectKeywords, with_keywords
from fluidspark.api.nodes import in_node_order
from fluidspark.api.result import Result
from fluidspark.backends.choice import start_backend
from fluidspark.backends.local.planning import explaining_memory
from fluidspark.core.progress import Progress
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.readers.memory import nodes_of
from fluidspark.readers.sources import EdgeSource
from fluidspark.runs.detection import LABEL_FILES
from fluidspark.runs.settings import make_options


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
    with explaining_memory(edges, settings):
        run = detect_and_compare(edges, settings, backend, progress)
    return Result._of(run, backend, edges, settings)
