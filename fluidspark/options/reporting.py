"""Options of `report` and `export`."""

from dataclasses import dataclass

from fluidspark.options.fields import option, switch, text, whole
from fluidspark.options.running import RunOptions


@dataclass(frozen=True, kw_only=True)
class ViewOptions(RunOptions):
    """what to show"""

    edges: str | None = option(
        None, text, "the run's edges, if they have moved: a file, folder or glob", metavar="FILE"
    )
    names: str | None = option(
        None, text, "a table of ids with a `name`, and other columns that describe them", metavar="FILE"
    )
    snapshot: int | None = option(None, whole(0), "of a result of track, this snapshot", metavar="N")
    overwrite: bool = option(False, switch, "replace a file that is in the way")


@dataclass(frozen=True, kw_only=True)
class ReportOptions(ViewOptions):
    """output"""

    html: str | None = option(
        None,
        text,
        "the page to write (default: OUT/report-DATE-TIME.html, by the run's start)",
        metavar="FILE",
    )
    find: str | None = option(
        None, text, "list the vertex with this id or name, however large the graph", metavar="TEXT"
    )


@dataclass(frozen=True, kw_only=True)
class ExportOptions(ViewOptions):
    """output"""

    output: str | None = option(None, text, "a .csv, .gexf or .graphml file", metavar="FILE", short="-o")
    table: str = option("partitions", text, "the table to write (default: partitions)", metavar="NAME")
    raw: bool = option(False, switch, "CSV: keep all text exact, even what a spreadsheet would run")
