"""Ordinary files that are easy to misread. Each is read rightly, or stops with the option that settles it."""

import gzip
import itertools
import json
import lzma
import random
import uuid

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import fluidspark
from fluidspark.backends.spark import reading
from fluidspark.cli import main
from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.text import parsing

# Two cliques of four, and a bridge.
PAIRS = [*itertools.combinations(range(4), 2), *itertools.combinations(range(4, 8), 2), (3, 4)]
NAMES = ["ann", "bo", "cy", "di", "ed", "flo", "gus", "hal"]
NAMED = [(NAMES[a], NAMES[b]) for a, b in PAIRS]
GRAPH = nx.Graph(NAMED)
MATRIX = nx.to_pandas_adjacency(GRAPH, NAMES, dtype=int)
CSV = "".join(f"{a},{b}\n" for a, b in [("src", "dst"), *NAMED])
ON_SPARK = [pytest.mark.spark, pytest.mark.slow]


def lines(pattern, pairs=NAMED):
    return "".join(pattern.format(a, b, n=n) + "\n" for n, (a, b) in enumerate(pairs))


def neighbours(pattern, joiner):
    return "".join(pattern.format(name, joiner.join(GRAPH[name])) + "\n" for name in NAMES)


@pytest.fixture(params=["local", pytest.param("spark", marks=ON_SPARK)])
def detect(request, monkeypatch):
    if request.param == "spark":
        request.getfixturevalue("spark")
        monkeypatch.setattr(reading, "DRIVER_TEXT_BYTES", 0)
    return lambda path, **options: fluidspark.detect(path, engine=request.param, **options)


def shape(result):
    return tuple(result.summary[name] for name in ("vertices", "edges", "communities"))


READ = {
    "net.sif": "ann pp bo cy di\nbo pd cy di\ncy pp di\n" + lines("{} pp {}", NAMED[6:]) + "hal\n",
    "triples.tsv": "".join(f"{a}\t{['knows', 'likes'][n % 2]}\t{b}\n" for n, (a, b) in enumerate(NAMED)),
    "arrows.txt": lines("{} --> {}", PAIRS),
    "tuples.txt": lines("({}, {})", PAIRS),
    "lists.txt": lines("['{}', '{}'],"),
    "gephi.csv": MATRIX.to_csv(sep=";"),
    "r.txt": MATRIX.to_csv(sep=" ", index_label=False),
    "g.adjlist": "\n".join(["# made by networkx", *nx.generate_adjlist(GRAPH)]),
    "g.col": "c cliques\np edge 8 13\n" + lines("e {} {}", [(a + 1, b + 1) for a, b in PAIRS]),
    "optional.net": "# from to weight\n" + lines("{} {}", PAIRS[:-1]) + "3 4 0.25\n",
    "links.net": "# Infomap\n*Vertices 8\n*Links\n# a b\n"
    + lines("{} {}", [(a + 1, b + 1) for a, b in PAIRS]),
    "records.json": json.dumps([{"from": a, "to": b} for a, b in NAMED], indent=2),
    "pairs.json": json.dumps(PAIRS),
    "node-link.json": json.dumps(nx.node_link_data(GRAPH, edges="links")),
    "d3.json": json.dumps(
        {"nodes": [{"name": n} for n in NAMES], "links": [{"source": a, "target": b} for a, b in PAIRS]},
        indent=1,
    ),
    "cytoscape.json": json.dumps(nx.cytoscape_data(GRAPH)),
    **{
        f"{orient}.json": pd.DataFrame(NAMED, columns=["src", "dst"]).to_json(orient=orient)
        for orient in ("columns", "split", "table")
    },
    "e.csv.xz": lzma.compress(CSV.encode()),
    "e.csv.zst": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "e.csv.lz4": pa.compress(CSV.encode(), "lz4", asbytes=True),
}


@pytest.mark.parametrize("name", READ)
def test_it_is_read(detect, write, name):
    result = detect(write(READ[name], name))
    assert shape(result) == (8, 13, 2)
    assert set(result.as_dict()) in (set(NAMES), set(range(8)), set(range(1, 9)))


