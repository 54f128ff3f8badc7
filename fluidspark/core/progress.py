"""Progress, notes and timings. Everything goes to standard error: bars on a terminal, lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from fluidspark.core.secrets import redact

COMPILE = "compile"  # among the seconds of the phases, which leave it out

_LINE_SECONDS = 1.0  # off a terminal, steps that come faster than this are not each given a line

_COMPILING = "compiling kernels that are not in the cache; each is compiled once, and timed apart"


class CompileClock:
    """The time that this process has spent compiling kernels. They compile one at a time, some within others."""

    def __init__(self) -> None:
        self.watchers: WeakSet[Progress] = WeakSet()  # those that are in a phase
        self._finished, self._since, self._depth = 0.0, 0.0, 0

    @property
    def seconds(self) -> float:
        return self._finished + (time.perf_counter() - self._since if self._depth else 0)

    def start(self) -> None:
        if not self._depth:
            self._since = time.perf_counter()
            for progress in list(self.watchers):
                progress.announce_compiling()
        self._depth += 1

    def stop(self) -> None:
        if self._depth == 1:
            self._finished = self.seconds
        self._depth -= 1


COMPILE_CLOCK = CompileClock()


class Progress:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet, self.started = quiet, time.perf_counter()
        self.seconds: dict[str, float] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []  # those of the notes
        self._bar: Any = None
        self._phase = ""
        self._last_line = 0.0
        self._deferred = ""
        self._has_announced = False

    @contextmanager
    def phase(
        self, name: str, total: int | None = None, announce: bool = True
    ) -> Iterator[Callable[[], None]]:
        """Time a phase of `total` steps. It may be entered again; calling what it yields books the time so far."""
        start, compiled = time.perf_counter(), COMPILE_CLOCK.seconds

        def book() -> None:
            nonlocal start, compiled
            elapsed, compiling = time.perf_counter() - start, COMPILE_CLOCK.seconds - compiled
            start, compiled = start + elapsed, compiled + compiling
            self.seconds[name] = self.seconds.get(name, 0.0) + max(elapsed - compiling, 0)
            if compiling:
                self.seconds[COMPILE] = self.seconds.get(COMPILE, 0.0) + compiling

        COMPILE_CLOCK.watchers.add(self)
        try:
            with self.waiting(name, total=total):
                yield book
        finally:
            book()
            COMPILE_CLOCK.watchers.discard(self)
        if announce:
            self.record(name, 0.0)

    @contextmanager
    def waiting(self, name: str, status: str = "", total: int | None = None) -> Iterator[None]:
        """Show that work is going on, without timing it."""
        outer = self._phase, self._bar
        self._phase, self._bar, self._last_line = name, None, time.monotonic()
        if not self.quiet and sys.stderr.isatty():
            self._bar = _start_bar(name, status, total)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._phase, self._bar = outer

    @contextmanager
    def deferring(self, name: str) -> Iterator[None]:
        """A phase that is entered again after its usual end gets its line only when this ends."""
        self._deferred = name
        try:
            yield
        finally:
            self._deferred = ""
        self.record(name, 0.0)

    def record(self, name: str, seconds: float) -> None:
        """Add to a phase's time, and give it its line in the log."""
        self.seconds[name] = self.seconds.get(name, 0.0) + seconds
        if not self.quiet and not sys.stderr.isatty() and name != self._deferred:
            self._write(f"{name}: {self.seconds[name]:.2f} s")

    def advance(self, status: str = "") -> None:
        """One more step of the current phase is done."""
        if self._bar is not None:
            self._bar.n += 1
            if self._bar.total:
                self._bar.total = max(self._bar.total, self._bar.n)
            self._bar.set_postfix_str(status)
        elif status and not self.quiet and time.monotonic() - self._last_line >= _LINE_SECONDS:
            self._last_line = time.monotonic()
            self._write(f"{self._phase}: {status}")

    def announce_compiling(self) -> None:
        """It is no note, as a run's record must not depend on the cache."""
        if not self.quiet and not self._has_announced:
            self._has_announced = True
            self._write(_COMPILING)

    def note(self, message: str) -> None:
        """Tell the user something that the run's record also keeps."""
        self.notes.append(redact(message))
        if not self.quiet:
            self._write(message)

    def warn(self, message: str) -> None:
        self.notes.append(redact(message))
        self.warnings.append(self.notes[-1])
        self._write(f"warning: {message}")

    def _write(self, line: str) -> None:
        if self._bar is not None:
            self._bar.write(redact(line), file=sys.stderr)
        else:
            print(redact(line), file=sys.stderr, flush=True)


def _start_bar(name: str, status: str, total: int | None) -> Any:
    from tqdm import tqdm

    layout = "{desc:<10} {bar:20} {n}/{total} " if total else "{desc:<10} "
    bar = tqdm(
        desc=name,
        total=total,
        leave=False,
        postfix=status or None,
        bar_format=layout + "[{elapsed}]{postfix}",
    )

    def tick() -> None:
        while not bar.disable:  # closing the bar disables it
            bar.refresh()
            time.sleep(0.5)

    threading.Thread(target=tick, daemon=True).start()
    return bar
