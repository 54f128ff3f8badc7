"""The rules again, plainly: dicts and exact fractions, sharing nothing with the kernels."""

import math
from collections import Counter, defaultdict
from fractions import Fraction


def adjacency(rows, weightless=False):
    """The simple graph. A weight counts as the decimal that it was written as. Kernels keep `weightless` edges."""
    graph = defaultdict(dict)
    for a, b, *weight in rows:
        graph[a], graph[b] = graph[a], graph[b]
        if a != b and (weightless or weight != [0]):
            graph[a][b] = graph[b][a] = graph[a].get(b, 0) + Fraction(str(weight[0])) if weight else 1
    return dict(graph)


def _votes(neighbours, labels):
    votes = Counter()
    for other, weight in neighbours.items():
        votes[labels[other]] += weight
    return votes


def unsettled_fluids(graph, labels):
    sizes, count = Counter(labels.values()), 0
    for vertex, neighbours in graph.items():
        own = labels[vertex]
        if sizes[own] > 1:
            votes = _votes(neighbours, labels)
            votes[own] += Fraction(sum(neighbours.values()), len(neighbours))
            count += any(vote * sizes[own] > votes[own] * sizes[label] for label, vote in votes.items())
    return count


def unsettled_labels(graph, labels):
    tallies = ((labels[vertex], _votes(neighbours, labels)) for vertex, neighbours in graph.items())
    return sum(max(votes.values(), default=0) > votes[own] for own, votes in tallies)


def cdlp(graph, rounds):
    labels = {vertex: vertex for vertex in graph}
    for _ in range(rounds):
        tallies = {vertex: _votes(neighbours, labels) for vertex, neighbours in graph.items()}
        labels = {
            v: min(votes, key=lambda x: (-votes[x], x), default=labels[v]) for v, votes in tallies.items()
        }
    return labels


def pieces(graph, labels=None):
    """Connected sets of vertices, by edges within a label if there are labels."""
    found, seen = set(), set()
    for start in graph:
        if start not in seen:
            piece, frontier = {start}, [start]
            while frontier:
                vertex = frontier.pop()
                new = {v for v in graph[vertex] if not labels or labels[v] == labels[vertex]} - piece
                piece |= new
                frontier += new
            seen |= piece
            found.add(frozenset(piece))
    return found


def numbered(groups):
    """Each vertex's number, with groups by falling size and then smallest id; text sorts by its bytes."""

    def smallest(group):
        return min(member.encode() if isinstance(member, str) else member for member in group)

    ordered = sorted(groups, key=lambda group: (-len(group), smallest(group)))
    return {member: number for number, group in enumerate(ordered) for member in group}


def modularity(graph, labels, resolution=1):
    total, inside, volumes = sum(sum(n.values()) for n in graph.values()), 0, Counter()
    for vertex, neighbours in graph.items():
        volumes[labels[vertex]] += sum(neighbours.values())
        inside += _votes(neighbours, labels)[labels[vertex]]
    return (
        float(inside / total - resolution * sum((v / total) ** 2 for v in volumes.values())) if total else 0.0
    )


def log_partitions(sizes):
    """The nats that name a partition with these sizes: the sizes, then who is in which, in no order of groups."""
    ways = math.comb(sum(sizes) - 1, len(sizes) - 1) * math.factorial(sum(sizes))
    return math.log(ways / math.prod(map(math.factorial, [*sizes, len(sizes)])))


def objective(rows, labels, resolution=1, *, directed=False, bipartite=False, cpm=False):
    """Pair by pair, from the papers' sums. Under `bipartite` no id may be in both columns."""
    oriented, weights = directed or bipartite, Counter()
    for a, b, *weight in rows:
        for arc in ({(a, b)} if oriented else {(a, b), (b, a)}) - {(a, a)}:
            weights[arc] = weights[arc] + Fraction(str(weight[0])) if weight else 1
    together = [(a, b) for a in labels for b in labels if labels[a] == labels[b]]
    inside = sum(weights[pair] for pair in together)
    if cpm:
        sources, targets = ({arc[end] for arc in weights} if bipartite else labels for end in (0, 1))
        pairs = sum(a != b and a in sources and b in targets for a, b in together)
        return float(inside - resolution * pairs) / (1 if oriented else 2)
    expected = 0
    for sign in (1, -1):
        out, into = Counter(), Counter()
        for (a, b), weight in weights.items():
            out[a] += max(sign * weight, 0)
            into[b] += max(sign * weight, 0)
        expected += sign * Fraction(sum(out[a] * into[b] for a, b in together), sum(out.values()) or 1)
    return float((inside - resolution * expected) / (sum(map(abs, weights.values())) or 1))
