"""A cvxpy problem with named constraints, a statement and, where one is known, a closed form."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError, InputError
from cachecvx.convex.expressions.points import holding
from cachecvx.convex.kkt.check import check_kkt
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import Result
from cachecvx.convex.solvers import ladder
from cachecvx.convex.statement import Statement


def saturating(x: cp.Expression, *, slope: Any, offset: Any) -> cp.Expression:
    """x/(slope·x + offset) for 0 ≤ x ≤ 1, in a form that cvxpy knows to be concave.

    With u = slope·x/offset it is (1 − 1/(1 + u))/slope. Where u stays below 1e-4 that difference is lost in
    a solver's tolerance, so (u − u²)/slope stands in for it: the two agree to 1e-8 of their value.
    """
    ratio = np.asarray(slope / offset)
    if ratio.max() <= 1e-4:
        return cp.multiply(ratio / slope, x) - cp.multiply(ratio**2 / slope, cp.square(x))
    return cp.multiply(1 / np.asarray(slope), 1 - cp.inv_pos(1 + cp.multiply(ratio, x)))


class Formulation:
    """`Formulation(cp.Maximize(hit), capacity=cp.sum(x) <= 10)` labels each constraint with its keyword."""

    def __init__(self, objective: cp.Minimize | cp.Maximize, /, **constraints: cp.Constraint) -> None:
        self.constraints = {name: each.set_label(name) for name, each in constraints.items()}
        self.problem = cp.Problem(objective, list(self.constraints.values()))
        self.variables = {variable.name(): variable for variable in self.problem.variables()}
        self.statement: Statement | None = None
        self._closed_form: Callable[[], Any] | None = None

    def stated(self, statement: Statement, closed_form: Callable[[], Any] | None = None) -> Self:
        """Attach the problem's statement and the function that gives its optimiser."""
        self.statement, self._closed_form = statement, closed_form
        return self

    def closed_form(self) -> Any:
        """The optimiser with no solver: an array, or a dict by name where there are several variables."""
        if self._closed_form is None:
            raise InputError(f"there is no closed form for {self._title}")
        return self._closed_form()

    def value(self, point: Any) -> float:
        """The objective at a point, given as `closed_form` returns one."""
        with holding(self.variables.values(), self._point(point)):
            return float(self.problem.objective.value)

    def check(self, point: Any = None) -> KKTReport:
        """The KKT report at a point, by default at the closed form."""
        return check_kkt(self.problem, self._point(self.closed_form() if point is None else point))

    def solve(self, solver: str | None = None) -> Result:
        """Solve a convex or geometric program by the solver ladder, or by one solver that cvxpy has installed."""
        gp = not self.problem.is_dcp()
        if (gp and not self.problem.is_dgp()) or self.problem.is_mixed_integer():
            raise InputError(f"{self._title} is not convex: solve it through its model, such as Placement")
        found = ladder.solve(self.problem, solver=solver, gp=gp)
        kkt = check_kkt(self.problem, found.point)
        if not kkt.ok and not gp and 0 < abs(found.value) < 1:
            # Solvers' tolerances are absolute, so a small objective is solved again at the scale of its entries.
            scale = sum(variable.size for variable in found.point) / abs(found.value)
            with suppress(CachecvxError):
                again = ladder.solve(
                    cp.Problem(scale * self.problem.objective, self.problem.constraints), solver=solver
                )
                if (report := check_kkt(self.problem, again.point)).residual < kkt.residual:
                    found, kkt = replace(again, value=again.value / scale), report
        return Result(
            problem=self._title,
            method=found.solver,
            status="optimal" if kkt.ok else "feasible",
            value=found.value,
            kkt=kkt,
            point={variable.name(): value for variable, value in found.point.items()},
        )

    @property
    def _title(self) -> str:
        return self.statement.title if self.statement else "this problem"

    def _point(self, given: Any) -> dict[cp.Variable, Array]:
        if not isinstance(given, Mapping):
            given = dict.fromkeys(list(self.variables)[:1], given)
        named = {key if isinstance(key, str) else key.name(): value for key, value in given.items()}
        if named.keys() != self.variables.keys():
            raise InputError(f"the point must give a value for each of: {', '.join(self.variables)}")
        return {v: checks.array(name, named[name], shape=v.shape) for name, v in self.variables.items()}

    def __repr__(self) -> str:
        return repr(self.statement) if self.statement else str(self.problem.format_labeled())

    def _repr_latex_(self) -> str | None:
        return self.statement.latex() if self.statement else None
