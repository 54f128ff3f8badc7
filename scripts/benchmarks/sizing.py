"""What the blocks of P10 hold, and what they send each other in a FluidC superstep, by their number."""

from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from benchmarks.inputs import prepared
from benchmarks.measuring import print_table

from fluidspark.core.progress import Progress
from fluidspark.engine.blocks.loading import sources_of
from fluidspark.engine.encoding import to_bytes
from fluidspark.engine.exchange import MemoryExchange, Step
from fluidspark.engine.messages import Task
from fluidspark.engine.pipeline import RunRequest, run_pipeline
from fluidspark.readers.edges import EdgeList
from fluidspark.runs.settings import make_options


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


def main() -> None:
    edges = pq.read_table(prepared("p10") / "edges")
    options, rows = make_options({"k": 1000, "max_task_edges": 0, "max_supersteps": 10}), []
    topics = {
        "edges on their way to the blocks, once": ("_route_edges", "entries"),
        "the blocks": ("_build", "block"),
        "labels in a superstep": ("_superstep", "shared"),
        "the largest refinement": ("_superstep", "cases"),
    }
    for blocks in (2, 8, 64):
        exchange = Weighing(blocks)
        loaded = exchange.load(sources_of(EdgeList(edges), {}, stamped=False))
        run_pipeline(exchange, loaded, pa.int64(), RunRequest(options, Progress(quiet=True)))
        rows.append([blocks, *(f"{exchange.sizes[key] / len(edges):.1f}" for key in topics.values())])
    print("Bytes for each edge\n")
    print_table(["blocks", *topics], rows)


if __name__ == "__main__":
    main()
