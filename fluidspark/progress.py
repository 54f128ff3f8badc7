"""Progress, notes and timings. Everything goes to standard error: bars on a terminal, lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fluidspark.secrets import redact

_LINE_SECONDS = 1.0  # off a terminal, steps that come faster than this are not each given a line


class Progress:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.seconds: dict[str, float] = {}
        self.notes: list[str] = []
        self._bar: Any = None
        self._phase = ""
        self._last_line = 0.0

    @contextmanager
    def phase(self, name: str, total: int | None = None) -> Iterator[None]:
        """Time a phase, which may be entered again. `total` is its number of steps, if that is known."""
        self._phase, self._last_line = name, 0.0
        if not self.quiet and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{desc:<10} {bar:20} {n}/{total} " if total else "{desc:<10} "
            self._bar = tqdm(desc=name, total=total, leave=False, bar_format=layout + "[{elapsed}]{postfix}")
        start = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.seconds[name] = self.seconds.get(name, 0.0) + elapsed
            bar, self._bar = self._bar, None
            if bar is not None:
                bar.close()
        if bar is None and not self.quiet:
            self._write(f"{name}: {elapsed:.2f} s")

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
        self._write(f"warning: {message}")

    def _write(self, line: str) -> None:
        if self._bar is not None:
            self._bar.write(redact(line), file=sys.stderr)
        else:
            print(redact(line), file=sys.stderr, flush=True)
