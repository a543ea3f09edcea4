"""Operators who each own one tier and compete for the same requests."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import Result
from cachecvx.convex.separable.engine import Engine, kernel_objective
from cachecvx.convex.solvers.ladder import Point
from cachecvx.convex.statement import Statement
from cachecvx.convex.successive.driver import iterate
from cachecvx.models.method import ENGINES, Method, Request
from cachecvx.models.placement import Placement
from cachecvx.models.search.constrained import between
from cachecvx.models.search.joint import Joint
from cachecvx.models.tiered import TierModel
from cachecvx.papers import cui
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike

_CHECKED_BY_CVXPY = 100_000  # files


class CachingGame(TierModel):
    """Each tier maximises the hits that it serves itself (Cui's Problem 4). `value` is their total.

    A result has `payoffs`; `deviation_gains`, what each player could add by moving alone; `converged`;
    `convergence_condition`, Cui's Theorem 3 for two players, which is met below 4; and `price_of_anarchy`, the
    `joint_optimum` over the total. Under added constraints the equilibrium is the one at which all players pay
    the same price for each constraint.
    """

    kind = "game"

    def __init__(self, network: Network, popularity: PopularityLike, *, capacity: str = "at-most") -> None:
        super().__init__(network, popularity, capacity=capacity)
        if len(network.tiers) < 2:
            raise InputError("a game needs at least two network.tiers, one for each operator")

    def _auto(self, engine: str) -> str:
        return "best-response"

    def _statement(self) -> Statement:
        return cui.game_statement(
            "The caching game: each operator's own hit probability", self._tiers.exactly
        )

    def _bound(self, result: Result) -> Result:
        return result

    def _evaluate(self, placement: ArrayLike) -> Result:
        if not self._added:
            x = self._tiers.feasible("placement", placement)
            return self._outcome(
                x, value=self._tiers.value(x), kkt=self._tiers.kkt(x, selfish=True), status="feasible"
            )
        joint = self._joint()
        point = joint.given(checks.array("placement", placement, shape=self._tiers.shape))
        kkt = joint.judge(point, selfish=True).kkt
        return self._outcome(
            point[self.x], value=joint.value(point), kkt=kkt, status="feasible", **joint.extras(point, kkt)
        )

    def _best_response(self, request: Request) -> Result:
        if not self._added:
            run = cui.algorithm4(self._tiers, self._wanted(request), request.engine, request.settings)
            return self._outcome(run.best.point, **run.fields())
        joint, settings = self._joint(), request.settings

        def advance(point: Point, iteration: int) -> Point:
            at = point[self.x]
            target = joint.best_of_kernels(
                (self._tiers.kernel(at, m, selfish=True) for m in range(len(at))), at
            )
            return between(point, target, settings.step_size(iteration, 0.8))

        def assess(point: Point) -> tuple[float, KKTReport]:
            return joint.value(point), joint.judge(point, selfish=True).kkt

        start = joint.start(self._wanted(request))
        moves = iterate(start, advance, assess, settings, max_iterations=100, tolerance=1e-7, maximise=None)
        point = moves.best.point
        return self._outcome(point[self.x], **moves.fields(), **joint.extras(point, moves.best.kkt))

    def _outcome(self, x: Array, **fields: Any) -> Result:
        best = max(Placement._sharing(self, self.popularity).solve().value, fields["value"])
        details: dict[str, Any] = {
            "payoffs": cui.corollary1(self.network, self.popularity, x),
            "deviation_gains": np.array([self._deviation_gain(x, m) for m in range(len(x))]),
            "converged": bool(fields["kkt"]),
            "convergence_condition": cui.theorem3(self.network) if len(x) == 2 else None,
            "joint_optimum": best,
            "price_of_anarchy": best / fields["value"] if fields["value"] > 0 else None,
        }
        result = self._result(x, details=details, **fields)
        if len(x) == 2:
            met = details["convergence_condition"] < 4
            verdict = (
                "is met (below 4)" if met else "is not met (4 or more), so convergence is not guaranteed"
            )
            result = result._with(note=f"The convergence condition of Cui's Theorem 3 {verdict}.")
        if not details["converged"]:
            result = result._with(
                note="This is not an equilibrium: the best responses did not converge to one."
            )
        return result

    def _deviation_gain(self, x: Array, m: int) -> float:
        """What player m gains by its best response, found by cvxpy whichever engine found the equilibrium."""
        kernel = self._tiers.kernel(x, m, selfish=True)
        if not self._added:
            response = Engine("cvxpy" if x.shape[1] <= _CHECKED_BY_CVXPY else "closed-form").solve(kernel).x
            return max(kernel.value(response) - kernel.value(x[m]), 0.0)
        joint: Joint = self._joint()
        others = [self.x[j] == x[j] for j in range(len(x)) if j != m]
        moved, stayed = joint.best(kernel_objective(kernel, self.x[m]), x, others).point, self._completed(x)
        nothing = np.zeros(x.shape[1])
        terms = joint.value(moved, nothing) - joint.value(stayed, nothing)
        return max(kernel.value(moved[self.x][m]) - kernel.value(x[m]) + terms, 0.0)

    _methods: ClassVar[dict[str, Method]] = {
        "best-response": Method(_best_response, ENGINES, ("start", "step"), constrained=True)
    }
