"""Rerun a study from the papers, into Parquet tables and figures. An interrupted run resumes when run again.

  lfr          NMI and its deviation by size and mixing, for all methods
  scalability  supersteps and CPU time, up to 150,000 vertices
  diversity    which of two truths each method finds
  growth       fitness growth by stage beside Louvain, and over start vertices
  particles    the α-β plane, GN and LFR graphs, a hierarchy and a changing graph

examples:
  fluidspark experiment growth -o growth
  fluidspark experiment lfr --full --algorithms fluidc,lpa --engine spark -o lfr
"""

import argparse
import json

from fluidspark.cli.flags import add_flags, named_options
from fluidspark.core.secrets import redact
from fluidspark.experiments import STUDIES
from fluidspark.options.experiments import ExperimentOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help=", ".join(STUDIES))
    add_flags(parser, ExperimentOptions)


def run(arguments: argparse.Namespace) -> None:
    name, options = named_options(
        arguments, "name", ExperimentOptions, f"give the experiment to run: {', '.join(STUDIES)}"
    )
    from fluidspark.api.experiment import experiment

    outcome = experiment(name, options)
    table, outcome["output"] = outcome.pop("summary"), redact(outcome["output"])
    if options.json:
        print(json.dumps(outcome | {"summary": json.loads(table.to_json(orient="records"))}))
    else:
        print(table.to_string(index=False, float_format="{:.3g}".format, na_rep="-"))
        print(f"\n{outcome['output']} holds {', '.join([*outcome['tables'], *outcome['figures']])}")
