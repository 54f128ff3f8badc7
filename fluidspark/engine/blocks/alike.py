"""Text ids that differ only in case, in space around them or in their Unicode spelling. They stay apart."""

from typing import TypedDict
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import split_by
from fluidspark.core.arrow import positions, string_buffers, to_numpy
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.messages import Ids, Task, Topic

Variants = TypedDict("Variants", {"ids": pa.Array, "plain": pa.Array})
_VARIANTS = Topic[Variants]("variants")


def describe_alike(blocks: Blocks) -> str:
    """A warning, or nothing."""
    sending = blocks.exchange.run(_send_variants, blocks.ids, blocks.splitters)
    if not any(sending.reports):
        return ""
    found = [
        each
        for each in blocks.exchange.run(_find_alike, sending.received(_VARIANTS), blocks.ids).reports
        if each
    ]
    if not found:
        return ""
    count, (_, one, other) = sum(each[0] for each in found), min(found, key=lambda each: each[1:])
    shown = [
        (ascii if normalize("NFC", one) == normalize("NFC", other) else repr)(each[:60])
        for each in (one, other)
    ]
    return (
        f"{count:,} ids differ from another only in case, surrounding space or Unicode spelling, "
        f"as {shown[0]} and {shown[1]} do; they are different vertices"
    )


def _plain(texts: pa.Array) -> pa.Array:
    if string_buffers(texts)[1].max(initial=0) < 128:
        return pc.ascii_trim_whitespace(pc.ascii_lower(texts))
    return pc.utf8_trim_whitespace(pc.utf8_lower(pc.utf8_normalize(texts, "NFKD")))


def _send_variants(task: Task, own: Ids, splitters: pa.Array) -> bool:
    """Each id that is not in its plain form goes to the block that would hold that form."""
    if not len(own["ids"]):
        return False
    plain = _plain(own["ids"])
    rows = np.flatnonzero(to_numpy(pc.not_equal(plain, own["ids"]).cast(pa.int8())))
    variants, plain = ids.take(own["ids"], rows), ids.take(plain, rows)
    for owner, pick in split_by(ids.owners_of(plain, splitters), task.blocks) if len(rows) else ():
        _VARIANTS.send(task, owner, {"ids": ids.take(variants, pick), "plain": ids.take(plain, pick)})
    return len(rows) > 0


def _find_alike(task: Task, received: list[Variants], own: Ids) -> tuple[int, str, str] | None:
    """How many ids have a like one, and the least pair of them."""
    if not received:
        return None
    distinct, (codes,) = ids.encode([pa.concat_arrays([message["plain"] for message in received])])
    present = positions(distinct, own["ids"]) >= 0
    sizes = np.bincount(codes) + present
    if not len(rows := np.flatnonzero(sizes[codes] > 1)):
        return None
    variants = pa.concat_arrays([message["ids"] for message in received])
    code = codes[rows[ids.sort_order(ids.take(variants, rows))[0]]]
    group = ids.take(variants, np.flatnonzero(codes == code)).to_pylist() + [distinct[code].as_py()] * int(
        present[code]
    )
    one, other = sorted(group)[:2]
    return int(sizes[sizes > 1].sum()), one, other
