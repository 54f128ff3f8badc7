"""Measuring a numbered partition: the tables `partitions`, `communities` and `links`, and its modularity."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import least_by, rank, rank_pairs, sum_by
from fluidspark.core.arrow import from_numpy, narrowed
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.components.groups import Groups
from fluidspark.engine.messages import Arrays, Ids, Labels, TablePart, Task, Topic, VertexMasses, joined
from fluidspark.engine.scores.form import Form
from fluidspark.engine.scores.sending import Schemas, Sent, arrow_table, send_table, sent_tables
from fluidspark.metrics.objectives import ObjectiveSums, squares_over
from fluidspark.metrics.virtual import Masses

CommunityParts = Arrays[str]
_PARTS = Topic[CommunityParts]("parts")
LinkSums = Arrays[Literal["sources", "targets", "edges", "weight", "numbers", "names"]]
_LINKS = Topic[LinkSums]("links")


LINKED = 200  # the table `links` covers this many of the largest communities


@dataclass(frozen=True)
class Score:
    sums: ObjectiveSums
    modularity: float  # of the graph's kind
    plain: ObjectiveSums  # of the positive edges, with no direction
    tables: dict[str, Sent]


class Explanation(NamedTuple):
    """Kept columns: for a block's vertices, and for the communities that `homes_of` gives a task."""

    vertices: TablePart | None = None
    communities: TablePart | None = None


def homes_of(numbers: np.ndarray, count: int, tasks: int) -> np.ndarray:
    """The task that writes each of so many communities."""
    return numbers // -(-count // tasks)


def score(
    blocks: Blocks,
    communities: Groups,
    components: Groups,
    written: Labels,
    form: Form,
    more: Mapping[str, Labels],
    nodes: Labels | None = None,
    explanation: Explanation | None = None,
) -> Score:
    """`written` holds the labels to write for the communities: their numbers, unless the method has its own.

    `more` are kept labels for further columns of `partitions`, and `nodes` are from `place_in_tree`.
    """
    exchange, explanation = blocks.exchange, explanation or Explanation()
    labels = (blocks.share(communities.numbers, communities.count), written, more, components.numbers)
    measured = exchange.run(
        _measure,
        blocks.adjacency,
        *labels,
        blocks.ids,
        form,
        communities.count,
        blocks.weighted,
        blocks.masses,
        nodes,
        explanation.vertices,
    )
    summed = exchange.run(
        _sum_up,
        measured.received(_PARTS),
        measured.received(_LINKS),
        blocks.weight,
        blocks.exact_totals,
        form,
        blocks.objective.signed,
        explanation.communities,
    )
    sums, plain = (ObjectiveSums(*np.sum(summed.each(name), axis=0).tolist()) for name in ("sums", "plain"))
    modularity = blocks.objective.modularity.value(sums)
    return Score(sums, modularity, plain, sent_tables(measured, summed))


def _measure(
    task: Task,
    adjacency: Adjacency,
    shared: list[Labels],
    written: Labels,
    more: Mapping[str, Labels],
    components: Labels,
    ids: Ids,
    form: Form,
    count: int,
    weighted: bool,
    masses: VertexMasses | None,
    nodes: Labels | None,
    explained: TablePart | None,
) -> Schemas:
    block = Block(adjacency)
    labels = block.in_slots(shared)
    graph, (numbers, codes) = block.graph, rank(labels[block.own])
    kinds, amounts = form.kinds_and_keys(ids["ids"])
    if masses is not None:
        amounts |= {"masses": masses["masses"], "linked": Masses.of(masses["masses"]).side != 0}
        amounts |= {
            "net": internal_sums(graph, labels, block.first)[1],
            "negative": graph.strengths_by_sign()[:, 1],
        }
        graph = graph if graph.weights is None else graph._replace(weights=graph.weights.clip(0))
    graph = graph if weighted else graph._replace(weights=None)
    internal_degrees, internal_weights = internal_sums(graph, labels, block.first)
    parts: CommunityParts = {"internal": sum_by(codes, internal_weights, len(numbers))}
    del internal_weights
    parts["volume"] = sum_by(codes, graph.strengths(), len(numbers))
    parts["size"] = np.bincount(codes, minlength=len(numbers))
    degrees = graph.degrees()
    amounts |= {"degree": degrees, "internal_degree": internal_degrees}
    parts |= {name: sum_by(codes, values, len(numbers)) for name, values in amounts.items()}
    parts["component"] = least_by(codes, components["labels"], len(numbers))
    if nodes is not None:
        parts["least_node"] = least_by(codes, nodes["labels"], len(numbers))
        parts["greatest_node"] = -least_by(codes, -nodes["labels"], len(numbers))
    parts["community"] = np.empty(len(numbers), np.int64)
    parts["community"][codes] = written["labels"]
    parts["numbers"], receivers = numbers, homes_of(numbers, count, task.blocks)
    _PARTS.split(task, receivers, parts)
    _PARTS.send(task, task.index, {name: values[:0] for name, values in parts.items()})  # tells the columns
    _send_links(
        task, graph, labels, block.first, numbers[numbers < LINKED], parts["community"][numbers < LINKED]
    )
    table = arrow_table(
        id=narrowed(ids["ids"], form.id_type),
        community=written["labels"],
        component=components["labels"],
        degree=degrees,
        internal_degree=internal_degrees,
        **{name: message["labels"] for name, message in more.items()},
        **kinds,
        **form.label_column(written["labels"]),
        **_columns_of(explained),
    )
    return send_table(task, "partitions", table)


