"""One small weighted graph, as people save it. Each form is a file's name and its bytes."""

import bz2
import gzip
import io
import json
import zipfile

NAMED = [
    ("Zoë", "007", 1.5),
    ("007", "7", 2.0),
    ("7", "NA", 0.25),
    ("NA", "null", 1250.0),
    ("null", "Zoë", 3.0),
]
NUMBERED = [(1, 2, 1.5), (2, 3, 2.0), (3, -4, 0.25), (-4, 0, 1250.0), (0, 1, 3.0)]


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def forms(graph):
    def lines(pattern):
        return "".join(
            pattern.format(*edge, n=n, comma=str(edge[2]).replace(".", ",")) for n, edge in enumerate(graph)
        )

    header, body = "source,target,weight\n", lines("{},{},{}\n")
    clean = header + body
    texts = {
        "clean": clean,
        "no header": body,
        "no last line break": clean.rstrip(),
        "semicolons": clean.replace(",", ";"),
        "tabs": clean.replace(",", "\t"),
        "pipes": clean.replace(",", "|"),
        "spaces": body.replace(",", " "),
        "runs of spaces": "source   target weight\n" + lines("  {}   {} \t{} \n"),
        "space after commas": clean.replace(",", ", "),
        "hash comments": "# A graph, it's \"small\n#\n" + body.replace("\n", "\n# more, and, more\n", 1),
        "percent comments": "% sym weighted\n% 5 5 5\n" + body.replace(",", " "),
        "commented header": "# Nodes: 5\n# FromNodeId\tToNodeId\tWeight\n" + body.replace(",", "\t"),
        "title": "Who knows whom\n\n" + clean,
        "padded title": "Who knows whom,,\n,,\n" + clean,
        "title with commas": "Friends, spring term, draft\n" + clean,
        "title and no header": "Who knows whom\n\n" + body,
        "empty rows": "\n" + clean.replace("\n", "\n\n,,\n  \n"),
        "trailing delimiters": clean.replace("\n", ",,\n"),
        "empty first column": ",source,target,weight\n" + lines(",{},{},{}\n"),
        "pandas index": "," + header + lines("{n},{},{},{}\n"),
        "pandas index twice": ",Unnamed: 0," + header + lines("{n},{n},{},{},{}\n"),
        "R row names": '"source" "target" "weight"\n' + lines('"{n}" "{}" "{}" {}\n'),
        "CRLF": clean.replace("\n", "\r\n"),
        "CR": clean.replace("\n", "\r"),
        "byte-order mark": "\ufeff" + clean,
        "all quoted": '"source","target","weight"\n' + lines('"{}","{}","{}"\n'),
        "quoted line breaks": "source,target,weight,note\n" + lines('{},{},{},"a, ""b""\n# c\n\n1,2,3,4"\n'),
        "decimal commas": "source;target;weight\n" + lines("{};{};{comma}\n"),
        "quoted decimal commas": header + lines('{},{},"{comma}"\n'),
        "decimal commas and spaces": lines("{} {} {comma}\n"),
        "thousands": header + lines('{},{},"{:,.2f}"\n'),
        "Excel's hint": "sep=;\n" + clean.replace(",", ";"),
        "joined files": header + body.replace("\n", "\n\ufeff" + header, 1),
        "networkx attributes": lines("{} {} {{'weight': {}, 'kind': 'a b'}}\n"),
        "upper case": "SRC,DST,WEIGHT\n" + body,
        "other order": "Weight,To,From\n" + lines("{2},{1},{0}\n"),
        "Neo4j": ":TYPE,:START_ID(Person),:END_ID(Person),weight:float\n" + lines("KNOWS,{},{},{}\n"),
        "numbered nodes": "id,node_1,node_2,weight\n" + lines("{n},{},{},{}\n"),
        "Gephi": "Source,Target,Type,Id,Label,Weight\n" + lines("{},{},Undirected,{n},,{}\n"),
        "unknown names": "lender,borrower,weight\n" + body,
    }
    files = {name: ("edges.txt", text.encode()) for name, text in texts.items()}
    for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
        files[encoding] = ("edges.csv", clean.replace("\n", "\r\n").encode(encoding))
    objects = [json.dumps({"weight": weight, "dst": dst, "src": src}) + "\n" for src, dst, weight in graph]
    return files | {
        "gzip": ("edges.csv.gz", gzip.compress(clean.encode())),
        "gzip by another name": ("edges.csv", gzip.compress(clean.encode())),
        "already decompressed": ("edges.csv.gz", clean.encode()),
        "bzip2": ("edges.csv.bz2", bz2.compress(clean.encode())),
        "zip": (
            "edges.zip",
            zipped(**{"a/edges.csv": clean, "README": "Hello", "__MACOSX/._edges.csv": "\0"}),
        ),
        "JSON Lines": ("edges.jsonl", "".join(objects).encode()),
        "JSON Lines with gaps": ("edges", "\r\n".join(objects).encode()),
    }


def weight_column(content):
    """How a user would name the weight of a form: by name, if it has one."""
    unnamed = content.isascii() or "Zoë".encode() in content
    return (
        3
        if unnamed and b"\0" not in content and b"weight" not in content.lower().replace(b"weighted", b"")
        else "weight"
    )
