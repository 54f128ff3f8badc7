"""Formats that hold a whole graph in one file, which is read in one piece on either engine.

networkx's readers are not used: they merge Pajek vertices that share a label, refuse GML with repeated edges
or accents, and expand XML entities.
"""

from fluidspark.readers.columns import Request
from fluidspark.readers.documents.gml import read_gml
from fluidspark.readers.documents.json_document import read_json
from fluidspark.readers.documents.lists import read_adjacency_lists, read_dimacs, read_members, read_sif
from fluidspark.readers.documents.markup import read_gexf, read_graphml
from fluidspark.readers.documents.matrix import read_matrix
from fluidspark.readers.documents.matrix_market import read_matrix_market
from fluidspark.readers.documents.metis import read_metis
from fluidspark.readers.documents.pajek import read_pajek
from fluidspark.readers.files import InputFile, check_document_size
from fluidspark.readers.typed import Frame

_READERS = {
    "mtx": read_matrix_market,
    "metis": read_metis,
    "pajek": read_pajek,
    "gml": read_gml,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "json": read_json,
    "adjlist": read_adjacency_lists,
    "sif": read_sif,
    "members": read_members,
    "dimacs": read_dimacs,
    "matrix": read_matrix,
}


def read_document(file: InputFile, kind: str, request: Request) -> Frame:
    check_document_size(file.size, file.name)
    return _READERS[kind](file, request)
