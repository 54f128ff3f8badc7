"""The papers' studies, one to a module. Each is a grid of independent cases, and its tables and figures."""

from importlib import import_module
from typing import TYPE_CHECKING

from fluidspark.errors import InputError
from fluidspark.options.fields import nearest

if TYPE_CHECKING:
    from fluidspark.experiments.base import Study

STUDIES = ("lfr", "scalability", "diversity", "growth", "particles")


def find_study(name: str) -> "Study":
    if name not in STUDIES:
        hint = nearest(name, STUDIES) or f"; choose from {', '.join(STUDIES)}"
        raise InputError(f"unknown experiment {name!r}{hint}")
    return import_module(f"{__name__}.{name}").STUDY
