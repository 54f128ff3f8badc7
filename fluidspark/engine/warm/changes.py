"""What has changed since the earlier result, and the seats that a night starts from."""

from typing import Literal, NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import gather, one_of_each, rank, ratio
from fluidspark.engine.blocks import Adjacency, Block
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sum_or_count, sums_by_group, sums_of
from fluidspark.engine.exchange import Step
from fluidspark.engine.fingerprints import Fingerprints, changed_shares
from fluidspark.engine.job import Job
from fluidspark.engine.messages import GIVEN_LABELS, Array, GivenLabels, Labels, Task, Topic
from fluidspark.engine.warm.paths import CUT, LEAF, NONE, publish
from fluidspark.engine.warm.stored import StoredColumns

# A component is searched again once this share of its edges changes in one night: single moves would lag behind.
NIGHTLY_CHANGE = 0.05
# Or once so much has changed since its last search, as no move splits a community or merges two of like size.
MOST_DRIFT = 0.5


class EarlierTree(NamedTuple):
    """Columns of the table `run` of a result whose hierarchy can be kept."""

    levels: int
    vertices: int


class Changes(TypedDict):
    """What a block knows of its rows, and tells no other."""

    new: Array  # most of its edges are new, so it has no place yet
    worn: Array  # its component is to be searched again
    alone: Array  # it was a leaf by itself
    strengths: Array
    totals: Array  # the volume of its component
    drift: Array


ChangeCounts = dict[Literal["known", "reached", "worn"], int]


class _Survey(TypedDict):
    paths: Array
    reached: Array
    strengths: Array
    leaves: Array  # each row's, among the block's
    homes: Array  # by leaf: its earlier component
    known: int


_SURVEY, CHANGES = Topic[_Survey]("survey"), Topic[Changes]("changes")


def find_changes(
    job: Job, stored: StoredColumns, today: Fingerprints, earlier: EarlierTree
) -> tuple[Step[ChangeCounts], GivenLabels]:
    """A step that keeps `CHANGES`, and publishes the seats; and the earlier cut."""
    blocks, largest = job.blocks, job.options.max_size
    narrow = max(earlier.vertices, blocks.vertices) * earlier.levels < 2**31
    sized = list(range(CUT + 1, earlier.levels + 1)) if largest else [LEAF]  # the columns whose sizes matter
    given = (blocks.adjacency, stored, today, job.components.numbers)
    survey = blocks.exchange.run(_survey, *given, np.int32 if narrow else np.int64, sized)
    sums = add_up(
        blocks.exchange,
        survey,
        "components",
        "homes",
        "cuts",
        *(f"sizes{place}" for place in range(len(sized))),
    )
    start = blocks.exchange.run(_begin, blocks.adjacency, survey.kept(_SURVEY), sums, largest)
    return start, survey.kept(GIVEN_LABELS)


def _survey(
    task: Task,
    adjacency: Adjacency,
    stored: StoredColumns,
    today: Fingerprints,
    components: Labels,
    kind: type,
    sized: list[int],
) -> None:
    """All but the components follow from the leaves, so their sums are asked for by leaf."""
    graph, levels = Block(adjacency).graph, stored["hierarchy"]["community"]
    before, degrees, old_degrees = stored["fingerprints"], graph.degrees(), stored["partitions"]["degree"]
    strengths = graph.strengths() if graph.weights is None else graph.strengths_by_sign()[:, 0].copy()
    known, changed = old_degrees >= 0, changed_shares(before["fingerprint"], today["values"])
    old_ends = degrees * known
    amounts = (strengths, degrees, old_ends, old_ends * changed, old_ends * before["drift"])
    ask_for_sums(task, "components", components["labels"], *amounts)

    labels, leaves = rank(np.where(degrees > 2 * old_degrees, NONE, levels[:, LEAF]))
    members = one_of_each(leaves, len(labels))
    paths: np.ndarray = np.column_stack(
        [_cut_labels(levels, before["cut_level"], members), levels[members]]
    ).astype(kind)
    homes = stored["partitions"]["component"][members]
    paths[labels == NONE], homes[labels == NONE] = NONE, NONE
    volumes, sizes = (sum_or_count(leaves, each, len(labels)) for each in (strengths, None))
    ask_for_sums(task, "homes", homes, volumes)
    ask_for_sums(task, "cuts", paths[:, CUT], volumes, sizes)
    for place, column in enumerate(sized):
        ask_for_sums(task, f"sizes{place}", paths[:, column], sizes)
    cut, renewed = (
        gather(paths[:, CUT].astype(np.int64), leaves),
        np.flatnonzero(known & (degrees > 2 * old_degrees)),
    )
    cut[renewed] = _cut_labels(levels, before["cut_level"], renewed)
    GIVEN_LABELS.keep(task, {"label": cut})
    reached = (changed > 0) | (degrees != old_degrees)
    survey = _Survey(
        paths=paths, reached=reached, strengths=strengths, leaves=leaves, homes=homes, known=int(known.sum())
    )
    _SURVEY.keep(task, survey)


def _cut_labels(levels: np.ndarray, cut_levels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return levels[rows, cut_levels[rows]] * levels.shape[1] + cut_levels[rows]


def _begin(
    task: Task, adjacency: Adjacency, survey: _Survey, sums: dict[str, Sums], largest: int | None
) -> ChangeCounts:
    components, (totals, ends, old_ends, changed, drifted) = sums_by_group(sums["components"])
    drift = ratio(changed + drifted, old_ends)
    worn = (2 * old_ends < ends) | (changed > NIGHTLY_CHANGE * old_ends) | (drift > MOST_DRIFT)
    drift = np.where(worn, 0, drift).astype(np.float32)
    totals, worn, drift = (gather(each, components) for each in (totals, worn, drift))

    def by_row(values: np.ndarray) -> np.ndarray:
        return gather(values, survey["leaves"])

    block, paths = Block(adjacency), by_row(survey["paths"])
    new = by_row(survey["paths"][:, LEAF] == NONE)
    paths[worn] = NONE
    volumes, cut_sizes = sums_of(sums["cuts"])
    sizes = [sums_of(each)[0] for name, each in sums.items() if name.startswith("sizes")]
    stray = by_row(2 * sums_of(sums["homes"])[0]) < totals  # its component has since joined a larger one
    seats = {
        "paths": paths,
        "placed": ~(new | worn),
        "degrees": block.narrow(block.graph.degrees()),
        "shares": ratio(by_row(volumes), totals).astype(np.float32),
        "divided": by_row(sizes[-1] < cut_sizes),
        "reached": survey["reached"],
        "strays": np.where(stray, by_row(survey["homes"].astype(paths.dtype)), paths.dtype.type(NONE)),
    }
    if largest is not None:
        seats["full"] = by_row(
            np.logical_or.reduce([sizes[-1] > largest, *(each == largest for each in sizes)])
        )
    publish(task, block, seats)
    alone = by_row(sizes[-1] == 1)
    CHANGES.keep(
        task,
        Changes(new=new, worn=worn, alone=alone, strengths=survey["strengths"], totals=totals, drift=drift),
    )
    return {"known": survey["known"], "reached": int(survey["reached"].sum()), "worn": int(worn.sum())}
