"""A tiny graph waits for no compiler, and gets the very same tables."""

import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluidspark
from fluidspark.core.jit import interpreting, kernel

CASES = [
    {},
    {"weight": "weight"},
    {"resolution": 1},
    {"weight": "weight", "resolution": [0.5, 2]},
    {"directed": True},
    {"weight": "signed", "signed": True},
    {"objective": "cpm", "resolution": 0.1},
    {"max_size": 6, "min_size": 2},
    {"algorithm": "multifluid", "k": 9},
    {"explain": True, "overlap": True},
    {"max_task_edges": 40, "blocks": 3},
]


def nested_edges(seed):
    rng = np.random.default_rng(seed)
    vertices = rng.integers(30, 90)
    src = rng.integers(vertices, size=3 * vertices)
    spans = rng.choice([6, 24, vertices], len(src), p=[0.75, 0.2, 0.05])
    dst = np.where(rng.random(len(src)) < 0.1, 0, src - src % spans + rng.integers(spans))
    ids = [np.arange(400), rng.integers(-(2**62), 2**62, 400), np.array([f"vertex é{n}" for n in range(400)])]
    weights = rng.lognormal(0, 2, len(src))
    ends = {"src": ids[seed % 3][src], "dst": ids[seed % 3][dst]}
    return pd.DataFrame(ends | {"weight": weights, "signed": np.where(spans > 6, -weights, weights)})


def tables_of(seeds):
    found = []
    for seed in seeds:
        edges, options = nested_edges(seed), CASES[seed % len(CASES)]
        results = [fluidspark.detect(edges, seed=seed, **options)]
        if "k" not in options:
            results.append(fluidspark.detect(edges[9:], init=results[0], **options))
        for result in results:
            found += [
                ((seed, name), table)
                for name, table in result.tables.items()
                if name not in ("run", "timings")
            ]
    return found


def interpret(seeds):
    interpreting._MOST_SECONDS = math.inf
    sys.stdout.buffer.write(pickle.dumps(tables_of(seeds)))


@pytest.mark.slow
def test_the_twins_give_the_kernels_bits_and_nothing_is_compiled(tmp_path, monkeypatch):
    seeds = range(len(CASES))
    script = f"from {__name__} import interpret; interpret({seeds})"
    environment = os.environ | {"FLUIDSPARK_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd=Path(__file__).parents[2]
    )
    monkeypatch.setattr(interpreting, "_MOST_SECONDS", 0)
    for (case, table), (_, expected) in zip(pickle.loads(said), tables_of(seeds), strict=True):
        assert table.equals(expected), case
    assert not list(tmp_path.iterdir())


def test_what_python_cannot_run_is_compiled_and_counts_once(monkeypatch):
    monkeypatch.setattr(interpreting, "_MOST_SECONDS", math.inf)
    monkeypatch.setattr("fluidspark.core.jit.cache.cache_folder", lambda: None)

    @kernel
    def wrap(values):
        values[0] += 1
        values[1] = np.int64(2**16 + 5)

    values = np.zeros(2, np.int16)
    with interpreting.interpreting(True):
        wrap(values)
    assert values.tolist() == [1, 5]
