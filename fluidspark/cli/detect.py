"""Find the communities of a graph, and write them as Parquet tables.

examples:
  fluidspark detect edges.csv -o out                      no k to guess (multifluid)
  fluidspark detect edges.csv -o out -k 12 --weight amount
  fluidspark detect 'logs/*.tsv.gz' -o out -a lpa --src user --dst friend
  fluidspark detect today/ -o out/today --init out/yesterday --match out/yesterday
  fluidspark detect s3a://lake/edges -o s3a://lake/out --master spark://host:7077
  fluidspark detect --config job.toml --seed 7
"""

import argparse
import dataclasses
import json
from typing import Any

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.cli.startup import importing
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.fields import parse_options
from fluidspark.options.output import OutputOptions
from fluidspark.progress import Progress
from fluidspark.secrets import redact


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="files, folders, globs, URLs or table:NAME"
    )
    add_flags(parser, OutputOptions, Options)
    parser.usage = "fluidspark detect INPUT... -o OUT [-a ALGORITHM] [-k N|auto] [options]"


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments)
    inputs = given.pop("inputs", None)
    names = [field.name for field in dataclasses.fields(OutputOptions)]
    output = parse_options(OutputOptions, {name: given.pop(name, None) for name in names})
    if not inputs:
        raise InputError("give the edge list to read: fluidspark detect INPUT -o OUT")
    if not output.output and not output.dry_run:
        raise InputError("give the folder to write to: -o OUT")
    progress = Progress(given.get("quiet") is True)
    with progress.phase("startup", announce=False), importing():
        from fluidspark.api.settings import make_options

        options = make_options(given)
        from fluidspark.api.planning import plan
        from fluidspark.api.saving import detect_to_folder
    if output.dry_run:
        planned = plan(inputs, options, progress)
        print(json.dumps(planned) if output.json else _plan_text(planned))
        return
    summary = detect_to_folder(inputs, options, output, progress)
    print(_as_json(summary) if output.json else _summary_text(summary, str(output.output)))


def _as_json(summary: dict[str, Any]) -> str:
    nested = {name: json.loads(summary[name]) for name in ("options", "inputs", "notes")}
    return json.dumps(summary | nested | {"started": summary["started"].isoformat()})


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _graph_line(facts: dict[str, Any]) -> str:
    sizes = [_count(facts["vertices"], "vertex", "vertices"), _count(facts["edges"], "edge")]
    line = f"graph        {', '.join([*sizes, _count(facts['components'], 'component')])}"
    kinds = {"self_loops": "self-loop", "duplicate_edges": "repeated edge", "skipped_rows": "bad row"}
    dropped = [_count(facts[name], noun) for name, noun in kinds.items() if facts[name]]
    return f"{line} ({', '.join(dropped)} set aside)" if dropped else line


def _summary_text(summary: dict[str, Any], folder: str) -> str:
    state = "converged" if summary["converged"] else f"not converged ({summary['unsettled']:,} unsettled)"
    if summary["supersteps"]:
        state += f" after {_count(summary['supersteps'], 'superstep')}"
    largest = _count(summary["largest_community"], "vertex", "vertices")
    lines = [
        _graph_line(summary),
        f"communities  {summary['communities']:,}; the largest has {largest}",
        f"modularity   {summary['modularity']:.4f}",
        *([] if summary["nmi"] is None else [f"NMI          {summary['nmi']:.4f}"]),
        f"run          {summary['algorithm']}, {summary['engine']} engine, {summary['route']} route, {state}",
        f"written      {redact(folder)} in {summary['seconds']:.1f} s",
    ]
    return "\n".join(lines)


def _plan_text(planned: dict[str, Any]) -> str:
    lines = [
        _graph_line(planned),
        f"largest      a component of {planned['largest_component']:,} vertices "
        f"and {planned['largest_component_edges']:,} edges",
        f"route        {planned['route']}, {planned['engine']} engine, {_count(planned['blocks'], 'block')}",
        f"memory       about {planned['memory_bytes'] / 2**30:.1f} GiB "
        + ("in this process" if planned["engine"] == "local" else "of Python memory for each executor core"),
    ]
    if planned["conf"]:
        lines.append(
            "ask for      " + " ".join(f"--conf {key}={value}" for key, value in planned["conf"].items())
        )
        lines.append(f"scratch      about {planned['scratch_bytes'] / 2**30:.1f} GiB")
    return "\n".join(lines)
