"""Where the fluids start on the Pregel route."""

from typing import Literal

import numpy as np

from fluidspark.algorithms.propagation import label_type
from fluidspark.core.arrays import place_in_group, running_starts
from fluidspark.core.hashing import mix
from fluidspark.core.random import draw, sample
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.components.groups import Groups, Numbers, number_groups
from fluidspark.engine.job import Job
from fluidspark.engine.messages import LABELS, Arrays, GivenLabels, Labels, Places, Task, Topic
from fluidspark.engine.pregel.loop import Scope

Spare = Arrays[Literal["labels", "rows", "parts"]]
_SPARE, _AMOUNTS = Topic[Spare]("spare"), Topic[Labels]("amounts")


def inherited_groups(job: Job, scope: Scope, listed: bool = True) -> Groups | None:
    """The communities of --init, cut at the components' borders. A group's amount is its size times its part."""
    if "initial" not in job.inputs:
        return None
    step = job.blocks.exchange.run(_cut_at_borders, initial=job.inputs["initial"], places=scope.places)
    return number_groups(
        job.blocks, step.kept(LABELS), amounts=step.kept(_AMOUNTS), list_above=-1 if listed else None
    )


def parts_of(groups: Groups) -> np.ndarray:
    return groups.listed["amounts"] // groups.listed["sizes"]


def plant(
    blocks: Blocks,
    places: Places,
    fluids: np.ndarray,
    key: int,
    inherited: Groups | None = None,
    fixed: bool = False,
) -> Labels:
    """Kept `labels` that start `fluids[p]` fluids in part p, numbered part after part.

    A part's largest inherited groups stay as fluids; the others start on a random vertex each, which
    has no label if those are `fixed`.
    """
    starts = running_starts(fluids)
    parts = np.zeros(0, np.int64) if inherited is None else parts_of(inherited)
    ranks = place_in_group(parts)
    renamed = np.append(np.where(ranks < fluids[parts], starts[parts] + ranks, starts[-1]), starts[-1])
    kept = np.minimum(np.bincount(parts, minlength=len(fluids)), fluids)
    counting = blocks.exchange.run(
        _list_spare,
        places=places,
        groups=inherited.numbers if inherited else None,
        renamed=renamed,
        parts=len(fluids),
        fixed=fixed,
    )
    counts = np.array(counting.reports)  # of spare vertices, by block and part
    spare, firsts = counts.sum(axis=0), running_starts(counts.T.ravel())
    # The spare vertices are lined up by part and then by id, which is the same line for any blocks.
    picks = [
        firsts[part * len(counts)] + sample(int(spare[part]), int(fluids[part] - kept[part]), draw(key, part))
        for part in np.flatnonzero(fluids > kept).tolist()
    ]
    return blocks.exchange.run(
        _plant,
        spare=counting.kept(_SPARE),
        firsts=firsts[:-1].reshape(len(fluids), len(counts)),
        picks=np.concatenate([np.zeros(0, np.int64), *picks]),
        seeds=np.setdiff1d(np.arange(starts[-1]), renamed),
    ).kept(LABELS)


def _cut_at_borders(task: Task, initial: GivenLabels, places: Places) -> None:
    labels, parts = initial["label"], places["labels"]
    LABELS.keep(task, {"labels": (np.where((labels >= 0) & (parts >= 0), mix(labels, parts), -1))})
    _AMOUNTS.keep(task, {"labels": parts})


def _list_spare(
    task: Task, places: Places, groups: Numbers | None, renamed: np.ndarray, parts: int, fixed: bool
) -> np.ndarray:
    """A spare vertex can take a seed: any but the one that keeps an inherited fluid alive."""
    spare, none = places["labels"] >= 0, renamed[-1]
    labels = np.full(len(spare), none) if groups is None else renamed[groups["labels"]]
    if groups is not None:
        spare &= ~(groups["leads"] | fixed) | (labels == none)
    rows = np.flatnonzero(spare)
    _SPARE.keep(
        task,
        {"labels": (labels.astype(label_type(none + 1))), "rows": (rows), "parts": (places["labels"][rows])},
    )
    return np.bincount(places["labels"][rows], minlength=parts)


def _plant(task: Task, spare: Spare, firsts: np.ndarray, picks: np.ndarray, seeds: np.ndarray) -> None:
    labels = spare["labels"].copy()
    if len(picks):
        line = firsts[spare["parts"], task.index] + place_in_group(spare["parts"])
        found = np.minimum(np.searchsorted(picks, line), len(picks) - 1)
        hit = picks[found] == line
        labels[spare["rows"][hit]] = seeds[found[hit]]
    LABELS.keep(task, {"labels": (labels)})
