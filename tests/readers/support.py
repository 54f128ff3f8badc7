"""Reading an input into plain Python values, on either engine."""

from collections import Counter

import pytest

from fluidspark.backends.choice import backend_of
from fluidspark.backends.tables import as_arrow
from fluidspark.errors import InputError
from fluidspark.options.fields import parse_options
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.edges import check_rows
from fluidspark.runs.inputs import load_edges


def load(source, session=None, time=None, **options):
    return load_edges(source, parse_options(ReadOptions, options), backend_of(session), time)


def rows_of(table):
    table = as_arrow(table)
    check_rows(table)
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


def edges(source, session=None, **options):
    return rows_of(load(source, session, **options).table)


def vertices_of(edge_list):
    listed = [] if edge_list.vertices is None else rows_of(edge_list.vertices)
    return {vertex for row in rows_of(edge_list.table) + listed for vertex in row[:2]}


def refusal(source, session=None, **options):
    with pytest.raises(InputError) as caught:
        edges(source, session, **options)
    message = str(caught.value)
    assert len(message.splitlines()) <= 2
    return message


def on_both(source, spark, **options):
    """The local engine's rows, once Spark is seen to read the same."""
    local, distributed = load(source, **options), load(source, spark, **options)
    assert Counter(rows_of(distributed.table)) == Counter(rows_of(local.table))
    assert distributed.skipped_rows == local.skipped_rows
    return rows_of(local.table)
