"""A run from loaded chunks to tables: prepare, components, detect by either route, and score."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fluidspark.algorithms import find_algorithm, with_pregel_route
from fluidspark.algorithms.base import BETTER, Trial
from fluidspark.core.machine import release_memory
from fluidspark.core.progress import Progress
from fluidspark.core.wording import counted
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.blocks.alike import describe_alike
from fluidspark.engine.blocks.building import attach_labels, prepare
from fluidspark.engine.blocks.doubts import describe_repeats, find_suspects, tell_of_suspects
from fluidspark.engine.blocks.loading import rows_of
from fluidspark.engine.components import connected_pieces, fold
from fluidspark.engine.components.groups import Groups, number_groups
from fluidspark.engine.exchange import Exchange, Loaded, Step
from fluidspark.engine.fingerprints import fingerprint_table, share_id_hashes, take_fingerprints
from fluidspark.engine.fixed import FixedLabels, Pins
from fluidspark.engine.job import Job, RouteResult, Shares
from fluidspark.engine.messages import (
    LABELS,
    Labels,
    Task,
    VertexMasses,
)
from fluidspark.engine.routes import Routes, as_heard
from fluidspark.engine.scores.communities import Score, score
from fluidspark.engine.scores.extras import extra_tables
from fluidspark.engine.scores.form import MOST_KINDS, Form, list_kinds
from fluidspark.engine.scores.hierarchy import cut_hierarchy, hierarchy_tables, number_levels
from fluidspark.engine.scores.merging import merged_to
from fluidspark.engine.scores.nodes import place_in_tree
from fluidspark.engine.scores.sending import Sent, sent_tables
from fluidspark.engine.unchanged import SAME_GRAPH, EarlierRun, checksum_of, is_unchanged
from fluidspark.engine.vertex_inputs import attach_initial, vertex_inputs
from fluidspark.engine.warm import update_tree
from fluidspark.engine.warm.changes import EarlierTree
from fluidspark.engine.warm.spokes import rejoin_spokes
from fluidspark.engine.warm.stored import attach_stored
from fluidspark.errors import InputError
from fluidspark.metrics.objectives import Objective
from fluidspark.options import Options
from fluidspark.readers.edges import Kinds
from fluidspark.storage.results import DEFAULT_CUT


@dataclass(frozen=True)
class RunRequest:
    """What a run is asked to do."""

    options: Options
    progress: Progress
    earlier: EarlierRun | None = None  # a run that this one may repeat
    dry: bool = False  # stop once the route is known
    owned: bool = False  # the edges may be emptied once they are loaded, to free their memory
    window: bool = False  # of `track`, which may lack all the fixed vertices
    kinds: Kinds | None = None
    fixed: FixedLabels | None = None
    tree: EarlierTree | None = None  # a hierarchy to keep; its tables are among those loaded
    program: "Pipeline | None" = None  # in place of `run_pipeline`


@dataclass
class Outcome:
    facts: dict[str, Any]  # plain values for the table `run`
    history: list[tuple[int, float]]
    tables: dict[str, Sent]


Pipeline = Callable[[Exchange, dict[str, Step[Loaded]], pa.DataType, RunRequest], Outcome]


def run_pipeline(
    exchange: Exchange, loaded: dict[str, Step[Loaded]], id_type: pa.DataType, request: RunRequest
) -> Outcome:
    if request.program is not None:
        return request.program(exchange, loaded, id_type, request)
    options, progress, earlier = request.options, request.progress, request.earlier
    algorithm = find_algorithm(options.algorithm)
    with progress.phase("prepare"):
        inward = algorithm.propagates and options.directed
        blocks = prepare(exchange, loaded, options, Objective.of(options), inward)
        for note in filter(None, [*blocks.notes, describe_repeats(blocks)]):
            progress.note(note)
        choices = options.k if isinstance(options.k, tuple) else ()
        if choices and max(choices) > blocks.vertices:
            raise InputError(f"-k {max(choices)} is more than the graph's {blocks.vertices} vertices")
        if not pa.types.is_integer(id_type) and (alike := describe_alike(blocks)):
            progress.warn(alike)
        inputs = vertex_inputs(blocks, loaded, options)
        labelled = 0 if request.tree else attach_initial(blocks, loaded, inputs, progress)
        pins = _attach_fixed(blocks, loaded, request)
        form = _form(blocks, id_type, request)
        nests = "cut" in algorithm.options and options.resolution is None and not request.dry
        hashes = share_id_hashes(blocks) if nests else None
    with progress.phase("components"):
        suspects = exchange.run(find_suspects, blocks.adjacency, blocks.ids, request.kinds is not None)
        survey = exchange.run(_survey, blocks.adjacency, blocks.masses)
        stored = attach_stored(blocks, loaded, request.tree.levels) if nests and request.tree else None
        degrees, limit = survey.kept(LABELS), min(2 * options.max_task_edges, 2**62)
        components = number_groups(blocks, connected_pieces(blocks), amounts=degrees, list_above=limit)
        fingerprints = None if hashes is None else take_fingerprints(blocks, hashes)
        del hashes
        checksum = sum(survey.reports) % 2**63
        tell_of_suspects(suspects.reports, progress, advise_on_hubs=options.max_degree is None)
    release_memory()
    unchanged = (
        earlier is not None
        and labelled == blocks.vertices
        and is_unchanged(blocks, checksum, earlier, inputs["initial"], components, id_type)
    )
    if unchanged:
        progress.note(SAME_GRAPH)
    job = Job(blocks, components, algorithm, options, progress, inputs, unchanged)
    facts = _describe(job) | {"graph_checksum": checksum}
    if request.dry:
        return Outcome(facts, [], {})
    method = job
    if algorithm.propagates:
        with progress.phase("detect", announce=False):
            method = replace(job, blocks=as_heard(blocks, blocks.inward, None))
            if pins is not None and algorithm.fixing == "seeds":
                method = pins.as_seeds(method)
    routes = Routes(method)
    kept = None
    if stored and fingerprints and request.tree:
        with progress.phase("detect", announce=False):
            kept = update_tree(job, stored, fingerprints, request.tree)
            if kept is None:
                attach_initial(blocks, loaded, inputs, progress)
    del stored
    runs = [_run_once(job, routes, pins, k, form, kept) for k in choices or [None]]
    best = next(run for run in runs if run.score.modularity >= max(r.score.modularity for r in runs) - BETTER)
    with progress.phase("score", announce=False):
        levels = {value: _reshape(job, labels)[0].numbers for value, labels in best.found.levels.items()}
        if len(runs) > 1:
            for k, run in zip(choices, runs, strict=True):
                levels[k] = run.communities.numbers
                trial = Trial("k", k, run.communities.count, run.score.modularity, chosen=run is best)
                best.found.trials.append((None, *trial))
        steps = extra_tables(job, best.found, best.communities, levels, id_type)
        if fingerprints and best.cut_levels:
            about = (blocks.ids, id_type, fingerprints, best.cut_levels, best.found.drift)
            steps += [
                exchange.run(fingerprint_table, *about),
                *hierarchy_tables(blocks, best.hierarchy, components, id_type),
            ]
        tables = best.score.tables | sent_tables(*steps)
    tally = best.found.tally
    for note, times in sorted(tally.notes.items()):
        progress.note(note if times == 1 else f"{note} ({times:,} components)")
    facts |= {
        "communities": best.communities.count,
        "largest_community_size": int(best.communities.sizes[0]),
        "modularity": best.score.plain_modularity if algorithm.plain_modularity else best.score.modularity,
        "objective": blocks.objective.name,
        "objective_value": blocks.objective.value(best.score.sums, options.resolution or 1.0),
        "supersteps": tally.supersteps,
        "converged": bool(tally.converged or 0 < tally.unsettled <= options.tolerance * blocks.vertices),
        "unsettled": tally.unsettled,
        "steps": exchange.steps,
        "levels": len(best.hierarchy) or None,
        "level_sizes": json.dumps([level.count for level in best.hierarchy]) if best.hierarchy else None,
    }
    return Outcome(facts, tally.history, tables)


@dataclass
class _Attempt:
    found: RouteResult
    communities: Groups
    score: Score
    hierarchy: list[Groups]
    cut_levels: Labels | None


def _run_once(
    job: Job, routes: Routes, pins: Pins | None, k: int | None, form: Form, kept: RouteResult | None
) -> _Attempt:
    """`kept` is an earlier hierarchy that has been brought up to date, and spares the routes their run."""
    components = job.components
    if k is not None and job.options.recuts and k < components.count:
        raise InputError(
            f"the graph has {components.count:,} components, and no community spans two: raise -k {k}, or drop it"
        )
    shares = None if k is None or job.options.recuts else Shares(k, components.sizes, components.counts)
    with job.progress.phase("detect", total=job.options.max_supersteps):
        found = kept or routes.run(shares)
        if job.options.signed and found.hierarchy:  # modularity keeps a vertex with its least bad enemies
            found.labels, *found.hierarchy = (
                connected_pieces(job.blocks, labels, positive=True)
                for labels in (found.labels, *found.hierarchy)
            )
        if job.options.keep_spokes:
            found = rejoin_spokes(job.blocks, found)
    if shares is not None and shares.without:
        left_out = counted(shares.without, "component is", "components are")
        found.tally.notes[f"{left_out} too small for a share of -k {k}; each is one more community"] = 1
    with job.progress.phase("score", announce=False):
        reshapes = job.options.recuts or (found.hierarchy and job.options.min_size > 1)
        hierarchy, default = number_levels(job.blocks, found.hierarchy, found.labels if reshapes else None)
        found.hierarchy.clear()
        release_memory()
        more = {}
        if default is not None and job.options.recuts:
            more = {DEFAULT_CUT: default.numbers}
            found.labels = (
                cut_hierarchy(job, hierarchy, default) if k is None else merged_to(job, hierarchy, default, k)
            )
    if pins is not None:
        with job.progress.phase("detect", announce=False):
            found = pins.spread(routes.job, found)
    with job.progress.phase("score"):
        if pins is not None:
            communities, written, friendless = pins.numbered(job.blocks, found.labels, job.options.min_size)
        else:
            communities, friendless = _reshape(job, found.labels)
            keeps_labels = (
                job.algorithm.writes_ids and not job.options.connected and job.options.min_size == 1
            )
            written = found.labels if keeps_labels else communities.numbers
        if friendless:
            found.tally.notes[
                f"{counted(friendless, 'community stays', 'communities stay')} under --min-size, "
                "for want of a neighbour with a positive net weight"
            ] = 1
        small = _count_below(communities, job.options.min_size)
        if job.options.max_size and small > friendless + _count_below(components, job.options.min_size):
            alone = _count_below(communities, 2)
            found.tally.notes[
                f"{counted(small, 'community stays', 'communities stay')} under --min-size, {alone:,} of them with "
                "one vertex: no neighbour has room under --max-size"
            ] = 1
        nodes = cut_levels = None
        if hierarchy:
            nodes, cut_levels = place_in_tree(job.blocks, hierarchy, communities, default or communities)
        scored = score(job.blocks, communities, components, written, form, more, nodes)
        return _Attempt(found, communities, scored, hierarchy, cut_levels)


def _count_below(groups: Groups, size: int) -> int:
    return int(groups.counts[groups.sizes < size].sum())


def _reshape(job: Job, labels: Labels) -> tuple[Groups, int]:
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


def _describe(job: Job) -> dict[str, Any]:
    """The graph's sizes and its route, once the algorithm has agreed to take it."""
    blocks, components, options = job.blocks, job.components, job.options
    largest_edges, large_edges = components.largest_amount // 2, int(components.listed["amounts"].sum()) // 2
    if job.algorithm.check is not None:
        job.algorithm.check(int(components.sizes[0]), largest_edges, options)
    if large_edges and not job.algorithm.pregel:
        raise InputError(
            f"{options.algorithm} runs each component in one task, and the largest has {largest_edges:,} edges: "
            f"raise --max-task-edges, or use one of {', '.join(with_pregel_route())}"
        )
    return {
        "route": "task" if not large_edges else "pregel" if large_edges == blocks.edges else "mixed",
        "vertices": blocks.vertices,
        "edges": blocks.edges,
        "components": components.count,
        "largest_component_size": int(components.sizes[0]),
        "largest_component_edges": largest_edges,
        "self_loops": blocks.self_loops,
        "duplicate_edges": blocks.duplicate_edges,
        "weightless_rows": blocks.weightless_rows,
        "hub_rows": blocks.hub_rows,
        "total_weight": blocks.weight / 2,
        "blocks": blocks.exchange.blocks,
    }


