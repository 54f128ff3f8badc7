"""Connected components on the Pregel route: each large one is a community, with no superstep."""

from fluidspark.engine.job import Convergence, Job, RouteResult, Shares
from fluidspark.engine.pregel.loop import Scope


def run(job: Job, scope: Scope, shares: Shares | None) -> RouteResult:
    return RouteResult(scope.places, Convergence())
