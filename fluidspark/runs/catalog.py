"""--output-table: the partition as a table of Spark's catalog."""

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table, renamed
from fluidspark.options import Options
from fluidspark.readers.edges import EdgeList
from fluidspark.runs.ids import restore_ids
from fluidspark.storage.results import DEFAULT_CUT


def check_output_table(
    name: str, graphs: list[EdgeList], options: Options, backend: Backend, tracked: bool = False
) -> None:
    """Refuse a table that the partition of these graphs would not fit, before it is computed."""
    optional = {
        "snapshot": tracked,
        DEFAULT_CUT: options.recuts,
        "label": options.fixed is not None,
        **dict.fromkeys(("kind", "key"), graphs[0].kinds is not None),
        **dict.fromkeys(("confidence", "runner_up", "participation"), options.explain),
    }
    columns = ["id", "community", "component", "degree", "internal_degree", *filter(optional.get, optional)]
    ends = [renamed(graph.table.select([end]), "id") for graph in graphs for end in ("src", "dst")]
    ends += [graph.vertices.select(["id"]) for graph in graphs if graph.vertices is not None]
    with backend.errors():
        ids = backend.combine([EdgeList(table) for table in ends]).table
        run = Run({"partitions": ids}, {}, id_type=None if graphs[0].kinds else graphs[0].id_type)
        restore_ids(run, backend)
        backend.catalog_table(name).check_fit(run.tables["partitions"], columns)


def write_output_table(name: str, partitions: Table, backend: Backend) -> None:
    with backend.errors():
        backend.catalog_table(name).replace_rows(backend.table(partitions))
