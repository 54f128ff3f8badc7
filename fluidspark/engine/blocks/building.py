"""From loaded chunks to blocks: number the ids in their order, and build each block's rows."""

from itertools import pairwise
from typing import Any, Literal, TypedDict, cast

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import gather, rank_together, running_starts, split_by
from fluidspark.core.arrow import to_numpy
from fluidspark.core.graph import graph_from_entries
from fluidspark.core.jit import kernel
from fluidspark.core.wording import counted
from fluidspark.engine import ids
from fluidspark.engine.blocks import BLOCK, Block, Blocks, owners
from fluidspark.engine.blocks.arcs import both_ways, directed_masses
from fluidspark.engine.blocks.hubs import ENTRIES, Entries, without_hubs
from fluidspark.engine.blocks.loading import (
    ATTRIBUTES,
    EDGES,
    AttributeColumns,
    Attributes,
    ChunkEdges,
    rows_of,
)
from fluidspark.engine.exchange import Exchange, Loaded, Step, on_executors
from fluidspark.engine.messages import (
    IDS,
    MASSES,
    Array,
    Arrays,
    GivenLabels,
    Ids,
    InwardWeights,
    Task,
    Topic,
    concatenated,
)
from fluidspark.errors import InputError
from fluidspark.metrics.objectives import Objective
from fluidspark.metrics.virtual import Masses, undirected_masses
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.values import as_integers
from fluidspark.readers.weights import WeightSurvey

Question = TypedDict("Question", {"ids": pa.Array, "sender": int})
_QUESTIONS = Topic[Question]("questions")
Asked = Arrays[Literal["places", "ends"]]
_ASKED = Topic[Asked]("asked")
Ranks = TypedDict("Ranks", {"rows": Array, "owner": int})
_RANKS = Topic[Ranks]("ranks")
_INWARD = Topic[InwardWeights]("inward")
_ATTACHED = Topic[AttributeColumns]("attached")

_BROADCAST_FROM = 5  # blocks


def prepare(
    exchange: Exchange,
    loaded: dict[str, Step[Loaded]],
    options: ReadOptions,
    objective: Objective,
    inward: bool = False,
) -> Blocks:
    """In a directed graph with no weights, an edge's weight is the number of directions that it was given in."""
    rows, weighted, distance = rows_of(loaded["edges"]), options.weighted, options.distance is not None
    listings = [loaded[name] for name in ("edges", "vertices") if name in loaded]
    if not any(map(rows_of, listings)):
        raise InputError("the input has no edges")
    survey = WeightSurvey.merged(report["weights"] for report in loaded["edges"].reports)
    splitters = _choose_splitters([report for step in listings for report in step.reports], exchange.blocks)
    asking = exchange.run(_ask_for_numbers, [step.received(IDS) for step in listings], splitters)
    numbering = exchange.run(_number, asking.received(_QUESTIONS), splitters[:0])
    starts = running_starts(np.array(numbering.reports))
    routing = exchange.run(
        _route_edges,
        loaded["edges"].received(EDGES),
        asking.kept(_ASKED),
        numbering.received(_RANKS),
        starts,
        survey,
        distance,
    )
    routed, hubs, hub_rows = routing.received(ENTRIES), 0, 0
    if options.max_degree is not None:
        routed, hubs, hub_rows = without_hubs(exchange, routed, starts, options.max_degree)
    broadcasts = exchange.shares_memory and exchange.blocks >= _BROADCAST_FROM
    built = exchange.run(_build, routed, starts, weighted, options.repeats, objective, inward, broadcasts)
    del routed
    entries, arcs, weight, positive, negative, two_sided = (
        sum(column) for column in zip(*built.reports, strict=True)
    )
    edges, (loops, weightless) = entries // 2, map(sum, zip(*routing.reports, strict=True))
    if objective.bipartite and two_sided:
        raise InputError(
            f"{two_sided:,} ids are in both --src and --dst, so these are not two kinds: drop --bipartite"
        )
    return Blocks(
        exchange=exchange,
        adjacency=built.kept(BLOCK),
        ids=numbering.kept(IDS),
        starts=starts,
        splitters=splitters,
        edges=edges,
        weighted=weighted,
        weight=weight if weighted else 2.0 * edges,
        self_loops=loops,
        weightless_rows=weightless,
        duplicate_edges=rows - loops - weightless - hub_rows - (arcs if objective.oriented else edges),
        hub_rows=hub_rows,
        notes=[*filter(None, [survey.describe(distance), _describe_hubs(hubs, options.max_degree)])],
        objective=objective,
        masses=None if objective.is_plain else built.kept(MASSES),
        exact_totals=(positive, negative),
        inward=built.kept(_INWARD) if inward else None,
    )


