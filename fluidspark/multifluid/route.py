"""What the search may do to the communities of its components. Each route has its own way to do it.

The search never sees a vertex. It holds partitions as handles, passes them to these operations, and reads sums for
each component. So one search serves a task, where a handle is an array, and the blocks, where it stays on executors.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from fluidspark.metrics.description import Summary
from fluidspark.multifluid.criterion import Criterion
from fluidspark.multifluid.decisions import Decide, Report
from fluidspark.multifluid.moves import MoveLog

Labels = TypeVar("Labels")

ROUGH_TOLERANCE = 0.005  # the share of unsettled vertices that is good enough for the next split or merge


class Route(ABC, Generic[Labels]):
    """Arrays have an entry for each component. Only the `wanted` ones are worked on, and the rest keep their labels.

    `scales` are resolutions over total strengths, and ask for modularity. Weights have a mean of 1.
    """

    vertices: np.ndarray
    edges: np.ndarray
    ties: np.ndarray  # the positive edges, which are the evidence
    totals: np.ndarray  # of the strengths
    history: MoveLog
    rough = False  # whether `divide` leaves small communities on the wrong side, for `regroup` to move
    rounds: int  # of splitting, merging and settling that it can afford
    regroupings: int  # at most, with virtual edges, which Leiden's own pieces know nothing of

    @abstractmethod
    def at_resolution(self, times: float) -> "Route[Labels]":
        """With the virtual edges, if any, of a resolution so many times as high."""

    @abstractmethod
    def whole(self) -> Labels:
        """Each component as one community."""

    @abstractmethod
    def by_surplus(self) -> Labels:
        """In each component of a directed graph, the vertices with more edges out than in, and the others."""

    @abstractmethod
    def choose(self, partitions: list[Labels], choices: list[np.ndarray]) -> list[Labels]:
        """For each of the `choices`, the partition in which each component is as in the one that it names."""

    @abstractmethod
    def summary(self, labels: Labels) -> Summary: ...

    @abstractmethod
    def divide(self, scales: np.ndarray, decide: Decide | None, counted: bool) -> tuple[Labels, Report]:
        """Communities by modularity, grouped as `decide` says. Where the scale is 0 a component stays whole."""

    @abstractmethod
    def clouds(self, labels: Labels, wanted: np.ndarray) -> np.ndarray:
        """See `are_clouds`."""

    @abstractmethod
    def split(
        self, labels: Labels, wanted: np.ndarray, scales: np.ndarray | None, decide: Decide
    ) -> tuple[Labels, Report]:
        """See `split_parts`: each community is a part."""

    @abstractmethod
    def split_down(self, labels: Labels, depths: np.ndarray, largest: float) -> list[Labels]:
        """See `split_down`."""

    @abstractmethod
    def regroup(
        self, pieces: Labels, parents: Labels, wanted: np.ndarray, resolutions: np.ndarray, fixed: bool
    ) -> Labels:
        """See `regroup`. Of the other components it promises nothing."""

    @abstractmethod
    def group(self, labels: Labels, wanted: np.ndarray) -> tuple[Labels, np.ndarray]:
        """See `group_if_supported`. It also gives the mask of the components that changed."""

    @abstractmethod
    def merge(
        self, labels: Labels, wanted: np.ndarray, criterion: Criterion, margin: float
    ) -> tuple[Labels, np.ndarray]:
        """See `merge_if_it_gains`. It also gives the mask of the components that changed."""

    @abstractmethod
    def settle(
        self, labels: Labels, wanted: np.ndarray, fit: Callable[[Summary], Criterion], rough: bool = False
    ) -> tuple[Labels, np.ndarray]:
        """Move vertices under the criterion `fit(summary)`, and fit it again, until at most the tolerated share would.

        Gives connected communities, and how many vertices would still move. `rough` asks for neither.
        """
