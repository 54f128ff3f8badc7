"""Running a command against the clock, while watching the memory of all its processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

IMPORTS = "import numpy, numba, pyarrow.compute, pyarrow.csv, pyarrow.parquet"

_POLL_SECONDS = 0.2


@dataclass
class Measured:
    seconds: float
    peak_bytes: int  # resident, over all processes; a page that they share counts in each
    first_process_bytes: int  # under Spark, the Python driver
    folder_bytes: int  # the most that a watched folder held
    stolen: float  # the share of the processors' time that a virtual machine's host kept for others
    failure: str = ""
    told: dict[str, Any] = field(default_factory=dict)  # the JSON objects that it printed, merged


def measure(command: list[str], limit: float, folder: Path | None = None) -> Measured:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start, before = time.perf_counter(), psutil.cpu_times().steal
        process = subprocess.Popen(command, stdout=out, stderr=errors, start_new_session=True)
        watched, family = psutil.Process(process.pid), set()
        peak = own = stored = 0
        looked = 0.0
        while process.poll() is None and time.perf_counter() - start < limit:
            own = max(own, _high_water(process.pid))
            if time.perf_counter() - looked > _POLL_SECONDS:
                looked = time.perf_counter()
                with contextlib.suppress(psutil.Error):
                    family |= {*watched.children(recursive=True)}
                    peak = max(peak, sum(map(_resident, [watched, *family])))
                stored = max(stored, _stored(folder) if folder else 0)
            time.sleep(0.01)
        seconds, status = time.perf_counter() - start, process.poll()
        stolen = (psutil.cpu_times().steal - before) / seconds / (os.cpu_count() or 1)
        for member in [watched, *family]:
            with contextlib.suppress(psutil.Error):
                member.send_signal(signal.SIGKILL)
        process.wait()
        out.seek(0)
        errors.seek(0)
        told = {key: value for line in out if line.startswith("{") for key, value in json.loads(line).items()}
        last_words = (errors.read().strip().splitlines() or [""])[-1][:200]
    failure = f"over {limit:g} s" if status is None else f"failed: {last_words}" if status else ""
    return Measured(seconds, max(peak, own), own, stored, stolen, failure, told)


@cache
def idle_bytes() -> int:
    """The memory of a process that has only imported what the local engine builds on."""
    return measure([sys.executable, "-c", f"{IMPORTS}; import time; time.sleep(0.1)"], 60).peak_bytes


def _resident(process: psutil.Process) -> int:
    with contextlib.suppress(psutil.Error):
        return int(process.memory_info().rss)
    return 0


def _stored(folder: Path) -> int:
    total = 0
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != "journal"]  # many files, and all small
        with contextlib.suppress(OSError):
            total += sum(os.path.getsize(os.path.join(place, name)) for name in names)
    return total


def _high_water(pid: int) -> int:
    with contextlib.suppress(OSError, StopIteration), open(f"/proc/{pid}/status") as status:
        return int(next(line for line in status if line.startswith("VmHWM")).split()[1]) * 1024
    return 0


def print_table(header: list[str], rows: list[list[object]]) -> None:
    if not rows:
        return
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def with_means(
    rows: dict[str, list[float]], groups: dict[str, list[str]], digits: int = 3
) -> list[list[object]]:
    """Rows for `print_table`, and then the mean of each group of them."""
    means = {title: np.nanmean([rows[name] for name in names], axis=0) for title, names in groups.items()}
    return [
        [name, *("" if np.isnan(value) else f"{value:.{digits}f}" for value in values)]
        for name, values in (rows | means).items()
    ]


def run_parts(usage: str, **parts: Callable[[], None]) -> None:
    """Those that the command line names, or all."""
    if set(sys.argv[1:]) - set(parts):
        sys.exit(usage)
    for part in sys.argv[1:] or parts:
        parts[part]()
