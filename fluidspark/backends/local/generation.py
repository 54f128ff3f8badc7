"""The planted graph as Arrow tables."""

import pyarrow as pa

from fluidspark.generators.planted import PlantedModel


def planted_tables(model: PlantedModel) -> tuple[dict[str, pa.Table], int]:
    crossing = model.crossing(0, model.edges)
    edges = pa.table(list(model.edge_rows(0, model.edges)), ["src", "dst"])
    truth = pa.table(list(model.truth_rows(0, model.vertices)), ["id", "community"])
    return {"edges": edges, "truth": truth}, crossing
