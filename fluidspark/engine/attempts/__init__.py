"""One run of the method, as far as numbered communities: the routes, the choice of a level, and the reshaping options.

A run makes several *attempts* for a list of k or resolutions, for --cut-like, and for the other seeds of --explain.
"""

from dataclasses import dataclass, replace

from fluidspark.core.machine import release_memory
from fluidspark.core.progress import Progress
from fluidspark.core.wording import counted
from fluidspark.engine.components import connected_pieces, fold
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.fixed import Pins
from fluidspark.engine.job import Job, RouteResult, Shares
from fluidspark.engine.messages import Labels
from fluidspark.engine.routes import Routes, as_heard
from fluidspark.engine.scores.hierarchy import cut_hierarchy, number_levels
from fluidspark.engine.scores.merging import merged_to
from fluidspark.engine.warm.spokes import rejoin_spokes
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.methods import CUT_ALONE


@dataclass
class Attempt:
    options: Options  # with one k and one resolution at most
    found: RouteResult
    communities: Groups
    written: Labels  # their numbers, unless the method or --fixed has labels of its own
    hierarchy: list[Groups]
    default: Groups | None  # the method's own cut, where an option may have chosen other communities


def routes_of(job: Job, pins: Pins | None) -> Routes:
    if job.algorithm.propagates:
        with job.progress.phase("detect", announce=False):
            job = replace(job, blocks=as_heard(job.blocks, job.blocks.inward, None))
            if pins is not None and job.algorithm.fixing == "seeds":
                job = pins.as_seeds(job)
    return Routes(job)


def attempt_afresh(job: Job, pins: Pins | None, options: Options) -> Attempt:
    """Under other options, without --init, and with no notes. Its time counts as `detect`."""
    inputs = job.inputs.copy()
    inputs.pop("earlier", None)
    if not job.algorithm.writes_ids:
        inputs.pop("initial", None)
    with job.progress.phase("detect", announce=False):
        job = replace(job, options=options, inputs=inputs, unchanged=False, progress=Progress(quiet=True))
        return attempt(job, routes_of(job, pins), pins)


def attempt(job: Job, routes: Routes, pins: Pins | None, kept: RouteResult | None = None) -> Attempt:
    """`kept` is an earlier hierarchy that has been brought up to date, and spares the routes their run."""
    options, components = job.options, job.components
    k = options.k[0] if isinstance(options.k, tuple) else None
    if k is not None and options.recuts and k < components.count:
        raise InputError(
            f"the graph has {components.count:,} components, and no community spans two: raise -k {k}, or drop it"
        )
    shares = None if k is None or options.recuts else Shares(k, components.sizes, components.counts)
    with job.progress.phase("detect", total=options.max_supersteps, announce=False):
        found = kept or routes.run(shares)
        if options.signed and found.hierarchy:  # modularity keeps a vertex with its least bad enemies
            found.labels, *found.hierarchy = (
                connected_pieces(job.blocks, labels, positive=True)
                for labels in (found.labels, *found.hierarchy)
            )
        if options.keep_spokes:
            found = rejoin_spokes(job.blocks, found)
    if shares is not None and shares.without:
        left_out = counted(shares.without, "component is", "components are")
        found.tally.notes[f"{left_out} too small for a share of -k {k}; each is one more community"] = 1
    with job.progress.phase("score", announce=False):
        if options.cut == CUT_ALONE:
            found.hierarchy.clear()
        reshapes = found.hierarchy and (options.recuts or options.min_size > 1)
        hierarchy, default = number_levels(job.blocks, found.hierarchy, found.labels if reshapes else None)
        found.hierarchy.clear()
        release_memory()
        if default is not None and options.recuts:
            found.labels = (
                cut_hierarchy(job, hierarchy, default) if k is None else merged_to(job, hierarchy, default, k)
            )
    if pins is not None:
        with job.progress.phase("detect", announce=False):
            found = pins.spread(routes.job, found)
    with job.progress.phase("score", announce=False):
        if pins is not None:
            communities, written, friendless = pins.numbered(job.blocks, found.labels, options.min_size)
        else:
            communities, friendless = reshaped(job, found.labels)
            keeps_labels = job.algorithm.writes_ids and not options.connected and options.min_size == 1
            written = found.labels if keeps_labels else communities.numbers
    found.tally.notes.update(_describe_small(job, communities, friendless))
    return Attempt(options, found, communities, written, hierarchy, default)


def reshaped(job: Job, labels: Labels) -> tuple[Groups, int]:
    """Apply --connected and --min-size, and number the communities. Also counts the small ones with no friend."""
    blocks, options = job.blocks, job.options
    if options.connected:
        labels = connected_pieces(blocks, within=labels)
    groups = number_groups(blocks, labels, signed=True)
    while (lasting := groups.count - _count_below(groups, options.min_size)) < groups.count:
        cap = None if options.max_size is None else (groups.size_table, options.max_size)
        folded = fold(blocks, groups.numbers, lasting, cap, signed=options.signed)
        if not folded.merged:  # the small ones left are whole components, or have no friend with room
            return groups, folded.friendless
        groups = number_groups(blocks, folded.labels)
    return groups, 0


def _describe_small(job: Job, communities: Groups, friendless: int) -> list[str]:
    notes, least = [], job.options.min_size
    if friendless:
        notes.append(
            f"{counted(friendless, 'community stays', 'communities stay')} under --min-size, "
            "for want of a neighbour with a positive net weight"
        )
    small = _count_below(communities, least)
    if job.options.max_size and small > friendless + _count_below(job.components, least):
        notes.append(
            f"{counted(small, 'community stays', 'communities stay')} under --min-size, "
            f"{_count_below(communities, 2):,} of them with one vertex: no neighbour has room under --max-size"
        )
    return notes


def _count_below(groups: Groups, size: int) -> int:
    return int(groups.counts[groups.sizes < size].sum())
