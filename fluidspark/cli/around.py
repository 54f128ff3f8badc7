"""Find the natural community around given vertices, without partitioning the graph.

examples:
  fluidspark around edges.csv --vertex Valjean
  fluidspark around edges.csv --vertex 17 --vertex 42 --fitness H -t 0.05 --json
"""

import argparse
import json

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.errors import InputError
from fluidspark.options.around import AroundOptions
from fluidspark.options.fields import parse_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="files or folders of edges, or table:NAME")
    parser.add_argument("--vertex", metavar="ID", action="append", help="a vertex to grow from; repeatable")
    parser.add_argument("--json", action="store_true", default=None, help="print one JSON object")
    add_flags(parser, AroundOptions)


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments)
    if "inputs" not in given or "vertex" not in given:
        raise InputError("give the edges and a vertex: fluidspark around INPUT --vertex ID")
    edges, vertex, as_json = given.pop("inputs"), given.pop("vertex"), given.pop("json", False)
    options = parse_options(AroundOptions, given)
    from fluidspark.api.natural_community import find_around
    from fluidspark.readers.ids import is_binary

    found, id_type, _ = find_around(edges, vertex, options)
    members, strengths = found.members.to_pylist(), found.strengths.tolist()
    if id_type and not is_binary(id_type.arrow) and id_type.fits(found.members):  # JSON has no bytes
        members = list(map(int, members))
    if as_json:
        about = {"fitness": options.fitness, "t": options.fitness_scale, "size": len(members)}
        print(
            json.dumps(about | {"conductance": found.conductance, "members": members, "strengths": strengths})
        )
        return
    print(f"size {len(members):,}, conductance {found.conductance:.3f}\nstrength  id")
    for strength, member in sorted(zip(strengths, map(str, members), strict=True), key=lambda row: -row[0]):
        print(f"{strength:8.3f}  {member if member.isprintable() else repr(member)}")
