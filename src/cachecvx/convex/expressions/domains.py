"""Move a solver's point into the domains of its atoms.

Solvers return -3e-14 for 0, where entr, sqrt and power are undefined.
"""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from cachecvx.convex.expressions.derivatives import Tape, finite, stack
from cachecvx.convex.expressions.points import Layout, Point, holding

_NOISE = 1e-6  # a point further outside than this is wrong rather than inexact, and is left there
_MARGIN = 1e-14  # the share of its size by which an argument ends up inside, so that rounding keeps it there
_PASSES = 20


def is_defined(expressions: Iterable[cp.Expression], point: Point) -> bool:
    with holding(point, point), np.errstate(all="ignore"):
        return all(np.isfinite(each.value).all() for each in expressions if not each.is_constant())


def into_domains(expressions: Iterable[cp.Expression], point: Point) -> Point:
    """The point itself if the expressions are defined there, and otherwise the nearest at which they may be."""
    undefined = [each for each in expressions if not each.is_affine() and not is_defined([each], point)]
    walls = [wall.expr for each in undefined for wall in each.domain if isinstance(wall, Inequality)]
    if not walls:
        return point
    layout = Layout(point)
    x = layout.flatten(point)
    for _ in range(_PASSES):
        tape = Tape(layout, x)
        jet = stack([tape(wall) for wall in walls])
        outside = np.flatnonzero((jet.value > 0) & (jet.value <= _NOISE * np.maximum(jet.size, 1.0)))
        if not outside.size:
            break
        normals = jet.jacobian[outside]
        distances = (jet.value + _MARGIN * jet.size)[outside] / finite(normals).power(2).sum(axis=1)
        x = x - normals.T @ np.nan_to_num(distances, posinf=0.0)
    return layout.point(x)
