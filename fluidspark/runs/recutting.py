"""`Result.cut`: other communities of a stored hierarchy, from its tables alone. The driver holds the rows of `tree`."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import (
    Table,
    as_arrow,
    cast,
    extremes,
    inner_join,
    last_snapshot,
    renamed,
    rising,
)
from fluidspark.core.arrays import ratio, typical_size
from fluidspark.core.arrow import from_numpy, to_numpy, with_column
from fluidspark.core.progress import Progress
from fluidspark.core.wording import counted
from fluidspark.errors import InputError
from fluidspark.storage.results import DEFAULT_CUT

_KEPT = ("hierarchy", "tree", "fingerprints", "node_events", "search", "timings")
_BY_PLACE = [("level", "ascending"), ("community", "ascending")]
_OTHER_SCALES = {
    "k": None,
    "cut_like": None,
    "fixed": None,
    "min_size": 1,
    "explain": False,
    "overlap": False,
}


def recut(
    stored: dict[str, Table],
    level: str | int | None,
    max_size: int | None,
    backend: Backend,
    progress: Progress,
) -> dict[str, Table]:
    """The tables of a run with this --cut and --max-size, but for `links`, which needs the edges."""
    (run,) = as_arrow(last_snapshot(stored["run"])).to_pylist()
    if not run.get("levels") or "tree" not in stored:
        other = ": its flat partitions are in the table `levels`" if "levels" in stored else ""
        raise InputError(
            f"this result has no hierarchy to cut, which only multifluid without --resolution writes{other}"
        )
    tables = {name: last_snapshot(stored[name]) for name in ("partitions", *_KEPT) if name in stored}
    partitions, hierarchy = (backend.table(tables[name]) for name in ("partitions", "hierarchy"))
    own = DEFAULT_CUT if DEFAULT_CUT in partitions.schema.names else "community"
    lasting = [
        name for name in ("id", "component", "degree", "kind", "key") if name in partitions.schema.names
    ]
    vertices = renamed(partitions.select([*lasting, own]), *lasting, DEFAULT_CUT)
    if "degree_inside" not in hierarchy.schema.names:
        hierarchy = backend.rewrite(hierarchy, _with_unknown_degrees)
    columns = ["id", "level", "community"]
    rows = renamed(hierarchy.select([*columns, "degree_inside"]), *columns, "internal_degree")
    rows = inner_join(rows, vertices, ["id"])
    tree = as_arrow(tables["tree"]).sort_by(_BY_PLACE)
    members = as_arrow(extremes(rows, ["level", "community"], ["id", "component", DEFAULT_CUT])).sort_by(
        _BY_PLACE
    )
    for name in members.column_names[2:]:
        tree = tree.append_column(name, members[name])

    chosen = tree.filter(from_numpy(_choose(tree, level, max_size, progress)))
    chosen = chosen.sort_by([("size", "descending"), ("least_id", "ascending")])
    numbers = chosen.select(["level", "community"]).append_column(
        "number", from_numpy(np.arange(len(chosen)))
    )
    rows = inner_join(rows, backend.table(numbers), ["level", "community"])
    columns = ["component", "degree", "internal_degree", DEFAULT_CUT, *lasting[3:]]
    rows = cast(rows, ("internal_degree",), integers=True)
    tables["partitions"] = rising(
        renamed(rows.select(["id", "number", *columns]), "id", "community", *columns), "id"
    )
    tables["communities"], modularity = _communities(chosen, run)
    options = json.loads(run["options"]) | _OTHER_SCALES | {"cut": level, "max_size": max_size}
    facts = _facts(to_numpy(chosen["size"]), modularity) | {"options": json.dumps(options)}
    tables["run"] = _with_facts(as_arrow(last_snapshot(stored["run"])), facts)
    return tables


def _with_unknown_degrees(rows: pa.Table) -> pa.Table:
    return rows.append_column("degree_inside", pa.nulls(len(rows), pa.int32()))


def _choose(tree: pa.Table, level: str | int | None, max_size: int | None, progress: Progress) -> np.ndarray:
    """A mask of the rows: from the level or the method's cut down, the first that are small enough or last."""
    levels, sizes = to_numpy(tree["level"]), to_numpy(tree["size"])
    last = int(levels[-1])
    if level is None:
        reached = to_numpy(tree[f"least_{DEFAULT_CUT}"]) == to_numpy(tree[f"greatest_{DEFAULT_CUT}"])
    else:
        reached = levels >= {"coarsest": 0, "finest": last}.get(str(level), level)
        if isinstance(level, int) and level > last:
            progress.warn(
                f"level {level} is past the last of {counted(last + 1, 'level')}: the finest is given"
            )
    fits = (reached & (sizes <= (max_size or sizes.max()))) | (levels == last)
    parents = np.searchsorted(levels, levels - 1) + to_numpy(tree["parent"].fill_null(0))
    chosen = fits & ((levels == 0) | ~fits[parents])
    if max_size is not None and (large := int((sizes[chosen] > max_size).sum())):
        progress.warn(
            f"{counted(large, 'community has', 'communities have')} over {max_size:,} vertices even at the finest "
            f"level: only a new run with --max-size {max_size} can split further"
        )
    return chosen


def _communities(chosen: pa.Table, run: dict[str, Any]) -> tuple[pa.Table, float]:
    """The table, and its modularity. An older tree has no weights, so there each edge counts as one."""
    sizes, edges = to_numpy(chosen["size"]), to_numpy(chosen["internal_edges"])
    has_weights = "internal_weight" in chosen.column_names and not chosen["internal_weight"].null_count
    inside, cut = (
        1.0 * to_numpy(chosen[f"{side}_{'weight' if has_weights else 'edges'}"])
        for side in ("internal", "external")
    )
    volumes = 2 * inside + cut
    total = volumes.sum() or 1
    columns = {
        "community": np.arange(len(chosen)),
        "component": chosen["least_component"],
        **{name: chosen[name] for name in ("size", "internal_edges", "external_edges")},
        "edge_density": ratio(2.0 * edges, sizes * (sizes - 1.0)),
        "conductance": ratio(cut, np.minimum(volumes, total - volumes)),
        "internal_weight": inside,
        "external_weight": cut,
        **{name: chosen[name] for name in chosen.column_names if name == "node"},
    }
    return pa.table(columns), float(2 * inside.sum() / total - ((volumes / total) ** 2).sum())


def _facts(sizes: np.ndarray, modularity: float) -> dict[str, Any]:
    return {
        "communities": len(sizes),
        "largest_community_size": int(sizes[0]),
        "typical_size": typical_size(sizes, np.ones_like(sizes)),
        "modularity": modularity,
        "objective": "modularity",
        "objective_value": modularity,
        **dict.fromkeys(("nmi", "scale", "finer_level")),
    }


def _with_facts(run: pa.Table, facts: dict[str, Any]) -> pa.Table:
    for name in facts.keys() & set(run.column_names):
        run = with_column(run, name, pa.array([facts[name]], run[name].type))
    return run
