"""The files of a result: which ones are fluidspark's, and Arrow tables in and out of them.

A file is known as fluidspark's by its name alone: TABLE/part-fluidspark-TABLE-*.parquet. So no list can be
lost, and a copy of a table under another name is the user's. Names are never used twice, so a reader that
listed one result cannot open a file of the next.
"""

import contextlib
import re
import uuid
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fluidspark.core.threads import in_threads
from fluidspark.errors import InputError
from fluidspark.storage.store import Store, join

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
SUCCESS = "_SUCCESS"
STATE = ".fluidspark"  # inside a result's folder while a run is at work there, and after one has died
CORE_TABLES = ("partitions", "communities", "timings", "run")
RESULT_TABLES = (
    *CORE_TABLES,
    "bridges",
    "events",
    "fingerprints",
    "growth",
    "hierarchy",
    "levels",
    "links",
    "memberships",
    "node_events",
    "positions",
    "search",
    "snapshots",
    "tree",
)
DEFAULT_CUT = "default_cut"  # a column of `partitions`, where --cut or --max-size chose another
ID_COLUMNS = ("id", "leader", "src", "dst")  # those that name a vertex, in any table
ASSIGN = "assign"  # the `algorithm` in the `run` of that command

_ROWS_PER_FILE = 2**19
_THREADED_ROWS, _THREADED_FILES = 2**16, 4  # a smaller table is still cut up, for the threads that write it


def file_prefix(table: str) -> str:
    return f"part-fluidspark-{table}"


def is_own(table: str, name: str) -> bool:
    return re.fullmatch(rf"{re.escape(file_prefix(table))}-\d+-[\w.-]+\.parquet", name) is not None


def is_table_file(name: str) -> bool:
    return name.endswith(".parquet") and not name.startswith((".", "_"))


def own_files(store: Store, folder: str) -> list[str]:
    """The table files that fluidspark wrote in a folder, as TABLE/NAME."""
    found: list[str] = []
    for table in filter(str.isidentifier, store.list(folder)):
        with contextlib.suppress(PermissionError):  # a folder that cannot be read is someone else's
            found += [f"{table}/{name}" for name in store.list(join(folder, table)) if is_own(table, name)]
    return found


def replaced_files(store: Store, folder: str, tables: list[str]) -> list[str]:
    """The files that these tables supersede. A result and a generated graph can share a folder."""
    of_result = "run" in tables
    return [
        file
        for file in own_files(store, folder)
        if (table := file.partition("/")[0]) in tables or (table in RESULT_TABLES) == of_result
    ]


def check_folder(store: Store, folder: str, overwrite: bool, tables: Iterable[str] = CORE_TABLES) -> None:
    """Refuse a folder in which these tables would replace, or mix with, something that must stay."""
    if not store.exists(folder):
        return
    if not store.is_folder(folder):
        raise InputError(f"{folder} is a file, and a result is a folder: choose another -o")
    present = store.list(folder)
    owned = {path.partition("/")[0] for path in own_files(store, folder)}
    if SUCCESS in present and not owned:
        raise InputError(f"{folder} holds the output of another program: choose another -o")
    if SUCCESS in present and not overwrite:
        raise InputError(f"{folder} already holds a result: add --overwrite, or choose another -o")
    for table in filter(present.__contains__, tables):
        path = join(folder, table)
        foreign = [name for name in store.list(path) if not is_own(table, name)]
        if not store.is_folder(path) or any(map(is_table_file, foreign)) or (foreign and table not in owned):
            raise InputError(
                f"{path} is in the way, and fluidspark did not write all of it: move it, or choose another -o"
            )


def write_arrow(store: Store, folder: str, name: str, table: "pa.Table") -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    token = uuid.uuid4().hex[:12]
    repeating = [column for column in table.column_names if column not in ID_COLUMNS]

    # Ascending ids then take next to no room. Not every reader knows this encoding, so other tables go without.
    ascending = name == "fingerprints" and table["id"].type in (pa.int32(), pa.int64())
    layout = {
        "use_dictionary": repeating,
        "column_encoding": {"id": "DELTA_BINARY_PACKED"} if ascending else None,
    }

    files = max(
        1, -(-table.num_rows // _ROWS_PER_FILE), min(table.num_rows // _THREADED_ROWS, _THREADED_FILES)
    )
    rows = -(-table.num_rows // files)

    def write(part: int) -> None:
        sink = pa.BufferOutputStream()
        pq.write_table(table.slice(part * rows, rows), sink, **layout)
        path = join(folder, name, f"{file_prefix(name)}-{part:05}-{token}.parquet")
        store.write_bytes(path, sink.getvalue().to_pybytes())

    in_threads(write, range(files))


def data_files(store: Store, folder: str, name: str) -> list[str]:
    return [join(folder, name, file) for file in store.list(join(folder, name)) if is_table_file(file)]


def read_arrow(store: Store, files: list[str]) -> "pa.Table":
    import pyarrow as pa

    return pa.concat_tables([_read_file(store, path) for path in files], promote_options="permissive")


def _read_file(store: Store, path: str) -> "pa.Table":
    import pyarrow as pa
    import pyarrow.parquet as pq

    from fluidspark.core.arrow import buffer_reader

    data = store.read_bytes(path)
    try:
        return pq.ParquetFile(buffer_reader(data), coerce_int96_timestamp_unit="us").read()
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is damaged: restore it, or run the job again with --overwrite") from None


def read_runs(store: Store, folder: str) -> list[dict[str, Any]]:
    """The rows of a result's run table, once it is known to be complete and of a format that can be read."""
    if not store.exists(join(folder, SUCCESS)):
        if not store.exists(folder):
            raise InputError(f"{folder} does not exist")
        raise InputError(f"{folder} is not a finished result (it has no {SUCCESS}): run the job to its end")
    files = data_files(store, folder, "run")
    runs: list[dict[str, Any]] = read_arrow(store, files).to_pylist() if files else []
    if not runs or not isinstance(runs[0].get("format_version"), int):
        raise InputError(f"{folder} is not a fluidspark result: it has no run table")
    if runs[0]["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {runs[0]['format_version']}, and this fluidspark reads up to "
            f"{FORMAT_VERSION}: upgrade fluidspark"
        )
    return runs


def refuse_assignment(run: dict[str, Any], name: str) -> None:
    if run["algorithm"] == ASSIGN:
        raise InputError(f"{name} holds only what assign placed: give the result of detect or track")