def _attach_fixed(blocks: Blocks, loaded: dict[str, Step[Loaded]], request: RunRequest) -> Pins | None:
    if request.fixed is None:
        return None
    given, matched = attach_labels(blocks, loaded["fixed"], "--fixed")
    if not matched and not request.window:
        raise InputError(
            "none of the vertices of --fixed is in the graph: check that its ids are written as in the edges"
        )
    rows = rows_of(loaded["fixed"])
    request.progress.note(
        f"--fixed holds {counted(matched, 'vertex', 'vertices')} of the graph, in {counted(rows, 'row')}"
    )
    return Pins.of(blocks, request.fixed, given)


def _form(blocks: Blocks, id_type: pa.DataType, request: RunRequest) -> Form:
    kinds = [] if request.kinds is None else list_kinds(blocks)
    if len(kinds) > MOST_KINDS:
        request.progress.note(
            f"there are over {MOST_KINDS} kinds of vertex, so `communities` does not count each"
        )
    labels = None if request.fixed is None or request.fixed.are_numbers else request.fixed.values
    return Form(id_type, request.kinds, kinds if len(kinds) <= MOST_KINDS else [], labels)


def _survey(task: Task, adjacency: Adjacency, masses: VertexMasses | None) -> int:
    block = Block(adjacency)
    LABELS.keep(task, {"labels": (block.graph.degrees())})
    return checksum_of(block, masses)
