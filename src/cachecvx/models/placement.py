"""Tier-level placement for a known popularity."""

from typing import ClassVar

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.result import Result
from cachecvx.convex.separable.engine import conic_objective, level_distance
from cachecvx.convex.solvers import ladder
from cachecvx.convex.statement import Statement
from cachecvx.models.method import ENGINES, Method, Request
from cachecvx.models.search import constrained
from cachecvx.models.search.joint import Joint
from cachecvx.models.search.nominal import Search
from cachecvx.models.tiered import BASELINES, TierModel, concave_bound
from cachecvx.papers import cui, wen
from cachecvx.papers.tiers import hit_statement
from cachecvx.papers.ye import perfect
from cachecvx.radio.popularity import Popularity

_ITERATIVE = ("start", "step")


class Placement(TierModel):
    """Maximise the hit probability of a network of tiers (Wen's P0, Ye's and Cui's Problem 1).

    It is Σ_n a_n·Σ_m w_m·x_mn/(W_m·g_n + V_m): concave when the tiers share a threshold, and otherwise not.
    """

    kind = "placement"

    @classmethod
    def _sharing(cls, model: TierModel, popularity: Popularity) -> "Placement":
        """The placement problem of another model's network, variable and constraints."""
        twin = cls(model.network, popularity, capacity=model.capacity)
        if model._added:
            twin.__dict__.update(x=model.x, _added=model._added)
        return twin

    def _auto(self, engine: str) -> str:
        if not self.network.equal_thresholds:
            return "global"
        return "conic" if self._added or engine == "cvxpy" else "closed-form"

    def _statement(self) -> Statement:
        return hit_statement("Tier-level placement: the hit probability", self._tiers.exactly)

    def _with_capacity(self, capacity: str) -> "Placement":
        return Placement(self.network, self.popularity, capacity=capacity)

    def _not_concave(self) -> str | None:
        return (
            None if self.network.equal_thresholds else "the thresholds differ, so the problem is not convex"
        )

    def _global(self, request: Request) -> Result:
        if self.network.equal_thresholds and request.start is None:
            return self._concave(request, conic=request.engine.name == "cvxpy")
        if self._added:
            return self._constrained_search(request)
        search = Search(self._tiers, request)
        self._keep_bound(search, request)
        return self._result(search.run.best.point, bound=search.bound, **search.run.fields())

    def _concave(self, request: Request, conic: bool) -> Result:
        """The optimum for equal thresholds: by the exact form of Wen's P2, or by one conic solve."""
        if self._added:
            return self._constrained_conic()
        problem, x = self._tiers, wen.exact_p2(self._tiers)
        bound = concave_bound(problem, x)
        if conic or request.engine.differences is not None:
            joint = self._joint()
            found = self._conic_solution(joint, x)
            other, levels = found.point[self.x], found.dual(joint.named["capacity"][0])
            gradient = problem.weights * np.subtract(*self.network.derivatives(x))
            # Tiers can trade files without changing g, so only g is unique.
            request.engine.compare(
                point=np.abs(self.network.shares @ (x - other))[problem.weights > 0].max(),
                value=abs(problem.value(x) - problem.value(other)),
                multiplier=max(
                    level_distance(levels[m], x[m], gradient[m]) for m in np.flatnonzero(problem.caches)
                )
                if problem.caches.any()
                else 0.0,
            )
            x = other if conic else x
        return self._judged(x, bound=bound)

    def _conic_solution(self, joint: Joint, at: Array) -> ladder.Solution:
        objective, cones = conic_objective(wen.pooled(self._tiers), self.network.shares @ self.x)
        return joint.best(objective, at, cones)

    def _constrained_conic(self) -> Result:
        joint, problem = self._joint(), self._tiers
        start = joint.start(problem.uniform())[self.x]
        point = self._conic_solution(joint, start).point
        value, found = joint.value(point), joint.judge(point)
        return self._result(
            point[self.x],
            value=value,
            kkt=found.kkt,
            bound=value + found.gain if np.isfinite(found.gain) else None,
            status="optimal" if found.kkt.ok else "feasible",
            **joint.extras(point, found.kkt),
        )

    def _parallel(self, request: Request) -> Result:
        if self._added:
            joint = self._joint()
            return self._from_joint(
                joint, constrained.climb(joint, joint.start(self._wanted(request)), request.settings)
            )
        run = perfect.algorithm1(self._tiers, self._wanted(request), request.engine, request.settings)
        return self._result(run.best.point, **run.fields())

    def _block(self, request: Request) -> Result:
        run = cui.algorithm2(self._tiers, self._wanted(request), request.engine, request.settings)
        return self._result(run.best.point, **run.fields())

    def _gradient(self, request: Request) -> Result:
        run = cui.algorithm1(self._tiers, self._wanted(request), request.settings)
        return self._result(run.best.point, **run.fields())

    _methods: ClassVar[dict[str, Method]] = {
        "global": Method(_global, ENGINES, ("start",), constrained=True),
        "closed-form": Method(
            lambda model, request: model._concave(request, conic=False), refusal=_not_concave
        ),
        "conic": Method(
            lambda model, request: model._concave(request, conic=True), constrained=True, refusal=_not_concave
        ),
        "parallel-sca": Method(_parallel, ENGINES, _ITERATIVE, constrained=True),
        "block-sca": Method(_block, ENGINES, _ITERATIVE),
        "gradient": Method(_gradient, takes=_ITERATIVE),
        **BASELINES,
    }
