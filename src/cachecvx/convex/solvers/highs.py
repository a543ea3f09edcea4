"""Linear and integer programs by HiGHS, with a time limit, a bound and a re-evaluated point."""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cachecvx.base.errors import InfeasibleError, InputError, SolverError
from cachecvx.convex.solvers import ladder

_FEASIBLE = 2  # HiGHS's code for having a feasible point


class Outcome(NamedTuple):
    """The best point found, if any, and a lower bound on the optimum, which is −inf if there is none yet."""

    point: ladder.Point | None
    bound: float
    timed_out: bool


def minimise(problem: cp.Problem, seconds: float, *, gap: float = 0.0, relaxed: bool = False) -> Outcome:
    """Search until the bound is within the absolute `gap`. The variables keep the values they had.

    `relaxed` drops integrality to get a bound. cvxpy rounds that point, so it may well be infeasible.
    """
    options = {"time_limit": seconds, "mip_rel_gap": 0.0, "mip_abs_gap": gap, "solve_relaxation": relaxed}
    with ladder.holding(problem.variables()), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver="HIGHS", warm_start=False, **options)
        except (cp.SolverError, ValueError) as error:
            raise SolverError(f"HiGHS failed: {error}") from None
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            if problem.status != cp.INFEASIBLE and problem.objective.variables():
                minimise(cp.Problem(cp.Minimize(0), problem.constraints), seconds, relaxed=relaxed)
                raise InputError("the objective has no least value: bound the variables in your terms")
            raise InfeasibleError("no point meets the constraints")
        stats, timed_out = problem.solver_stats.extra_stats, problem.status != cp.OPTIMAL
        point = {variable: np.array(variable.value, dtype=float) for variable in problem.variables()}
        claimed = float(problem.solution.opt_val)
        if relaxed or not problem.is_mixed_integer():
            return Outcome(None, -np.inf, True) if timed_out else Outcome(point, claimed, False)
        if stats.primal_solution_status != _FEASIBLE:
            return Outcome(None, -np.inf, timed_out)
        if max(map(ladder.violation, problem.constraints), default=0.0) > 10 * ladder.FEASIBILITY:
            raise SolverError("HiGHS returned a point that is not feasible")
    return Outcome(point, claimed + stats.mip_dual_bound - stats.objective_function_value, timed_out)
