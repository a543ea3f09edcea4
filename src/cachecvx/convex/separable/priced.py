"""The route through a feasible set that is all `Budgets`. It calls no solver, unless the engine is asked to."""

from collections.abc import Sequence

import numpy as np

from cachecvx.base import deadline
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError, SolverError, TimeLimitError
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.separable import fitting, newton
from cachecvx.convex.separable.branching import conflict_by_prices, is_infeasible
from cachecvx.convex.separable.budgets import EXACT
from cachecvx.convex.separable.engine import Engine
from cachecvx.convex.separable.objective import Nearness, Smooth, Surrogates
from cachecvx.convex.separable.program import Allocation, Program
from cachecvx.convex.separable.waterfill import Kernel, project
from cachecvx.convex.separable.weights import Known
from cachecvx.convex.solvers.ladder import FEASIBILITY


class PricedRoute:
    def __init__(self, program: Program, engine: Engine) -> None:
        self.program, self.engine = program, engine
        self._levels: dict[int, float] = {}

    def is_feasible(self, x: Array) -> bool:
        return self.program.budgets.broken(x, self.program.objective, EXACT) is None

    def completed(self, x: Array) -> Allocation:
        """A user's allocation, refused if it breaks a constraint."""
        if name := self.program.budgets.broken(x, self.program.objective, FEASIBILITY):
            raise InputError(f"breaks the constraint {name!r}")
        return Allocation(x)

    def start(self, wanted: Array) -> Allocation:
        """The feasible allocation nearest to this one, for a program with no floors."""
        if (totals := self.program.totals) is not None:
            exactly = self.program.budgets.exactly
            return Allocation(
                np.array([project(row, k, exactly) for row, k in zip(wanted, totals, strict=True)])
            )
        if self.is_feasible(wanted):
            return Allocation(wanted)
        if not self.program.budgets.is_empty:
            with deadline.suspended():
                nearest = self._maximiser(Nearness(wanted), wanted, bonus=False).x
            if self.is_feasible(nearest):
                return Allocation(nearest)
        raise self.no_point()

    def no_point(self) -> Exception:
        """The error for a program in which no feasible point was found."""
        if is_infeasible(self.program):
            return conflict_by_prices(self.program)
        if deadline.passed():
            return TimeLimitError("the time limit was reached before a feasible point was found")
        names = ", ".join(map(repr, self.program.budgets.limits))
        return SolverError(
            f"no point was found that meets {names}, though none was proved impossible: loosen a constraint, or give "
            "a feasible start"
        )

    def fill(self, kernel: Kernel, resource: int) -> Array:
        """One resource's row by water-filling, where each has only a total."""
        row, self._levels[resource] = self.engine.solve(
            self.program.budgeted(kernel, resource), self._levels.get(resource)
        )
        return row

    def maximise(self, kernels: Sequence[Kernel], at: Allocation) -> Allocation:
        """The maximiser of the sum of all the resources' surrogates, for a program with no floors."""
        if self.program.totals is not None:
            return Allocation(np.array([self.fill(kernel, m) for m, kernel in enumerate(kernels)]))
        target = self._maximiser(Surrogates(kernels), at.x, bonus=True)
        if not self.is_feasible(target.x):
            raise TimeLimitError if deadline.passed() else SolverError("a subproblem could not be solved")
        return Allocation(target.x)

    def _maximiser(self, function: Smooth, start: Array, bonus: bool) -> Allocation:
        budgets = self.program.budgets if bonus else self.program.budgets.only(self.program.budgets.limits)
        return newton.ascend(
            function, Known(np.ones(start.shape[1])), budgets, newton.Start(start, None, newton.COLD)
        )[0]

    def judge(self, allocation: Allocation, *, gains: bool = False) -> KKTReport:
        return fitting.judge(self.program, allocation, gains=gains)[0]
