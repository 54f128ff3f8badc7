"""Any bytes give a graph or an InputError. python -m tests.readers.fuzzing [atheris flags] fuzzes all parsers.

The first byte of an input chooses its format and the second its options; the rest is the file.
"""

import io
import os
import sys
import tempfile
import zipfile
from contextlib import nullcontext, suppress
from pathlib import Path

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(include=["fluidspark.readers"]) if __name__ == "__main__" else nullcontext():
    import fluidspark.readers.documents
    import fluidspark.readers.documents.workbook
    import fluidspark.readers.text.json_lines  # noqa: F401
    from fluidspark.backends.local.backend import LOCAL
    from fluidspark.errors import InputError
    from fluidspark.options.reading import ReadOptions
    from fluidspark.readers import limits
    from fluidspark.readers.edges import check_rows
    from fluidspark.readers.weights import WeightRule
    from fluidspark.runs.inputs import load_edges
from fluidspark.runs.labels import load_labels

SEEDS = {
    "e.csv": 'Title\n\nsrc,dst,weight\n"a, b",c,1.5\n#x,d,"1,5"\nc,d,2\n',
    "e.txt": "# from to weight\n1 2\n2 3 0.5\n3 4 {'weight': 2}\n4 1 1\n",
    "t.txt": "('a', 'b', 1)\n(1, 2, 3),\n",
    "e.jsonl": '{"src": 1, "dst": "b", "weight": 2, "s": {"i": 1}}\n'
    '{"type": "node", "labels": []}\n{"src": 3.0, "dst": 4}\n',
    "e.json": '{"nodes": [{"id": "a"}, {"id": [1]}], "links": [{"source": 0, "target": 1, "weight": 2}]}',
    "r.json": '[{"src": 1, "dst": 2, "s": {"i": 1}}, {"src": "x", "dst": null, "weight": 1e3}]',
    "e.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n",
    "a.mtx": "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "e.metis": "3 2 001\n2 5\n1 5 3 1\n2 1\n",
    "e.net": '*Vertices 3\n1 "a"\n2 b\n3 c\n*Edges\n1 2 1\n*Arcslist\n1 2 3\n*Matrix\n0 1 0\n',
    "b.net": '*Vertices 4\n1 "a"\n2 b\n3 c\n4 d\n*Bipartite 3\n1 3 -1\n2 4\n',
    "e.gml": 'graph [ node [ id 1 label "a&amp;" ] node [ id 2 ] edge [ source 1 target 2 weight 2 ] ]',
    "e.graphml": '<graphml><key id="w" attr.name="weight"><default>1</default></key><graph><node id="a"/>'
    '<edge source="a" target="b"><data key="w">2</data></edge></graph></graphml>',
    "e.gexf": '<gexf><graph><attributes class="edge"><attribute id="weight"/></attributes><edges>'
    '<edge source="a" target="b"><attvalues><attvalue for="weight" value="1"/></attvalues></edge>'
    "</edges></graph></gexf>",
    "e.adjlist": "a: b c\nb ['c', 'd']\nc\n",
    "e.sif": "a pp b c\nd\n",
    "e.dimacs": "c x\np edge 3 2\ne 1 2\na 2 3 4\n",
    "e.matrix": ";a;b;c\na;0;1;0\nb;1;0;2,5\nc;0;2,5;0\n",
    "e.labels": "1\t2\t3\n4\t5\t6\t7\n",
    "e.xlsx": '<row><c t="inlineStr"><is><t>src</t></is></c><c t="inlineStr"><is><t>dst</t></is></c></row>'
    '<row><c><v>1</v></c><c r="B2"><v>2.0</v></c></row>',
}
OPTIONS = [
    {},
    {"weight": "weight"},
    {"skip_bad_rows": True},
    {"weight": 3, "min_weight": 1.0},
    {"src": "s.i", "dst": "dst"},
    {"header": False},
    {"bipartite": True},
    {"directed": True, "signed": True, "weight": 3},
    {"src": "1,3", "dst": "2,3"},
]
_SHEET = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>%s</sheetData></worksheet>'


def workbook_with(rows):
    import openpyxl

    openpyxl.Workbook().save(empty := io.BytesIO())
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(made := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(
                name, _SHEET.encode() % rows if name.endswith("sheet1.xml") else source.read(name)
            )
    return made.getvalue()


def read(name, options, content, folder):
    (path := Path(folder, name)).write_bytes(workbook_with(content) if name.endswith("xlsx") else content)
    with suppress(InputError):
        if name.endswith("labels"):
            assert load_labels(str(path), LOCAL).column_names == ["id", "label"]
        else:
            given = options | ({"format": "matrix"} if name.endswith("matrix") else {})
            loaded = load_edges(str(path), ReadOptions(**given), LOCAL)
            edges = loaded.table
            assert len(edges) or len(loaded.vertices)
            edges.validate(full=True)
            check_rows(edges, WeightRule(signed="signed" in options))
            assert edges["src"].type == edges["dst"].type


if __name__ == "__main__":
    limits.DECLARED_VERTICES = 10**6  # the real limit is the machine's memory, and not the fuzzer's cap
    names = os.environ.get("ONLY", " ".join(SEEDS)).split()
    with tempfile.TemporaryDirectory() as work:
        (corpus := Path(work, "corpus")).mkdir()
        for place, name in enumerate(names):
            for option in range(len(OPTIONS)):
                (corpus / f"{name}-{option}").write_bytes(bytes([place, option]) + SEEDS[name].encode())

        def one(data):
            if len(data) > 2:
                read(names[data[0] % len(names)], OPTIONS[data[1] % len(OPTIONS)], data[2:], work)

        atheris.Setup(
            [sys.argv[0], "-rss_limit_mb=2048", "-max_len=600", "-timeout=10", *sys.argv[1:], str(corpus)],
            one,
        )
        atheris.Fuzz()
