"""What a backend counts to match two partitions: the communities' sizes, and the pairs that share enough members."""

from typing import Any, NamedTuple

import numpy as np


class CommunitySizes(NamedTuple):
    numbers: np.ndarray  # ascending
    sizes: np.ndarray


class Descents(NamedTuple):
    previous: np.ndarray
    community: np.ndarray
    overlap: np.ndarray


class Overlaps(NamedTuple):
    old: CommunitySizes
    new: CommunitySizes
    links: Descents
    shared: int  # the vertices that both have


def linked(overlap: Any, old_size: Any, old_shared: Any, new_size: Any, new_shared: Any) -> Any:
    """Whether two communities are linked, for arrays or Spark columns. `shared` counts the members that both
    graphs have: vertices that came or went do not break a link, until they are three quarters of the whole.
    """
    return (
        ((2 * overlap >= old_shared) & (4 * overlap >= old_size))
        | ((2 * overlap >= new_shared) & (4 * overlap >= new_size))
        | ((3 * overlap > old_size) & (3 * overlap > new_size))
    )