LAYERED = [(layer, a + 1, b + 1) for layer in (1, 2, 3) for a, b in PAIRS]
NEAREST = [
    [5 * (n // 4 * 4 + (n + step) % 4) for step in range(4)] for n in random.Random(0).sample(range(8), 8)
]
ENDS = {"src": 2, "dst": 3}
STOPPED = {
    "contacts.dat": (
        "".join(f"{400 + n // 2 * 20} {a} {b}\n" for n, (a, b) in enumerate(PAIRS * 2)),
        ENDS,
        13,
    ),
    "times.csv": (lines("2024-01-{n:02} 10:00,{},{}"), ENDS, 13),
    "multiplex.edges": ("".join("{} {} {} 1\n".format(*row) for row in LAYERED), ENDS, 13),
    "relation.txt": (lines("{} cites {}", PAIRS), {"src": 1, "dst": 3}, 13),
    "commas.tsv": (neighbours("{}\t{}", ","), {"format": "adjlist"}, 13),
    "ragged.txt": (neighbours("{} {}", " "), {"format": "adjlist"}, 13),
    "colons.txt": (neighbours("{}: {}", " "), {"format": "adjlist"}, 13),
    "nearest.txt": ("".join("{} {} {} {}\n".format(*row) for row in NEAREST), {"format": "adjlist"}, 12),
    "numbered.csv": (pd.DataFrame(MATRIX.to_numpy()).to_csv(index=False), {"format": "matrix"}, 13),
    "weighted.txt": ((MATRIX * 0.5).to_csv(index=False, header=False, sep=" "), {"format": "matrix"}, 13),
    "wide.csv": (MATRIX.iloc[:, :5].to_csv(index=False, header=False), {"format": "matrix"}, 17),
}


@pytest.mark.parametrize("name", STOPPED)
def test_it_stops_and_the_option_settles_it(detect, write, name):
    content, options, edges = STOPPED[name]
    for skip in (False, True):
        with pytest.raises(InputError, match=" ".join(f"--{key} {value}" for key, value in options.items())):
            detect(write(content, name), skip_bad_rows=skip)
    assert detect(write(content, name), **options).summary["edges"] == edges


@pytest.mark.parametrize("seed", range(40))
def test_plain_edge_lists_with_more_columns_are_not_stopped(write, seed):
    rng = np.random.default_rng(seed)
    vertices, rows = int(rng.choice([30, 300, 30_000])), int(rng.choice([25, 500]))
    pairs = np.unique(rng.integers(vertices, size=(rows, 2)), axis=0)
    pairs = rng.permutation(pairs) if seed % 2 else pairs
    more = [
        rng.integers(1, 6, len(pairs)),
        rng.random(len(pairs)),
        10**9 + rng.integers(10**6, size=len(pairs)),
    ]
    table = pd.DataFrame(pairs).assign(**{f"c{n}": more[n] for n in rng.permutation(3)[: 1 + seed % 3]})
    result = fluidspark.detect(write(table.to_csv(index=False, header=False)), "lpa")
    assert set(result.as_dict()) == set(pairs.ravel())


@pytest.mark.parametrize("second", ["Account", "Account.1"])
def test_two_pairs_of_ends_stop(detect, write, second):
    path = write(f"From Bank,Account,To Bank,{second}\n" + lines("1,{},2,{}"))
    with pytest.raises(InputError, match="--src and --dst"):
        detect(path)
    assert shape(detect(path, src=2, dst=4)) == (8, 13, 2)


def test_most_rows_are_never_to_be_skipped(detect, write):
    with pytest.raises(InputError, match="most rows") as caught:
        detect(write("src,dst\n1,2\n" + lines("{},{},x")))
    assert "skip" not in str(caught.value)


def test_a_sheet_may_hold_a_matrix(tmp_path):
    MATRIX.to_excel(tmp_path / "matrix.xlsx")
    assert shape(fluidspark.detect(tmp_path / "matrix.xlsx")) == (8, 13, 2)


def test_vertices_come_from_the_column_that_holds_the_ids(detect, write):
    listed = write(
        "id,rank,title\n" + "".join(f"u-{n},{n},{name}\n" for n, name in enumerate([*NAMES, "ivy"])), "v.csv"
    )
    assert set(detect(write(CSV), vertices=listed).as_dict()) == {*NAMES, "ivy"}
    lonely = write("id,age\nivy,30\n", "lonely.csv")
    assert set(detect(write(CSV), vertices=lonely).as_dict()) == {*NAMES, "ivy"}


@pytest.mark.parametrize("algorithm", ["multifluid", "lpa"])
def test_a_zero_weight_ties_nothing(detect, write, algorithm):
    rows = "".join(f"{a},{b},{int(b < 4)}\n" for a, b in itertools.combinations(range(7), 2))
    result = detect(write("src,dst,weight\n" + rows), weight="weight", algorithm=algorithm)
    assert result.as_sets() == [{0, 1, 2, 3}, {4}, {5}, {6}] and result.summary["weightless_rows"] == 15


@pytest.mark.parametrize("name", ["signed.csv", "signed.parquet"])
def test_a_least_weight_drops_edges_and_keeps_their_ends(detect, tmp_path, name):
    table = pd.DataFrame([(1, 2, 1), (2, 3, -1), (3, 4, 0.5), (4, 5, 0.4)], columns=["src", "dst", "w"])
    getattr(table, f"to_{name[7:]}")(path := tmp_path / name, index=False)
    with pytest.raises(InputError, match="--min-weight"):
        detect(path, weight="w")
    with pytest.raises(InputError, match="give --weight"):
        detect(path, min_weight=0.5)
    result = detect(path, weight="w", min_weight=0.5)
    assert result.as_sets() == [{1, 2}, {3, 4}, {5}]
    scores = fluidspark.evaluate(
        result, edges=path, weight="w", min_weight=0.5, engine=result.summary["engine"]
    )
    assert (scores["edges"], scores["vertices_outside_graph"]) == (2, 0)


def test_minus_one_is_no_label(detect, write):
    seeds = write(
        "id,label\n" + "".join(f"{name},{ {0: 0, 7: 1}.get(n, -1) }\n" for n, name in enumerate(NAMES)),
        "s.csv",
    )
    result = detect(write(CSV), algorithm="lpa", init=seeds)
    assert shape(result) == (8, 13, 2) and "-1 is read as no label" in result.summary["notes"]
    two_classes = {name: -1 if n < 4 else 1 for n, name in enumerate(NAMES)}
    assert fluidspark.evaluate(result, two_classes)["compared_vertices"] == 8


@pytest.mark.parametrize("content", ["0\t1\t2\t3\n4\t5\t6\t7\n", "# groups\n3 2 1 0\n7 6 5\n"])
def test_a_truth_may_have_a_community_on_each_line(detect, write, content):
    assert detect(write(lines("{} {}", PAIRS)), truth=write(content, "groups.txt")).summary[
        "nmi"
    ] == pytest.approx(1)


def test_declared_nodes_stay_apart(write):
    nodes = "".join(f'<node id="{name}"/>' for name in ("7", "7.0", "8"))
    path = write(f'<graphml><graph>{nodes}<edge source="7" target="8"/></graph></graphml>', "g.graphml")
    assert fluidspark.detect(path).as_sets() == [{"7", "8"}, {"7.0"}]


def test_weights_over_time_add_up(write):
    values = "".join(f'<attvalue for="w" value="{value}" start="{value}"/>' for value in (2, 3))
    declared = '<attributes class="edge"><attribute id="w" title="Weight"/></attributes>'
    edges = f'<edge source="a" target="b"><attvalues>{values}</attvalues></edge>'
    edges += '<edge source="b" target="c" weight="4"/>'
    summary = fluidspark.detect(
        write(f"<gexf><graph>{declared}<edges>{edges}</edges></graph></gexf>", "g.gexf"), weight="weight"
    ).summary
    assert summary["total_weight"] == 9 and "added up" in summary["notes"]


def test_a_skew_matrix_and_a_project_that_begins_with_a_partition(write):
    skew = write("%%MatrixMarket matrix array real skew-symmetric\n4 4\n1\n0\n2\n3\n0\n4\n", "m.mtx")
    project = write(
        "*Partition x\n*Vertices 2\n1\n2\n*Network y\n*Vertices 4\n*Arcs\n1 2\n3 4\n*Vector z\n*Vertices 1\n5\n",
        "p.paj",
    )
    assert [fluidspark.detect(path).summary["edges"] for path in (skew, project)] == [4, 2]


@pytest.mark.parametrize("blocks", [1, 3])
def test_ids_that_look_alike_get_a_warning(detect, write, capsys, blocks):
    rows = 'src,dst\nAnna,anna\n"Anna ",Zoe\nRen\u00e9,Rene\u0301\nbob,Zoe\n'
    assert detect(write(rows), blocks=blocks).summary["vertices"] == 7
    assert "warning: 5 ids differ from another only in case" in (said := capsys.readouterr().err)
    assert "'Anna' and 'Anna '" in said
    detect(write(CSV.title()), blocks=blocks)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("stray_first", [False, True])
def test_a_stray_byte_is_a_bad_row(detect, write, stray_first):
    plain, names, stray = (
        lines("a{n},b{n}", [(0, 0)] * 30_000).encode(),
        "José,Zoë\n".encode(),
        b"caf\xe9,b\n",
    )
    path = write(b"src,dst\n" + (stray + plain + names if stray_first else plain + names + stray))
    with pytest.raises(InputError, match="not UTF-8"):
        detect(path)
    result = detect(path, algorithm="lpa", skip_bad_rows=True)
    assert "José" in result.as_dict() and result.summary["skipped_rows"] == 1


def test_feather(detect, tmp_path):
    feather.write_feather(pd.DataFrame(NAMED, columns=["src", "dst"]), tmp_path / "e.feather")
    assert shape(detect(tmp_path / "e.feather")) == (8, 13, 2)


UUIDS = [uuid.UUID(int=random.Random(n).getrandbits(128)).bytes for n in range(8)]


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(), pa.binary(16)], ids=str)
def test_ids_that_are_bytes_come_back_as_such(detect, tmp_path, kind):
    keys = UUIDS if kind != pa.binary() else [key[: 13 + n] for n, key in enumerate(UUIDS)]
    ends = [pa.array([keys[pair[end]] for pair in PAIRS], kind) for end in (0, 1)]
    pq.write_table(pa.table(ends, ["src", "dst"]), path := tmp_path / "e.parquet")
    (result := detect(path)).write(out := tmp_path / "out")
    stored = pq.read_table(out / "partitions")["id"]
    assert stored.type == (kind if result.summary["engine"] == "local" else pa.binary())
    assert [getattr(key, "bytes", key) for key in stored.to_pylist()] == sorted(keys)
    assert detect(path, init=out, match=out, truth=out).summary["nmi"] == pytest.approx(1)
    assert main(["export", str(out), "-o", str(tmp_path / "g.graphml")]) == 0


