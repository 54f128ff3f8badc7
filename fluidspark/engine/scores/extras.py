"""The tables that only some runs have: `levels`, `search`, `memberships` and an algorithm's own."""

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import rank_pairs
from fluidspark.core.arrow import from_strings
from fluidspark.engine import ids as id_arrays
from fluidspark.engine.blocks import owners
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.exchange import Message, Messages, Task, joined
from fluidspark.engine.job import Job, RouteResult
from fluidspark.engine.scores.tables import Sent, arrow_table, narrowed, send_table
from fluidspark.engine.scores.trials import search_table


def extra_tables(
    job: Job, found: RouteResult, communities: Groups, levels: dict[float, Messages], id_type: pa.DataType
) -> dict[str, Sent]:
    """`levels` are numbered already."""
    blocks, exchange = job.blocks, job.blocks.exchange
    about = {"ids": blocks.ids, "id_type": id_type}
    steps = {}
    if levels:
        steps["levels"] = exchange.run(_levels, **about, levels=levels, parameter=job.algorithm.parameter)
    if found.trials or found.task_trials is not None:
        steps["search"] = exchange.run(
            search_table, parts=found.task_trials, trials=found.trials, components=job.components.count
        )
    if found.values is not None:
        steps[job.algorithm.table] = exchange.run(
            _own_table,
            **about,
            name=job.algorithm.table,
            components=job.components.numbers,
            values=found.values,
            groupings={
                name: number_groups(blocks, messages).numbers for name, messages in found.groupings.items()
            },
        )
    if found.memberships is not None:
        named = exchange.run(
            _name_memberships, rows=found.memberships, numbers=communities.numbers, starts=blocks.starts
        )
        steps["memberships"] = exchange.run(
            _memberships, **about, rows=named.received("rows"), starts=blocks.starts
        )
    return {name: (step.received(name), step.reports[0][name].schema) for name, step in steps.items()}


def _levels(
    task: Task, ids: Message, id_type: pa.DataType, levels: dict[float, Message], parameter: str
) -> Message:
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
    ids: Message,
    id_type: pa.DataType,
    name: str,
    components: Message,
    values: Message,
    groupings: dict[str, Message],
) -> Message:
    numbered = {column: message["labels"] for column, message in groupings.items()}
    table = arrow_table(
        id=narrowed(ids["ids"], id_type), component=components["labels"], **values, **numbered
    )
    return send_table(task, name, table)


def _name_memberships(task: Task, rows: list[Message], numbers: Message, starts: np.ndarray) -> None:
    vertices, strengths = joined(rows, "vertices"), joined(rows, "strengths", np.float64)
    communities = numbers["labels"][joined(rows, "leaders") - starts[task.index]]
    task.send_split(
        "rows", owners(starts, vertices), vertices=vertices, communities=communities, strengths=strengths
    )


def _memberships(
    task: Task, ids: Message, id_type: pa.DataType, rows: list[Message], starts: np.ndarray
) -> Message:
    vertices, communities, codes = rank_pairs(joined(rows, "vertices"), joined(rows, "communities"))
    strengths = np.full(len(vertices), -np.inf)  # --min-size may have made two communities one
    np.maximum.at(strengths, codes, joined(rows, "strengths", np.float64))
    keys = narrowed(id_arrays.take(ids["ids"], vertices - starts[task.index]), id_type)
    return send_table(task, "memberships", arrow_table(id=keys, community=communities, strength=strengths))
