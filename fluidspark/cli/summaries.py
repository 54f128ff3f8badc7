"""What `detect` and `track` print when they are done."""

import json
from typing import Any

from fluidspark.core.secrets import redact
from fluidspark.core.wording import counted


def as_json(summary: dict[str, Any]) -> str:
    nested = {
        name: json.loads(summary[name])
        for name in ("options", "inputs", "notes", "level_sizes", "typical_size_by_level")
        if summary.get(name)
    }
    return json.dumps(summary | nested | {"started": summary["started"].isoformat()})


def _graph_line(facts: dict[str, Any], min_weight: float | None) -> str:
    sizes = [counted(facts["vertices"], "vertex", "vertices"), counted(facts["edges"], "edge")]
    line = f"graph        {', '.join([*sizes, counted(facts['components'], 'component')])}"
    kinds = {"self_loops": "self-loop", "duplicate_edges": "repeated edge", "skipped_rows": "bad row"}
    dropped = [counted(facts[name], noun) for name, noun in kinds.items() if facts.get(name)]
    if light := facts["weightless_rows"]:
        below = "below the minimum weight" if min_weight else "of weight 0 or below"
        dropped.append(
            counted(light, "weightless row") if min_weight is None else f"{counted(light, 'row')} {below}"
        )
    if facts["hub_rows"]:
        dropped.append(f"{counted(facts['hub_rows'], 'row')} of hubs")
    return f"{line} ({', '.join(dropped)} set aside)" if dropped else line


def _level_lines(summary: dict[str, Any]) -> list[str]:
    """A line for each level, under the option that chooses it."""
    if not summary.get("typical_size_by_level"):
        return []
    counts, sizes = (json.loads(summary[name]) for name in ("level_sizes", "typical_size_by_level"))
    lines = [
        f"--cut {level}: {counted(count, 'community', 'communities')} of typical size {size:,}"
        + "; finer, and as well supported as the cut" * (level == summary["finer_level"])
        for level, (count, size) in enumerate(zip(counts, sizes, strict=True))
    ]
    return [f"{'' if level else 'levels':<13}{line}" for level, line in enumerate(lines)]


def _objective_line(summary: dict[str, Any]) -> list[str]:
    name, value = summary.get("objective") or "modularity", summary.get("objective_value")
    plain = name == "modularity" and value in (None, summary["modularity"])
    return [] if plain else [f"objective    {value:.4f}, {name}"]


def summary_text(summary: dict[str, Any], folder: str) -> str:
    state = "converged" if summary["converged"] else f"not converged ({summary['unsettled']:,} unsettled)"
    if summary["supersteps"]:
        state += f" after {counted(summary['supersteps'], 'superstep')}"
    largest = counted(summary["largest_community_size"], "vertex", "vertices")
    compiling = f", {seconds:.1f} of them to compile" if (seconds := summary.get("compile_seconds")) else ""
    typical = f" of typical size {summary['typical_size']:,}" if summary.get("typical_size") else ""
    lines = [
        _graph_line(summary, json.loads(summary["options"])["min_weight"]),
        f"communities  {summary['communities']:,}{typical}; the largest has {largest}",
        *(
            [f"scale        {summary['scale']}, which agrees best with --cut-like"]
            if summary.get("scale")
            else []
        ),
        *_level_lines(summary),
        f"modularity   {summary['modularity']:.4f}",
        *_objective_line(summary),
        *([] if summary["nmi"] is None else [f"NMI          {summary['nmi']:.4f}"]),
        f"run          {summary['algorithm']}, {summary['engine']} engine, {summary['route']} route, {state}",
        f"written      {redact(folder)} in {summary['seconds']:.1f} s{compiling}",
    ]
    return "\n".join(lines)


def plan_text(planned: dict[str, Any], min_weight: float | None) -> str:
    lines = [
        _graph_line(planned, min_weight),
        f"largest      a component of {planned['largest_component_size']:,} vertices "
        f"and {planned['largest_component_edges']:,} edges",
        f"route        {planned['route']}, {planned['engine']} engine, {counted(planned['blocks'], 'block')}",
        f"memory       about {planned['memory_bytes'] / 2**30:.1f} GiB "
        + ("in this process" if planned["engine"] == "local" else "of Python memory for each executor core"),
    ]
    if planned["conf"]:
        lines.append(
            "ask for      " + " ".join(f"--conf {key}={value}" for key, value in planned["conf"].items())
        )
        lines.append(f"scratch      about {max(planned['peak_scratch_bytes'] / 2**30, 0.1):.1f} GiB")
    return "\n".join(lines)
