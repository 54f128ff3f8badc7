"""`fluidspark compile`: run the distributed methods once, and keep the kernels that they compiled.

A kernel is compiled for the types of its arguments, which follow the ids, the weights and the graph's size. So the
rehearsal has each kind. Whatever it misses is compiled where it is first needed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.api.assign import assign
from fluidspark.api.detect import detect
from fluidspark.core.jit import REHEARSING, SHIPPED, cache_folder, portable_processor
from fluidspark.core.progress import Progress
from fluidspark.engine.blocks.loading import sources_of
from fluidspark.engine.encoding import decode, to_bytes
from fluidspark.engine.exchange import MemoryExchange
from fluidspark.engine.pipeline import RunRequest, run_pipeline
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.readers.edges import EdgeList
from fluidspark.runs.settings import make_options

_PACKAGE = Path(__file__).parents[1]
_SIZES = (
    3000,
    210_000,
)  # vertices: the second is past each size at which labels widen or another path is taken
_REHEARSE = "from fluidspark.api.compile import rehearse; import sys; rehearse(sys.argv[1] == 'True')"


def compile_kernels(folder: Path | None = None) -> Path:
    """They stay in the user's cache as well, which makes the next time quick."""
    folder = folder or _PACKAGE / SHIPPED
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for stale in folder.glob("*.kernel"):
            stale.unlink()
    except OSError as error:
        raise InputError(
            f"cannot write in {folder} ({error.strerror}): run this as the package's owner"
        ) from None
    name, features = portable_processor()
    with tempfile.TemporaryDirectory() as spare:
        cache = (cache_folder() or Path(spare)) / "portable"
        settings = {
            "NUMBA_CPU_NAME": name,
            "NUMBA_CPU_FEATURES": features,
            "FLUIDSPARK_CACHE_DIR": str(cache),
            REHEARSING: spare,
        }
        commands = [[sys.executable, "-c", _REHEARSE, str(weighted)] for weighted in (False, True)]
        runs = [subprocess.Popen(each, env=os.environ | settings, cwd=_PACKAGE.parent) for each in commands]
        if any([run.wait() for run in runs]):  # noqa: C419
            raise FluidsparkError("the kernels could not be compiled")
        for used in os.listdir(spare):
            shutil.copyfile(cache / used, folder / used)
    return folder


def rehearse(weighted: bool) -> None:
    decode(to_bytes(0), "")
    for vertices in _SIZES:
        methods: list[dict] = [
            {},
            {"resolution": 1},
            {"k": vertices // 300},
            {"k": vertices // 3},
            {"algorithm": "lpa"},
            {"algorithm": "cdlp"},
        ]
        if vertices == _SIZES[0]:
            methods += [{"k": "auto"}, {"connected": True, "min_size": 3}, {"explain": True, "overlap": True}]
            methods += [{"objective": "cpm", "resolution": 0.1}, {"signed" if weighted else "directed": True}]
        for method in methods:
            for route in ({"blocks": 1}, {"blocks": 2, "max_task_edges": 0}):
                if not (weighted and method.get("algorithm") == "cdlp"):
                    _run(_edges(vertices, weighted, pa.int64()), method | route | {"max_supersteps": 30})
        for blocks in (1, 2) if vertices == _SIZES[0] else ():
            _run_a_night(_edges(vertices, weighted, pa.int64()), blocks)
        for method in ({}, {"k": 10}):  # so many blocks broadcast their labels
            _run(_edges(vertices, weighted, pa.int64()), method | {"blocks": 5, "max_task_edges": 0})
        coarsening = {"blocks": 2, "max_task_edges": vertices // 2}
        _run(_edges(vertices, weighted, pa.int64()), coarsening)
        for kind in (pa.int32(), pa.string()):
            for blocks in (1, 2):
                _run(_edges(vertices, weighted, kind), {"k": 2, "max_supersteps": 1, "blocks": blocks})


def _run(edges: pa.Table, given: dict) -> None:
    options = make_options(given | {"weight": "weight" if "weight" in edges.column_names else None})
    exchange = MemoryExchange(options.blocks or 1)
    loaded = exchange.load(sources_of(EdgeList(edges), {}, options, stamped=True))
    run_pipeline(exchange, loaded, edges["src"].type, RunRequest(options, Progress(quiet=True)))


def _run_a_night(edges: pa.Table, blocks: int) -> None:
    """With the edges of the last vertices as the new ones."""
    options: dict = {"blocks": blocks, "weight": "weight" if "weight" in edges.column_names else None}
    old = detect(
        edges.filter(pc.less(pc.max_element_wise(edges["src"], edges["dst"]), _SIZES[0] - 20)),
        max_size=12,
        **options,
    )
    detect(edges, init=old, match=old, max_size=12, **options)
    assign(old, edges, **options)


def _edges(vertices: int, weighted: bool, kind: pa.DataType) -> pa.Table:
    """Groups within groups, and a few small components beside them."""
    rng = np.random.default_rng(0)
    src = rng.integers(vertices, size=3 * vertices)
    spans = np.where(src < 300, 15, rng.choice([15, 300, vertices - 300], len(src), p=[0.8, 0.15, 0.05]))
    dst = np.where(spans > 300, 300, src - src % spans) + rng.integers(spans)
    ends = {"src": pa.array(src).cast(kind), "dst": pa.array(dst).cast(kind)}
    return pa.table(ends | ({"weight": rng.random(len(src)) + 0.5} if weighted else {}))
