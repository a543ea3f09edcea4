"""The items' weights: known, or anywhere in a box and then taken at their worst."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.separable.waterfill import fill, project

WORST_CASE = "worst case"  # the name of the multiplier that is the weights themselves

_NO_MASS = 1e-12
_FAR = 0.2


class Intervals(Protocol):
    """Weights from `lower` to `lower + width`, whose sum is `free` above that of `lower`."""

    lower: Array
    width: Array
    free: float

    def worst(self, success: Array) -> Array:
        """The weights that give these values the least sum."""


@dataclass(frozen=True, eq=False)
class Known:
    nominal: Array

    def worst(self, values: Array) -> Array:
        return self.nominal

    def flattest(self, sizes: Array | float = 1.0) -> Array:
        return self.nominal


@dataclass(frozen=True, eq=False)
class Box:
    """The worst case of values f is the maximum over a level s of free·s + Σ lower·f − Σ width·(s − f)₊."""

    nominal: Array
    intervals: Intervals

    @property
    def has_choice(self) -> bool:
        """Whether the box holds more than one vector of weights."""
        return _NO_MASS < self.intervals.free < self.intervals.width.sum() - _NO_MASS

    def worst(self, values: Array) -> Array:
        return self.intervals.worst(values)

    def level(self, values: Array) -> float:
        """The best s: the value of the last item that the worst case gives mass to."""
        return float(values[self.worst(values) > self.intervals.lower].max(initial=values.min()))

    def nearest(self, weights: Array) -> Array:
        box = self.intervals
        return box.lower + project(weights - box.lower, box.free, True, box.width)

    def flattest(self, sizes: Array | float = 1.0, values: Array | None = None) -> Array:
        """clip(c·size, lower, upper), for the c that gives the right sum.

        Where items differ only in size, the Lagrangian bound is convex and symmetric in weight/size, so it is least
        here. Items whose `values` are far from the worst case's level get the weight that the worst case gives them.
        """
        box = self.intervals
        lower, width = box.lower, box.width
        if values is not None:
            is_far = ~np.isclose(values, self.level(values), rtol=_FAR, atol=0)
            lower, width = np.where(is_far, self.worst(values), lower), width * ~is_far

        def respond(minus_c: float, sizes: Array, lower: Array) -> tuple[Array, Array]:
            return -minus_c * sizes - lower, sizes

        free, columns = box.free - float((lower - box.lower).sum()), np.broadcast_arrays(sizes, lower)
        return lower + fill(respond, columns, -(lower + width) / sizes, -lower / sizes, free, True, width).x


Weights = Known | Box


@dataclass(frozen=True, eq=False)
class Hinges:
    """The worst case of concave values in cvxpy. The multipliers of `short` are what it adds to `lower`."""

    box: Box
    values: cp.Expression

    @cached_property
    def level(self) -> cp.Variable:
        return cp.Variable(name="s")

    @cached_property
    def shortfall(self) -> cp.Variable:
        return cp.Variable(self.values.shape)

    @cached_property
    def short(self) -> cp.Constraint:
        return self.shortfall >= self.level - self.values

    def limits(self, span: float) -> list[cp.Constraint]:
        """Where no |f| is above `span` these cut off no optimum, and they keep the set of optima bounded."""
        return [self.shortfall >= 0, self.shortfall <= 4 * span, cp.abs(self.level) <= 2 * span]

    @property
    def worst(self) -> cp.Expression:
        return self._worst(self.shortfall)

    @property
    def worst_in_one_expression(self) -> cp.Expression:
        """The same with no constraint, to be read rather than solved."""
        return self._worst(cp.pos(self.level - self.values))

    def _worst(self, shortfall: cp.Expression) -> cp.Expression:
        box = self.box.intervals
        return box.free * self.level + box.lower @ self.values - box.width @ shortfall

    def point(self, values: Array) -> dict[cp.Variable, Array]:
        """The best level and shortfalls at these values."""
        level = self.box.level(values)
        return {self.level: np.array(level), self.shortfall: np.maximum(level - values, 0)}
