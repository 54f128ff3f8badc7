"""Checkpoints. A rerun replays the driver up to the last one, from the steps' reports, and goes on from there.

Scratch holds a folder for each attempt. In it `state` has a hash of the input's rows and the options, the topics
that are still needed, and the names of the files in `journal/`, which have the reports.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from fluidspark.backends.spark.messaging.transport import Placement, Saved
from fluidspark.backends.spark.session import setting
from fluidspark.engine.encoding import DamagedScratchError, decode, to_bytes
from fluidspark.storage.store import Store, join

CHECKPOINT_SECONDS = "spark.fluidspark.checkpointSeconds"

_FORMAT = 6
_SECONDS = 120
_MOST_SHARE = 0.1  # of the run's time that checkpoints may take


class Schedule:
    """When cached messages are next stored. Messages that are in storage anyway get a checkpoint after each job."""

    def __init__(self, session: SparkSession, losses: int) -> None:
        self._interval = float(setting(session, CHECKPOINT_SECONDS) or _SECONDS) / 4**losses
        self._next = time.monotonic() + self._interval

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def storing(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        spent = (now := time.monotonic()) - start
        self._next = now + (self._interval and max(self._interval, spent / _MOST_SHARE))


class Journal:
    def __init__(self, store: Store, scratch: str) -> None:
        self.store, self._scratch = store, scratch
        self.folder = join(scratch, uuid.uuid4().hex[:12])
        self.saved_steps = 0  # by an earlier attempt
        self.saved_topics: dict[str, Saved] = {}
        self._state: dict[str, Any] = {}
        self._entries: dict[int, Any] = {}  # those to replay, and then those to write
        self._unread: list[int] = []

    def resume(self, key: str, blocks: Placement) -> Placement:
        """Take over an earlier attempt with this key, remove all others, and give the layout of the blocks."""
        self._state = {"key": [key, _FORMAT], "blocks": blocks, "files": []}
        attempts = (
            [join(self._scratch, name) for name in self.store.list(self._scratch)] if self._scratch else []
        )
        for attempt in attempts:
            try:
                state = self._read(join(attempt, "state")) if attempt != self.folder else {}
            except DamagedScratchError:
                continue
            if state.get("key") == [key, _FORMAT]:
                self.folder, self._state, self._entries = attempt, state, {}
                self.saved_steps, self._unread = state["steps"], list(state["files"])
                self.saved_topics = {each["name"]: Saved.of(each) for each in state.pop("topics")}
                break
        for attempt in attempts:
            if attempt != self.folder:
                self.store.delete(attempt)
        return Placement(*self._state["blocks"])

    def replay(self, step: int, name: str) -> list:
        while step not in self._entries and self._unread:
            self._entries |= dict(self._read(join(self.folder, "journal", str(self._unread.pop(0)))))
        recorded, reports = self._entries.pop(step, (None, []))
        if recorded != name:
            raise DamagedScratchError(join(self.folder, "journal"))
        return list(reports)

    def record(self, step: int, name: str, reports: list) -> None:
        self._entries[step] = (name, reports)

    def checkpoint(self, steps: int, topics: list[Saved]) -> None:
        """The first so many steps are all on record, and the `topics` in storage."""
        if self._entries:
            self.store.write_bytes(
                join(self.folder, "journal", str(steps)), to_bytes(list(self._entries.items()))
            )
            self._entries, self._state["files"] = {}, [*self._state["files"], steps]
            state = self._state | {"steps": steps, "topics": [each.plain() for each in topics]}
            self.store.write_bytes(join(self.folder, "state"), to_bytes(state))

    def _read(self, path: str) -> Any:
        try:
            return decode(self.store.read_bytes(path), path)
        except OSError:
            raise DamagedScratchError(path) from None
