"""What people would run instead, each from Parquet to Parquet:
python peer_scripts.py NAME EDGES OUT K [SPARK.KEY=VALUE ...]

Each prints the seconds of its algorithm alone as JSON. Imports are local, so that each pays only for its own.
"""

import json
import os
import random
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

ROUNDS = 10


def timed(work: Callable[[], Any]) -> Any:
    print(json.dumps({"detect_began": time.time()}), flush=True)
    start = time.perf_counter()
    outcome = work()
    print(json.dumps({"detect_seconds": time.perf_counter() - start}), flush=True)
    return outcome


def with_pandas(find: Callable[..., Any], edges: str, out: str, k: int) -> None:
    import pandas as pd

    frame = pd.read_parquet(edges)
    codes, ids = pd.factorize(pd.concat([frame["src"], frame["dst"]]))
    labels = find(len(ids), codes[: len(frame)], codes[len(frame) :], k)
    os.makedirs(out)
    pd.DataFrame({"id": ids, "community": labels}).to_parquet(f"{out}/partitions")


def by_igraph(method: str, vertices: int, src: Any, dst: Any, k: int) -> list[int]:
    import igraph
    import numpy as np

    random.seed(0)
    graph = igraph.Graph(vertices, np.column_stack([src, dst])).simplify()
    methods = {
        "fluidc": partial(graph.community_fluid_communities, k),
        "lpa": graph.community_label_propagation,
        "leiden": partial(graph.community_leiden, "modularity"),
    }
    return list(timed(methods[method]).membership)


def by_networkit(method: str, vertices: int, src: Any, dst: Any, k: int) -> list[int]:
    import networkit

    networkit.setSeed(0, True)
    graph = networkit.Graph(vertices)
    graph.addEdges((src.astype("uint64"), dst.astype("uint64")))
    graph.removeSelfLoops()
    graph.removeMultiEdges()
    return list(timed(getattr(networkit.community, method)(graph).run).getPartition().getVector())


def with_graphframes(method: str, edges: str, out: str, k: int) -> None:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession
    from pyspark.sql import functions as sql

    from fluidspark.backends.spark.compat import graphframes_package
    from fluidspark.core.machine import memory_bytes

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {
        "spark.jars.packages": graphframes_package(),
        "spark.driver.memory": f"{memory_bytes() * 6 // 10 // 2**20}m",
        "spark.sql.shuffle.partitions": str(4 * len(os.sched_getaffinity(0))),
        "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
        "spark.master": "local[*]",
        "spark.ui.enabled": "false",
    }
    given = dict(word.split("=", 1) for word in sys.argv[5:])
    settings |= given or {"spark.local.dir": tempfile.mkdtemp(dir=os.path.dirname(out))}
    spark = SparkSession.builder.config(map=settings).getOrCreate()
    rows = spark.read.parquet(edges).select("src", "dst")
    if method == "graphframes":  # this engine sends labels one way along an edge; GraphX sends them both ways
        rows = rows.union(rows.select(sql.col("dst").alias("src"), sql.col("src").alias("dst")))
    vertices = rows.select(sql.explode(sql.array("src", "dst")).alias("id")).distinct().cache()
    vertices.count()
    graph = GraphFrame(vertices, rows)

    def find() -> None:
        if method == "components":
            found = graph.connectedComponents("two_phase", use_local_checkpoints=True)
        else:
            found = graph.labelPropagation(ROUNDS, algorithm=method, use_local_checkpoints=True)
        found.select("id", sql.col(found.columns[-1]).alias("community")).write.parquet(f"{out}/partitions")

    timed(find)


def bare_spark(edges: str, out: str, k: int) -> None:
    """The least that a PySpark job costs: the rows pass through Python, and are written as one table."""
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    spark = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false").getOrCreate()
    rows = spark.read.parquet(edges)
    passed = rows.mapInArrow(lambda batches: batches, rows.schema)
    timed(lambda: passed.write.parquet(f"{out}-copy", "overwrite"))  # not at `out`, which would be scored


def gather_only(edges: str, out: str, k: int) -> None:
    """The limit of any sweep: a loop that only fetches each neighbour's label, prefetched as in the sweep."""
    import numpy as np
    import pandas as pd

    from fluidspark.core.graph import graph_from_edges
    from fluidspark.core.jit import kernel, prefetch

    @kernel
    def gather(neighbours: np.ndarray, labels: np.ndarray) -> int:
        total, last = 0, np.uint64(len(neighbours) - 1)
        for entry in range(np.uint64(0), np.uint64(len(neighbours))):
            prefetch(labels, neighbours[min(entry + np.uint64(64), last)])
            total += labels[neighbours[entry]]
        return total

    frame = pd.read_parquet(edges)
    codes, ids = pd.factorize(pd.concat([frame["src"], frame["dst"]]))
    codes = np.random.default_rng(0).permutation(len(ids))[codes]
    graph = graph_from_edges(len(ids), codes[: len(frame)], codes[len(frame) :])
    labels = (np.arange(len(ids)) % k).astype(np.uint16)
    gather(graph.neighbours, labels)
    timed(lambda: [gather(graph.neighbours, labels) for _ in range(ROUNDS)])


PEERS: dict[str, Callable[[str, str, int], None]] = {
    **{
        f"igraph-{name}": partial(with_pandas, partial(by_igraph, name))
        for name in ("fluidc", "lpa", "leiden")
    },
    **{
        f"networkit-{name.lower()}": partial(with_pandas, partial(by_networkit, name))
        for name in ("PLP", "PLM")
    },
    "graphframes-lpa-graphx": partial(with_graphframes, "graphx"),
    "graphframes-lpa": partial(with_graphframes, "graphframes"),
    "graphframes-components": partial(with_graphframes, "components"),
    "bare-spark": bare_spark,
    "gather-only": gather_only,
}

if __name__ == "__main__":
    PEERS[sys.argv[1]](sys.argv[2], sys.argv[3], int(sys.argv[4]))
