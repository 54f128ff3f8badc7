"""How far two partitions of the same vertices agree: NMI, AMI, ARI, and precision and recall.

All but B-cubed follow from how many groups there are of each size. n vertices allow fewer than sqrt(2n) sizes,
so that tally is small however many communities there are.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.jit import kernel

AGREEMENTS = ("nmi", "nmi_arithmetic", "nmi_joint", "ami", "ari")  # the keys of `agreement_scores`
LINKAGES = tuple(  # and of `linkage_scores`
    f"{kind}_{score}" for kind in ("pairwise", "bcubed") for score in ("precision", "recall", "f1")
)

_NEGLIGIBLE = 1e-18  # an overlap this much rarer than the likeliest adds nothing to a float


class Sizes(NamedTuple):
    """There are `counts[i]` groups of `sizes[i]` vertices. Sizes ascend."""

    sizes: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> "Sizes":
        return cls(*np.unique(np.unique(labels, return_counts=True)[1], return_counts=True))

    def vertices(self) -> int:
        return int((self.sizes * self.counts).sum())

    def entropy(self) -> float:
        shares = self.sizes / self.vertices()
        return math.fsum(-self.counts * shares * np.log(shares))

    def pairs(self) -> int:
        """The pairs of vertices that share a group, in integers that cannot overflow."""
        return sum(
            math.comb(size, 2) * count
            for size, count in zip(self.sizes.tolist(), self.counts.tolist(), strict=True)
        )


class Overlap(NamedTuple):
    """The communities of two partitions, and the pieces in which they intersect."""

    first: Sizes
    second: Sizes
    pieces: Sizes

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "Overlap":
        """From two arrays of labels, each from 0 to below 2^31."""
        joint = first.astype(np.int64) * (int(second.max()) + 1) + second.astype(np.int64)
        return cls(Sizes.of(first), Sizes.of(second), Sizes.of(joint))

    def identical(self) -> bool:
        return bool(self.first.counts.sum() == self.second.counts.sum() == self.pieces.counts.sum())


def nmi_scores(overlap: Overlap) -> dict[str, float]:
    """Mutual information over the geometric mean, the arithmetic mean and the joint entropy."""
    names = ("nmi", "nmi_arithmetic", "nmi_joint")
    first, second, joint = (sizes.entropy() for sizes in overlap)
    if overlap.identical() or min(first, second) == 0:
        return dict.fromkeys(names, float(overlap.identical()))
    shared = max(first + second - joint, 0.0)
    scales = (math.sqrt(first * second), (first + second) / 2, joint)
    return {name: shared / scale for name, scale in zip(names, scales, strict=True)}


def agreement_scores(overlap: Overlap) -> dict[str, float]:
    """The NMIs, and the two scores that are 0 for chance agreement. AMI uses the arithmetic mean."""
    if overlap.identical():
        return nmi_scores(overlap) | {"ami": 1.0, "ari": 1.0}
    vertices = overlap.pieces.vertices()
    first, second, joint = (sizes.entropy() for sizes in overlap)
    expected = _expected_information(*overlap.first, *overlap.second, vertices)
    ami = (first + second - joint - expected) / ((first + second) / 2 - expected)
    in_first, in_second, in_both = (sizes.pairs() for sizes in overlap)
    pairs, product = math.comb(vertices, 2), in_first * in_second
    ari = 2 * (in_both * pairs - product) / ((in_first + in_second) * pairs - 2 * product)
    return nmi_scores(overlap) | {"ami": ami, "ari": ari}


def linkage_scores(overlap: Overlap, bcubed: tuple[float, float]) -> dict[str, float]:
    """The scores of entity resolution, of the first partition against the second. With no pairs, none is wrong.

    `bcubed` has the sums of the vertices' own precision and recall (Bagga and Baldwin 1998).
    """
    found, known, both = (sizes.pairs() for sizes in overlap)
    pairwise = [both / pairs if pairs else 1.0 for pairs in (found, known)]
    scores = []
    for precision, recall in (pairwise, [total / overlap.pieces.vertices() for total in bcubed]):
        scores += [precision, recall, 2 * precision * recall / (precision + recall or 1)]
    return dict(zip(LINKAGES, scores, strict=True))


@kernel
def _expected_information(
    sizes: np.ndarray, counts: np.ndarray, other_sizes: np.ndarray, other_counts: np.ndarray, vertices: int
) -> float:
    """The mean mutual information of random partitions with these sizes (Vinh, Epps and Bailey 2009).

    Two groups overlap hypergeometrically. The sum walks both ways from the likeliest overlap by the ratio of
    neighbouring terms, which needs no factorials and can stop where the tails vanish.
    """
    n, total = float(vertices), 0.0
    for i in range(len(sizes)):
        for j in range(len(other_sizes)):
            a, b = float(sizes[i]), float(other_sizes[j])
            likeliest = min(np.floor((a + 1) * (b + 1) / (n + 2)), a, b)
            mass = information = 0.0
            for step in (1.0, -1.0):
                shared, probability = likeliest, 1.0
                while probability > _NEGLIGIBLE:
                    if step > 0 or shared != likeliest:
                        mass += probability
                        if shared > 0:
                            information += probability * shared * np.log(n * shared / (a * b))
                    if step > 0:
                        probability *= (a - shared) * (b - shared) / ((shared + 1) * (n - a - b + shared + 1))
                    else:
                        probability *= shared * (n - a - b + shared) / ((a - shared + 1) * (b - shared + 1))
                    shared += step
            total += information / mass * counts[i] * other_counts[j]
    return total / n
