"""`fluidspark.generate`, and its command. A benchmark graph has edges, a truth, and its parameters."""

import dataclasses
import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa

from fluidspark import __version__
from fluidspark.api.keywords import GenerateKeywords, with_keywords
from fluidspark.backends.choice import choose_backend
from fluidspark.core.machine import memory_bytes
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.generators import blocks, evolving, lfr, planted
from fluidspark.generators.base import GeneratedGraph
from fluidspark.options.fields import check_name, flag_name, parse_options
from fluidspark.options.generation import GenerateOptions, GraphOptions
from fluidspark.options.reading import GRAPH_KINDS
from fluidspark.runs.outputs import checked_folder, publishing

if TYPE_CHECKING:
    import pandas as pd

GENERATORS: dict[str, Callable[..., GeneratedGraph]] = {
    "lfr": lfr.lfr,
    "gn": blocks.gn,
    "planted": planted.planted,
    "hierarchical": blocks.hierarchical,
    "two-truths": lfr.two_truths,
    "evolving": evolving.evolving,
    "random": blocks.random,
}

_BYTES_PER_ROW = 100  # the peak for each edge and vertex, with a margin
_BYTES_PER_PLANTED_ROW = 50


class BenchmarkGraph(SimpleNamespace):
    """pandas DataFrames `edges` and `truth`, any further truths, and a dict `parameters`."""

    edges: "pd.DataFrame"
    truth: "pd.DataFrame"
    parameters: dict[str, Any]

    def __repr__(self) -> str:
        return f"BenchmarkGraph({self.parameters['kind']!r}, {len(self.edges):,} edges, with {', '.join(vars(self))})"


@with_keywords(GenerateKeywords, GraphOptions)
def generate(kind: str, **options: Unpack[GenerateKeywords]) -> BenchmarkGraph:
    """A graph with known communities: lfr, gn, planted, hierarchical, two-truths, evolving or random.

    >>> import fluidspark
    >>> graph = generate("lfr", vertices=1000, mixing=0.1)
    >>> fluidspark.evaluate(fluidspark.detect(graph.edges), graph.truth)["nmi"] > 0.99
    True
    """
    asked = _parameters(kind, parse_options(GraphOptions, options))
    _check_memory(kind, asked, can_spread=False)
    if any(name in asked for name in GRAPH_KINDS):
        model = planted.PlantedModel(**asked)
        tables, realised = model.tables(), model.realised(model.crossing(0, model.edges))
    else:
        graph = GENERATORS[kind](**asked)
        tables, realised = _tables(graph), graph.realised()
    frames = {name: table.to_pandas() for name, table in tables.items()}
    return BenchmarkGraph(**frames, parameters=_record(kind, asked, realised))


def write_graph(kind: str, options: GenerateOptions) -> dict[str, Any]:
    """Write the graph to `options.output`, and return the summary."""
    asked = _parameters(kind, options)
    model = planted.PlantedModel(**asked) if kind == "planted" else None
    folder = checked_folder(options)
    _check_memory(kind, asked, model is not None and options.engine != "local")
    progress = Progress(options.quiet)
    if model is None:  # before a JVM starts, since the generator may yet refuse
        with progress.phase("generate"):
            graph = GENERATORS[kind](**asked)
            tables, realised = _tables(graph), graph.realised()
    backend = choose_backend(
        [],
        options,
        folder,
        prefer_spark=model is not None and _bytes_needed(kind, asked) > memory_bytes() / 2,
    )
    with publishing(folder, options.overwrite, backend) as out:
        if model is not None:
            with progress.phase("generate"):
                backend.check_workers([])
                tables, crossing = backend.planted_tables(model)
                realised = model.realised(crossing)
        with progress.phase("write"):
            out.commit(tables | {"parameters": pa.Table.from_pylist([_record(kind, asked, realised)])})
    return {"kind": kind, "output": folder, "asked": asked, "realised": realised}


def _check_memory(kind: str, asked: dict[str, Any], can_spread: bool) -> None:
    if (needed := _bytes_needed(kind, asked)) > memory_bytes() and not can_spread:
        spread = "in the command, use --engine spark"
        fix = spread if kind == "planted" else "ask for fewer vertices, or for planted, which has no limit"
        raise InputError(
            f"this graph needs about {needed / 1e9:,.0f} GB in one process, and there are "
            f"{memory_bytes() / 1e9:,.0f}: {fix}"
        )


def _record(kind: str, asked: dict[str, Any], realised: dict[str, Any]) -> dict[str, Any]:
    return {
        "kind": kind,
        **asked,
        **{f"realised_{name}": each for name, each in realised.items()},
        "version": __version__,
    }


def _parameters(kind: str, options: GraphOptions) -> dict[str, Any]:
    """The generator's arguments, defaults included."""
    check_name(kind, GENERATORS, "kind of graph")
    taken = inspect.signature(GENERATORS[kind]).parameters
    asked = {name: parameter.default for name, parameter in taken.items()}
    for name in (field.name for field in dataclasses.fields(GraphOptions)):
        if (value := getattr(options, name)) is not None and value is not False:
            if name not in asked and not (kind == "planted" and name in GRAPH_KINDS):
                raise InputError(
                    f"{kind} takes no {flag_name(name)}, only {', '.join(map(flag_name, asked))}"
                )
            asked[name] = value
    if kind == "lfr":
        limits = ("max_degree", "min_community", "max_community")
        values = lfr.lfr_limits(asked["vertices"], asked["mean_degree"], *(asked[name] for name in limits))
        asked.update(zip(limits, values, strict=True))
    if (
        kind == "planted"
        and options.community_size is None
        and asked["vertices"] < 2 * asked["community_size"]
    ):
        asked["community_size"] = max(asked["vertices"] // 10, 2)
        asked["community_size"] += asked["community_size"] % 2 * bool(options.bipartite)
    return {
        name: float(value) if name in taken and taken[name].annotation is float else value
        for name, value in asked.items()
    }


def _bytes_needed(kind: str, asked: dict[str, Any]) -> float:
    rows = asked["vertices"] * (asked["mean_degree"] / 2 + 1)
    copies = 2 if kind == "two-truths" else asked.get("snapshots", 1)
    return float(rows * copies * (_BYTES_PER_PLANTED_ROW if kind == "planted" else _BYTES_PER_ROW))


def _tables(graph: GeneratedGraph) -> dict[str, Any]:
    def labels(truth: np.ndarray) -> pa.Table:
        time, ids = np.divmod(np.arange(truth.size), graph.vertices)
        return pa.table({"id": ids, "community": truth.ravel()} | ({"time": time} if truth.ndim > 1 else {}))

    edges = {"src": graph.src, "dst": graph.dst} | ({} if graph.time is None else {"time": graph.time})
    others = {f"truth_{name}": labels(truth) for name, truth in graph.other_truths.items()}
    return {"edges": pa.table(edges), "truth": labels(graph.truth), **others}
