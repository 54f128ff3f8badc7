"""What `run` says of the levels of a hierarchy: their sizes, and whether one below the cut is as well supported."""

import json
from typing import Any

import numpy as np

from fluidspark.core.arrays import rounded
from fluidspark.engine.components.groups import Groups
from fluidspark.metrics.description import Summary, log_factorials


def level_facts(levels: list[Groups], finer: int | None) -> dict[str, Any]:
    return {
        "levels": len(levels) or None,
        "level_sizes": json.dumps([level.count for level in levels]) if levels else None,
        "typical_size_by_level": json.dumps([level.typical_size for level in levels]) if levels else None,
        "finer_level": finer,
    }


def finer_level(
    levels: list[Groups], shares: np.ndarray, cut: Groups, cut_shares: np.ndarray, edges: int
) -> int | None:
    """Of the levels with smaller communities, that which describes the edges most briefly, unless the cut is briefer.

    The shares are those of the weight that lies inside communities, and that chance would put there.
    """
    savings = {
        place: _saving(level, shares[place], edges)
        for place, level in enumerate(levels)
        if level.typical_size < cut.typical_size
    }
    best = max(savings, key=savings.__getitem__, default=None)
    return best if best is not None and savings[best] >= max(_saving(cut, cut_shares, edges), 0) else None


def _saving(groups: Groups, shares: np.ndarray, edges: int) -> float:
    orders = log_factorials(groups.sizes.astype(np.float64)) @ groups.counts
    sums = (groups.count, groups.sizes @ groups.counts, 1, *rounded(shares), orders)
    return float(Summary(*np.array(sums, np.float64)[:, None]).saving(np.array([edges]))[0])
