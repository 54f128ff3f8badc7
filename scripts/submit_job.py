"""Adds fluidspark's package, settings and logging to a spark-submit command, and runs it."""

import hashlib
import os
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SWITCHES = {"--verbose", "-v", "--supervise", "--load-spark-defaults", "--help", "-h", "--version"}


def split(words: list[str]) -> tuple[list[tuple[str, str | None]], list[str]]:
    """spark-submit's own options, and the job with its arguments."""
    options: list[tuple[str, str | None]] = []
    while words and words[0].startswith("-"):
        name, equals, value = words.pop(0).partition("=")
        options.append((name, value if equals else None if name in SWITCHES or not words else words.pop(0)))
    return options, words


def packed_package() -> Path:
    """The package as a zip, named by its content so that runs can share it."""
    files = sorted(path for path in (ROOT / "fluidspark").rglob("*.*") if "__pycache__" not in path.parts)
    digest = hashlib.sha256(b"".join(path.name.encode() + path.read_bytes() for path in files)).hexdigest()
    folder = Path(tempfile.gettempdir()) / f"fluidspark-submit-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        folder = Path(tempfile.mkdtemp())
    target, partial = folder / f"fluidspark-{digest[:12]}.zip", folder / f"{os.getpid()}.partial"
    if not target.exists():
        with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for path in files:
                archive.write(path, path.relative_to(ROOT))
        partial.replace(target)
    return target


def main(submit: str, *words: str) -> None:
    options, job = split(list(words))
    if not job:
        sys.exit("usage: scripts/submit [spark-submit options] jobs/NAME.py ARGUMENTS...")
    if not shutil.which("java") and not os.environ.get("JAVA_HOME"):
        print("fluidspark: error: Spark needs Java: install Java 17 or 21", file=sys.stderr)
        sys.exit(2)
    given = dict(options)
    settings = dict(str(value).partition("=")[::2] for name, value in options if name in ("--conf", "-c"))
    master = (
        given.get("--master")
        or settings.get("spark.master")
        or ("" if "SPARK_HOME" in os.environ else "local")
    )
    shipped = [given.get("--py-files") or settings.get("spark.submit.pyFiles"), str(packed_package())]
    added = ["--py-files", ",".join(filter(None, shipped))]
    if "--properties-file" not in given:
        profile = "workstation" if master.startswith("local") else "cluster"
        # As settings, so that the cluster's own defaults hold too. A later --conf wins.
        lines = (line.split(None, 1) for line in (ROOT / "conf" / f"{profile}.conf").read_text().splitlines())
        added += [word for line in lines if line and line[0][0] != "#" for word in ("--conf", "=".join(line))]
    own_options = "--driver-java-options" in given or "spark.driver.extraJavaOptions" in settings
    if master.startswith(("local", "spark:")) and not own_options:
        added += [
            "--driver-java-options",
            f"-Dlog4j2.configurationFile={(ROOT / 'conf/log4j2.properties').as_uri()}",
        ]
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    kept = [
        word for name, value in options if name != "--py-files" for word in (name, value) if word is not None
    ]
    os.execvp(submit, [submit, *added, *kept, *job])


if __name__ == "__main__":
    main(*sys.argv[1:])