def _send_links(
    task: Task, graph: Graph, labels: np.ndarray, first: int, numbers: np.ndarray, names: np.ndarray
) -> None:
    counts, weights = np.zeros((LINKED, LINKED + 1), np.int64), np.zeros((LINKED, LINKED + 1))
    _count_links(*graph, labels, first, counts, weights)
    sources, targets = np.nonzero(counts[:, :LINKED])
    sums: LinkSums = {
        "edges": counts[sources, targets],
        "weight": (counts if graph.weights is None else weights)[sources, targets],
    }
    _LINKS.send(
        task, 0, {"sources": (sources), "targets": (targets), **sums, "numbers": (numbers), "names": (names)}
    )


def _sum_up(
    task: Task,
    parts: list[CommunityParts],
    links: list[LinkSums],
    total: float,
    totals: tuple[float, float],
    form: Form,
    signed: bool,
    explained: TablePart | None,
) -> Schemas:
    numbers, codes = rank(joined(parts, "numbers"))
    sums = {
        name: sum_by(codes, joined(parts, name), len(numbers))
        for name in parts[0].keys() - {"numbers", "community", "component", "least_node", "greatest_node"}
    }
    community, component = (
        np.empty(len(numbers), np.int64),
        least_by(codes, joined(parts, "component"), len(numbers)),
    )
    community[codes] = joined(parts, "community")
    sizes, volumes, internal = sums["size"], sums["volume"], sums["internal"]
    cuts = np.where(sums["degree"] > sums["internal_degree"], np.maximum(volumes - internal, 0), 0)
    communities = arrow_table(
        community=community,
        component=component,
        size=sizes,
        internal_edges=sums["internal_degree"] // 2,
        external_edges=sums["degree"] - sums["internal_degree"],
        edge_density=_ratio(sums["internal_degree"], sizes * (sizes - 1.0)),
        conductance=_ratio(cuts, np.minimum(volumes, total - volumes)),
        internal_weight=internal / 2,
        external_weight=cuts,
        **(_negative_weights(sums) if signed else {}),
        **{name: sums[name] for name in form.count_columns},
        **form.label_column(community),
        **(_node_column(parts, codes, len(numbers)) if "least_node" in parts[0] else {}),
        **_columns_of(explained),
    )
    objective = plain = ObjectiveSums(
        internal.sum(), volumes.sum(), 0, squares_over(volumes, total).sum(), 0, 0, 0
    )
    if "masses" in sums:
        objective = ObjectiveSums.of(
            sums["net"].sum(), sizes, Masses.of(sums["masses"]), sums["linked"], totals
        )
    tables = send_table(task, "communities", communities) | send_table(task, "links", _links(links))
    return tables | {"sums": np.array(objective, np.float64), "plain": np.array(plain, np.float64)}


def _columns_of(part: TablePart | None) -> dict[str, pa.ChunkedArray]:
    return {} if part is None else {name: part["rows"][name] for name in part["rows"].column_names}


def _node_column(parts: list[CommunityParts], codes: np.ndarray, count: int) -> dict[str, pa.Array]:
    """Null for a community that is none of the tree's."""
    least = least_by(codes, joined(parts, "least_node"), count)
    greatest = -least_by(codes, -joined(parts, "greatest_node"), count)
    return {"node": from_numpy(least, (least == greatest) & (least >= 0))}


def _negative_weights(sums: CommunityParts) -> dict[str, np.ndarray]:
    inside = np.maximum(sums["internal"] - sums["net"], 0)
    return {
        "internal_negative_weight": inside / 2,
        "external_negative_weight": np.maximum(sums["negative"] - inside, 0),
    }


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def _links(links: list[LinkSums]) -> pa.Table:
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
