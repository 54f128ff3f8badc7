"""What blocks hold and send: on P10 by their number, and with `many` what a task and the driver hold of 2,000."""

import argparse
import pickle
from collections import Counter
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from benchmarks.inputs import prepared
from benchmarks.measuring import print_table

from fluidspark.core.progress import Progress
from fluidspark.engine.blocks.loading import sources_of
from fluidspark.engine.encoding import to_bytes
from fluidspark.engine.exchange import MemoryExchange, Step, delivered
from fluidspark.engine.messages import Task
from fluidspark.engine.pipeline import RunRequest, run_pipeline
from fluidspark.generators.planted import planted
from fluidspark.readers.edges import EdgeList
from fluidspark.runs.settings import make_options

# In one process these get a single chunk of all the rows, where Spark gives each task its own.
_LOADING = ("_ask_for_numbers", "_route_edges")


class Weighing(MemoryExchange):
    """Notes the largest size, as Spark would store it, of each topic of each program."""

    shares_memory = False  # as on a cluster

    def __init__(self, blocks: int) -> None:
        super().__init__(blocks)
        self.sizes: dict[tuple[str, str], int] = {}

    def run_in(self, tasks: int, call: partial) -> Step:
        sent: list[tuple[str, int]] = []

        def weighed(task: Task, *args: Any, **keywords: Any) -> Any:
            report = call.func(task, *args, **keywords)
            sent.extend((topic, len(to_bytes(message))) for topic, _, message in task.outbox)
            return report

        step = super().run_in(tasks, partial(weighed, *call.args, **call.keywords))
        for topic in {topic for topic, _ in sent}:
            size = sum(size for name, size in sent if name == topic)
            key = call.func.__name__, topic
            self.sizes[key] = max(size, self.sizes.get(key, 0))
        return step


class Counting(MemoryExchange):
    """Notes the most that a task or the driver holds and sends in any step, and the program that does."""

    shares_memory = False

    def __init__(self, blocks: int) -> None:
        super().__init__(blocks)
        self.most: dict[str, tuple[int, str]] = {}

    def run_in(self, tasks: int, call: partial) -> Step:
        counts: list[Counter[str]] = []

        def counted(task: Task, *args: Any, **keywords: Any) -> Any:
            report = call.func(task, *args, **keywords)
            if call.func.__name__ in _LOADING:
                return report
            sent = [message for _, receiver, message in task.outbox if receiver != task.index]
            count = {
                "a task's arrays in, bytes": _bytes([args, keywords]),
                "a task's arrays out, bytes": _bytes(sent),
            }
            counts.append(Counter(count | {"a task's messages out": len(sent), "reports": _bytes(report)}))
            return report

        step = super().run_in(tasks, partial(counted, *call.args, **call.keywords))
        if not counts:
            return step
        figures = {name: max(count[name] for count in counts) for name in counts[0] if name != "reports"}
        figures["all messages of a step"] = sum(count["a task's messages out"] for count in counts)
        figures["all reports to the driver, bytes"] = sum(count["reports"] for count in counts)
        figures["the driver's call to each task, bytes"] = len(pickle.dumps(delivered(call, lambda _: [])))
        for name, figure in figures.items():
            self.most[name] = max(self.most.get(name, (0, "")), (figure, call.func.__name__))
        return step


def _bytes(value: Any) -> int:
    if isinstance(value, dict | list | tuple):
        return sum(map(_bytes, value.values() if isinstance(value, dict) else value))
    return getattr(value, "nbytes", 8)


def _run(exchange: MemoryExchange, edges: pa.Table, given: dict) -> None:
    options = make_options(given)
    loaded = exchange.load(sources_of(EdgeList(edges), {}, options, stamped=False))
    run_pipeline(exchange, loaded, pa.int64(), RunRequest(options, Progress(quiet=True)))


def bytes_for_each_edge() -> None:
    edges, rows = pq.read_table(prepared("p10") / "edges"), []
    topics = {
        "edges on their way to the blocks, once": ("_route_edges", "entries"),
        "the blocks": ("_build", "block"),
        "labels in a superstep": ("_superstep", "shared"),
        "the largest refinement": ("_superstep", "cases"),
    }
    for blocks in (2, 8, 64):
        exchange = Weighing(blocks)
        _run(exchange, edges, {"k": 1000, "max_task_edges": 0, "max_supersteps": 10})
        rows.append([blocks, *(f"{exchange.sizes[key] / len(edges):.1f}" for key in topics.values())])
    print("Bytes for each edge\n")
    print_table(["blocks", *topics], rows)


def many_blocks() -> None:
    """Blocks of 20 edges, so that whatever grows for one task grows with the blocks."""
    for method in ("fluidc", "multifluid"):
        columns = {}
        for blocks in (500, 2000):
            graph = planted(vertices=4 * blocks, community_size=20, mean_degree=10)
            given = {"k": blocks // 5} if method == "fluidc" else {}
            exchange = Counting(blocks)
            edges = pa.table({"src": graph.src.astype("int64"), "dst": graph.dst.astype("int64")})
            _run(exchange, edges, given | {"max_task_edges": 1000, "max_supersteps": 1})
            columns[f"{blocks:,} blocks"] = exchange.most
        rows = [
            [name, *("{:,} ({})".format(*most[name]) for most in columns.values())] for name in exchange.most
        ]
        print_table([method, *columns], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["many"])
    many_blocks() if parser.parse_args().part else bytes_for_each_edge()
