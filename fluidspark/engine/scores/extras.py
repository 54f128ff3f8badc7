"""The tables that only some runs have: `levels`, `search`, `memberships` and an algorithm's own."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import rank_pairs
from fluidspark.core.arrow import from_strings, narrowed
from fluidspark.engine import ids as id_arrays
from fluidspark.engine.blocks import owners
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.exchange import Step
from fluidspark.engine.job import MEMBERSHIPS, Job, Memberships, RouteResult
from fluidspark.engine.messages import Ids, Labels, MethodColumns, Task, joined
from fluidspark.engine.scores.sending import Schemas, arrow_table, send_table
from fluidspark.engine.scores.trials import search_table


def extra_tables(
    job: Job, found: RouteResult, communities: Groups, levels: Mapping[float, Labels], id_type: pa.DataType
) -> list[Step[Schemas]]:
    """Steps for `sent_tables`. `levels` are numbered already."""
    blocks, run, steps = job.blocks, job.blocks.exchange.run, []
    if levels:
        steps.append(run(_levels, blocks.ids, id_type, levels, job.algorithm.parameter or "resolution"))
    if found.trials or found.task_trials is not None:
        steps.append(run(search_table, found.task_trials, found.trials, job.components.count))
    if found.values is not None:
        groupings: dict[str, Labels] = {
            name: number_groups(blocks, each).numbers for name, each in found.groupings.items()
        }
        steps.append(
            run(
                _own_table,
                blocks.ids,
                id_type,
                job.algorithm.table,
                job.components.numbers,
                found.values,
                groupings,
            )
        )
    if found.memberships is not None:
        named = run(_name_memberships, found.memberships, communities.numbers, blocks.starts)
        steps.append(run(_memberships, blocks.ids, id_type, named.received(MEMBERSHIPS), blocks.starts))
    return steps


def _levels(
    task: Task, ids: Ids, id_type: pa.DataType, levels: Mapping[float, Labels], parameter: str
) -> Schemas:
    count, keys = len(ids["ids"]), narrowed(ids["ids"], id_type)
    names = id_arrays.take(from_strings([parameter]), np.zeros(count, np.int64))
    tables = [
        arrow_table(
            id=keys,
            level=np.full(count, level),
            parameter=names,
            value=np.full(count, float(value)),
            community=levels[value]["labels"],
        )
        for level, value in enumerate(sorted(levels))
    ]
    return send_table(task, "levels", pa.concat_tables(tables))


def _own_table(
    task: Task,
    ids: Ids,
    id_type: pa.DataType,
    name: str,
    components: Labels,
    values: MethodColumns,
    groupings: dict[str, Labels],
) -> Schemas:
    numbered = {column: message["labels"] for column, message in groupings.items()}
    table = arrow_table(
        id=narrowed(ids["ids"], id_type), component=components["labels"], **values, **numbered
    )
    return send_table(task, name, table)


def _name_memberships(task: Task, rows: list[Memberships], numbers: Labels, starts: np.ndarray) -> None:
    vertices, strengths = joined(rows, "vertices"), joined(rows, "strengths", np.float64)
    communities = numbers["labels"][joined(rows, "leaders") - starts[task.index]]
    MEMBERSHIPS.split(
        task,
        owners(starts, vertices),
        {"vertices": (vertices), "communities": (communities), "strengths": (strengths)},
    )


def _memberships(
    task: Task, ids: Ids, id_type: pa.DataType, rows: list[Memberships], starts: np.ndarray
) -> Schemas:
    vertices, communities, codes = rank_pairs(joined(rows, "vertices"), joined(rows, "communities"))
    strengths = np.full(len(vertices), -np.inf)  # --min-size may have made two communities one
    np.maximum.at(strengths, codes, joined(rows, "strengths", np.float64))
    keys = narrowed(id_arrays.take(ids["ids"], vertices - starts[task.index]), id_type)
    return send_table(task, "memberships", arrow_table(id=keys, community=communities, strength=strengths))
