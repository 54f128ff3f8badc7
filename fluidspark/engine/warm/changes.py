"""What has changed since the earlier result, and the seats that a night starts from."""

from typing import Literal, NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.engine.blocks import Adjacency, Block
from fluidspark.engine.exchange import Step
from fluidspark.engine.fingerprints import Fingerprints, changed_shares
from fluidspark.engine.job import Job
from fluidspark.engine.messages import GIVEN_LABELS, Array, GivenLabels, Labels, Task, Topic
from fluidspark.engine.warm.paths import CUT, LEAF, NONE, publish
from fluidspark.engine.warm.stored import StoredColumns
from fluidspark.engine.warm.sums import Sums, add_up, ask_for_sums, sums_of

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
_Survey = TypedDict("_Survey", {"paths": Array, "reached": Array, "strengths": Array, "homes": Array})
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
    graph, levels = Block(adjacency).graph, stored["hierarchy"]["community"]
    before, degrees = stored["fingerprints"], graph.degrees()
    strengths = graph.strengths() if graph.weights is None else graph.strengths_by_sign()[:, 0].copy()
    old_degrees = stored["partitions"]["degree"]
    known, cut_levels = old_degrees >= 0, before["cut_level"]
    paths = np.empty((len(levels), levels.shape[1] + 1), kind)
    paths[:, CUT] = levels[np.arange(len(levels)), cut_levels] * levels.shape[1] + cut_levels
    paths[:, CUT + 1 :] = levels
    GIVEN_LABELS.keep(task, {"label": np.where(known, paths[:, CUT], NONE).astype(np.int64)})
    paths[degrees > 2 * old_degrees] = NONE
    changed = changed_shares(before["fingerprint"], today["values"])
    old_ends = degrees * known
    amounts = (strengths, degrees, old_ends, old_ends * changed, old_ends * before["drift"])
    ask_for_sums(task, "components", components["labels"], *amounts)
    ask_for_sums(task, "homes", stored["partitions"]["component"], strengths)
    ask_for_sums(task, "cuts", paths[:, CUT], strengths, None)
    for place, column in enumerate(sized):
        ask_for_sums(task, f"sizes{place}", paths[:, column], None)
    reached = (changed > 0) | (degrees != old_degrees)
    _SURVEY.keep(
        task,
        _Survey(paths=paths, reached=reached, strengths=strengths, homes=stored["partitions"]["component"]),
    )


def _begin(
    task: Task, adjacency: Adjacency, survey: _Survey, sums: dict[str, Sums], largest: int | None
) -> ChangeCounts:
    block, paths = Block(adjacency), survey["paths"]
    totals, ends, old_ends, changed, drifted = sums_of(sums["components"])
    drift = ratio(changed + drifted, old_ends)
    worn = (2 * old_ends < ends) | (changed > NIGHTLY_CHANGE * old_ends) | (drift > MOST_DRIFT)
    new = paths[:, LEAF] == NONE
    if worn.any():
        paths = np.where(worn[:, None], paths.dtype.type(NONE), paths)
    volumes, cut_sizes = sums_of(sums["cuts"])
    sizes = [sums_of(each)[0] for name, each in sums.items() if name.startswith("sizes")]
    stray = 2 * sums_of(sums["homes"])[0] < totals  # it was in a component that has since joined a larger one
    seats = {
        "paths": paths,
        "placed": ~(new | worn),
        "degrees": block.narrow(block.graph.degrees()),
        "shares": ratio(volumes, totals).astype(np.float32),
        "divided": sizes[-1] < cut_sizes,
        "reached": survey["reached"],
        "strays": np.where(stray, survey["homes"], NONE).astype(paths.dtype),
    }
    if largest is not None:
        seats["full"] = np.logical_or.reduce([sizes[-1] > largest, *(each == largest for each in sizes)])
    publish(task, block, seats)
    changes = Changes(
        new=new,
        worn=worn,
        alone=sizes[-1] == 1,
        strengths=survey["strengths"],
        totals=totals,
        drift=np.where(worn, 0, drift).astype(np.float32),
    )
    CHANGES.keep(task, changes)
    return {
        "known": int((survey["homes"] >= 0).sum()),
        "reached": int(survey["reached"].sum()),
        "worn": int(worn.sum()),
    }
