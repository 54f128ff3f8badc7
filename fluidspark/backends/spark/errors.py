"""Turns Spark's exceptions into errors of a line or two."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from fluidspark.core.secrets import redact
from fluidspark.errors import FluidsparkError, InputError

# What a worker raised, up to the first line that belongs to a stack trace.
_RAISED_BY_US = re.compile(
    r"^fluidspark\.errors\.(InputError|FluidsparkError): (.+(?:\n(?!\s|Driver stack|JVM stack).+)?)",
    re.MULTILINE,
)
_CAUSE = re.compile(r"^(?:Caused by: |: )(.+)", re.MULTILINE)
_PYTHON_CAUSE = re.compile(r"^[\w.]*(?:Error|Exception): .+", re.MULTILINE)
_FAILED_FILE = re.compile(r"while reading file (\S+?)\.\s")
_DAMAGE = re.compile(
    r"(?i)unexpected end of (input )?stream|crc (error|failure)|stream corrupted|bad block header|not a gzip file"
    r"|invalid (block type|stored block|distance|code lengths)|incorrect (header|data) check|Malformed ORC"
)
_LONGEST_CAUSE = 400

# Text in Spark's message, whether the user's input is at fault, and the fix.
_KNOWN = (
    ("PATH_NOT_FOUND", True, "check the path"),
    ("TABLE_OR_VIEW_NOT_FOUND", True, "check the table's name and the catalog's settings"),
    ("SCHEMA_NOT_FOUND", True, "check the table's name and the catalog's settings"),
    ("REQUIRES_SINGLE_PART_NAMESPACE", True, "check the table's name and the catalog's settings"),
    ("DATA_SOURCE_NOT_FOUND", True, "add the format's jar with --conf spark.jars.packages=..."),
    ("No FileSystem for scheme", True, "check the path, or add that file system's jar"),
    ("S3AFileSystem not found", True, "add hadoop-aws with --conf spark.jars.packages=..."),
    ("URI contains login details", True, "give the keys with --conf spark.hadoop.fs.s3a.*, not in the URL"),
    ("UNABLE_TO_INFER_SCHEMA", True, "the input holds no data"),
    ("CANNOT_READ_FILE_FOOTER", True, "the file is damaged, or of another format"),
    ("is not a Parquet file", True, "the file is damaged, or of another format"),
    ("PARQUET_COLUMN_DATA_TYPE_MISMATCH", True, "a folder's files differ in type: list them one by one"),
    ("Parquet column cannot be converted", True, "a folder's files differ in type: list them one by one"),
    ("FAILED_READ_FILE.FILE_NOT_EXIST", True, "the input must stay in place, where all executors reach it"),
    ("CAST_INVALID_INPUT", True, "fix that value, or the condition that reads it"),
    (
        "getSubject is ",
        True,
        "this Java is too new for this Spark: use Java 17 or 21, and point JAVA_HOME at it",
    ),
    ("OutOfMemoryError", False, "raise spark.driver.memory or spark.executor.memory with --conf"),
    ("No space left on device", False, "free some, or move --scratch and spark.local.dir"),
    ("Python worker exited unexpectedly", False, "it may have run out of memory: lower --max-task-edges"),
)


@contextmanager
def translated(files: str = "an input file") -> Iterator[None]:
    """Within this, a failure of Spark raises InputError or FluidsparkError, with Spark's own as its cause.

    `files` names what is being read.
    """
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("pyspark", "py4j")):
            raise
        raise _translate(str(error), files) from error


def _translate(message: str, files: str) -> FluidsparkError:
    if ours := _RAISED_BY_US.search(message):
        return (InputError if ours[1] == "InputError" else FluidsparkError)(redact(ours[2]))
    file = _FAILED_FILE.search(message)  # Spark 3 often does not say which
    if _DAMAGE.search(message) and (file or "FileScanRDD" in message):
        name = redact(unquote(file[1])).removeprefix("file://") if file else files
        return InputError(f"{name} is cut short or damaged: copy or download it again")
    for sign, users_fault, fix in _KNOWN:
        if sign in message:
            line = next(line for line in message.splitlines() if sign in line)
            return (InputError if users_fault else FluidsparkError)(f"{_shortened(line, sign)}\n{fix}")
    causes = _PYTHON_CAUSE.findall(message) or _CAUSE.findall(message)
    return FluidsparkError(f"Spark failed: {_shortened(causes[-1] if causes else first_line(message))}")


def first_line(message: str) -> str:
    return next(iter(message.strip().splitlines()), "")


def _shortened(line: str, sign: str = "") -> str:
    line = redact(line)
    start = max(line.rfind("Exception: ", 0, line.find(sign)), -1) if sign else -1
    line = line[start + len("Exception: ") :] if start >= 0 else line
    return line.partition(" SQLSTATE")[0].strip()[:_LONGEST_CAUSE]