def _describe_hubs(hubs: int, most: int | None) -> str:
    if not hubs:
        return ""
    return f"{counted(hubs, 'vertex has', 'vertices have')} over {most:,} neighbours, and each is a community of one"


def _choose_splitters(reports: list[Loaded], blocks: int) -> pa.Array:
    samples = [report["sample"] for report in reports]
    if blocks == 1:
        return samples[0][:0]
    sample = pa.concat_arrays(samples)
    stands_for = np.concatenate([np.full(len(r["sample"]), r["rows"] / len(r["sample"])) for r in reports])
    order = ids.sort_order(sample)
    running = np.cumsum(stands_for[order])
    return ids.take(sample, order[np.searchsorted(running, running[-1] * np.arange(1, blocks) / blocks)])


def _ask_for_numbers(task: Task, listed: list[list[Ids]], splitters: pa.Array) -> None:
    parts = [message["ids"] for messages in listed for message in messages]
    if not parts:
        return
    distinct, codes = _merge(parts)
    homes, places = ids.owners_of(distinct, splitters), np.concatenate(codes)
    if (homes[1:] < homes[:-1]).any():  # the answers will stand in the order of their owners
        order = np.argsort(homes.astype(np.min_scalar_type(task.blocks)), kind="stable")
        answered = np.empty(len(order), np.uint32)
        answered[order] = np.arange(len(order))
        distinct, homes, places = ids.take(distinct, order), homes[order], answered[places]
    for owner, (start, end) in enumerate(pairwise(np.searchsorted(homes, range(task.blocks + 1)).tolist())):
        if start < end:
            _QUESTIONS.send(task, owner, {"ids": distinct[start:end], "sender": task.index})
    _ASKED.keep(task, {"places": places, "ends": running_starts(np.array(list(map(len, codes))))})


def _merge(parts: list[pa.Array]) -> tuple[pa.Array, list[np.ndarray]]:
    """As `ids.encode`, for parts that have no repeats."""
    return (parts[0], [np.arange(len(parts[0]), dtype=np.uint32)]) if len(parts) == 1 else ids.encode(parts)


def _number(task: Task, questions: list[Question], none: pa.Array) -> int:
    distinct, codes = _merge([question["ids"] for question in questions] or [none])
    order = ids.sort_order(distinct)
    rows = np.empty(len(order), np.uint32)
    rows[order] = np.arange(len(order))
    for question, asked in zip(questions, codes, strict=False):
        _RANKS.send(task, question["sender"], {"rows": (rows[asked]), "owner": (task.index)})
    IDS.keep(task, {"ids": (ids.take(distinct, order))})
    return len(order)


