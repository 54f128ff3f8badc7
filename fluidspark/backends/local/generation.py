"""The planted graph as Arrow tables."""

import pyarrow as pa

from fluidspark.generators.planted import PlantedModel


def planted_tables(model: PlantedModel) -> tuple[dict[str, pa.Table], int]:
    return model.tables(), model.crossing(0, model.edges)
