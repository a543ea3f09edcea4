"""Solve a cvxpy problem by a ladder of solvers and settings, and re-evaluate every answer."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, SolverError

Rung = tuple[str, Mapping[str, Any]]
Point = dict[cp.Variable, Array]

FEASIBILITY = 1e-6

# The first rung of each solver aims near machine precision and settles for its usual accuracy.
_SHARP = {
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-11,
    "reduced_tol_gap_abs": 1e-8,
    "reduced_tol_gap_rel": 1e-8,
    "reduced_tol_feas": 1e-8,
}
_PATIENT = {"min_switch_step_length": 1e-4, "min_terminate_step_length": 1e-6}
_SHARP_ECOS = {"abstol": 1e-11, "reltol": 1e-11, "feastol": 1e-10, "max_iters": 300}
_SHARP_ECOS |= {"abstol_inacc": 1e-9, "reltol_inacc": 1e-8, "feastol_inacc": 1e-8}
RUNGS: tuple[Rung, ...] = (
    ("CLARABEL", _SHARP | _PATIENT),
    ("CLARABEL", _PATIENT),
    ("CLARABEL", _PATIENT | {"max_step_fraction": 0.7, "max_iter": 400}),
    ("CLARABEL", {"equilibrate_enable": False, "max_step_fraction": 0.8, "max_iter": 400}),
    ("ECOS", _SHARP_ECOS),
    ("ECOS", {"max_iters": 500}),
)


@dataclass(frozen=True, eq=False)
class Solution:
    """A point that was found feasible, with its re-evaluated objective."""

    value: float
    point: Point
    solver: str
    _duals: Mapping[int, Any]

    def dual(self, constraint: cp.Constraint) -> Array:
        """The solver's multiplier. Outside `gp=True` it follows the convention of a KKTReport."""
        found = self._duals[constraint.id]
        return np.asarray(found[0] if isinstance(found, list) else found, dtype=float)


@contextmanager
def holding(
    variables: Iterable[cp.Variable], point: Mapping[cp.Variable, Any] | None = None
) -> Iterator[None]:
    """Give variables the values of `point` inside the block, and their own back afterwards."""
    before = [(variable, variable.value) for variable in variables]
    try:
        for variable, value in (point or {}).items():
            variable.save_value(np.asarray(value, dtype=float))
        yield
    finally:
        for variable, value in before:
            variable.save_value(value)


def violation(constraint: cp.Constraint) -> float:
    """How far the variables' values break a constraint, relative to its sides where those exceed 1."""
    with np.errstate(all="ignore"):
        excess = np.asarray(constraint.violation(), dtype=float)
        size = max(float(np.max(np.abs(side.value), initial=1.0)) for side in constraint.args)
        found = float(np.max(excess, initial=0.0)) / size
    return found if np.isfinite(found) else np.inf


def solve(
    problem: cp.Problem,
    *,
    solver: str | None = None,
    gp: bool = False,
    accept: Callable[[Solution], bool] | None = None,
    rungs: Sequence[Rung] = RUNGS,
    feasibility: float = FEASIBILITY,
) -> Solution:
    """The first answer that is feasible, has the value its solver claims, and passes `accept`.

    `solver` keeps to one solver's rungs. Infeasibility is believed only when two rungs report it and none
    finds a point. The variables keep the values they had.
    """
    if solver is not None:
        wanted = checks.choice("solver", str(solver).upper(), {name: None for name, _ in rungs})
        rungs = [rung for rung in rungs if rung[0] == wanted]
    failures = []
    for name, options in rungs:
        with holding(problem.variables()):
            outcome = _attempt(problem, name, options, gp, feasibility)
        if isinstance(outcome, Solution) and (accept is None or accept(outcome)):
            return outcome
        failures.append((name, outcome if isinstance(outcome, str) else "its answer failed the check"))
    if sum(reason == "infeasible" for _, reason in failures) >= min(2, len(failures)):
        raise InfeasibleError("no point meets the constraints")
    reasons = "; ".join(dict.fromkeys(f"{name}: {reason}" for name, reason in failures))
    raise SolverError(f"no solver gave a sound answer ({reasons})")


def _attempt(
    problem: cp.Problem, solver: str, options: Mapping[str, Any], gp: bool, feasibility: float
) -> Solution | str:
    """One rung's answer, or what was wrong with it."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=solver, gp=gp, warm_start=False, **options)
        except (cp.SolverError, ArithmeticError, ValueError):
            return "failed"
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            return str(problem.status).removesuffix("_inaccurate")
        value = float(problem.objective.value)
        if not abs(value - problem.solution.opt_val) <= 100 * feasibility * max(1.0, abs(value)):
            return "its point does not have the value it claims"
        if max(map(violation, problem.constraints), default=0.0) > feasibility:
            return "its point is not feasible"
    point = {variable: np.array(variable.value, dtype=float) for variable in problem.variables()}
    return Solution(value, point, solver, {each.id: each.dual_value for each in problem.constraints})
