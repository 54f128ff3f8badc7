"""What a weight may be, and what distances and infinite weights stand for. Every reader and engine asks here."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, to_numpy
from fluidspark.options.reading import ReadOptions

MAX_WEIGHT = 1e100  # sums of squares of such weights are still finite

_NEARLY_ZERO = 1e-6  # 1 - cosine can be this far below 0 by rounding
_LOG_GRID = 2**20  # logarithms are added as whole numbers of these parts, so in any order
_FAINTEST = 1e-100


class WeightRule(NamedTuple):
    least: float | None = None  # a lower weight is read as 0, which is no edge
    signed: bool = False
    distance: bool = False

    @classmethod
    def of(cls, options: ReadOptions) -> "WeightRule":
        return cls(options.min_weight, options.signed, options.distance is not None)

    @property
    def lowest(self) -> float:
        return -MAX_WEIGHT if self.signed else -_NEARLY_ZERO if self.distance else 0.0

    def applied(self, weights: pa.Array) -> pa.Array:
        """With 0 for each weight below --min-weight."""
        if self.least is None:
            return weights
        values, present = to_numpy(weights), to_numpy(weights.is_valid().cast(pa.int8())) > 0
        return from_numpy(np.where(values < self.least, 0.0, values), present)

    def is_sound(self, weights: np.ndarray | float) -> np.ndarray:
        endless = (abs(weights) if self.signed else weights) == math.inf
        return np.asarray(((weights >= self.lowest) & (weights <= MAX_WEIGHT)) | endless)

    def fault(self, weight: float, shown: object) -> tuple[str, str | None]:
        """What is wrong with an unsound weight; and the fix, unless the row is simply malformed."""
        noun = "distance" if self.distance else "weight"
        if math.isnan(weight):
            return f"the {noun} is {shown}, and must be a number", None
        if weight > 0 or self.signed:
            return f"the {noun} {shown} is beyond 1e100", "divide the column by a constant"
        if self.distance:
            return f"the distance {shown} is negative", "add a constant to the column, so that its least is 0"
        fix = "keep the positive weights with --min-weight 0; multifluid and evaluate also take --signed"
        return f"the weight {shown} is negative", fix


class WeightSurvey(NamedTuple):
    """Of some rows. It does not depend on how they were cut into chunks."""

    strongest: float = 0.0  # the greatest finite size
    infinite: int = 0
    positive: int = 0  # this and the next are of distances only
    logarithms: int = 0

    @classmethod
    def of(cls, weights: np.ndarray, distance: bool) -> "WeightSurvey":
        finite = np.isfinite(weights)
        values = weights if finite.all() else weights[finite]
        strongest = max(float(values.max(initial=0)), -float(values.min(initial=0)))
        logarithms = np.round(np.log2(values[values > 0] if distance else values[:0]) * _LOG_GRID)
        return cls(strongest, len(weights) - len(values), len(logarithms), int(logarithms.astype("i8").sum()))

    @classmethod
    def merged(cls, surveys: Iterable[Iterable]) -> "WeightSurvey":
        strongest, *counts = zip(cls(), *surveys, strict=True)
        return cls(max(strongest), *map(sum, counts))

    @property
    def typical_distance(self) -> float:
        """The geometric mean of those above 0, which a few huge ones hardly move."""
        return 2.0 ** (self.logarithms / _LOG_GRID / max(self.positive, 1))

    def weights(self, given: np.ndarray, distance: bool) -> np.ndarray:
        """The weights of some of the surveyed rows."""
        if distance:
            with np.errstate(over="ignore"):
                closeness = 1 / (1 + (given.clip(0) / self.typical_distance) ** 2)
            return np.where(given == math.inf, 0, closeness.clip(_FAINTEST))
        limit = self.strongest or 1.0
        return given.clip(-limit, limit) if self.infinite else given

    def describe(self, distance: bool) -> str:
        """A note, or nothing."""
        if distance:
            return f"a distance d has the weight 1 / (1 + (d / {self.typical_distance:.4g})²)"
        if self.infinite:
            return f"infinite weights ({self.infinite:,}) count as the strongest finite one, {self.strongest or 1:g}"
        return ""
