"""GraphFrames finishes the connected components where the contracted forest is too large for a task.

Nothing else needs its jar.
"""

import warnings
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from fluidspark.backends.spark.compat import graphframes_package, two_phase_components
from fluidspark.backends.spark.messaging.exchange import SparkExchange
from fluidspark.backends.spark.session import STARTED_HERE, setting
from fluidspark.backends.spark.storage.caching import refuses_to_cache
from fluidspark.core.arrow import to_numpy
from fluidspark.engine.components import ANSWERS, Answers, Forest
from fluidspark.engine.messages import TablePart, Task, Topic
from fluidspark.engine.scores.sending import arrow_table
from fluidspark.errors import InputError

_PAIRED = Topic[TablePart]("pairs")


_PAIRS = pa.schema({"src": pa.int64(), "dst": pa.int64(), "block": pa.int64()})


def finish_with_graphframes(
    most_in_a_task: int, exchange: SparkExchange, forest: list[Forest], size: int
) -> list[Answers] | None:
    if size <= most_in_a_task or refuses_to_cache(exchange.session):  # GraphFrames cannot do without
        return None
    pairs = exchange.run(_as_rows, forest=forest).received(_PAIRED)
    cached: list[DataFrame] = []

    def answers() -> DataFrame:
        edges = exchange.frame(pairs, _PAIRS)
        pieces = _connected_components(edges)
        cached.append(pieces)
        roots = pieces.groupBy("component").agg(sql.min("id").alias("root"))
        nodes = pieces.join(roots, "component", "inner").select(sql.col("id").alias("src"), "root")
        return edges.join(nodes, "src", "inner").select("block", "src", "root")

    try:
        return exchange.load_frame("graphframes", answers, _send_answers).received(ANSWERS)
    finally:
        for frame in cached:
            frame.unpersist()


def _connected_components(edges: DataFrame) -> DataFrame:
    session = edges.sparkSession
    vertices = edges.select(sql.explode(sql.array("src", "dst")).alias("id")).distinct()
    graph = _graph_frame(session, vertices, edges.select("src", "dst"))
    # Its own checkpoints are reliable only where the caller has set a folder for them.
    local = not setting(session, "spark.checkpoint.dir")
    try:
        return graph.connectedComponents(algorithm=two_phase_components(), use_local_checkpoints=local)
    except Exception as error:
        if "No handler found for extension" in str(error):
            raise _missing_jar("-connect") from None
        raise


def _graph_frame(session: SparkSession, vertices: DataFrame, edges: DataFrame) -> Any:
    from graphframes import GraphFrame

    for fetch in (False, True):
        try:
            if fetch:
                session.sql(f"ADD JAR 'ivy://{graphframes_package()}'").collect()
            with warnings.catch_warnings(action="ignore"):
                return GraphFrame(vertices, edges)
        except Exception as error:
            if not fetch and not any(sign in str(error) for sign in ("ClassNotFound", "JavaPackage")):
                raise
            if not setting(session, STARTED_HERE):  # the caller's session is not ours to add to
                break
    raise _missing_jar()


def _missing_jar(variant: str = "") -> InputError:
    package = graphframes_package(variant)
    return InputError(
        f"this graph's components need GraphFrames: add --packages {package}, or raise --max-forest-edges"
    )


def _as_rows(task: Task, forest: list[Forest]) -> None:
    for tree in forest:
        src, dst = (tree[end].astype(np.int64) for end in ("src", "dst"))
        _PAIRED.keep(task, {"rows": arrow_table(src=src, dst=dst, block=np.full(len(src), tree["by"]))})


def _send_answers(task: Task, rows: pa.Table) -> None:
    ANSWERS.split(
        task, to_numpy(rows["block"]), {"nodes": (to_numpy(rows["src"])), "roots": (to_numpy(rows["root"]))}
    )
