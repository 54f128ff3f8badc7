"""Any method on a generated graph, by the engine's task route but without its tables."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidspark.algorithms import BASELINES, find_algorithm
from fluidspark.algorithms.baselines import LIMITS
from fluidspark.core.arrays import number_by_size
from fluidspark.core.subgraphs import forest_roots
from fluidspark.engine.job import Shares
from fluidspark.engine.messages import VertexInputs
from fluidspark.engine.task_route.batches import Batch, Packed, run_batch
from fluidspark.generators.base import GeneratedGraph
from fluidspark.metrics.agreement import Overlap, nmi_scores
from fluidspark.options import Options
from fluidspark.options.fields import parse_options

# Plain "fluidc" is `-k auto`. These are told the truth's k, and try every k up to the root of the size.
TRUE_K, ALL_K = "fluidc-true-k", "fluidc-all-k"


@dataclass(frozen=True)
class Scored:
    """Arrays have a row for each vertex. `columns` are those of the method's own table."""

    name: str
    labels: np.ndarray
    supersteps: int = 0
    converged: bool = True
    cpu_seconds: float = 0.0  # of the whole process, while the method ran
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    def row(self, truth: np.ndarray) -> dict[str, Any]:
        scores = nmi_scores(Overlap.of(self.labels, truth))
        sizes = np.unique(self.labels, return_counts=True)[1]
        return {
            "algorithm": self.name,
            "nmi": scores["nmi"],
            "nmi_arithmetic": scores["nmi_arithmetic"],
            "communities": len(sizes),
            "largest_share": float(sizes.max() / sizes.sum()),
            "supersteps": int(self.supersteps),
            "converged": bool(self.converged),
        }


def check_names(names: Iterable[str]) -> None:
    """Refuse an unknown method, or one whose library is missing."""
    for name in names:
        check = find_algorithm("fluidc" if name in (TRUE_K, ALL_K) else name).check
        if name in BASELINES and check is not None:
            check(0, 0, Options())


def runnable(names: Iterable[str], graph: GeneratedGraph) -> list[str]:
    """Those of the methods that this graph is not too large for."""
    size = graph.vertices, len(graph.src)
    return [name for name in names if all(np.less_equal(size, LIMITS.get(name, size)))]


def find(
    graph: GeneratedGraph,
    name: str,
    seed: int,
    *,
    start: int | None = None,
    after: Scored | None = None,
    **given: Any,
) -> Scored:
    """Run a method with the options of `detect`. Particles carry on from the positions and labels `after`."""
    method = "fluidc" if name in (TRUE_K, ALL_K) else name
    if method == "fluidc":
        given["k"] = len(np.unique(graph.truth)) if name == TRUE_K else "auto"
        given["restarts"] = 1  # as in the papers
        given["k_search"] = "full" if name == ALL_K else None
    options = parse_options(Options, {"algorithm": method, "seed": seed, **given})
    everyone = np.arange(graph.vertices)
    inputs = VertexInputs()
    if after is not None:
        inputs["initial"] = {"label": after.labels}
        inputs["earlier"] = after.columns
    if start is not None:
        inputs["start"] = {"start": everyone == start}
    rows = Packed(
        graph=graph.graph(),
        slots=everyone,
        vertices=everyone,
        components=_components(graph),
        inputs=inputs,
        owner=0,
    )
    batch = Batch([rows], seed)
    fluids = None
    if name == TRUE_K:
        sizes, counts = np.unique(batch.sizes, return_counts=True)
        fluids = Shares(given["k"], sizes[::-1], counts[::-1]).of(batch.numbers)
    algorithm, before = find_algorithm(method), time.process_time()
    outcome = run_batch(batch, algorithm, options, fluids, float(2 * len(graph.src)), None)
    seconds = time.process_time() - before
    columns = {
        str(column): (values if kind == "values" else batch.leaders(values))[batch.positions]
        for (kind, column), values in outcome.columns.items()
    }
    labels = batch.leaders(outcome.labels)[batch.positions]
    return Scored(name, labels, outcome.tally.supersteps, outcome.tally.converged, seconds, columns)


def largest_component(graph: GeneratedGraph) -> GeneratedGraph:
    inside = _components(graph) == 0
    numbers, kept = np.cumsum(inside) - 1, inside[graph.src]
    return GeneratedGraph(numbers[graph.src[kept]], numbers[graph.dst[kept]], graph.truth[inside])


def _components(graph: GeneratedGraph) -> np.ndarray:
    roots = forest_roots(graph.vertices, graph.src.astype(np.uint32), graph.dst.astype(np.uint32))
    return number_by_size(roots.astype(np.int64))
