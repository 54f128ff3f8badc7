"""From the keywords given to checked options."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fluidspark.algorithms import find_algorithm
from fluidspark.core.secrets import remember
from fluidspark.errors import InputError
from fluidspark.options import GrowthOptions, Options, ParticleOptions
from fluidspark.options.fields import flag_name, parse_options

# An algorithm takes one of these only if it lists it.
_SPECIFIC = {
    "k",
    "k_search",
    "restarts",
    "resolution",
    "levels",
    "cut",
    "cut_like",
    "overlap",
    "max_size",
    "keep_spokes",
    "hop_attenuation",
    "directed",
    "signed",
    "objective",
    "fixed",
    "weight",
    "init",
}
_SPECIFIC |= {field.name for group in (GrowthOptions, ParticleOptions) for field in dataclasses.fields(group)}


def make_options(given: Mapping[str, Any]) -> Options:
    """Parse the options, choose the default algorithm, and refuse what that algorithm cannot take."""
    options = parse_options(Options, given)
    remember(options.conf)
    name = options.algorithm or ("multifluid" if options.k is None else "fluidc")
    options, algorithm = dataclasses.replace(options, algorithm=name), find_algorithm(name)
    for field in dataclasses.fields(Options):
        value = getattr(options, field.name)
        is_set = value is not None if field.default is None else value != field.default
        if is_set and field.name in _SPECIFIC and field.name not in algorithm.options:
            meant = field.name == "gamma" and "resolution" in algorithm.options
            fix = "its γ is --resolution" if meant else "drop it, or choose another -a"
            raise InputError(f"{name} does not take {flag_name(field.name)}: {fix}")
    options.check_kind()
    for flag, given_too in (("--connected", options.connected), ("--max-size", options.max_size)):
        if given_too and options.fixed is not None:
            raise InputError(
                f"a label of --fixed may hold any vertices, however many or far apart: drop {flag}"
            )
    if options.keep_spokes and options.max_size is None:
        raise InputError("--keep-spokes eases --max-size: give that too, or drop it")
    _check_scale(options)
    if algorithm.check is not None:
        algorithm.check(0, 0, options)
    task, forest = (
        min(edges, options.task_rows) for edges in (options.max_task_edges, options.max_forest_edges)
    )
    return dataclasses.replace(options, max_task_edges=task, max_forest_edges=forest)


def _check_scale(options: Options) -> None:
    listed = isinstance(options.resolution, tuple)
    if listed and options.levels:
        raise InputError("a list in --resolution takes the place of --levels: drop one of them")
    if options.cut_like is None:
        return
    for name in ("cut", "k", "max_size", "fixed"):
        if getattr(options, name) is not None:
            raise InputError(f"--cut-like chooses the scale by itself: drop it, or {flag_name(name)}")
    if options.resolution is not None and not listed:
        raise InputError(
            "one --resolution leaves --cut-like no choice: give a list such as 0.1,0.2,0.4, or none"
        )
