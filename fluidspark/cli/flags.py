"""Flags from declared options, and their values from the command line and a job file."""

import argparse
import dataclasses
import inspect
import tomllib
from typing import Any

from fluidspark.errors import InputError
from fluidspark.options.fields import Group, flag_name, nearest, parse_options, switch
from fluidspark.options.running import settings


def add_flags(parser: argparse.ArgumentParser, *groups: type) -> None:
    """A flag for each option of the dataclasses and their bases, and `--config`. No flag has a default."""
    for group in dict.fromkeys(base for given in groups for base in reversed(given.__mro__)):
        names = inspect.get_annotations(group)
        section = parser.add_argument_group(group.__doc__) if names else parser
        for field in dataclasses.fields(group) if names else ():
            if field.name in names:
                _add_flag(section, field)
    parser.add_argument(
        "--config", metavar="FILE.toml", help="a job file with any of these options; flags win"
    )


def _add_flag(section: Any, field: dataclasses.Field[Any]) -> None:
    about = field.metadata
    names = [name for name in (about["short"], flag_name(field.name)) if name]
    common = {"dest": field.name, "default": None, "help": about["help"].replace("%", "%%")}
    if about["parse"] is switch:
        section.add_argument(*names, action="store_true", **common)
        # So that a flag can also win over a job file's `true`.
        negation = "--no-" + flag_name(field.name).lstrip("-")
        section.add_argument(negation, action="store_false", **{**common, "help": argparse.SUPPRESS})
    else:
        action = "append" if about["parse"] is settings else "store"
        section.add_argument(*names, action=action, metavar=about["metavar"], **common)


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """What the job file and the flags gave, by keyword, not yet parsed."""
    flags = dict(vars(arguments))
    job, path = flags.pop("job"), flags.pop("config")
    given = _read_job_file(path, list(flags)) if path else {}
    if flags.get("conf") and isinstance(given.get("conf"), dict | list | str):
        try:
            flags["conf"] = [*settings(given["conf"]), *flags["conf"]]
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}: conf: {error}") from None
    given.update((name, value) for name, value in flags.items() if value is not None and value != [])
    if job:
        if given.get("engine") == "local":
            raise InputError("a job always runs on Spark: drop --engine local, or use the fluidspark command")
        given["engine"] = "spark"
    return given


def named_options(
    arguments: argparse.Namespace, name: str, group: type[Group], missing: str
) -> tuple[str, Group]:
    """A command's one positional argument, and its parsed options."""
    given = given_options(arguments)
    if name not in given:
        raise InputError(missing)
    return str(given.pop(name)), parse_options(group, given)


def _read_job_file(path: str, known: list[str]) -> dict[str, Any]:
    try:
        with open(path, encoding="utf-8-sig") as file:
            keys = tomllib.loads(file.read())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the job file {path}: {getattr(error, 'strerror', error)}") from None
    given = {key.replace("-", "_"): value for key, value in keys.items()}
    for key in given:
        if key not in known:
            raise InputError(f"{path}: unknown key {key!r}{nearest(key, known)}")
    return given
