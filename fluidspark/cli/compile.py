"""Compile the kernels into the package, so that no new executor or container has to. It takes a few minutes.

examples:
  pip install . && fluidspark compile     (in an image)
"""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, help="where to put them (default: the installed package)"
    )


def run(arguments: argparse.Namespace) -> None:
    from fluidspark.api.compile import compile_kernels

    folder = compile_kernels(arguments.folder)
    print(f"{sum(1 for _ in folder.glob('*.kernel'))} kernels are in {folder}")
