"""The graph of a partition's communities. Each owner sums the rows of its own.

Where a part's graph fits the budget it then goes to one task, for a decision. Where it does not, it stays with
the owners, and all that can happen is that each community joins its best partner.
"""

from typing import Literal

import numpy as np

from fluidspark.algorithms.multifluid.decisions import Decide, Report
from fluidspark.algorithms.multifluid.network import Network, renumbered
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.algorithms.multifluid.quotient import Quotient
from fluidspark.core.arrays import least_by, rank, rank_together, running_starts, split_by, sum_by
from fluidspark.core.graph import Graph, graph_from_entries
from fluidspark.core.subgraphs import contract, take_rows
from fluidspark.engine.blocks import Adjacency, Block
from fluidspark.engine.exchange import bound
from fluidspark.engine.messages import Arrays, Labels, Places, Task, Topic, joined
from fluidspark.engine.pregel.multifluid.partitions import (
    SUMS,
    Partition,
    Sums,
    Told,
    fit_of,
    hear,
    publish,
    read_sums,
)

Rows = Arrays[str]  # of the communities' graph: see `_named`
_LINKS, _ROWS = Topic[Rows]("links"), Topic[Rows]("rows")
Renaming = Arrays[Literal["old", "new"]]
_NAMES = Topic[Renaming]("names")


_ABOUT = ("parts", *SUMS)


def contracted_loads(partition: Partition) -> np.ndarray:
    """For each part, a bound on the nodes and edges of its graph."""
    count = partition.measures.summary.communities
    return count + np.minimum(count * (count - 1) / 2, partition.parts.edges - partition.measures.inner_edges)


def decide_on(
    partition: Partition,
    wanted: np.ndarray,
    decide: Decide,
    parents: Partition | None = None,
    resolutions: np.ndarray | None = None,
) -> tuple[Partition, Report]:
    """Group the communities of the `wanted` parts, whose graphs must fit the budget. The report is by part.

    Given `resolutions`, they are grouped by modularity before `decide` sees them.
    """
    parts, exchange = partition.parts, partition.parts.blocks.exchange
    receivers, tasks, room = np.full(len(wanted) + 1, -1), 0, 0.0
    for part, load in zip(
        np.flatnonzero(wanted).tolist(), contracted_loads(partition)[wanted].tolist(), strict=True
    ):
        if load > room:
            tasks, room = tasks + 1, parts.budget
        receivers[part], room = tasks - 1, room - load
    rows = exchange.run(_forward, _contract(partition, wanted, parents), receivers).received(_ROWS)
    step = exchange.run_in(
        tasks, bound(_decide, rows, decide, resolutions, parts.ties, parts.components, parents is not None)
    )
    report: Report = {}
    for decided, told in step.reports:
        for name, values in told.items():
            report.setdefault(name, np.zeros(len(wanted)))[decided] = values
    return _renamed(partition, step.received(_NAMES)), report


def join_partners(
    partition: Partition, wanted: np.ndarray, objective: Objective, margin: float
) -> tuple[Partition, np.ndarray]:
    """Each community takes the name of its best partner, and some may lose touch. Also gives how many did, by part."""
    step = partition.parts.blocks.exchange.run(
        _choose_partners, _contract(partition, wanted), objective, margin
    )
    counts = np.sum(step.reports, axis=0)
    return _renamed(partition, step.received(_NAMES)) if counts.any() else partition, counts


def _contract(partition: Partition, wanted: np.ndarray, parents: Partition | None = None) -> list[Rows]:
    above = parents.labels if parents else None
    return partition.parts.run(_send_links, partition.told, partition.measures.sums, above, wanted).received(
        _LINKS
    )


def _renamed(partition: Partition, names: list[Renaming]) -> Partition:
    return partition.parts.published(partition.parts.run(_rename, labels=partition.labels, names=names))


def _send_links(
    task: Task,
    adjacency: Adjacency,
    places: Places,
    told: list[Told],
    sums: list[Sums],
    parents: Labels | None,
    wanted: np.ndarray,
) -> None:
    block, about = Block(adjacency), read_sums(sums)
    names, codes, _ = hear(block, told)
    graph, above = contract(block.graph, codes, len(names), block.first)[0], np.zeros(len(names), np.int64)
    if parents is not None:
        np.maximum.at(above, codes[block.own], parents["labels"].astype(np.int64))
    held = np.flatnonzero(
        (np.bincount(codes[block.own], minlength=len(names)) > 0) & np.append(wanted, False)[about["parts"]]
    )
    names, picks = block.narrow(names), dict(split_by(names[held] % task.blocks, task.blocks))
    for owner, pick in ({task.index: held[:0]} | picks).items():
        rows = take_rows(graph, held[pick])
        # An owner is a block too, and tells itself of the communities that every block knows.
        used = np.zeros(len(names), bool)
        used[rows.neighbours] = used[held[pick]] = True
        described = np.flatnonzero(np.where(about["everywhere"], owner == task.index, used))
        columns = {name: about[name][described] for name in ("names", *_ABOUT)}
        message = _named(rows, held[pick], names) | {
            "parents": above[held[pick]],
            "sender": np.array(task.index),
        }
        _LINKS.send(task, owner, message | columns)