def test_remote_files_of_these_kinds(spark, remote, write, tmp_path):
    table = pa.table(
        [*map(pa.array, zip(*PAIRS, strict=True)), pa.array(UUIDS[:1] * 13, pa.uuid())], ["src", "dst", "key"]
    )
    pq.write_table(table, unused := tmp_path / "unused.parquet")
    feather.write_feather(table, arrow := tmp_path / "e.arrow")
    others = [write(READ[name], name) for name in ("e.csv.zst", "e.csv.xz", "records.json", "gephi.csv")]
    for path in (unused, arrow, *others):
        assert shape(fluidspark.detect(remote(path))) == (8, 13, 2), path
    for path in (unused, arrow):
        assert fluidspark.detect(path, where="dst < 4").summary["edges"] == 6


RECORDS = [
    {"type": "relationship", "start": {"id": a}, "end": {"id": b}, "about": {"cost": 2.0}} for a, b in NAMED
]
NESTED = {"src": "start.id", "dst": "end.id", "weight": "about.cost"}


@pytest.mark.parametrize("form", ["jsonl", "json", "parquet", "orc", "feather", "pandas"])
def test_nested_fields(detect, write, tmp_path, form):
    source = tmp_path / f"edges.{form}"
    if form == "jsonl":
        nodes = [{"type": "node", "id": name, "labels": ["Person"]} for name in NAMES]
        write("\n".join(map(json.dumps, nodes + RECORDS)), source.name)
    elif form == "json":
        write(json.dumps(RECORDS), source.name)
    elif form == "pandas":
        source = pd.DataFrame(RECORDS)
    else:
        getattr(pd.DataFrame(RECORDS), f"to_{form}")(source)
    assert detect(source, **NESTED).summary["total_weight"] == 26
    with pytest.raises(InputError):
        detect(source, **NESTED | {"src": "start.name"})


def test_nested_fields_of_a_spark_frame(spark):
    frame = spark.createDataFrame(pa.Table.from_pylist(RECORDS))
    assert fluidspark.detect(frame, **NESTED).summary["total_weight"] == 26


def test_a_file_past_the_unpacking_limit_is_refused_before_it_is_parsed(write, monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_FREE_BYTES", 2**20)
    monkeypatch.setattr(parsing.Parser, "tables", lambda *_: pytest.fail("it was parsed"))
    with pytest.raises(InputError, match="decompresses to over"):
        fluidspark.detect(write(gzip.compress(b"1,2\n" * 2**22), "e.csv.gz"))
