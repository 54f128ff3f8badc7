"""networkx's asyn_fluidc on P1, by itself and through the backend. The conversion is timed too."""

import time

import networkx as nx
import pandas as pd
from benchmarks.inputs import prepared, truth_of
from benchmarks.measuring import print_table

import fluidspark

if __name__ == "__main__":
    graph, rows = nx.from_pandas_edgelist(pd.read_parquet(prepared("p1") / "edges"), "src", "dst"), []
    nx.config.cache_converted_graphs = False
    for backend in ("fluidspark", "networkx"):
        start = time.perf_counter()
        found = list(nx.community.asyn_fluidc(graph, 100, seed=0, backend=backend))
        seconds = time.perf_counter() - start
        rows.append(
            [backend, f"{seconds:.2f}", f"{fluidspark.evaluate(found, truth_of(prepared('p1')))['nmi']:.3f}"]
        )
    print_table(["", "seconds", "NMI"], rows)
