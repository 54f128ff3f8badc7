"""The methods, one to a module or folder. NumPy and numba only."""

from importlib import import_module
from typing import TYPE_CHECKING

from fluidspark.errors import InputError
from fluidspark.options.fields import nearest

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

# The module that defines each name, as a constant in capitals. It is imported only when it is used.
MODULES = {
    "multifluid": "multifluid",
    "fluidc": "fluidc",
    "lpa": "lpa",
    "cdlp": "cdlp",
    "growth": "growth",
    "natural": "natural",
    "particles": "particles",
    **dict.fromkeys(BASELINES, "baselines"),
}


def find_algorithm(name: str) -> "Algorithm":
    if name not in MODULES:
        hint = nearest(name, MODULES) or f"; choose from {', '.join(MODULES)}"
        raise InputError(f"unknown algorithm {name!r}{hint}")
    return getattr(import_module(f"{__name__}.{MODULES[name]}"), name.upper().replace("-", "_"))
