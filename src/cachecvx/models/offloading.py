"""Small stations that fill their caches at random, to spare the macro station's backhaul."""

from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.statement import Statement
from cachecvx.models.method import Method
from cachecvx.models.simplex import SimplexModel
from cachecvx.papers.bharath.caching import STATEMENT, Cells
from cachecvx.radio.popularity import PopularityLike, as_popularity


class Offloading(SimplexModel):
    """Minimise the mean delay of a request, which is `miss_delay` unless a station in reach has the file.

    Stations are Poisson with `density`, and serve users within `radius`. Each fills its `cache` slots by
    independent draws from `x`, one row that sums to 1. The problem is convex.
    """

    kind = "offloading"
    measure = "offloading loss"

    def __init__(
        self, popularity: PopularityLike, *, density: float, radius: float, cache: int, miss_delay: float
    ) -> None:
        self._cells = Cells.of(density, radius, cache, miss_delay)
        self.density, self.radius = float(density), float(radius)
        self.cache, self.miss_delay = self._cells.cache, self._cells.miss_delay
        super().__init__(as_popularity(popularity), ("slot",))

    def _loss(self, x: Array) -> float:
        return self._cells.loss(self.popularity.weights, x)

    def _gradient(self, x: Array) -> Array:
        return self._cells.gradient(self.popularity.weights, x)

    def _expression(self, x: cp.Expression) -> cp.Expression:
        return self._cells.expression(self.popularity.weights, x)

    def _relative(self, x: cp.Expression, size: float) -> cp.Expression:
        return self._cells.expression(self.popularity.weights, x, size)

    def _minimiser(self) -> Array:
        return self._cells.optimum(self.popularity.weights)

    def _statement(self) -> Statement:
        return STATEMENT

    def _inputs(self) -> dict[str, Any]:
        keys = ("density", "radius", "cache", "miss_delay")
        return {"offloading": {key: getattr(self, key) for key in keys}}

    _methods: ClassVar[dict[str, Method]] = SimplexModel._methods | {
        "proportional": Method(lambda model, _: model._judged(model.popularity.weights.copy())),
        "uniform": Method(lambda model, _: model._judged(np.full(len(model.items), 1 / len(model.items)))),
    }
