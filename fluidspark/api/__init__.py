"""What the command line, the jobs and Python programs call."""

from typing import Any


def networkx_info() -> dict[str, Any]:
    """networkx asks this on import, so it is kept apart from the backend and all that it loads."""
    functions: dict[str, dict] = {"asyn_fluidc": {}, "asyn_lpa_communities": {}}
    return {
        "backend_name": "fluidspark",
        "package": "fluidspark",
        "short_summary": "Compiled, repeatable FluidC and LPA.",
        "functions": functions,
    }
