"""Small inputs with known communities, and ways to compare what comes out."""

import numpy as np
import pandas as pd

from fluidspark.generators.planted import planted


def planted_edges(vertices=600, community_size=100, mixing=0.2, seed=1):
    graph = planted(vertices=vertices, community_size=community_size, mixing=mixing, seed=seed)
    return pd.DataFrame({"src": graph.src, "dst": graph.dst}).astype("int64")


def block_edges(labels, seed, degree=20, mixing=0.1):
    """A fresh random graph in which vertex v belongs to the community `labels[v]`."""
    same = labels[:, None] == labels
    sizes = same.sum(axis=1)[:, None]
    chance = np.where(same, degree * (1 - mixing) / sizes, degree * mixing / len(labels))
    src, dst = np.nonzero(np.triu(np.random.default_rng(seed).random(same.shape) < chance, 1))
    return pd.DataFrame({"src": src, "dst": dst})


def numbers(partitions):
    """Each vertex's community, from a result's folder or a frame of either kind."""
    if hasattr(partitions, "toPandas"):
        partitions = partitions.toPandas()
    elif not isinstance(partitions, pd.DataFrame):
        partitions = pd.read_parquet(partitions / "partitions")
    keys = [column for column in ("snapshot", "id") if column in partitions]
    found = partitions.set_index(keys)["community"]
    assert found.index.is_unique and len(found)
    return found.to_dict()


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def words(*items, **options):
    """A command line."""
    flags = [
        ("-k" if name == "k" else f"--{name.replace('_', '-')}", value) for name, value in options.items()
    ]
    return [str(item) for item in (*items, *(word for flag in flags for word in flag if word is not True))]
