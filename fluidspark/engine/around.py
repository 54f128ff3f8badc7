"""The natural community around given vertices, from a graph that is fetched piece by piece."""

from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from fluidspark.algorithms.natural import Grown, grow_around
from fluidspark.core.arrow import positions, to_numpy
from fluidspark.core.graph import Graph, graph_from_entries
from fluidspark.core.progress import Progress
from fluidspark.engine.ids import encode, sort_order, take, widened
from fluidspark.errors import InputError
from fluidspark.options.growth import FitnessOptions

MAX_FETCHED = 10_000_000  # edge ends on the driver
_FETCHED_AHEAD = 256  # frontier vertices in a round, or as many as there are members
_SLOW_ROUNDS = 20  # a chain grows by one vertex a round; after this many, a graph that fits is fetched whole


class Around(NamedTuple):
    members: pa.Array  # ascending
    strengths: np.ndarray  # the share of each member's weight that stays inside
    conductance: float  # the share of the members' weight that leaves


class RemoteGraph(Protocol):
    """A simple graph with whole weights, of which only the parts asked for are brought here."""

    ends: int  # at least the number of edge ends

    def rows(self, ids: pa.Array | None, most: int) -> pa.Table:
        """Up to `most` rows (src, dst, weight), one for each edge at each of these vertices, or at all."""

    def strengths(self, ids: pa.Array) -> pa.Table:
        """Rows (src, weight)."""

    def volume(self) -> float: ...


def refuse_unknown(seeds: pa.Array, known: np.ndarray) -> None:
    if not known.all():
        raise InputError(
            f"--vertex {seeds[int(known.argmin())].as_py()!r} is not in the graph: check its spelling"
        )


def around_by_fetching(
    remote: RemoteGraph, seeds: pa.Array, options: FitnessOptions, progress: Progress
) -> Around:
    """The same community as on the whole graph, from the edges near it alone.

    Each round grows it afresh on the edges fetched so far, then fetches those of the vertices it would have
    read and of its frontier. A round that reads only complete rows is the growth on the whole graph.
    """
    volume = remote.volume() if options.fitness == "H" else 0.0
    fetched: list[pa.Table] = []
    weighed: list[pa.Table] = []
    wanted = seeds
    while True:
        room = MAX_FETCHED - sum(map(len, fetched))
        if len(fetched) == _SLOW_ROUNDS and remote.ends <= MAX_FETCHED:
            fetched = [remote.rows(None, MAX_FETCHED)]
        else:
            fetched.append(remote.rows(wanted, room + 1))
            if len(fetched[-1]) > room:
                raise InputError(
                    f"the community and its surroundings have over {MAX_FETCHED:,} edges: give a lower -t, "
                    "or use --engine local"
                )
        ids, graph, complete, places = _known_part(pa.concat_tables(fetched), seeds)
        if len(unweighed := np.flatnonzero(~complete & (_looked_up(ids, weighed) == 0))):
            weighed.append(remote.strengths(take(ids, unweighed)))
        strengths = np.where(complete, graph.strengths(), _looked_up(ids, weighed))
        grown = grow_around(graph, strengths, volume, places, options)
        progress.advance(f"{len(grown.members):,} members, {len(ids):,} vertices fetched")
        missing = grown.consulted[~complete[grown.consulted]]
        if not len(missing):
            return as_around(ids, strengths, grown)
        ahead = grown.frontier[~complete[grown.frontier]][: max(_FETCHED_AHEAD, len(grown.members))]
        # A guess is not worth a hub's row.
        ahead = ahead[strengths[ahead] <= strengths[grown.members].sum()]
        wanted = take(ids, np.union1d(missing, ahead))


def _known_part(rows: pa.Table, seeds: pa.Array) -> tuple[pa.Array, Graph, np.ndarray, np.ndarray]:
    """The ids, the graph, a mask of the vertices whose rows are complete, and the seeds' numbers."""
    ids, (src, dst, places) = numbered(rows["src"], rows["dst"], pa.chunked_array([seeds]))
    complete = np.zeros(len(ids), bool)
    complete[src] = complete[places] = True
    weights, back = to_numpy(rows["weight"]).astype(np.float64), ~complete[dst]
    graph = graph_from_entries(len(ids), [(src, dst, weights), (dst[back], src[back], weights[back])])
    return ids, graph, complete, places


def _looked_up(ids: pa.Array, tables: list[pa.Table]) -> np.ndarray:
    strengths = np.zeros(len(ids))
    for table in tables:
        strengths[positions(widened(table["src"]).combine_chunks(), ids)] = to_numpy(table["weight"])
    return strengths


def numbered(*columns: pa.ChunkedArray) -> tuple[pa.Array, list[np.ndarray]]:
    """The distinct ids in ascending order, which breaks ties alike on both engines, and each column's numbers."""
    ids, codes = encode([widened(column).combine_chunks() for column in columns])
    order = sort_order(ids)
    numbers = np.empty(len(ids), np.uint32)
    numbers[order] = np.arange(len(ids))
    return take(ids, order), [numbers[column] for column in codes]


def as_around(ids: pa.Array, strengths: np.ndarray, grown: Grown) -> Around:
    weights = strengths[grown.members]
    leaving = float(((1 - grown.strengths) * weights).sum() / max(weights.sum(), 1))
    return Around(take(ids, grown.members), grown.strengths, leaving)
