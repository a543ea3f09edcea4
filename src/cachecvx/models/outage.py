"""Random caching on a Poisson network: what share of the stations should store each group?"""

from dataclasses import replace
from typing import Any, ClassVar

import cvxpy as cp

from cachecvx.base.checks import Array
from cachecvx.convex.separable.engine import kernel_objective
from cachecvx.convex.statement import Statement
from cachecvx.models.grouped import GroupedModel
from cachecvx.models.method import Method
from cachecvx.models.simplex import SimplexModel
from cachecvx.papers.li.outage import P25, success_kernel
from cachecvx.radio.popularity import PopularityLike


class Outage(GroupedModel, SimplexModel):
    """Minimise Li's bound (23) on the outage probability, 1 − Σ P·x/((A − C + 1)·x + C), over Σ x = 1.

    Each station stores one group of `group_size` files, and `x[0, n]` is the share that store group n.
    `threshold` is the SIR, as a ratio, that a download needs. The bound is exact for a user who tries only the
    nearest station that stores its group.
    """

    kind = "outage"
    measure = "outage bound"

    def __init__(
        self, popularity: PopularityLike, *, alpha: float, threshold: float, group_size: int = 1
    ) -> None:
        super().__init__(self._grouped(popularity, group_size), ("stations",))
        self._kernel = success_kernel(self.popularity, alpha, threshold)
        self.alpha, self.threshold = float(alpha), float(threshold)

    def _loss(self, x: Array) -> float:
        return 1 - self._kernel.value(x)

    def _gradient(self, x: Array) -> Array:
        return (
            -self._kernel.weight * self._kernel.offset / (self._kernel.slope * x + self._kernel.offset) ** 2
        )

    def _expression(self, x: cp.Expression) -> cp.Expression:
        return 1 - kernel_objective(self._kernel, x)

    def _minimiser(self) -> Array:
        return self._kernel.solve().x

    def _statement(self) -> Statement:
        title = "The outage bound of random caching: Li's (23) and (25)"
        return replace(P25, title=title, sense="minimise", objective=f"1 - {P25.objective}")

    def _inputs(self) -> dict[str, Any]:
        return {"outage": {"alpha": self.alpha, "threshold": self.threshold, "group_size": self.group_size}}

    _methods: ClassVar[dict[str, Method]] = {
        **SimplexModel._methods,
        "proportional": Method(lambda model, request: model._judged(model.popularity.weights.copy())),
    }
