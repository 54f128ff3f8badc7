"""The update rules of FluidC and LPA, for one vertex. `propagation` applies them.

Both get `tally[label]`, the weight of the vertex's neighbours with each label, and those labels in `seen[:count]`.
They put each one's score in `scores`, clear the tally, and return the score of the vertex's own label and the best
of the others. The vertex moves only if that is higher, to the one that `break_tie` draws.
"""

import numpy as np

from fluidspark.core.jit import inline
from fluidspark.core.random import draw


@inline
def fluidc_rule(
    tally: np.ndarray,
    seen: np.ndarray,
    count: int,
    scores: np.ndarray,
    own: int,
    itself: float,
    sizes: np.ndarray,
) -> tuple[float, float]:
    """Parés et al. 2017: a fluid scores its density, 1 / size, for each member among the vertex and its neighbours.

    The vertex counts as `itself`: 1, or the mean weight of its edges. The last label is "no fluid yet". A correctly
    rounded quotient orders fractions as cross-multiplying does below 2**52, so unweighted ties are exact.
    """
    unlabelled = len(sizes) - 1
    if own == unlabelled:
        staying = -1.0
    elif sizes[own] == 1:  # no fluid may vanish
        staying = np.inf
    else:
        staying = (tally[own] + itself) / sizes[own]
    tally[own], tally[unlabelled], best = 0, 0, 0.0
    for place in range(count):
        fluid = seen[place]
        score = tally[fluid] / sizes[fluid]
        scores[place], tally[fluid], best = score, 0, max(best, score)
    return staying, best


@inline
def lpa_rule(
    tally: np.ndarray, seen: np.ndarray, count: int, scores: np.ndarray, own: int
) -> tuple[float, float]:
    """Raghavan et al. 2007: a label scores its weight among the neighbours."""
    staying, tally[own], best = 1.0 * tally[own], 0, 0.0
    for place in range(count):
        score = 1.0 * tally[seen[place]]
        scores[place], tally[seen[place]], best = score, 0, max(best, score)
    return staying, best


@inline
def break_tie(best: np.ndarray, count: int, key: int, vertex: int) -> int:
    """One of the labels `best[:count]`, by a hash of the sweep's key and the vertex."""
    return best[0] if count == 1 else best[np.uint64(draw(key, vertex)) % count]
