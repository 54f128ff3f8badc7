"""Options that say where a command's result goes."""

from dataclasses import dataclass

from fluidspark.options.fields import option, switch, text


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """output"""

    output: str | None = option(
        None, text, "the result's folder: a path, or a URL such as s3a://...", metavar="OUT", short="-o"
    )
    overwrite: bool = option(False, switch, "replace an earlier result; other files in OUT are kept")
    output_table: str | None = option(
        None, text, "also publish the partition as this catalog table", metavar="[FORMAT:]NAME"
    )
    dry_run: bool = option(False, switch, "print the graph's size, the route and the memory to ask for")
    json: bool = option(False, switch, "print the summary as one JSON object")
