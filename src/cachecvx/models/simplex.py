"""Convex models that choose one distribution over the items."""

from typing import ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, InputError, SolverError
from cachecvx.convex.kkt.first_order import first_order
from cachecvx.convex.result import GAP_TOLERANCE, Result
from cachecvx.convex.separable.box import box_kkt, linear_gain
from cachecvx.convex.separable.engine import budgeted, level_distance, repaired
from cachecvx.convex.solvers import ladder
from cachecvx.models.base import Model
from cachecvx.models.method import Method, Request

_ONE = np.ones(1)
_RESCALINGS = 8
_FLAT = (
    "The bound proves the value, but the loss is too flat for the solver to settle the placement: "
    "method 'closed-form' gives it exactly."
)


class SimplexModel(Model):
    """Minimise a smooth convex loss over x ≥ 0, Σ x = 1. `x` has one row.

    A model defines the loss, its gradient, its cvxpy expression and its minimiser, all on a vector.
    """

    maximise = False

    def _loss(self, x: Array) -> float:
        raise NotImplementedError

    def _gradient(self, x: Array) -> Array:
        raise NotImplementedError

    def _expression(self, x: cp.Expression) -> cp.Expression:
        raise NotImplementedError

    def _minimiser(self) -> Array:
        raise NotImplementedError

    def _relative(self, x: cp.Expression, size: float) -> cp.Expression:
        """The loss divided by `size`. A model whose loss can be tiny scales it inside its cones."""
        return self._expression(x) / size

    def _auto(self, engine: str) -> str:
        return "conic" if self._added or engine == "cvxpy" else "closed-form"

    def _own_constraints(self) -> dict[str, cp.Constraint]:
        return budgeted(self.x, _ONE, exactly=True)

    def _evaluate(self, placement: ArrayLike) -> Result:
        x = checks.array("placement", np.ravel(placement), shape=(len(self.items),), at_least=-1e-6)
        if abs(x.sum() - 1) > 1e-6:
            raise InputError(f"placement must sum to 1, not {x.sum():.8g}")
        x = repaired(x, 1.0, exactly=True)
        return self._judged_with_additions(self._completed(x[None])) if self._added else self._judged(x)

    def _judged(self, x: Array) -> Result:
        """The result for a feasible x."""
        ascent = -self._gradient(x)[None]
        kkt = box_kkt(x[None], ascent, np.abs(ascent), _ONE, exactly=True)
        return self._result(x[None], value=self._loss(x), kkt=kkt, status="feasible")

    def _bound(self, result: Result) -> Result:
        if self._added:
            return result
        best = self._minimiser()
        gain = linear_gain(best[None], -self._gradient(best)[None], _ONE, exactly=True)
        return result._with(bound=self._loss(best) - gain)

    def _judged_with_additions(self, point: ladder.Point) -> Result:
        x, term = point[self.x][0], self._added.term
        gradient = self._gradient(x)
        with ladder.holding(point, point):
            value = self._loss(x) + float(term.value)
        size = max(float(np.abs(gradient) @ x), abs(value))
        found = first_order(-gradient @ self.x[0] - term, self._named(), point, size)
        return self._result(
            x[None],
            value=value,
            bound=value - found.gain if np.isfinite(found.gain) else None,
            kkt=found.kkt,
            status="optimal" if found.kkt.ok else "feasible",
            **self._extras(point, found.kkt.multipliers),
        )

    def _solve_conic(self) -> tuple[ladder.Point, float]:
        """The solver's point, and its multiplier of Σ x = 1.

        A solver's tolerance is absolute, so the objective is divided by its size at the optimum. Under
        users' constraints that is not known: it starts at the loss of empty caches and follows the answers.
        """
        named, term = self._named(), self._added.term
        constraints = [c for group in named.values() for c in group]
        size = self._loss(np.zeros(len(self.items)) if self._added else self._minimiser()) or 1.0
        answer = None
        for _ in range(_RESCALINGS):
            objective = cp.Minimize(self._relative(self.x[0], size) + term / size)
            try:
                found = ladder.solve(cp.Problem(objective, constraints))
            except (InfeasibleError, SolverError) as error:
                if answer is not None:
                    break
                if size < 1e-3 and isinstance(error, SolverError):
                    size = 1.0
                    continue
                raise self._infeasible() if isinstance(error, InfeasibleError) else error from None
            x = repaired(found.point[self.x][0], 1.0, exactly=True)
            answer = found.point | {self.x: x[None]}, found.dual(named["capacity"][0]).item() * size
            with ladder.holding(answer[0], answer[0]):
                met = self._loss(x) + abs(float(term.value))
            if not 0 < met < size / 100:
                break
            size = met
        assert answer is not None
        return answer

    def _optimum(self, request: Request, conic: bool) -> Result:
        if self._added:
            return self._judged_with_additions(self._solve_conic()[0])
        result = closed = self._judged(self._minimiser())
        if conic or request.engine.differences is not None:
            point, level = self._solve_conic()
            other = self._judged(point[self.x][0])
            assert closed.placement is not None
            request.engine.compare(
                point=np.abs(closed.placement - point[self.x]).max(),
                value=abs(closed.value - other.value),
                multiplier=level_distance(level, closed.placement[0], -self._gradient(closed.placement[0])),
            )
            result = other if conic else closed
        result = self._bound(result._with(status="optimal" if result.kkt else "feasible"))
        if conic and not result.kkt and result.gap is not None and result.gap <= GAP_TOLERANCE:
            return result._with(note=_FLAT)
        return result

    _methods: ClassVar[dict[str, Method]] = {
        "closed-form": Method(lambda model, request: model._optimum(request, conic=False)),
        "conic": Method(lambda model, request: model._optimum(request, conic=True), constrained=True),
    }
