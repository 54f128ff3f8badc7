"""What programs can rely on, as a list of facts. Run as a script, it prints those of the installed release."""

import argparse
import dataclasses
import inspect
import tempfile
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

import pyarrow.parquet as pq

import fluidspark
from fluidspark.algorithms import MODULES, base
from fluidspark.cli import COMMANDS, main
from fluidspark.options import Options

ROOT = Path(fluidspark.__file__).parents[1]
EXAMPLE = ROOT / "docs/examples/les-miserables.csv"
RUNS = {
    "detect": f"detect {EXAMPLE} --levels",
    "match": f"detect {EXAMPLE} -k 2,3 --match WORK/detect",
    **{name: f"detect {EXAMPLE} -a {name}" for name in ("growth", "natural", "particles")},
    "track": f"track {ROOT}/tests/formats/days.csv --time day --window 1",
    **{
        kind: f"generate {kind}"
        for kind in ("lfr", "gn", "planted", "hierarchical", "two-truths", "evolving", "random")
    },
}
KEYWORDS = {  # the dataclass that parses each function's keywords
    "detect": ("options", "Options"),
    "track": ("options.tracking", "WindowOptions"),
    "evaluate": ("options.evaluation", "EvaluateOptions"),
    "natural_community": ("options.around", "AroundOptions"),
}


def describe_callable(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"{name} takes {parameter.name}{position}"
        if parameter.default is not parameter.empty:
            yield f"{name} takes {parameter.name}{position}, optional"


def describe_names():
    for name in fluidspark.__all__:
        value = getattr(fluidspark, name)
        yield f"fluidspark.{name}"
        if isinstance(value, type) and issubclass(value, Exception):
            yield from (f"{name} is a {parent.__name__}" for parent in value.__mro__[1:-2])
        else:
            yield from describe_callable(name, value)
    result = fluidspark.detect(EXAMPLE)
    yield from (f"Result.{name}" for name in dir(result) if not name.startswith("_"))
    yield from describe_callable("Result.write", result.write)
    yield from (f"Result.summary has {key}" for key in result.summary)
    yield from (f"evaluate gives {key}" for key in fluidspark.evaluate(result, result, EXAMPLE, rho=2))
    yield from (f"natural_community gives {key}" for key in fluidspark.natural_community(EXAMPLE, "Valjean"))
    yield from describe_callable("fluidspark.cli.main", main)
    yield from (f"Options.{name}" for name in dir(Options) if not name.startswith("_"))
    for name in ("Algorithm", "Component", "Detection", "Trial", "Rule"):
        value = getattr(base, name)
        yield from describe_callable(f"base.{name}", value)
        yield from (f"base.{name}.{member}" for member in vars(value) if not member.startswith("_"))
    for function, (module, group) in KEYWORDS.items():
        for field in dataclasses.fields(getattr(import_module(f"fluidspark.{module}"), group)):
            yield f"{function} takes {field.name}={field.default!r}"
    yield from (f"algorithm {name}" for name in MODULES)


def describe_commands():
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"fluidspark.cli.{command}").configure(parser)
        yield f"{command}: " + " ".join(parser._option_string_actions)
    yield from (f"jobs/{path.name}" for path in (ROOT / "jobs").glob("*.py"))


def describe_tables():
    with tempfile.TemporaryDirectory() as work, redirect_stdout(None):
        tables = {}
        for name, command in RUNS.items():
            assert main([*command.replace("WORK", work).split(), "-o", f"{work}/{name}", "--quiet"]) == 0
            tables |= {
                f"{name}/{file.parent.name}": pq.read_schema(file)
                for file in Path(work, name).glob("*/*.parquet")
            }
    for name, schema in tables.items():
        yield f"{name}: " + " ".join(f"{field.name}={str(field.type).replace(' ', '')}" for field in schema)


def facts(lines):
    """A line `HEAD: A B` stands for a fact for each word."""
    split = (line.partition(": ") for line in lines)
    return {f"{head} {word}".strip() for head, _, words in split for word in words.split() or [""]}


def describe():
    return sorted([*describe_names(), *describe_commands(), *describe_tables()])


if __name__ == "__main__":
    print("\n".join(describe()))
