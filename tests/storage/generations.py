"""Small results that can be told apart, for the tests of publishing and locking."""

import pyarrow as pa

from fluidspark.backends.local.backend import LOCAL
from fluidspark.runs.outputs import publishing
from fluidspark.storage import results
from fluidspark.storage.store import LocalStore


def tables_of(generation):
    extra = "levels" if generation == 1 else "events"
    names = ("partitions", "communities", extra, "run")
    return {name: pa.table({"generation": [generation] * 3, "format_version": [1] * 3}) for name in names}


def publish(folder, generation, overwrite=True):
    with publishing(folder, overwrite, LOCAL) as out:
        out.commit(tables_of(generation))


def generation_in(folder):
    """What a plain reader finds: None without _SUCCESS, or else the one generation that is there in full."""
    if not (folder / "_SUCCESS").exists():
        return None
    found = {}
    for file in folder.glob("[!.]*/*.parquet"):
        found.setdefault(file.parent.name, []).extend(results.read_arrow(LocalStore(), [str(file)])[0])
    generation = found["run"][0].as_py()
    assert found == {name: list(table[0]) for name, table in tables_of(generation).items()}
    return generation
