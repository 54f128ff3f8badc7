"""What the search may do to the communities of its components. Each route has its own way to do it.

The search never sees a vertex. It holds partitions as handles, passes them to these operations, and reads sums for
each component. So one search serves a task, where a handle is an array, and the blocks, where it stays on executors.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fluidspark.metrics.description import Moments, Summary
from fluidspark.multifluid.decisions import Decide
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.splitting import Splitting

Labels = TypeVar("Labels")


class Grouping(NamedTuple, Generic[Labels]):
    labels: Labels
    proposed: np.ndarray  # the components in which modularity found a group,
    accepted: np.ndarray  # and those in which one passed `is_group`


class Route(ABC, Generic[Labels]):
    """Arrays have an entry for each component, and weights a mean of 1 in each.

    `scales` are resolutions over total strengths. A component whose scale is 0 keeps its communities.
    """

    vertices: np.ndarray
    moments: Moments
    totals: np.ndarray  # of the strengths
    history: MoveLog
    misplaces_pieces = False  # whether `divide` leaves small groups on the wrong side, for `regroup` to move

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
    def choose(self, partitions: list[Labels], choice: np.ndarray) -> Labels:
        """Each component as it is in the partition that `choice` names for it."""

    @abstractmethod
    def summary(self, labels: Labels) -> Summary: ...

    @abstractmethod
    def divide(self, scales: np.ndarray, decide: Decide | None, history: MoveLog | None) -> Labels:
        """Whole components by modularity, into pieces that `decide` then groups."""

    @abstractmethod
    def split(
        self, labels: Labels, depths: np.ndarray, splitting: Splitting
    ) -> tuple[list[Labels], np.ndarray]:
        """`split_down`, with each community as a part: the levels below, and the indivisible components."""

    @abstractmethod
    def group(self, labels: Labels, resolutions: np.ndarray, margin: float | None) -> Grouping[Labels]:
        """Group the communities by modularity, and keep the groups that pass `is_group`."""

    @abstractmethod
    def regroup(self, pieces: Labels, parents: Labels, scales: np.ndarray) -> Labels:
        """Let pieces, and then vertices, change sides to raise modularity."""

    @abstractmethod
    def settle(self, labels: Labels, scales: np.ndarray) -> tuple[Labels, np.ndarray]:
        """Move vertices until at most the tolerated share would. Gives connected communities, and how many would."""
