"""The papers' studies, one to a module. Each is a grid of independent cases, and its tables and figures."""

from importlib import import_module
from typing import TYPE_CHECKING

from fluidspark.options.fields import check_name

if TYPE_CHECKING:
    from fluidspark.experiments.base import Study

STUDIES = ("lfr", "scalability", "diversity", "growth", "particles")


def find_study(name: str) -> "Study":
    check_name(name, STUDIES, "experiment")
    return import_module(f"{__name__}.{name}").STUDY
