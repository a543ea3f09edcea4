"""Complementary geometric programs, by repeated condensation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cachecvx.base import deadline
from cachecvx.base.errors import InputError
from cachecvx.convex.expressions.points import Point, read_point, read_problem
from cachecvx.convex.result import Result
from cachecvx.convex.successive.condensation import FEASIBLE, RANGE, Condensation
from cachecvx.convex.successive.descent import descend
from cachecvx.convex.successive.driver import Iterate, Settings

_UNSET = 1e-2  # how firmly a variable that the start leaves out is held near 1


def solve_cgp(
    problem: cp.Problem,
    start: Any = None,
    *,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    callback: Callable[[Iterate[Point]], object] | None = None,
) -> Result:
    """A stationary point of a problem in positive variables that compares posynomials with posynomials.

    Each iteration replaces every sum on a greater side by the monomial that touches it from below, and solves
    the geometric program that results; so every iterate is feasible and none is worse than the last. `start`
    may be missing, partial or infeasible: a feasible point is then sought from it, and `result.notes` says
    so. The status is `optimal` only for a true geometric program. The answer is in `result.point` and in the
    variables' `.value`.

    >>> x, y = cp.Variable(name="x", pos=True), cp.Variable(name="y", pos=True)
    >>> round(solve_cgp(cp.Problem(cp.Minimize(x), [x + y >= 1, y <= 0.1])).value, 6)
    0.9
    """
    problem = read_problem("problem", problem)
    settings = Settings(max_iterations=max_iterations, tolerance=tolerance, callback=callback)
    with deadline.within(time_limit):
        return _solve(problem, start, settings)


def _solve(problem: cp.Problem, start: Any, settings: Settings) -> Result:
    program = Condensation(problem)
    layout = program.layout
    given = {} if start is None else read_point("start", problem, start, partial=True)
    for variable, value in given.items():
        if not np.all((value > 1 / RANGE) & (value < RANGE)):
            raise InputError(f"{variable.name()} in start must be positive: from {1 / RANGE:g} to {RANGE:g}")
    x = layout.flatten({v: given.get(v, np.ones(v.shape)) for v in layout.slices})
    exact, notes = program.at(x).exact, []
    if given and (missing := [v.name() for v in layout.slices if v not in given]):
        notes.append(f"The start had no value for {', '.join(missing)}.")
    if program.violation(x) > FEASIBLE:
        firmness = layout.flatten(
            {v: np.full(v.shape, 1.0 if v in given or not given else _UNSET) for v in layout.slices}
        )
        x, restarts = program.feasible(x, firmness)
        if given:
            notes.append("The run began at a feasible point that was sought from the start.")
        if restarts:
            notes.append(f"The search for a feasible point stalled, and took {restarts} seeded restart(s).")
    step = program.steps(extrapolate=not exact)

    def advance(point: Point, iteration: int) -> Point | None:
        moved = step(layout.flatten(point))
        return None if moved is None else layout.point(moved)

    title = "Geometric program" if exact else "Complementary geometric program"
    result = descend(problem, layout.point(x), advance, settings, title=title, method="cgp", notes=notes)
    answer = layout.flatten({variable: variable.value for variable in layout.slices})
    proved = exact and result.status == "stationary" and program.unbeaten(answer)
    return replace(result, status="optimal") if proved else result
