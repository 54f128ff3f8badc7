"""The methods, one to a module or folder. They work on NumPy arrays, and know nothing of Spark.

multifluid has a package of its own, above the engine, as it also holds a route that runs on it.
"""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING

from fluidspark.options.fields import check_name

if TYPE_CHECKING:
    from fluidspark.algorithms.base import Algorithm

BASELINES = (
    "louvain",
    "leiden",
    "infomap",
    "walktrap",
    "fastgreedy",
    "leading-eigenvector",
    "spinglass",
    "edge-betweenness",
)

# The module that defines each name, as a constant in capitals; a dot leads a folder up. It is imported when used.
MODULES = {
    "multifluid": ".multifluid",
    "fluidc": "fluidc",
    "lpa": "lpa",
    "cdlp": "cdlp",
    "dpa": "dpa",
    "growth": "growth",
    "natural": "natural",
    "particles": "particles",
    "components": "components",
    **dict.fromkeys(BASELINES, "baselines"),
}


def find_algorithm(name: str) -> "Algorithm":
    check_name(name, MODULES, "algorithm")
    return getattr(import_module(f".{MODULES[name]}", __name__), name.upper().replace("-", "_"))


def with_pregel_route() -> list[str]:
    return [name for name in MODULES if name not in BASELINES and find_algorithm(name).pregel]


def modules_needed(names: Iterable[str | None]) -> list[str]:
    """The optional packages that these algorithms import."""
    return ["igraph"] if set(names) & set(BASELINES) else []
