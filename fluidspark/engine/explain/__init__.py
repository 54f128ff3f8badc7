"""--explain: how far to trust each vertex's place and each community, and the edges between communities.

The method runs again under other seeds, and `repeats` finds each community there. `vertices` weighs each vertex's
edges, `communities` sums up, and `bridges` lists the edges that were cut. None of it changes the partition.
"""

from dataclasses import replace

import pyarrow as pa

from fluidspark.engine.attempts import Attempt, attempt_afresh
from fluidspark.engine.exchange import Step
from fluidspark.engine.explain.bridges import bridges_table
from fluidspark.engine.explain.communities import explain_communities
from fluidspark.engine.explain.repeats import find_again
from fluidspark.engine.explain.ties import Neighbourhoods
from fluidspark.engine.explain.vertices import explain_vertices, weigh_vertices
from fluidspark.engine.fixed import Pins
from fluidspark.engine.job import Job
from fluidspark.engine.scores.communities import Explanation
from fluidspark.engine.scores.sending import Schemas
from fluidspark.options.methods import CUT_ALONE

OTHER_SEEDS = 2  # each costs a whole search


def explain(
    job: Job, pins: Pins | None, best: Attempt, near: Neighbourhoods, id_type: pa.DataType
) -> tuple[Explanation, Step[Schemas]]:
    """Gives the columns of --explain, and the step that makes the table `bridges`."""
    blocks, options, repeats = job.blocks, replace(best.options, levels=False), []
    if best.hierarchy and options.resolution is None and not options.recuts:
        options = replace(options, cut=CUT_ALONE)  # the other levels would double the time
    for turn in range(1, OTHER_SEEDS + 1):
        other = attempt_afresh(job, pins, replace(options, seed=options.seed ^ turn))
        with job.progress.phase("detect", announce=False):
            repeats.append(find_again(blocks, best.communities, [other.communities, *other.hierarchy]))
        del other
    with job.progress.phase("detect", announce=False):
        weighed = weigh_vertices(blocks, near)
        explanation = Explanation(
            explain_vertices(blocks, near, weighed, repeats, best),
            explain_communities(blocks, best.communities, weighed, repeats, id_type),
        )
    with job.progress.phase("score", announce=False):
        return explanation, bridges_table(blocks, near, id_type)
