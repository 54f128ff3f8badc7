"""The LFR generator beside NetworKit's, at a million vertices with mean degree 20 and mixing 0.3.

Each run has a process of its own, and is timed from its parameters to its graph in memory. NetworKit uses
every core, and is stopped if it has not finished in a minute.
"""

import multiprocessing
import time
from multiprocessing.connection import Connection

VERTICES, MEAN_DEGREE, MIXING, SMALLEST_COMMUNITY = 1_000_000, 20, 0.3, 20
LIMITS = {"the papers' (a tenth of the vertices)": (100_000, 100_000), "degree 50, community 100": (50, 100)}
PATIENCE_SECONDS = 60


def run_fluidspark(max_degree: int, max_community: int, answer: Connection) -> None:
    from fluidspark.generators.lfr import lfr

    lfr(vertices=1000)  # loads or compiles the kernels
    answer.send("started")
    start = time.perf_counter()
    graph = lfr(
        vertices=VERTICES,
        mixing=MIXING,
        mean_degree=MEAN_DEGREE,
        max_degree=max_degree,
        min_community=SMALLEST_COMMUNITY,
        max_community=max_community,
    )
    answer.send(time.perf_counter() - start)
    answer.send((len(graph.src), graph.mixing()))


def run_networkit(max_degree: int, max_community: int, answer: Connection) -> None:
    import networkit

    networkit.setSeed(0, False)
    answer.send("started")
    start = time.perf_counter()
    generator = networkit.generators.LFRGenerator(VERTICES)
    generator.generatePowerlawDegreeSequence(MEAN_DEGREE, max_degree, -2)
    generator.generatePowerlawCommunitySizeSequence(SMALLEST_COMMUNITY, max_community, -1)
    generator.setMu(MIXING)
    try:
        graph = generator.generate()
    except RuntimeError:
        answer.send(None)
        return
    answer.send(time.perf_counter() - start)
    coverage = networkit.community.Coverage().getQuality(generator.getPartition(), graph)
    answer.send((graph.numberOfEdges(), 1 - coverage))


def measure(run, limits: tuple[int, int]) -> tuple[float | None, str, str]:
    """The seconds (None if it refused), "over " if they are only a bound, and the cells on the graph."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=run, args=(*limits, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        if not ours.poll(PATIENCE_SECONDS):
            return PATIENCE_SECONDS, "over ", "- | -"
        if (seconds := ours.recv()) is None:
            return None, "", "- | -"
        edges, mixing = ours.recv()
        return seconds, "", f"{2 * edges / VERTICES:.1f} | {mixing:.3f}"
    finally:
        process.kill()
        process.join()


def main() -> None:
    print("| maxima | generator | seconds | times ours | mean degree | mixing |")
    print("| --- | --- | --- | --- | --- | --- |")
    for title, limits in LIMITS.items():
        runs = {"fluidspark": measure(run_fluidspark, limits), "NetworKit": measure(run_networkit, limits)}
        for name, (seconds, bound, cells) in runs.items():
            ratio = seconds and seconds / runs["fluidspark"][0]
            timing = "refused | -" if seconds is None else f"{bound}{seconds:.1f} | {bound}{ratio:.1f}"
            print(f"| {title} | {name} | {timing} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