def _route_edges(
    task: Task,
    chunks: list[ChunkEdges],
    asked: Asked,
    answers: list[Ranks],
    starts: np.ndarray,
    survey: WeightSurvey,
    distance: bool,
) -> tuple[int, int]:
    """Send each edge to the blocks of both its ends, and count the loops and the other rows of weight 0.

    The edges' chunks come first in `asked`.
    """
    narrow = np.uint32 if starts[-1] <= 2**32 else np.int64
    numbers = concatenated((starts[each["owner"]] + each["rows"]).astype(narrow) for each in answers)
    loops = weightless = 0
    for place, chunk in enumerate(chunks):
        vertices = numbers[asked["places"][asked["ends"][place] : asked["ends"][place + 1]]]
        src, dst, weights = chunk["src"], chunk["dst"], chunk["weights"]
        weights = None if weights is None else survey.weights(weights, distance)
        proper = src != dst
        loops += len(src) - int(np.count_nonzero(proper))
        if weights is not None and not weights.all():
            weightless += int(np.count_nonzero(proper & (weights == 0)))
            proper &= weights != 0
        if not proper.all():
            src, dst, weights = src[proper], dst[proper], None if weights is None else weights[proper]
        ends = [gather(vertices, src), gather(vertices, dst)]
        homes = owners(starts, vertices).astype(np.min_scalar_type(task.blocks))
        for side, codes in enumerate((src, dst)):
            rows, neighbours, amounts, bounds = ends[side], ends[1 - side], weights, np.array([0, len(src)])
            if task.blocks > 1:
                rows, neighbours, amounts, bounds = _deal(
                    gather(homes, codes), starts, rows, neighbours, weights
                )
            for owner in np.flatnonzero(np.diff(bounds)).tolist():
                own = slice(*bounds[owner : owner + 2])
                part = None if weights is None or amounts is None else amounts[own]
                ENTRIES.send(
                    task,
                    owner,
                    Entries(rows=rows[own], neighbours=neighbours[own], weights=part, outward=side == 0),
                )
    return loops, weightless


@kernel
def _deal(
    homes: np.ndarray,
    starts: np.ndarray,
    vertices: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, Any, np.ndarray]:
    """The entries by their homes, with each vertex as a row there; and where each home's begin."""
    bounds = np.zeros(len(starts), np.int64)
    for home in homes:
        bounds[np.int64(home) + 1] += 1
    bounds = np.cumsum(bounds)
    rows, neighbours, cursors = np.empty(len(homes), np.uint32), np.empty_like(others), bounds.copy()
    amounts = np.empty(0 if weights is None else len(homes))
    for entry, home in enumerate(homes):
        place = cursors[home]
        cursors[home] = place + 1
        rows[place], neighbours[place] = vertices[entry] - starts[home], others[entry]
        if weights is not None:
            amounts[place] = weights[entry]
    return rows, neighbours, amounts, bounds


@on_executors
def _build(
    task: Task,
    entries: list[Entries],
    starts: np.ndarray,
    weighted: bool,
    repeats: str | None,
    objective: Objective,
    keeps_inward: bool,
    broadcasts: bool,
) -> tuple[int, int, float, float, float, int]:
    """Reports the entries, the arcs, the positive weight, two totals of masses, and the rows with arcs both ways."""
    own = np.arange(starts[task.index], starts[task.index + 1])
    slots, targets = own, [entry["neighbours"] for entry in entries]
    if len(own) < starts[-1]:
        slots, targets = rank_together([*targets, own])
    nothing = (np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0) if weighted else None)
    sides: list[list[tuple]] = [[nothing], [nothing]]
    for entry, ends in zip(entries, targets, strict=False):
        sides[entry["outward"]].append((entry["rows"], ends, entry["weights"]))
    arcs = two_sided = 0
    if objective.oriented:
        inward, outward = (graph_from_entries(len(own), side, repeats) for side in sides)
        (graph, coming), masses = both_ways(inward, outward), directed_masses(outward, inward)
        graph = graph if weighted or objective.directed else graph._replace(weights=None)
        arcs, two_sided = len(outward.neighbours), int(np.count_nonzero(inward.degrees() * outward.degrees()))
        if keeps_inward:
            _INWARD.keep(task, {"weights": coming})
    else:
        graph = graph_from_entries(len(own), sides[0] + sides[1], repeats)
        masses = Masses.zeros(0) if objective.is_plain else undirected_masses(graph)
    if objective.signed and len(slots) > len(own):  # no block sends a value for an edge that has cancelled
        used, (neighbours, _) = rank_together([graph.neighbours, np.searchsorted(slots, own)])
        graph = graph._replace(neighbours=neighbours)
        slots = slots[used]
    BLOCK.keep(task, Block.build(graph, slots, starts, task.index, broadcasts).message)
    if not objective.is_plain:
        MASSES.keep(task, {"masses": masses})
    weight = (
        0.0 if graph.weights is None else (graph.weights.clip(0) if objective.signed else graph.weights).sum()
    )
    positive = float(Masses.of(masses).positive.sum())
    negative = float(Masses.of(masses).negative.sum())
    return len(graph.neighbours), arcs, float(weight), positive, negative, two_sided


