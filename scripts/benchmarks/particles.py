"""Tree repulsion beside exact repulsion, on LFR graphs of small communities (10 to 50, mean degree 20).

Whole runs give the NMI. Single steps, which include attraction, are timed where the run came to rest, and the
error is the root mean square of the difference in the repulsive field over that of the exact field.
"""

import time

import numpy as np

from fluidspark.algorithms.base import Component
from fluidspark.algorithms.particles import PARTICLES
from fluidspark.algorithms.particles.dynamics import Law, Swarm, find_forces, take_step
from fluidspark.algorithms.particles.repulsion import exact_field, tree_field
from fluidspark.core.graph import Graph
from fluidspark.generators.lfr import lfr
from fluidspark.options import Options

# Vertices, mixing, β, and the kinds of repulsion that get a whole run.
CASES = [(5000, 0.5, 0.12, ("exact", "tree")), (100_000, 0.3, 0.2, ("tree",))]


def step_seconds(graph: Graph, positions: np.ndarray, beta: float, tree: bool) -> float:
    swarm, law, times = Swarm.at(positions), Law(1.0, beta, 1.0), []
    for step in range(9 if tree else 3):
        began = time.perf_counter()
        find_forces(graph, swarm, law, tree)
        take_step(swarm, law, step, 0.0)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def main() -> None:
    from sklearn.metrics import normalized_mutual_info_score

    for repulsion in ("exact", "tree"):  # loads or compiles the kernels
        PARTICLES.detect(Component(lfr(vertices=1600).graph()), Options(beta=(0.2,), repulsion=repulsion))
    print(
        "| vertices | repulsion | seconds a step | times as fast | error | whole run, seconds | steps | NMI |"
    )
    print("| --- " * 8 + "|")
    for vertices, mixing, beta, kinds in CASES:
        generated = lfr(vertices=vertices, mixing=mixing, max_degree=50, min_community=10, max_community=50)
        graph, whole = generated.graph(), {"exact": "- | - | -"}
        for repulsion in kinds:
            began = time.perf_counter()
            found = PARTICLES.detect(Component(graph), Options(beta=(beta,), repulsion=repulsion))
            seconds = time.perf_counter() - began
            score = normalized_mutual_info_score(generated.truth, found.labels, average_method="geometric")
            whole[repulsion] = f"{seconds:.1f} | {10 * found.supersteps} | {score:.3f}"
        positions = np.column_stack([found.values[f"x{axis}"] for axis in range(3)])
        field = exact_field(positions, 1.0)
        error = np.linalg.norm(tree_field(positions, 1.0) - field) / np.linalg.norm(field)
        exact, tree = (step_seconds(graph, positions, beta, tree) for tree in (False, True))
        print(f"| {vertices:,} | exact | {exact:.4f} | 1 | - | {whole['exact']} |")
        print(
            f"| {vertices:,} | tree | {tree:.4f} | {exact / tree:.1f} | {error:.2%} | {whole['tree']} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
