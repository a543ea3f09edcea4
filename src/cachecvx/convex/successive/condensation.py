"""The steps of repeated condensation, and the search for a feasible point to begin them from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cachecvx.base import deadline
from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, SolverError, TimeLimitError, UnboundedError
from cachecvx.convex.expressions.derivatives import Tape
from cachecvx.convex.expressions.points import Layout, holding
from cachecvx.convex.result import GAP_TOLERANCE, relative_gap
from cachecvx.convex.solvers import ladder
from cachecvx.convex.solvers.conflict import conflict_by_solver
from cachecvx.convex.successive.condensed import Condensed, comparisons, excesses, violations

FEASIBLE = 1e-7  # relative violation
RANGE = 1e60
_RESTARTS = 4
_SEARCH_STEPS = 60
_NOISE = 1e-7  # the share by which a step may lose, for a solver's inexactness
_MOMENTUM = 3
_LONGEST_LEAP = 1.0  # in a logarithm


@dataclass(frozen=True)
class Tuning:
    """How a condensed program is put to the solvers.

    `radii` are the most that a logarithm may move in a step, tried in turn; None is no limit. `is_far` says that the
    terms of a sum may change their shares by orders of magnitude in a step.
    """

    # With terms of very unequal size, the tightest rung reaches its accuracy only by shorter steps.
    rungs: Sequence[ladder.Rung] = (ladder.TIGHT.with_options(max_step_fraction=0.8), *ladder.LOOSER_RUNGS)
    radii: Sequence[float | None] = (7.0, 2.0)
    is_far: bool = False


class Condensation:
    """A complementary geometric program, with its variables side by side in one vector x.

    `merit` is a second measure of x, which no step may lower.
    """

    def __init__(
        self,
        problem: cp.Problem,
        tuning: Tuning | None = None,
        solver: str | None = None,
        merit: Callable[[Array], float] = lambda x: 0.0,
    ) -> None:
        self.problem, self.layout, self.compared = problem, Layout(problem.variables()), comparisons(problem)
        self._tuning, self._solver, self._merit = tuning or Tuning(), solver, merit

    def at(self, x: Array, far: bool = False) -> Condensed:
        return Condensed(self.problem, self.compared, self.layout, x, far or self._tuning.is_far)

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
            with holding(solution.point, solution.point), np.errstate(over="ignore"):
                return x * np.exp(model.u.value)

        convex = cp.Problem(cp.Minimize(cost), constraints)
        found = reached(
            ladder.solve(
                convex,
                solver=self._solver,
                rungs=self._tuning.rungs,
                accept=lambda solution: accept(reached(solution)),
            )
        )
        if not np.all((found > 1 / RANGE) & (found < RANGE)):
            name = self.layout.name(int(np.argmax(np.abs(np.log(found / x)))))
            raise SolverError(f"{name} runs off to 0 or infinity: the problem may be unbounded")
        return found

    def steps(self, extrapolate: bool) -> Callable[[Array], Array | None]:
        """The step from one iterate to the next.

        With `extrapolate`, the expansion point is moved along the last step, as long as the objective improves.
        """
        previous, streak = None, 0

        def step(x: Array) -> Array | None:
            nonlocal previous, streak
            ahead = None
            if extrapolate and previous is not None:
                drift = np.clip(
                    streak / (streak + _MOMENTUM) * np.log(x / previous), -_LONGEST_LEAP, _LONGEST_LEAP
                )
                ahead = self._leap(x, x * np.exp(drift))
            previous, streak = x, 1 if ahead is None else streak + 1
            return self.improve(x) if ahead is None else ahead

        return step

    def improve(self, x: Array) -> Array | None:
        """The optimum of the condensed program, once the true problem confirms that it is no worse.

        None means that it was found, but has less merit.
        """
        model, loss, merit = self.at(x), self._loss(x), self._merit(x)
        lacked_merit, failure = False, ""

        def confirmed(moved: Array) -> bool:
            nonlocal lacked_merit
            is_sound = self._holds(moved) and self._loss(moved) <= loss + _NOISE * abs(loss)
            lacked_merit = lacked_merit or is_sound
            return is_sound and self._merit(moved) >= merit

        constraints = model.constraints()
        for radius in dict.fromkeys((None, *self._tuning.radii) if model.exact else self._tuning.radii):
            try:
                return self._solve(x, model, model.loss, constraints + model.within(radius), confirmed)
            except TimeLimitError:
                raise
            except (SolverError, InfeasibleError) as error:
                if radius is None and isinstance(error, UnboundedError):
                    raise UnboundedError(
                        "the problem is unbounded: its objective tends to 0 or infinity"
                    ) from None
                failure = str(error)
        if lacked_merit:
            return None
        raise SolverError(f"the condensed program could not be solved: {failure}")

    def _leap(self, x: Array, ahead: Array) -> Array | None:
        """A better point than x from condensing where the iterates are heading, if that gives one.

        Condensing anywhere gives only feasible points, so this risks nothing but one solve.
        """
        model = self.at(ahead)
        try:
            moved = self._solve(
                ahead,
                model,
                model.loss,
                model.constraints() + model.within(self._tuning.radii[0]),
                self._holds,
            )
        except (SolverError, InfeasibleError):
            return None
        return moved if self._loss(moved) < self._loss(x) and self._merit(moved) >= self._merit(x) else None

    def _holds(self, x: Array) -> bool:
        return self.violation(x) <= FEASIBLE

    def unbeaten(self, x: Array) -> bool:
        """Whether one more solve finds nothing better."""
        try:
            moved = self.improve(x)
        except SolverError:
            return False
        return moved is not None and relative_gap(self._loss(x), self._loss(moved)) <= GAP_TOLERANCE

    def feasible(self, start: Array, firmness: Array) -> tuple[Array, int]:
        """Phase one: a feasible point near `start`, and the number of restarts that it took."""
        rng, nearest = np.random.default_rng(0), start
        for restart in range(_RESTARTS + 1):
            x, total = self._project(start * np.exp(restart * rng.normal(size=start.size)), firmness), np.inf
            for _ in range(_SEARCH_STEPS):
                broken = violations(Tape(self.layout, x), self.compared)
                if broken.max() <= FEASIBLE:
                    return x, restart
                nearest = min(nearest, x, key=self.violation)
                if deadline.passed():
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
            guilty = conflict_by_solver(named, given).conflict
            listed = " and ".join(map(repr, guilty))
            raise InfeasibleError(f"no positive point meets {listed}", guilty) from None
