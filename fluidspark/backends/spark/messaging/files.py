"""A partition's messages on one topic as a file, which a worker maps: what it skips is never read.

A file holds the messages, a list of (receiver, sender, item, start, end), and that list's length.
"""

import mmap
import os
import uuid
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fluidspark.backends.spark.messaging.transport import Arrived, Encoded
from fluidspark.engine.encoding import DamagedScratchError, checksum_of, decode, to_bytes

_MOST_VERIFIED = 20_000

_verified: set[tuple[object, ...]] = set()


def write_messages(path: Path, messages: list[Encoded]) -> None:
    partial, listing = path.with_name(f".{uuid.uuid4().hex}"), []
    try:
        with open(partial, "wb") as file:
            for *address, pieces in messages:
                start = file.tell()
                file.writelines(piece.data for piece in pieces)
                listing.append((*address, start, file.tell()))
            footer = to_bytes(np.array(listing))
            file.write(footer + len(footer).to_bytes(8, "little"))
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_messages(path: Path, wanted: Callable[[np.ndarray], np.ndarray]) -> list[Arrived]:
    """Those whose receivers are `wanted`. A worker verifies them once, and again if the file has changed."""
    try:
        with open(path, "rb") as file:
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
            status = os.fstat(file.fileno())
    except (FileNotFoundError, ValueError):
        raise DamagedScratchError(path) from None
    listing = decode(data[-8 - int.from_bytes(data[-8:], "little") : -8], path)
    listing = listing[wanted(listing[:, 0])]
    version = (path, status.st_ino, status.st_size, status.st_ctime_ns, hash(listing.tobytes()))
    messages = [
        Arrived(
            to, sender, item, checksum_of(data[start:]), decode(data[start:end], path, version in _verified)
        )
        for to, sender, item, start, end in listing.tolist()
    ]
    if len(_verified) >= _MOST_VERIFIED:
        _verified.clear()
    _verified.add(version)
    return messages
