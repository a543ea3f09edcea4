"""Convex models that choose one distribution over the items."""

from typing import ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, InputError
from cachecvx.convex import ladder
from cachecvx.convex.box import box_kkt, linear_gain
from cachecvx.convex.engine import budgeted, level_distance, repaired
from cachecvx.convex.first_order import first_order
from cachecvx.convex.result import Result
from cachecvx.models.base import Model
from cachecvx.models.method import Method, Request

_ONE = np.ones(1)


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
        """The solver's point, and its multiplier of Σ x = 1."""
        named = self._named()
        scale = 1 / (self._loss(self._minimiser()) or 1.0) if not self._added else 1.0
        objective = cp.Minimize(scale * self._expression(self.x[0]) + self._added.term)
        try:
            found = ladder.solve(cp.Problem(objective, [c for group in named.values() for c in group]))
        except InfeasibleError:
            raise self._infeasible() from None
        point = found.point | {self.x: repaired(found.point[self.x][0], 1.0, exactly=True)[None]}
        return point, found.dual(named["capacity"][0]).item() / scale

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
        return self._bound(result._with(status="optimal" if result.kkt else "feasible"))

    _methods: ClassVar[dict[str, Method]] = {
        "closed-form": Method(lambda model, request: model._optimum(request, conic=False)),
        "conic": Method(lambda model, request: model._optimum(request, conic=True), constrained=True),
    }
