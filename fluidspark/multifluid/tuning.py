"""Every constant that shapes multifluid's partitions, each with its reason.

`scripts/benchmark rules` shows what is lost when a rule is switched off. Weights count as edges, at a mean of 1.
Beyond these, the code asks only whether something is more than half of something else.
"""

from dataclasses import dataclass


@dataclass
class Tuning:
    # The decisions.

    # Modularity cuts even noise into pieces, which share about half the edges of chance, so 0.4 joins them again.
    # At 0.1 a graph has about a third as many communities once more. The levels above the cut use both too.
    lower_resolutions: tuple[float, float] = (0.4, 0.1)
    # Pieces were fitted to the very edges that score them, so their labels count this many times against them.
    label_cost: float = 1.25
    # Standard deviations by which a group's links must pass chance. Modularity's own picks reach about half that.
    chance_margin: float = 1.0
    # Members that keep less of their weight among them are no group. Such fluids are pooled: they shrink no level.
    loose: float = 0.125
    # Over the root of its volume, the border of a near-component is under this. That of a map's tile is about 2.
    thin_border: float = 0.05
    # With no evidence, a component is still split if modularity is above this: below, it is nearly a clique;
    faint_modularity: float = 0.1
    # and above it by so many edges, which a short path or a ring of a few vertices does not reach.
    faint_edges: float = 4.0
    # Splits in a row, down to the cut and again below it. A fourth changes next to nothing.
    depth: int = 3
    # The last split below the cut is only for larger pieces. Smaller ones are most of its cost, and splitting them
    # adds at most 0.002 to a labelled graph's best score. At 200 one graph loses 0.01.
    small_leaf: int = 64
    # A gain of this share of a vertex's strength is next to none. Settling lowers the resolution by it, so that a
    # vertex of a large clique stays there. In blocks each superstep asks this much more of a move, so that swaps end.
    indifference: float = 0.02
    # A warm start asks this many times as much of a split or a merger, so that communities do not flicker.
    hysteresis: float = 2.0
    # With no evidence, a warm start is kept while it has this share of a fresh one's modularity. Its
    # communities merge or part only if that would gain even at a resolution that is off by so much.
    still_good: float = 0.93
    # A regrouping that gains a smaller share of the objective is the last.
    worth_another: float = 5e-4
    # A split or a contraction that leaves more than this share has stalled.
    stalled: float = 0.8
    # The groups that --max-size scatters a large community into. With more, all but a clique would fall to bits.
    scattered_groups: int = 4

    # Local moving in a task.

    # The share of moving nodes at which a level is good enough, in blocks too. Less is slower, and no better.
    calm: float = 0.05
    # Noise never calms down. Planted communities show within about twelve sweeps.
    sweeps: int = 20
    # A part with more edge ends is worth several threads, and is swept in sub-rounds whatever their number.
    threaded_entries: int = 2**19
    # With fewer, too many neighbours move at once; with more, the threads wait for each other.
    sub_rounds: int = 8

    # Supersteps in blocks.

    # The share of the nodes that may move in one. Neighbours that all moved at once would only swap labels.
    turnout: float = 0.7
    # The supersteps in which small fluids form. Later ones mostly trade vertices.
    growing_supersteps: int = 5
    # The most other supersteps in a row: clear communities take two, and faint ones all. Regroupings get half.
    patience: int = 8
    # The most that a fluid's cap rises by from level to level. More lets its border cross real communities.
    growth: float = 12.0
    # A level goes to one task once the budget has this much room for each node and its strongest edges.
    room_per_node: int = 6
    # Pooling favours the larger of two fluids by up to this share. Without it, ties keep both small.
    herding: float = 0.2


TUNING = Tuning()
