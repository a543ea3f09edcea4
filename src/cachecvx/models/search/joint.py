"""Steps over all tiers at once, under the user's constraints.

Updating one tier at a time stalls where a constraint couples the tiers, so every subproblem here is one conic
program over the whole placement and the user's own variables.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, InputError, SolverError
from cachecvx.convex.kkt.first_order import FirstOrder, first_order
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.separable.engine import conic_objective
from cachecvx.convex.separable.waterfill import Kernel
from cachecvx.convex.solvers import ladder
from cachecvx.convex.solvers.ladder import Point
from cachecvx.models.search import surrogates
from cachecvx.radio.uncertainty import PopularityBox

if TYPE_CHECKING:
    from cachecvx.models.tiered import TierModel

WORST_CASE = "worst case"

_MET = 1e-8  # a start meets each floor on the success probability to within this share


class Joint:
    """The objective is weights·f, or its worst case over `box`, plus the user's terms."""

    def __init__(self, model: "TierModel", box: PopularityBox | None = None) -> None:
        self.model, self.box, self.x, self.network = model, box, model.x, model.network
        self.named, self.term = model._named(), model._added.term
        self.convex = [each for group in self.named.values() for each in group]
        self.floors = model._added.floors(model)
        self._floor = np.max([np.zeros(self.x.shape[1]), *self.floors.values()], axis=0)
        self._floored = np.flatnonzero(self._floor)

    def value(self, point: Point, weights: Array | None = None) -> float:
        f = self.network.success(point[self.x])
        if weights is None:
            weights = self.model.popularity.weights if self.box is None else self.box.worst(f)
        with ladder.holding(point, point), np.errstate(all="ignore"):
            return float(weights @ f + self.term.value)

    def best(
        self, objective: cp.Expression, at: Array, more: Iterable[cp.Constraint] = ()
    ) -> ladder.Solution:
        """Maximise a concave stand-in for the hit probability, with every floor replaced by an inner one."""
        inner: list[cp.Constraint] = []
        if len(self._floored) and self.network.equal_thresholds:
            inner = [each for group in self._relaxations().values() for each in group]
        elif len(self._floored):
            below, inner = self._minorant(at)
            inner.append(below >= np.minimum(self._floor, self.network.success(at))[self._floored])
        scale = self.x.shape[1] / self._size(at)
        found = self._solved(scale * (objective + self.term), [*more, *inner])
        return replace(
            found,
            _duals={key: dual / scale for key, dual in found._duals.items() if isinstance(dual, np.ndarray)},
        )

    def best_of_kernels(self, kernels: Iterable[Kernel], at: Array) -> Point:
        """Maximise the sum of the tiers' own subproblems."""
        parts = [conic_objective(each, self.x[m]) for m, each in enumerate(kernels)]
        return self.best(sum(part for part, _ in parts), at, [c for _, cones in parts for c in cones]).point

    def start(self, wanted: Array) -> Point:
        """A feasible point near a placement."""
        with suppress(InputError):
            if np.isfinite(self.value(point := self.given(wanted, slack=_MET))):
                return point
        for near in (wanted, self.model._tiers.uniform()):
            point = self._nearest(near)
            shortfall = self._shortfall(point)
            for _ in range(60):
                if shortfall <= _MET:
                    return point
                below, cones = self._minorant(point[self.x])
                missing = cp.pos(1 + 1e-6 - cp.multiply(1 / self._floor[self._floored], below))
                point, before = self._solved(-cp.sum(missing), cones).point, shortfall
                shortfall = self._shortfall(point)
                if shortfall > max(before * (1 - 1e-3), _MET):
                    break
        raise SolverError(
            f"no placement was found that meets {', '.join(map(repr, self.floors))}, though none was proved "
            "impossible: lower the probability, or give a feasible start"
        )

    def given(self, x: Array, slack: float = ladder.FEASIBILITY) -> Point:
        """A user's placement as a point, refused if it breaks a constraint."""
        for name, floor in self.floors.items():
            if (self.network.success(x) < floor * (1 - slack)).any():
                raise InputError(f"placement breaks the constraint {name!r}")
        return self.model._completed(x, slack)

    def judge(self, point: Point, weights: Array | None = None, *, selfish: bool = False) -> FirstOrder:
        """The KKT report of the original problem, with the floors and the worst case in it."""
        at, named = point[self.x], dict(self.named)
        weights = self.model.popularity.weights if weights is None else weights
        f = surrogates.tangent(self.network, self.x, at)
        for name, floor in self.floors.items():
            if len(files := np.flatnonzero(floor)):
                named[name] = [f[files] >= floor[files]]
        if selfish:
            linear = cp.sum(cp.multiply(weights * self.network.derivatives(at)[0], self.x))
        elif self.box is None:
            linear = weights @ f
        else:
            hinges = surrogates.Hinges(self.box, f)
            linear, point = hinges.value, point | hinges.point(self.box, self.network.success(at))
            named |= {WORST_CASE: [hinges.short], "": hinges.limits}
        found = first_order(
            linear + self.term, named, point, max(self._size(at), abs(self.value(point, weights)))
        )
        multipliers = {name: value for name, value in found.kkt.multipliers.items() if name}
        if self.box is not None and multipliers:
            multipliers[WORST_CASE] = self.box.lower + multipliers[WORST_CASE]
        return replace(found, kkt=replace(found.kkt, multipliers=multipliers))

    def assess(self, point: Point) -> tuple[float, KKTReport]:
        return self.value(point), self.judge(point).kkt

    def extras(self, point: Point, kkt: KKTReport | None) -> dict[str, Any]:
        """The fields of a result that tell of the user's variables and constraints."""
        fields = self.model._extras(point, kkt.multipliers if kkt is not None else None)
        f = self.network.success(point[self.x])
        for name, floor in self.floors.items():
            fields["binding"][name] = bool(((floor > 0) & (f <= floor * (1 + 1e-5))).any())
        return fields

    def _size(self, at: Array) -> float:
        tiers = self.model._tiers
        return max(tiers.value(at), tiers.value(tiers.uniform()) or 1.0)

    def _solved(self, objective: cp.Expression, more: list[cp.Constraint]) -> ladder.Solution:
        """The solver's answer on the model's and the user's variables alone, with x cleaned of its noise."""
        problem = cp.Problem(cp.Maximize(objective), [*self.convex, *more])
        try:
            found = ladder.solve(problem)
        except InfeasibleError:
            raise SolverError("a subproblem was reported infeasible at a feasible point") from None
        return replace(found, point=self._kept(found.point))

    def _kept(self, point: Point) -> Point:
        tiers, added = self.model._tiers, self.model._added
        x = point[self.x].clip(0, 1) if added else tiers.repaired(point[self.x])
        if not added.replaced:
            x *= np.minimum(tiers.caches / np.maximum(x.sum(axis=1), 1e-300), 1)[:, None]
        own = {v for item in [*self.convex, self.term] for v in item.variables()}
        return {v: point.get(v, np.zeros(v.shape)) for v in own} | {self.x: x}

    def _nearest(self, wanted: Array) -> Point:
        relaxed = self._relaxations()
        constraints = [*self.convex, *(each for group in relaxed.values() for each in group)]
        try:
            found = ladder.solve(cp.Problem(cp.Minimize(cp.sum_squares(self.x - wanted)), constraints))
        except InfeasibleError:
            raise self.model._infeasible(relaxed) from None
        point = self._kept(found.point)
        if self.model._added.terms and not np.isfinite(self.value(point)):
            point = self._solved(self.term - cp.sum_squares(self.x - wanted), constraints).point
        return point

    def _relaxations(self) -> dict[str, list[cp.Constraint]]:
        return {
            name: surrogates.floor_relaxation(self.network, surrogates.columns(self.x, files), floor[files])
            for name, floor in self.floors.items()
            if len(files := np.flatnonzero(floor))
        }

    def _minorant(self, at: Array) -> surrogates.Surrogate:
        return surrogates.minorant(
            self.network, surrogates.columns(self.x, self._floored), at[:, self._floored]
        )

    def _shortfall(self, point: Point) -> float:
        reached = self.network.success(point[self.x])[self._floored] / self._floor[self._floored]
        return float(np.maximum(1 - reached, 0).sum() / max(len(reached), 1))
