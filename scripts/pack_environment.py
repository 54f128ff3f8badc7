"""Pack fluidspark and the libraries it runs on, as they are installed here, for `spark-submit --archives`.

The archive holds lib/, with the kernels compiled, and a launcher bin/python that needs only this Python's
version on the executors' PATH. Spark brings its own pyspark.
Pack on a machine with the executors' operating system and processor.
"""

import argparse
import io
import sys
import tarfile
import tempfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from fluidspark.api.compile import compile_kernels
from fluidspark.core.jit import SHIPPED

PACKAGE = Path(__file__).resolve().parents[1] / "fluidspark"
FROM_SPARK = {"pyspark", "py4j"}

# -S keeps the machine's own packages from mixing with these.
LAUNCHER = f"""#!/bin/sh
PYTHONPATH="$(cd "$(dirname "$0")/../lib" && pwd)${{PYTHONPATH:+:$PYTHONPATH}}"
export PYTHONPATH
exec "${{FLUIDSPARK_PYTHON:-python{sys.version_info.major}.{sys.version_info.minor}}}" -S "$@"
"""


def needed_distributions(extras: list[str]) -> list[metadata.Distribution]:
    found: dict[str, metadata.Distribution] = {}
    pending, seen = [("fluidspark", extra) for extra in ["", *extras]], set()
    while pending:
        name, extra = wanted = pending.pop()
        if wanted in seen or name in FROM_SPARK:
            continue
        seen.add(wanted)
        found[name] = metadata.distribution(name)
        for need in map(Requirement, found[name].requires or []):
            if need.marker is None or need.marker.evaluate({"extra": extra}):
                pending += [(canonicalize_name(need.name), inner) for inner in ["", *need.extras]]
    return [found[name] for name in sorted(found) if name != "fluidspark"]


def files_to_pack(extras: list[str]) -> dict[str, Path]:
    """Each file by its name under lib/. The package comes from this checkout."""
    files = {
        str(path.relative_to(PACKAGE.parent)): path
        for path in sorted(PACKAGE.rglob("*"))
        if {"__pycache__", SHIPPED}.isdisjoint(path.relative_to(PACKAGE).parts)
    }
    for distribution in needed_distributions(extras):
        if distribution.files is None:
            sys.exit(f"pack: {distribution.name} does not list its files: install it with pip")
        for file in distribution.files:
            unused = "tests" in file.parts[1:-1] and file.parts[0] in ("numba", "pandas", "pyarrow")
            if ".." not in file.parts and not file.is_absolute() and not unused:
                files[str(file)] = Path(str(file.locate()))
    return {name: path for name, path in files.items() if path.is_file()}


def write_archive(target: Path, files: dict[str, Path], level: int) -> None:
    with tarfile.open(target, "w:gz", compresslevel=level, dereference=True) as archive:
        launcher = tarfile.TarInfo("bin/python")
        launcher.size, launcher.mode = len(LAUNCHER), 0o755
        archive.addfile(launcher, io.BytesIO(LAUNCHER.encode()))
        for name, path in files.items():
            archive.add(path, f"lib/{name}", filter=_readable_by_all)


def _readable_by_all(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.mode = 0o755 if member.mode & 0o100 else 0o644
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/pack", description=__doc__)
    parser.add_argument(
        "archive", type=Path, nargs="?", default="dist/environment.tar.gz", help="NAME.tar.gz"
    )
    parser.add_argument(
        "--extra", action="append", default=[], choices=["baselines", "formats"], help="pack this extra too"
    )
    parser.add_argument("--level", type=int, choices=range(10), default=1, help="of gzip (default: 1)")
    arguments = parser.parse_args()
    target = arguments.archive
    if not target.name.endswith((".tar.gz", ".tgz")):
        parser.error(
            "end the name in .tar.gz: from any other archive Spark unpacks bin/python as a plain file"
        )
    try:
        files = files_to_pack(arguments.extra)
    except metadata.PackageNotFoundError as error:
        sys.exit(f'pack: {error.name} is not installed: run `pip install ".[all]"` in the checkout')
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.partial")
    try:
        with tempfile.TemporaryDirectory() as folder:
            print("Compiling the kernels; the first time this takes a few minutes.", file=sys.stderr)
            files |= {
                f"fluidspark/{SHIPPED}/{path.name}": path for path in compile_kernels(Path(folder)).iterdir()
            }
            write_archive(partial, files, arguments.level)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    print(target)


if __name__ == "__main__":
    main()
