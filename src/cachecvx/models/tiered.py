"""What the models of a network of tiers share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import GAP_TOLERANCE, Result
from cachecvx.convex.separable.box import linear_gain
from cachecvx.convex.separable.engine import budgeted
from cachecvx.convex.solvers.ladder import Point
from cachecvx.convex.successive.driver import Run
from cachecvx.models.base import Model
from cachecvx.models.method import ENGINES, Method, Request
from cachecvx.models.search import constrained
from cachecvx.models.search.joint import Joint
from cachecvx.models.search.nominal import NO_BOUND, Search
from cachecvx.models.search.pricing import Pricing
from cachecvx.papers import wen
from cachecvx.papers.tiers import Tiers
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike, as_popularity


def concave_bound(problem: Tiers, x: Array) -> float:
    """A bound from the tangent at x, for equal thresholds."""
    gradient = problem.weights * np.subtract(*problem.network.derivatives(x))
    return problem.value(x) + linear_gain(x, gradient, problem.caches, problem.exactly)


class TierModel(Model):
    """A network, a popularity and a capacity rule: each cache is filled "at-most" or "exactly"."""

    measure: ClassVar[str] = "hit probability"

    def __init__(self, network: Network, popularity: PopularityLike, *, capacity: str = "at-most") -> None:
        popularity = as_popularity(popularity)
        self.capacity = checks.choice("capacity", capacity, ("at-most", "exactly"))
        self._tiers = Tiers.of(network, popularity, exactly=capacity == "exactly")
        self.network = network
        super().__init__(popularity, network.names)

    def _own_constraints(self) -> dict[str, cp.Constraint]:
        return budgeted(self.x, self.network.caches, self._tiers.exactly)

    def _inputs(self) -> dict[str, Any]:
        return {"capacity": self.capacity, "network": self.network._inputs()}

    def _joint(self) -> Joint:
        return Joint(self)

    def _assess(self, x: Array) -> tuple[float, KKTReport]:
        return self._tiers.assess(x)

    def _judged(self, x: Array, **fields: Any) -> Result:
        """The result for a placement that is feasible and nothing more."""
        value, kkt = self._assess(x)
        return self._result(x, value=value, kkt=kkt, status="feasible", **fields)

    def _evaluate(self, placement: ArrayLike) -> Result:
        if not self._added:
            return self._judged(self._tiers.feasible("placement", placement))
        joint = self._joint()
        point = joint.given(checks.array("placement", placement, shape=self._tiers.shape))
        value, kkt = joint.assess(point)
        return self._result(
            point[self.x], value=value, kkt=kkt, status="feasible", **joint.extras(point, kkt)
        )

    def _wanted(self, request: Request) -> Array:
        """The user's start, or the uniform one. Under added constraints it need not be feasible."""
        if request.start is None or not self._added:
            return self._tiers.feasible("start", request.start)
        return checks.array("start", request.start, shape=self._tiers.shape)

    def _from_joint(self, joint: Joint, run: Run[Point], bound: float = np.inf) -> Result:
        point = run.best.point
        extras = joint.extras(point, run.best.kkt) if self._added else {}
        return self._result(point[self.x], bound=bound if bound < np.inf else None, **run.fields(), **extras)

    def _constrained_search(self, request: Request) -> Result:
        """Climb from the optimum without the user's constraints, and from elsewhere while the gap is open."""
        joint, free = self._joint(), Search(self._bounding, Request(seed=request.seed))
        starts = [free.run.best.point, self._tiers.uniform()]
        if request.start is not None:
            starts.insert(0, self._wanted(request))
        ceiling = free.bound if free.bound is not None and self._only_restricted else np.inf
        return self._from_joint(joint, *constrained.search(joint, starts, request.settings, ceiling))

    @property
    def _bounding(self) -> Tiers:
        """The problem of a known popularity whose optimum bounds this model's."""
        return self._tiers

    @property
    def _only_restricted(self) -> bool:
        return not self._added.terms and not self._added.replaced

    @cached_property
    def _free_bound(self) -> float | None:
        problem = self._bounding
        if self.network.equal_thresholds:
            return concave_bound(problem, wen.exact_p2(problem))
        return Search(problem, Request()).bound

    def _keep_bound(self, search: Search, request: Request) -> None:
        """Spare `_free_bound` its search, where this one was the same."""
        if request.is_plain and search.bound is not None:
            self.__dict__["_free_bound"] = search.bound

    def _bound(self, result: Result) -> Result:
        bound = self._free_bound if self._only_restricted else None
        if self._added and result.placement is not None:
            pricing = Pricing(self._joint(), np.inf if bound is None else bound)
            pricing.offer(result.placement, result.kkt)
            if pricing.bound - result.value > GAP_TOLERANCE * abs(result.value):
                pricing.minimise(result.placement)
            bound = pricing.bound
        return result._with(note=NO_BOUND) if bound is None or bound == np.inf else result._with(bound=bound)


def _baseline(place: Callable[[Tiers, Any], Array], engines: tuple[str, ...] = ()) -> Method:
    return Method(lambda model, request: model._judged(place(model._tiers, request.engine)), engines)


def _iid(model: Any, request: Request) -> Result:
    """Repeated draws waste slots, so this placement is judged under "at-most" whatever the model's rule."""
    if model.capacity == "at-most":
        return model._judged(model._tiers.iid())
    relaxed = model._with_capacity("at-most")
    note = 'Repeated draws leave slots unused, so the KKT report and the bound are those of capacity = "at-most".'
    return relaxed._bound(relaxed._judged(model._tiers.iid(), notes=[note]))


BASELINES = {
    "decoupled": _baseline(wen.decoupled, ENGINES),
    "hybrid": _baseline(wen.hybrid, ENGINES),
    "most-popular": _baseline(lambda problem, engine: problem.most_popular()),
    "iid": Method(_iid),
    "uniform": _baseline(lambda problem, engine: problem.uniform()),
}
