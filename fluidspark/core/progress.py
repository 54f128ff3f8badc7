"""Progress, notes and timings. Everything goes to standard error: bars on a terminal, lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fluidspark.core.secrets import redact

_LINE_SECONDS = 1.0  # off a terminal, steps that come faster than this are not each given a line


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

    @contextmanager
    def phase(
        self, name: str, total: int | None = None, announce: bool = True
    ) -> Iterator[Callable[[], None]]:
        """Time a phase of `total` steps. It may be entered again; calling what it yields books the time so far."""
        start = time.perf_counter()

        def book() -> None:
            nonlocal start
            now = time.perf_counter()
            self.seconds[name], start = self.seconds.get(name, 0.0) + now - start, now

        try:
            with self.waiting(name, total=total):
                yield book
        finally:
            book()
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
