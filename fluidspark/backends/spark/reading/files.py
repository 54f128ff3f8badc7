"""Files as Spark sees them: their names, their lines and their bytes."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import groupby, pairwise
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from fluidspark.backends.spark.storage.paths import VOLUMES, literal_path, spark_uri
from fluidspark.core.arrow import to_numpy
from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.files import BLOCK_BYTES, InputFile, check_document_size, codec_of
from fluidspark.readers.formats import DOCUMENTS, EXTENSIONS, format_by_content
from fluidspark.readers.text.lines import head_budget, head_of, wide_encoding

_PATH = "_metadata.file_path"
_LISTING_TASKS = 64


def strict_reader(session: SparkSession) -> DataFrameReader:
    """Whatever the session's settings, a damaged or vanished file is an error."""
    return session.read.options(ignoreCorruptFiles="false", ignoreMissingFiles="false")


def spark_can_open(file: InputFile) -> bool:
    """Hadoop hides some names and trips over a colon. A pipe or a sheet is in this process alone."""
    name = file.path.rpartition("/")[2]
    return file.content is None and not name.startswith(("_", ".")) and ":" not in name


def _load(kind: str, files: list[InputFile], session: SparkSession) -> DataFrame:
    paths = list(dict.fromkeys(literal_path(spark_uri(file.path, session)) for file in files))
    return strict_reader(session).format(kind).option("recursiveFileLookup", "true").load(paths)


def _key(keyed: bool) -> Column:
    """Stands for a row's file in 8 bytes, where its path would outweigh the row."""
    return (F.xxhash64(_PATH) if keyed else F.lit(0).cast("bigint")).alias("key")


def _plain(uri: str) -> str:
    """A path on a mounted disk has no scheme."""
    return re.sub(rf"^file:(//)?|^dbfs:(?={VOLUMES})", "", uri)


def file_keys(files: list[InputFile], session: SparkSession) -> dict[str, int]:
    if len({file.path for file in files}) == 1:
        return {files[0].path: 0}
    listed = _load("binaryFile", files, session).select(F.col(_PATH), _key(True)).collect()
    keys = {_plain(unquote(uri)): key for uri, key in listed}
    if unseen := [file.name for file in files if _plain(file.path) not in keys]:
        raise InputError(
            f"Spark does not see {unseen[0]}: put it where the driver and all executors reach it"
        )
    return {file.path: keys[_plain(file.path)] for file in files}


def lines_of(files: list[InputFile], keyed: bool, session: SparkSession) -> DataFrame:
    """Lines as undecoded bytes. With their line feeds, a batch's data is a piece of the file."""
    line = F.concat(F.col("value").cast("binary"), F.lit(b"\n")).alias("line")
    start = F.col("_metadata.file_block_start").alias("start")
    return _load("text", files, session).select(_key(keyed), start, line)


def whole_files(files: list[InputFile], keyed: bool, session: SparkSession) -> DataFrame:
    return _load("binaryFile", files, session).select(_key(keyed), "content")


def line_blocks(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[int, int], bytes]]:
    """The rows of `lines_of` joined up again, with the file's key and the block's start."""
    for batch in batches:
        if not len(batch):
            continue
        keys, starts = to_numpy(batch["key"]), to_numpy(batch["start"])
        lines = batch["line"].cast(pa.large_binary())
        offsets = np.frombuffer(lines.buffers()[1], np.int64, len(lines) + 1, lines.offset * 8)
        data = memoryview(lines.buffers()[2])
        cuts = [0, *(np.flatnonzero((keys[1:] != keys[:-1]) | (starts[1:] != starts[:-1])) + 1), len(batch)]
        for first, last in pairwise(cuts):
            for begin in range(offsets[first], offsets[last], BLOCK_BYTES):
                piece = bytes(data[begin : min(begin + BLOCK_BYTES, offsets[last])])
                yield (int(keys[first]), int(starts[first])), piece


def _listing(pattern: str, session: SparkSession, recursive: bool) -> DataFrame:
    return strict_reader(session).format("binaryFile").option("recursiveFileLookup", recursive).load(pattern)


def _name_of(uri: str) -> str:
    return re.sub(r"^file:/+", "file:/", unquote(uri))


def names_under(pattern: str, session: SparkSession, recursive: bool = True) -> list[str]:
    """The files under a path or pattern, with no job."""
    return sorted(set(map(_name_of, _listing(pattern, session, recursive).inputFiles())))


def filled_under(pattern: str, session: SparkSession) -> set[str]:
    """The files under a path or pattern that are not empty. This takes a Spark job."""
    rows = _listing(pattern, session, True).where("length > 0").select(_PATH).coalesce(_LISTING_TASKS)
    return {_name_of(row[0]) for row in rows.collect()}


def examine_remote(files: list[InputFile], session: SparkSession) -> list[InputFile]:
    """With sizes, and with the first lines of those that are text; the others are fetched when wanted."""
    if not files:
        return []
    keyed = len(files) > 1
    listed = _load("binaryFile", files, session).select(F.col(_PATH), "length", _key(keyed)).collect()
    facts = {_plain(unquote(uri)): (size, key) for uri, size, key in listed}
    files = [replace(file, size=facts.get(_plain(file.path), (0,))[0]) for file in files]
    empty = [file for file in files if not file.size]
    if not (files := [file for file in files if file.size]):
        return empty
    # Hadoop would pick a codec by these names, and needs native libraries or another framing for it.
    plain = [file for file in files if not file.path.endswith((".zst", ".zstd", ".lz4", ".xz"))]
    lines = lines_of(plain or files, keyed, session).where(F.col("start") == 0)
    budget = head_budget(len(files))
    if not plain:
        heads: dict[int, bytes] = {}
    elif keyed:
        heads = dict(lines.mapInArrow(partial(_heads, budget=budget), "key bigint, head binary").collect())
    else:
        heads = {0: head_of((bytes(row.line) for row in lines.limit(limits.HEAD_LINES).collect()), budget)}

    @lru_cache(maxsize=1)
    def fetch(file: InputFile) -> bytes:
        check_document_size(file.size, file.name)
        return bytes(whole_files([file], False, session).collect()[0].content)

    examined = []
    for file in files:
        head = bytes(heads.get(facts[_plain(file.path)][1], b""))
        compressed = file not in plain or codec_of(head) is not None
        document = (format_by_content(head) or EXTENSIONS.get(file.extension)) in DOCUMENTS
        in_lines = not (compressed or document or wide_encoding(head))
        examined.append(replace(file, fetch=partial(fetch, file), head=head if in_lines else None))
    return examined + empty


def _heads(batches: Iterable[pa.RecordBatch], budget: int) -> Iterator[pa.RecordBatch]:
    for (key, _), pieces in groupby(line_blocks(batches), key=lambda piece: piece[0]):
        yield pa.RecordBatch.from_pydict(
            {"key": [key], "head": [head_of((data for _, data in pieces), budget)]}
        )
