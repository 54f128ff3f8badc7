"""Folders, patterns, several inputs, Parquet and ORC, and the limits, on the local engine."""

import gzip
import os
import subprocess
import sys
import threading

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from fluidspark.readers import limits
from tests.readers.forms import zipped
from tests.readers.support import edges, load, refusal, rows_of


def test_a_folder_gives_its_data_files_once(write, tmp_path):
    write("src,dst\n1,2\n", "in/a.csv")
    write(gzip.compress(b"dst\tsrc\n4\t3\n"), "in/deeper/b.tsv.gz")
    write("src,dst\n", "in/only-header.csv")
    for name in ("_SUCCESS", ".a.csv.crc", "README.txt", "_temporary/c.csv", ".hidden/d.csv"):
        write("8,9\n", f"in/{name}")
    write("", "in/empty.csv")
    assert edges(tmp_path / "in") == [(1, 2), (3, 4)]
    assert edges([tmp_path / "in/a*.csv", f"file://{tmp_path}/in/{{a,z}}.csv"]) == [(1, 2)]
    assert edges(tmp_path / "in/**/*.gz") == [(3, 4)]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["lender,borrower\n1,2\n", "borrower,lender\n4,3\n"], [(1, 2), (3, 4)]),
        (["src,dst\n1,2\n", "3,4\n"], [(1, 2), (3, 4)]),
        (["src,dst\n1,2\n", "x,To,From\n0,4,3\n"], [(1, 2), (3, 4)]),
        (["1,2\n", "3,04\n"], [("1", "2"), ("3", "04")]),
        (
            ["ann,bo\nbo,cy\n", "di,ed\nfay,gus\n"],
            [("ann", "bo"), ("bo", "cy"), ("di", "ed"), ("fay", "gus")],
        ),
        (["lender,borrower\n1,2\n", "lender,borrower\ndi,ed\n"], [("1", "2"), ("di", "ed")]),
    ],
)
def test_each_file_has_its_own_header(write, texts, expected):
    assert edges([write(text, f"{place}.csv") for place, text in enumerate(texts)]) == expected


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["Source,Target\n1,2\n", "Id,Label\n1,one\n"], "only the files of edges"),
        (["w,src,dst\n9,1,2\n", "3,4,9\n"], "lacks the header"),
        (["1,2\n", '{"src": 1, "dst": 2}\n'], "name the files"),
        (["lender,borrower\nann,bo\n", "lender,borrower\ndi,ed\n"], "--header"),
    ],
)
def test_files_that_do_not_belong_together(write, tmp_path, texts, words):
    for place, text in enumerate(texts):
        write(text, f"{place}.csv")
    assert words in refusal(tmp_path)


def test_partition_folders_are_columns(write, tmp_path):
    write("1,2\n", "text/day=2024-01-01/a.csv")
    write("2,3\n", "text/day=2024-01-02/a.csv")
    assert edges(tmp_path / "text", time="day") == [(1, 2, "2024-01-01"), (2, 3, "2024-01-02")]
    pq.write_to_dataset(
        pa.table({"a": [1], "b": [2], "zone": ["x/y"]}), tmp_path / "lake", partition_cols=["zone"]
    )
    assert edges(tmp_path / "lake", time="zone") == [(1, 2, "x/y")]


@pytest.mark.parametrize("save", [pq.write_table, orc.write_table])
def test_columnar_files_are_known_by_content(tmp_path, write, save):
    save(pa.table({"w": [0.5], "to": ["7"], "from": [7]}), tmp_path / "data")
    content = (tmp_path / "data").read_bytes()
    assert edges(tmp_path / "data", weight="w") == [("7", "7", 0.5)]
    assert edges(write(zipped(data=content), "data.zip")) == [("7", "7")]
    assert "cut short" in refusal(write(content[:-9], "cut"))


def test_text_that_begins_like_a_signature(write):
    assert edges(write("PAR1,ORC2\nORC2,BZh9\n")) == [("PAR1", "ORC2"), ("ORC2", "BZh9")]


def test_bad_rows_of_parquet_are_counted(tmp_path):
    pq.write_table(pa.table({"src": [1, None, 3], "dst": [2, 3, 4], "w": [1, 1, -1]}), path := tmp_path / "e")
    assert f"{path}, row 2, column 'src'" in refusal(path)
    kept = load(path, weight="w", skip_bad_rows=True)
    assert (rows_of(kept.table), kept.skipped_rows) == ([(1, 2, 1.0)], 2)


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["1 2\n"], daemon=True).start()
    assert edges(pipe) == [(1, 2)]


def test_missing_and_damaged_files(write, tmp_path):
    write("1,2\n")
    assert "did you mean 'edges.csv'" in refusal(tmp_path / "egdes.csv")
    assert "no file matches" in refusal(tmp_path / "*.tsv")
    compressed = gzip.compress(b"1,2\n" * 99)
    assert "cut short" in refusal(write(compressed[:-4], "a.gz"), skip_bad_rows=True)
    assert "damaged" in refusal(write(compressed[:-8] + bytes(8), "b.gz"))
    assert "damaged" in refusal(write(zipped(a="1,2\n")[:-9], "c.zip"))


def test_limits(write, monkeypatch):
    assert "one edge a line" in refusal(write(b"1,2\n" + b"x" * (limits.LINE_BYTES + 1)))
    assert "columns" in refusal(write("1," * (limits.COLUMNS + 1)))
    assert "too many comments" in refusal(write("\n" * limits.HEAD_LINES + "1,2\n"))
    monkeypatch.setattr(limits, "DECOMPRESSED_FREE_BYTES", 1000)
    for content in (gzip.compress(b"1,2\n" * 99_999), zipped(a="1,2\n" * 99_999)):
        assert "200 times its size" in refusal(write(content))
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 20)
    assert "in one piece" in refusal(write("*Vertices 2\n*Edges\n1 2\n"))


def test_plain_files_need_neither_pandas_nor_pyspark(write, tmp_path):
    pq.write_table(pa.table({"src": [1.0], "dst": [2], "w": [1]}), tmp_path / "e.parquet")
    paths = [write('src,dst,w\n# c\n"a",b,1\n'), str(tmp_path / "e.parquet")]
    script = (
        "import sys; from fluidspark.backends import choice; from fluidspark.runs import inputs\n"
        "from fluidspark.options import Options\n"
        "options = Options(weight='w'); backend = choice.choose_backend(sys.argv[1:], options)\n"
        "print(len(inputs.load_edges(sys.argv[1:], options, backend).table), {'pandas', 'pyspark'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script, *paths], text=True) == "2 set()\n"
