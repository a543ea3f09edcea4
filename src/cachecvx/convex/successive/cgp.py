"""Complementary geometric programs, by repeated condensation."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, InputError, SolverError
from cachecvx.convex.kkt.derivatives import Tape
from cachecvx.convex.points import Layout, read_point, read_problem
from cachecvx.convex.result import GAP_TOLERANCE, Result, relative_gap
from cachecvx.convex.solvers import ladder
from cachecvx.convex.solvers.conflict import conflict
from cachecvx.convex.solvers.ladder import Point
from cachecvx.convex.successive.condensed import Condensed, comparisons, excesses, violations
from cachecvx.convex.successive.descent import descend
from cachecvx.convex.successive.driver import Iterate, Settings

_FEASIBLE = 1e-7  # relative violation
_RADII = (7.0, 2.0)  # the most that a logarithm moves in one step; the second is for when solvers fail
_RANGE = 1e60
_RESTARTS = 4
_SEARCH_STEPS = 60
# With terms of very unequal size, the sharpest rung reaches its accuracy only by shorter steps.
_RUNGS = ((ladder.RUNGS[0][0], {**ladder.RUNGS[0][1], "max_step_fraction": 0.8}), *ladder.RUNGS[1:])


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
    settings = Settings(
        max_iterations=max_iterations, tolerance=tolerance, time_limit=time_limit, callback=callback
    )
    deadline = time.monotonic() + (time_limit or np.inf)
    program = _Program(problem)
    layout = program.layout
    given = {} if start is None else read_point("start", problem, start, partial=True)
    for variable, value in given.items():
        if not np.all((value > 1 / _RANGE) & (value < _RANGE)):
            raise InputError(
                f"{variable.name()} in start must be positive: from {1 / _RANGE:g} to {_RANGE:g}"
            )
    x = layout.flatten({v: given.get(v, np.ones(v.shape)) for v in layout.slices})
    exact, notes = program.at(x).exact, []
    if given and (missing := [v.name() for v in layout.slices if v not in given]):
        notes.append(f"The start had no value for {', '.join(missing)}.")
    if program.violation(x) > _FEASIBLE:
        firmness = layout.flatten(
            {v: np.full(v.shape, 1.0 if v in given or not given else 1e-2) for v in layout.slices}
        )
        x, restarts = program.feasible(x, firmness, deadline)
        if given:
            notes.append("The run began at a feasible point that was sought from the start.")
        if restarts:
            notes.append(f"The search for a feasible point stalled, and took {restarts} seeded restart(s).")
    if time_limit is not None:
        settings = replace(settings, time_limit=max(deadline - time.monotonic(), 1e-9))

    previous, streak = x, 0

    def advance(point: Point, iteration: int) -> Point:
        nonlocal previous, streak
        here = layout.flatten(point)
        drift = np.clip(streak / (streak + 3) * np.log(here / previous), -1.0, 1.0)
        found = program.leap(here, here * np.exp(drift)) if streak and not exact else None
        previous, streak = here, 1 if found is None else streak + 1
        return layout.point(program.improve(here) if found is None else found)

    title = "Geometric program" if exact else "Complementary geometric program"
    result = descend(problem, layout.point(x), advance, settings, title=title, method="cgp", notes=notes)
    answer = layout.flatten({variable: variable.value for variable in layout.slices})
    proved = exact and result.status == "stationary" and program.unbeaten(answer)
    return replace(result, status="optimal") if proved else result


class _Program:
    def __init__(self, problem: cp.Problem) -> None:
        self.problem, self.layout, self.compared = problem, Layout(problem.variables()), comparisons(problem)

    def at(self, x: Array, far: bool = False) -> Condensed:
        return Condensed(self.problem, self.compared, self.layout, x, far)

    def violation(self, x: Array) -> float:
        return float(violations(Tape(self.layout, x), self.compared).max(initial=0.0))

    def _loss(self, x: Array) -> float:
        value = Tape(self.layout, x)(self.problem.objective.expr).value.item()
        return -value if isinstance(self.problem.objective, cp.Maximize) else value

    def _solve(
        self,
        x: Array,
        model: Condensed,
        cost: cp.Expression,
        constraints: list[cp.Constraint],
        accept: Callable[[Array], bool] = lambda x: True,
    ) -> Array:
        """The x that minimises a cost in the model's variables, if `accept` confirms it."""

        def reached(solution: ladder.Solution) -> Array:
            with ladder.holding(solution.point, solution.point), np.errstate(over="ignore"):
                return x * np.exp(model.u.value)

        convex = cp.Problem(cp.Minimize(cost), constraints)
        found = reached(ladder.solve(convex, rungs=_RUNGS, accept=lambda solution: accept(reached(solution))))
        if not np.all((found > 1 / _RANGE) & (found < _RANGE)):
            name = self.layout.name(int(np.argmax(np.abs(np.log(found / x)))))
            raise SolverError(f"{name} runs off to 0 or infinity: the problem may be unbounded")
        return found

    def improve(self, x: Array) -> Array:
        """The optimum of the condensed program, once the true problem confirms that it is no worse."""
        model, loss = self.at(x), self._loss(x)

        def confirmed(found: Array) -> bool:
            return self._holds(found) and self._loss(found) <= loss + 1e-7 * abs(loss)

        constraints, failure = model.constraints(), ""
        for radius in (None, *_RADII) if model.exact else _RADII:
            box = [] if radius is None else model.within(radius)
            try:
                return self._solve(x, model, model.loss, constraints + box, confirmed)
            except (SolverError, InfeasibleError) as error:
                if radius is None and "unbounded" in str(error):
                    raise SolverError(
                        "the problem is unbounded: its objective tends to 0 or infinity"
                    ) from None
                failure = str(error)
        raise SolverError(f"the condensed program could not be solved: {failure}")

    def leap(self, x: Array, ahead: Array) -> Array | None:
        """A better point than x from condensing where the iterates are heading, if that gives one.

        Condensing anywhere gives only feasible points, so this risks nothing but one solve.
        """
        model = self.at(ahead)
        try:
            found = self._solve(
                ahead, model, model.loss, model.constraints() + model.within(_RADII[0]), self._holds
            )
        except (SolverError, InfeasibleError):
            return None
        return found if self._loss(found) < self._loss(x) else None

    def _holds(self, x: Array) -> bool:
        return self.violation(x) <= _FEASIBLE

    def unbeaten(self, x: Array) -> bool:
        """Whether one more solve finds nothing better."""
        try:
            return relative_gap(self._loss(x), self._loss(self.improve(x))) <= GAP_TOLERANCE
        except SolverError:
            return False

    def feasible(self, start: Array, firmness: Array, deadline: float) -> tuple[Array, int]:
        """Phase one: a feasible point near `start`, and the number of restarts that it took."""
        rng, nearest = np.random.default_rng(0), start
        for restart in range(_RESTARTS + 1):
            x, total = self._project(start * np.exp(restart * rng.normal(size=start.size)), firmness), np.inf
            for _ in range(_SEARCH_STEPS):
                broken = violations(Tape(self.layout, x), self.compared)
                if broken.max() <= _FEASIBLE:
                    return x, restart
                nearest = min(nearest, x, key=self.violation)
                if time.monotonic() > deadline:
                    raise SolverError("the time limit was reached before a feasible point was found")
                model = self.at(x, far=True)
                elastic, slack = model.condensed_part(elastic=True)
                firm = [constraint for group in model.exact_part().values() for constraint in group]
                cost = slack + 1e-4 * cp.sum_squares(cp.multiply(firmness, model.u))
                previous, total = total, self._total(x)
                if total > (1 - 1e-6) * previous:
                    break
                try:
                    x = self._solve(x, model, cost, [*model.definitions(), *firm, *elastic])
                except (SolverError, InfeasibleError):
                    break
        broken = violations(Tape(self.layout, nearest), self.compared)
        name = self.compared[broken.argmax()].name
        raise SolverError(
            f"no feasible point was found, though one may exist: at best, {name} was broken by a factor of "
            f"{np.exp(broken.max()):.9g}. Try another start."
        )

    def _total(self, x: Array) -> float:
        tape = Tape(self.layout, x)
        return sum(float(np.maximum(excesses(tape, each), 0.0).sum()) for each in self.compared)

    def _project(self, x: Array, firmness: Array) -> Array:
        """The nearest point that meets the rows of a true geometric program. Their conflict is a proof."""
        model = self.at(x, far=True)
        named, given = model.exact_part(), model.definitions()
        constraints = [*given, *(constraint for group in named.values() for constraint in group)]
        try:
            return self._solve(x, model, cp.norm(cp.multiply(firmness, model.u)), constraints)
        except InfeasibleError:
            guilty = conflict(named, given).conflict
            listed = " and ".join(map(repr, guilty))
            raise InfeasibleError(f"no positive point meets {listed}", guilty) from None
