"""The keywords of the public functions, for type checkers. A test holds them to the declared options."""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypedDict, TypeVar

from fluidspark.readers.sources import Location

Function = TypeVar("Function", bound=Callable)


class RunKeywords(TypedDict, total=False):
    engine: Literal["auto", "local", "spark"]
    master: str | None
    remote: str | None
    conf: Mapping[str, object] | Sequence[str] | None
    quiet: bool


class ReadKeywords(TypedDict, total=False):
    src: str | int | Sequence[str | int] | None
    dst: str | int | Sequence[str | int] | None
    weight: str | int | Collection[float] | None
    distance: str | int | None
    repeats: Literal["sum", "count", "mean", "max"] | None
    min_weight: float | None
    max_degree: int | None
    missing: str | int | Sequence[str | int]
    bipartite: bool | None
    directed: bool
    signed: bool
    vertices: Any
    format: str | None
    where: str | None
    skip_bad_rows: bool
    header: bool | None
    delimiter: str | None
    comments: str | None
    decimal: Literal[".", ","] | None
    encoding: str | None


class FitnessKeywords(TypedDict, total=False):
    fitness: Literal["L", "H"]
    t: float | None


class AroundKeywords(FitnessKeywords, ReadKeywords, RunKeywords, total=False):
    pass


class DetectKeywords(AroundKeywords, total=False):
    k: int | Sequence[int] | Literal["auto"] | None
    k_search: Literal["short", "full"]
    restarts: int | None
    cut: int | Literal["coarsest", "finest"] | None
    cut_like: Any
    max_size: int | None
    keep_spokes: bool
    resolution: float | Sequence[float] | None
    objective: Literal["modularity", "cpm"]
    levels: bool
    overlap: bool
    explain: bool
    hop_attenuation: float
    seed: int
    max_supersteps: int
    tolerance: float
    max_task_edges: int
    connected: bool
    min_size: int
    init: Any
    fixed: Any
    match: Any
    truth: Any
    start: object
    stage: int
    alpha: float
    beta: float | Sequence[float] | None
    gamma: float
    dimensions: int
    repulsion: Literal["auto", "exact", "tree"]
    stop_threshold: float
    split_threshold: float
    merge_distance: float
    settle_threshold: float
    scratch: Location | None
    blocks: int | None
    task_memory: int | str | None
    max_forest_edges: int


class TrackKeywords(DetectKeywords, total=False):
    time: str | int | None
    window: str | float | timedelta | None
    step: str | float | timedelta | None
    since: str | float | date | None
    timezone: str
    time_unit: Literal["auto", "s", "ms", "us", "ns", "yyyymmdd"]
    snapshots: bool
    cumulative: bool
    output: Location | None
    overwrite: bool
    output_table: str | None


class AssignKeywords(ReadKeywords, RunKeywords, total=False):
    scratch: Location | None
    blocks: int | None
    task_memory: int | str | None


class EvaluateKeywords(ReadKeywords, RunKeywords, total=False):
    resolution: float
    objective: Literal["modularity", "cpm"]
    rho: int
    scratch: Location | None


class GenerateKeywords(TypedDict, total=False):
    vertices: int
    mixing: float
    mean_degree: float
    seed: int
    community_size: int
    bipartite: bool
    directed: bool
    signed: bool
    max_degree: int
    degree_exponent: float
    size_exponent: float
    min_community: int
    max_community: int
    branching: int
    coarse_mixing: float
    snapshots: int
    change: Literal["mixed", "grow-shrink", "merge-split"]


def with_keywords(keywords: type, *groups: type) -> Callable[[Function], Function]:
    """Shows each keyword in the signature and the docstring, where `help` and a notebook's completion look."""

    def decorate(function: Function) -> Function:
        signature, types = inspect.signature(function), keywords.__annotations__
        *named, rest = signature.parameters.values()
        fields = [each for group in groups for each in dataclasses.fields(group) if each.name in types]
        listed = [
            inspect.Parameter(
                each.name,
                rest.KEYWORD_ONLY,
                default=True if each.name == "quiet" else each.default,
                annotation=types[each.name],
            )
            for each in fields
        ]
        function.__signature__ = signature.replace(parameters=[*named, *listed, rest])  # type: ignore[attr-defined]
        lines = [
            textwrap.fill(f"{each.name}: {each.metadata['help']}", 100, subsequent_indent="    ")
            for each in fields
        ]
        function.__doc__ = "\n".join(
            [inspect.cleandoc(function.__doc__ or ""), "", "Keywords", "--------", *lines]
        )
        return function

    return decorate