def _named(graph: Graph, rows: np.ndarray, names: np.ndarray) -> Rows:
    """The graph holds just these `rows`. Its weights go in the narrowest type that keeps them."""
    weights = np.asarray(graph.weights)
    with np.errstate(invalid="ignore"):
        for kind in (np.uint8, np.float32):
            if ((narrow := weights.astype(kind)) == weights).all():
                weights = narrow
                break
    return {
        "rows": names[rows],
        "offsets": graph.offsets,
        "neighbours": names[graph.neighbours],
        "weights": weights,
    }


def _join_links(links: list[Rows]) -> tuple[Graph, Sums, np.ndarray, np.ndarray]:
    """The summed rows and the columns of all nodes; and the node and sender of each row received."""
    names, (places, rows, neighbours) = rank_together(
        [joined(links, name) for name in ("names", "rows", "neighbours")]
    )
    columns = {
        name: np.zeros((len(names), *links[0][name].shape[1:]), links[0][name].dtype) for name in _ABOUT
    }
    for name, values in columns.items():
        values[places] = joined(links, name)
    offsets = running_starts(np.concatenate([np.diff(message["offsets"]) for message in links]))
    received = Graph(offsets, neighbours, joined(links, "weights").astype(np.float64))
    graph = contract(
        received, np.append(np.arange(len(names), dtype=np.uint32), rows), len(names), len(names)
    )[0]
    senders = np.repeat([message["sender"] for message in links], [len(message["rows"]) for message in links])
    return graph, columns | {"names": names.astype(links[0]["rows"].dtype)}, rows, senders


def _forward(task: Task, links: list[Rows], receivers: np.ndarray) -> None:
    graph, columns, rows, senders = _join_links(links)
    own, parents = rank(rows)[0], np.zeros(graph.vertices, np.int64)
    np.maximum.at(parents, rows, joined(links, "parents"))
    for receiver, pick in split_by(receivers[columns["parts"][own]], int(receivers.max()) + 1):
        asking = receivers[columns["parts"][rows]] == receiver
        about = {name: columns[name][own[pick]] for name in _ABOUT} | {"parents": parents[own[pick]]}
        about |= {"asked": columns["names"][rows[asking]], "senders": senders[asking]}
        _ROWS.send(task, receiver, _named(take_rows(graph, own[pick]), own[pick], columns["names"]) | about)


def _decide(
    task: Task,
    rows: list[Rows],
    decide: Decide,
    resolutions: np.ndarray | None,
    edges: np.ndarray,
    components: np.ndarray,
    has_parents: bool,
) -> tuple[np.ndarray, Report]:
    own = joined(rows, "rows").astype(np.int64)
    order = np.lexsort((own, joined(rows, "parts")))
    names, about = own[order], {name: joined(rows, name)[order] for name in ("parents", *_ABOUT)}
    by_name = np.argsort(names).astype(np.uint32)

    def nodes_of(wanted: np.ndarray) -> np.ndarray:
        return by_name[np.searchsorted(names, wanted, sorter=by_name)]

    ranks = rank_together([names, *(message["neighbours"] for message in rows)])[1][1:]
    entries: list[tuple] = []
    for message in rows:
        sources = np.repeat(nodes_of(message["rows"]), np.diff(message["offsets"]))
        entries.append((sources, by_name[ranks.pop(0)], message["weights"].astype(np.float64)))
    graph = graph_from_entries(len(names), entries)
    del entries
    parts, codes = rank(about["parts"])
    graph = graph._replace(weights=graph.weights.astype(np.float32))  # type: ignore[union-attr]
    network = Network(graph, about["strengths"], running_starts(np.bincount(codes)))
    quotient = Quotient(
        network, about["sizes"], about["internal"], about["volumes"], edges[parts], components[parts]
    )
    if resolutions is None:
        groups, report = decide(
            quotient, **({"parents": renumbered(rank(about["parents"])[1])} if has_parents else {})
        )
    else:
        labels = quotient.grouped(resolutions[parts])
        groups, report = decide(quotient.merged(labels))
        groups = groups[labels]
    new, asked = least_by(groups, names, len(names))[groups], joined(rows, "asked")
    _NAMES.split(task, joined(rows, "senders"), {"old": (asked), "new": (new[nodes_of(asked)])})
    return parts, report


def _choose_partners(task: Task, links: list[Rows], objective: Objective, margin: float) -> np.ndarray:
    graph, columns, rows, senders = _join_links(links)
    partners = objective.best_partners(
        graph, np.arange(graph.vertices, dtype=np.uint32), fit_of(columns), margin
    )
    moving, names = partners[rows] >= 0, columns["names"]
    _NAMES.split(
        task, senders[moving], {"old": (names[rows[moving]]), "new": (names[partners[rows[moving]]])}
    )
    return sum_by(fit_of(columns).parts, partners >= 0, len(objective.background))


def _rename(task: Task, adjacency: Adjacency, places: Places, labels: Labels, names: list[Renaming]) -> None:
    table, (codes, renamed) = rank_together([labels["labels"], joined(names, "old")])
    table[renamed] = joined(names, "new")
    publish(task, Block(adjacency), places, table[codes])
