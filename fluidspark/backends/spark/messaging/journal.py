"""The record of a run's finished steps. A rerun replays it, and so goes on from the last saved step.

Scratch holds a folder for each attempt: `key` (a hash of the input's rows and the options), `journal/N` (the
reports of step N), and `N/` (the messages of step N that are still needed).
"""

import uuid
from typing import Any

from fluidspark.backends.spark.messaging.encoding import DamagedScratchError, decode, to_bytes
from fluidspark.storage.store import Store, join


class Journal:
    def __init__(self, store: Store, scratch: str) -> None:
        self.store, self._scratch = store, scratch
        self.folder = join(scratch, uuid.uuid4().hex[:12])
        self.saved_steps = 0  # by an earlier attempt
        store.make_folder(self.folder)

    def resume(self, key: str, blocks: int) -> int:
        """Take over an earlier attempt with this key, remove all others, and return the number of blocks."""
        attempts = [join(self._scratch, name) for name in self.store.list(self._scratch)]
        for attempt in attempts:
            try:
                stored = self._read(join(attempt, "key"))
            except DamagedScratchError:
                continue
            if stored["key"] == key:
                self.folder, blocks = attempt, stored["blocks"]
                self.saved_steps = sum(name.isdecimal() for name in self.store.list(join(attempt, "journal")))
                break
        else:
            self.store.write_bytes(join(self.folder, "key"), to_bytes({"key": key, "blocks": blocks}))
        for attempt in attempts:
            if attempt != self.folder:
                self.store.delete(attempt)
        return blocks

    def replay(self, step: int, name: str) -> Any:
        path = join(self.folder, "journal", str(step))
        entry = self._read(path)
        if entry["name"] != name:
            raise DamagedScratchError(path)
        return entry["outcome"]

    def record(self, step: int, name: str, outcome: Any) -> None:
        self.store.write_bytes(
            join(self.folder, "journal", str(step)), to_bytes({"name": name, "outcome": outcome})
        )

    def _read(self, path: str) -> Any:
        try:
            return decode(self.store.read_bytes(path), path)
        except OSError:
            raise DamagedScratchError(path) from None
