"""The tables that only some runs have: `levels`, `search`, `memberships` and an algorithm's own."""

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import rank_pairs
from fluidspark.engine import ids as id_arrays
from fluidspark.engine.blocks import owners
from fluidspark.engine.exchange import Mail, Parcel, Task, joined
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.job import Found, Job
from fluidspark.engine.scores.tables import Sent, arrow_table, narrowed, send_table
from fluidspark.engine.scores.trials import search_table
from fluidspark.core.arrow import from_strings


def extra_tables(
    job: Job, found: Found, communities: Groups, levels: dict[float, Mail], id_type: pa.DataType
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
            groupings={name: number_groups(blocks, mail).numbers for name, mail in found.groupings.items()},
        )
    if found.memberships is not None:
        named = exchange.run(
            _name_memberships, rows=found.memberships, numbers=communities.numbers, starts=blocks.starts
        )
        steps["memberships"] = exchange.run(
            _memberships, **about, rows=named.mail("rows"), starts=blocks.starts
        )
    return {name: (step.mail(name), step.reports[0][name].schema) for name, step in steps.items()}


def _levels(
    task: Task, ids: Parcel, id_type: pa.DataType, levels: dict[float, Parcel], parameter: str
) -> Parcel:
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
    ids: Parcel,
    id_type: pa.DataType,
    name: str,
    components: Parcel,
    values: Parcel,
    groupings: dict[str, Parcel],
) -> Parcel:
    numbered = {column: parcel["labels"] for column, parcel in groupings.items()}
    table = arrow_table(
        id=narrowed(ids["ids"], id_type), component=components["labels"], **values, **numbered
    )
    return send_table(task, name, table)


def _name_memberships(task: Task, rows: list[Parcel], numbers: Parcel, starts: np.ndarray) -> None:
    vertices, strengths = joined(rows, "vertices"), joined(rows, "strengths", np.float64)
    communities = numbers["labels"][joined(rows, "leaders") - starts[task.index]]
    task.send_split(
        "rows", owners(starts, vertices), vertices=vertices, communities=communities, strengths=strengths
    )


def _memberships(
    task: Task, ids: Parcel, id_type: pa.DataType, rows: list[Parcel], starts: np.ndarray
) -> Parcel:
    vertices, communities, codes = rank_pairs(joined(rows, "vertices"), joined(rows, "communities"))
    strengths = np.full(len(vertices), -np.inf)  # --min-size may have made two communities one
    np.maximum.at(strengths, codes, joined(rows, "strengths", np.float64))
    keys = narrowed(id_arrays.take(ids["ids"], vertices - starts[task.index]), id_type)
    return send_table(task, "memberships", arrow_table(id=keys, community=communities, strength=strengths))
