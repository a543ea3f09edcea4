"""What the methods need to know of f, the value of one item's allocation t."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array, Indices
from cachecvx.convex.separable.waterfill import Kernel

WithCones = tuple[cp.Expression, list[cp.Constraint]]


class Smooth(Protocol):
    """f with two derivatives. Each method takes a column t for every item, and answers for every item."""

    def values(self, x: Array) -> Array: ...

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The gradient, and the sum of the sizes of its terms, against which a residual is measured."""

    def hessians(self, x: Array) -> Array:
        """Resources × resources × items."""

    def of_items(self, items: Indices) -> "Smooth":
        """The function for these items alone."""


class Envelope(Protocol):
    """f over some regions, each a box with a floor on f."""

    @property
    def peak(self) -> float:
        """About the largest |f| in the regions."""

    @property
    def work(self) -> int:
        """The cost of one maximum, in candidates tried."""

    def best(self, weights: Array, regions: Indices, prices: Array) -> tuple[Array, Array]:
        """For each weight a and its region, the maximum of a·f(t) − prices·t, and a t that nearly attains it.

        `prices` has a column for each region. No maximum is too small, and that of an empty region is −inf.
        """


class Objective(Smooth, Protocol):
    """f with all that a model supplies. It is maximised."""

    @property
    def concave(self) -> bool: ...

    def envelope(self, low: Array, high: Array, floors: Array) -> Envelope | None:
        """f on the regions low ≤ t ≤ high, f(t) ≥ floor, a column for each. None where there is no bound."""

    def expression(self, x: cp.Expression, weights: Array) -> cp.Expression:
        """weights·f in cvxpy, as a user would write it."""

    def optimum(self, weights: Array, totals: Array, exactly: bool) -> Array:
        """For a concave f, the maximiser in closed form when each resource has only a total."""

    def conic_form(self, x: cp.Expression, weights: Array, size: float) -> WithCones:
        """For a concave f, weights·f/size in the form that a solver resolves best."""

    def conic_scale(self, items: int) -> float:
        """What the conic form is best multiplied by."""

    def unique_part(self, x: Array) -> Array:
        """For a concave f, what all maximisers have in common."""

    # Successive approximation, floors and worst cases need the rest. A model that offers none of them leaves it out.

    def item_expressions(self, x: cp.Expression) -> cp.Expression:
        """f of every item in cvxpy."""

    def surrogate(self, x: Array, weights: Array, resource: int) -> Kernel:
        """A concave function of one resource's row, with the gradient of weights·f at x."""

    def minorant(self, x: cp.Expression, at: Array) -> WithCones:
        """For every item, a concave function that touches f at `at` and is never above it."""

    def floor_relaxation(self, x: cp.Expression, floors: Array) -> list[cp.Constraint]:
        """Convex constraints that f ≥ floors implies. For a concave f they are equivalent to it."""


class OneRow:
    """What the concave objectives of a single resource have in common. Their bound comes from the tangent."""

    concave = True

    def of_items(self, items: Indices) -> Self:
        return self

    def envelope(self, low: Array, high: Array, floors: Array) -> None:
        return None

    def conic_scale(self, items: int) -> float:
        return 1.0

    def unique_part(self, x: Array) -> Array:
        return x[0]


def tangent(objective: Smooth, x: cp.Expression, at: Array) -> cp.Expression:
    """f of every item to first order."""
    slope = objective.slopes(at)[0]
    return cp.sum(cp.multiply(slope, x), axis=0) + (objective.values(at) - (slope * at).sum(axis=0))


def diagonal(bends: Array) -> Array:
    """The Hessians of a function that is a sum over the resources."""
    return np.eye(len(bends))[:, :, None] * bends


@dataclass(frozen=True, eq=False)
class Surrogates:
    """The sum of every resource's surrogate."""

    kernels: Sequence[Kernel]

    def values(self, x: Array) -> Array:
        return np.sum(
            [k.weight * row / (k.slope * row + k.offset) - k.price * row for k, row in self._pairs(x)], axis=0
        )

    def slopes(self, x: Array) -> tuple[Array, Array]:
        gains = np.array([kernel.gain(row) for kernel, row in self._pairs(x)])
        prices = np.array([np.broadcast_to(kernel.price, row.shape) for kernel, row in self._pairs(x)])
        return gains - prices, gains + np.abs(prices)

    def hessians(self, x: Array) -> Array:
        return diagonal(np.array([kernel.bend(row) for kernel, row in self._pairs(x)]))

    def of_items(self, items: Indices) -> "Surrogates":
        def taken(kernel: Kernel) -> Kernel:
            weight, offset, price = np.broadcast_arrays(kernel.weight, kernel.offset, kernel.price)
            return replace(kernel, weight=weight[items], offset=offset[items], price=price[items])

        return Surrogates([taken(kernel) for kernel in self.kernels])

    def _pairs(self, x: Array) -> "zip[tuple[Kernel, Array]]":
        return zip(self.kernels, x, strict=True)


@dataclass(frozen=True, eq=False)
class Nearness:
    """Minus half the squared distance to an allocation."""

    wanted: Array

    def values(self, x: Array) -> Array:
        return -np.square(x - self.wanted).sum(axis=0) / 2

    def slopes(self, x: Array) -> tuple[Array, Array]:
        return self.wanted - x, np.abs(self.wanted) + x

    def hessians(self, x: Array) -> Array:
        return diagonal(-np.ones(x.shape))

    def of_items(self, items: Indices) -> "Nearness":
        return Nearness(self.wanted[:, items])


@dataclass(frozen=True, eq=False)
class Corners:
    """The envelope of f = 0, with which prices show whether linear constraints can be met at all."""

    low: Array
    high: Array
    peak: float = 1.0
    work: int = 1

    def best(self, weights: Array, regions: Indices, prices: Array) -> tuple[Array, Array]:
        t = np.where(prices > 0, self.low, self.high)
        return -(prices * t).sum(axis=0)[regions], t[:, regions]
