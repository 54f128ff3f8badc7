"""Measuring a numbered partition: the tables `partitions`, `communities` and `links`, and its modularity."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import rank, rank_pairs, sum_by
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import Block, Blocks
from fluidspark.engine.components.groups import Groups
from fluidspark.engine.exchange import Message, Messages, Task, joined
from fluidspark.engine.scores.tables import Sent, arrow_table, narrowed, send_table

LINKED = 200  # the table `links` covers this many of the largest communities


@dataclass(frozen=True)
class Score:
    modularity: float
    tables: dict[str, Sent]


def score(
    blocks: Blocks,
    communities: Groups,
    components: Groups,
    written: Messages,
    id_type: pa.DataType,
    more: dict[str, Messages],
) -> Score:
    """`written` holds the labels to write for the communities: their numbers, unless the method has its own.

    `more` are kept labels for further columns of `partitions`.
    """
    exchange = blocks.exchange
    measured = exchange.run(
        _measure,
        adjacency=blocks.adjacency,
        shared=blocks.share(communities.numbers),
        written=written,
        more=more,
        components=components.numbers,
        ids=blocks.ids,
        id_type=id_type,
        count=communities.count,
        weighted=blocks.weighted,
    )
    summed = exchange.run(
        _sum_up, parts=measured.received("parts"), links=measured.received("links"), total=blocks.weight
    )
    steps = {"partitions": measured, "communities": summed, "links": summed}
    tables = {name: (step.received(name), step.reports[0][name].schema) for name, step in steps.items()}
    return Score(summed.total("modularity"), tables)


def _measure(
    task: Task,
    adjacency: Message,
    shared: list[Message],
    written: Message,
    more: dict[str, Message],
    components: Message,
    ids: Message,
    id_type: pa.DataType,
    count: int,
    weighted: bool,
) -> Message:
    block, labels = Block(adjacency), joined(shared, "labels").astype(np.min_scalar_type(max(count, 256)))
    graph = block.graph if weighted else block.graph._replace(weights=None)
    internal_degrees, internal_weights = internal_sums(graph, labels, block.first)
    numbers, codes = rank(labels[block.own])
    parts = {"internal": sum_by(codes, internal_weights, len(numbers))}
    del internal_weights
    parts["volume"] = sum_by(codes, graph.strengths(), len(numbers))
    parts["size"] = np.bincount(codes, minlength=len(numbers))
    amounts = {"degree": graph.degrees(), "internal_degree": internal_degrees}
    parts |= {name: sum_by(codes, values, len(numbers)) for name, values in amounts.items()}
    for name, values in (("community", written["labels"]), ("component", components["labels"])):
        parts[name] = np.empty(len(numbers), np.int64)
        parts[name][codes] = values
    task.send_split("parts", numbers // -(-count // task.blocks), numbers=numbers, **parts)
    _send_links(
        task, graph, labels, block.first, numbers[numbers < LINKED], parts["community"][numbers < LINKED]
    )
    table = arrow_table(
        id=narrowed(ids["ids"], id_type),
        community=written["labels"],
        component=components["labels"],
        **amounts,
        **{name: message["labels"] for name, message in more.items()},
    )
    return send_table(task, "partitions", table)


def _send_links(
    task: Task, graph: Graph, labels: np.ndarray, first: int, numbers: np.ndarray, names: np.ndarray
) -> None:
    counts, weights = np.zeros((LINKED, LINKED + 1), np.int64), np.zeros((LINKED, LINKED + 1))
    _count_links(*graph, labels, first, counts, weights)
    sources, targets = np.nonzero(counts[:, :LINKED])
    sums = {
        "edges": counts[sources, targets],
        "weight": (counts if graph.weights is None else weights)[sources, targets],
    }
    task.send("links", 0, sources=sources, targets=targets, **sums, numbers=numbers, names=names)


def _sum_up(task: Task, parts: list[Message], links: list[Message], total: float) -> Message:
    numbers, codes = rank(joined(parts, "numbers"))
    sums = {
        name: sum_by(codes, joined(parts, name, dtype), len(numbers))
        for dtype, names in (
            (np.int64, ("size", "degree", "internal_degree")),
            (np.float64, ("volume", "internal")),
        )
        for name in names
    }
    names = {name: np.empty(len(numbers), np.int64) for name in ("community", "component")}
    for name, values in names.items():
        values[codes] = joined(parts, name)
    sizes, volumes, internal = sums["size"], sums["volume"], sums["internal"]
    cuts = np.where(sums["degree"] > sums["internal_degree"], np.maximum(volumes - internal, 0), 0)
    communities = arrow_table(
        **names,
        size=sizes,
        internal_edges=sums["internal_degree"] // 2,
        external_edges=sums["degree"] - sums["internal_degree"],
        edge_density=_ratio(sums["internal_degree"], sizes * (sizes - 1.0)),
        conductance=_ratio(cuts, np.minimum(volumes, total - volumes)),
        internal_weight=internal / 2,
        external_weight=cuts,
    )
    modularity = float((internal / total - (volumes / total) ** 2).sum()) if total else 0.0
    return (
        send_table(task, "communities", communities)
        | send_table(task, "links", _links(links))
        | {"modularity": modularity}
    )


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def _links(links: list[Message]) -> pa.Table:
    names = np.zeros(LINKED, np.int64)
    names[joined(links, "numbers")] = joined(links, "names")
    ends = names[joined(links, "sources")], names[joined(links, "targets")]
    sources, targets, codes = rank_pairs(np.minimum(*ends), np.maximum(*ends))
    return arrow_table(
        source=sources,
        target=targets,
        edges=sum_by(codes, joined(links, "edges"), len(sources)) // 2,  # each was seen from both ends
        weight=sum_by(codes, joined(links, "weight"), len(sources)) / 2,
    )


@kernel
def _count_links(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    first: int,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(offsets) - 1):
        own = labels[first + row]
        if own < LINKED:
            for entry in range(offsets[row], offsets[row + 1]):
                other = np.minimum(np.int64(labels[neighbours[entry]]), LINKED)
                counts[own, other] += 1
                if weights is not None:
                    sums[own, other] += weights[entry]