def attach(blocks: Blocks, loaded: Step[Loaded], flag: str) -> tuple[AttributeColumns, int]:
    """Kept columns of a loaded table of attributes, and how many vertices it knows. The others get -1 or NaN."""
    names = list(loaded.reports[0]["columns"]) if loaded.reports else []
    columns, matched, strays = place_attributes(blocks, loaded.received(ATTRIBUTES), names, flag)
    if strays and not matched:
        raise InputError(f"{flag} has ids of another type than the graph's: one has text, the other integers")
    return columns, matched


def place_attributes(
    blocks: Blocks, rows: list[Attributes], names: list[str], flag: str
) -> tuple[AttributeColumns, int, bool]:
    """As `attach`; and whether some ids were text that cannot be the graph's integers."""
    sent = blocks.exchange.run(route_attributes, rows, blocks.splitters)
    step = blocks.exchange.run(_place_attributes, sent.received(ATTRIBUTES), blocks.ids, names, flag)
    return step.kept(_ATTACHED), sum(step.reports), any(sent.reports)


def attach_labels(blocks: Blocks, loaded: Step[Loaded], flag: str) -> tuple[GivenLabels, int]:
    """`attach`, for a table of `id` and `label`."""
    columns, matched = attach(blocks, loaded, flag)
    return cast(GivenLabels, columns), matched


def route_attributes(task: Task, chunks: list[Attributes], splitters: pa.Array) -> bool:
    """Text and integers meet where they are written alike. Reports whether some text was no integer."""
    strays = False
    for chunk in chunks:
        keys = as_integers(chunk["id"]) if splitters.type == pa.int64() else chunk["id"].cast(splitters.type)
        known = np.flatnonzero(to_numpy(keys.is_valid().cast(pa.int8()))) if keys.null_count else slice(None)
        strays, keys = strays or keys.null_count > 0, ids.take(keys, known)
        for owner, pick in split_by(ids.owners_of(keys, splitters), task.blocks):
            columns = {name: values[known][pick] for name, values in chunk["columns"].items()}
            ATTRIBUTES.send(task, owner, {"id": ids.take(keys, pick), "columns": columns})
    return strays


def _place_attributes(task: Task, rows: list[Attributes], own: Ids, names: list[str], flag: str) -> int:
    keys = pa.concat_arrays([own["ids"][:0], *(message["id"] for message in rows)])
    places = ids.find_among(keys, own["ids"])
    found = np.flatnonzero(places >= 0)
    columns = {}
    for name in names:
        values = concatenated(row["columns"][name] for row in rows)[found]
        columns[name] = np.full(len(own["ids"]), -1 if name == "label" else np.nan)
        columns[name][places[found]] = values
        if name == "label" and (clashes := found[columns[name][places[found]] != values]).size:
            raise InputError(f"{flag} gives the vertex {keys[int(clashes[0])].as_py()!r} more than one label")
    _ATTACHED.keep(task, columns)
    return int(np.count_nonzero(np.bincount(places[found])))
