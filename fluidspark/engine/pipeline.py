"""A run from loaded chunks to tables: prepare, components, detect by either route, and score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.algorithms import find_algorithm, with_pregel_route
from fluidspark.core.machine import release_memory
from fluidspark.core.progress import Progress
from fluidspark.core.wording import counted
from fluidspark.engine.attempts import Attempt, reshaped
from fluidspark.engine.attempts.choosing import Listed, choose_attempt, scale_of
from fluidspark.engine.attempts.examples import attach_examples
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.blocks.alike import describe_alike
from fluidspark.engine.blocks.building import attach_labels, prepare
from fluidspark.engine.blocks.doubts import describe_repeats, find_suspects, tell_of_suspects
from fluidspark.engine.blocks.loading import rows_of
from fluidspark.engine.components import connected_pieces
from fluidspark.engine.components.groups import number_groups
from fluidspark.engine.exchange import Exchange, Loaded, Step
from fluidspark.engine.explain import explain
from fluidspark.engine.explain.overlap import memberships_table
from fluidspark.engine.explain.ties import neighbourhoods
from fluidspark.engine.fingerprints import Fingerprints, fingerprint_table, share_id_hashes, take_fingerprints
from fluidspark.engine.fixed import FixedLabels, Pins
from fluidspark.engine.job import Job
from fluidspark.engine.messages import (
    LABELS,
    Labels,
    Task,
    VertexMasses,
)
from fluidspark.engine.scores.communities import score
from fluidspark.engine.scores.extras import extra_tables
from fluidspark.engine.scores.form import MOST_KINDS, Form, list_kinds
from fluidspark.engine.scores.hierarchy import hierarchy_tables
from fluidspark.engine.scores.levels import finer_level, level_facts
from fluidspark.engine.scores.nodes import place_in_tree
from fluidspark.engine.scores.sending import Sent, sent_tables
from fluidspark.engine.unchanged import SAME_GRAPH, EarlierRun, checksum_of, is_unchanged
from fluidspark.engine.vertex_inputs import attach_initial, vertex_inputs
from fluidspark.engine.warm import update_tree
from fluidspark.engine.warm.changes import EarlierTree
from fluidspark.engine.warm.stored import attach_stored
from fluidspark.errors import InputError
from fluidspark.metrics.objectives import Modularity, Objective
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
    only_written: bool = False  # no job computes anything from the tables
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
    with progress.phase("prepare", announce=False):
        examples = attach_examples(job, loaded, optional=request.window)
    kept = None
    if stored and fingerprints and request.tree:
        with progress.phase("detect", announce=False):
            kept = update_tree(job, stored, fingerprints, request.tree)
            if kept is None:
                attach_initial(blocks, loaded, inputs, progress)
    del stored
    best, listed = choose_attempt(job, pins, examples, form, kept)
    scores, tables = _write_up(job, pins, best, listed, form, fingerprints)
    tally = best.found.tally
    for note, times in sorted(tally.notes.items()):
        progress.note(note if times == 1 else f"{note} ({times:,} components)")
    facts |= {
        "communities": best.communities.count,
        "largest_community_size": int(best.communities.sizes[0]),
        "typical_size": best.communities.typical_size,
        "scale": None if examples is None else scale_of(best.options),
        **scores,
        "supersteps": tally.supersteps,
        "converged": bool(tally.converged or 0 < tally.unsettled <= options.tolerance * blocks.vertices),
        "unsettled": tally.unsettled,
        "steps": exchange.steps,
    }
    return Outcome(facts, tally.history, tables)


def _write_up(
    job: Job, pins: Pins | None, best: Attempt, listed: Listed, form: Form, fingerprints: Fingerprints | None
) -> tuple[dict[str, Any], dict[str, Sent]]:
    """The scores for `run`, and all other tables."""
    blocks, options, progress, id_type = job.blocks, job.options, job.progress, form.id_type
    communities, hierarchy, steps, explanation = best.communities, best.hierarchy, [], None
    if options.explain or options.overlap:
        with progress.phase("detect", announce=False):
            near = neighbourhoods(blocks, best)
            steps += [memberships_table(blocks, near, id_type)] if options.overlap else []
        if options.explain:
            explanation, bridges = explain(job, pins, best, near, id_type)
            steps.append(bridges)
        del near
    progress.record("detect", 0.0)
    with progress.phase("score"):
        nodes = cut_levels = finer = None
        if hierarchy:
            nodes, cut_levels = place_in_tree(blocks, hierarchy, communities, best.default or communities)
        more: dict[str, Labels] = (
            {DEFAULT_CUT: best.default.numbers} if best.default and options.recuts else {}
        )
        scored = score(blocks, communities, job.components, best.written, form, more, nodes, explanation)
        levels = {value: reshaped(job, labels)[0].numbers for value, labels in best.found.levels.items()}
        steps += extra_tables(job, best.found, communities, {**levels, **listed}, id_type)
        if fingerprints and cut_levels:
            about = (blocks.ids, id_type, fingerprints, cut_levels, best.found.drift)
            steps.append(blocks.exchange.run(fingerprint_table, *about))
            steps += hierarchy_tables(blocks, hierarchy, job.components, id_type)
            if not options.recuts:
                shares = np.array([scored.plain.inside, scored.plain.positive_expected]) / (
                    blocks.weight or 1
                )
                finer = finer_level(hierarchy, steps[-1].total("shares"), communities, shares, blocks.edges)
        tables = scored.tables | sent_tables(*steps)
    scores = {
        "modularity": Modularity().value(scored.plain)
        if job.algorithm.plain_modularity
        else scored.modularity,
        "objective": blocks.objective.name,
        "objective_value": blocks.objective.value(scored.sums, best.options.first_resolution or 1.0),
    }
    return scores | level_facts(hierarchy, finer), tables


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
