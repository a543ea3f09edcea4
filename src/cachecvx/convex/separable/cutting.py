"""Minimise a convex function of a few variables over a box, by cutting planes."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from cachecvx.base.checks import Array

_INFINITY = highspy.kHighsInf


@dataclass(frozen=True, eq=False)
class Minimum:
    """The best point seen. The subgradients at `support`, mixed by `weights`, cancel."""

    point: Array
    support: Array
    weights: Array


def minimise(
    oracle: Callable[[Array], tuple[float, Array]],
    lower: Array,
    upper: Array,
    start: Array,
    tolerance: float,
    enough: float,
) -> Minimum:
    """`oracle` gives a positive value and a subgradient. `tolerance` is relative, and a value of `enough` will do.

    Each query lies between the best point so far and the minimiser of the planes, which steadies the method.
    """
    size = len(start)
    planes = highspy.Highs()
    for option, setting in (
        ("output_flag", False),
        ("presolve", "off"),
        ("small_matrix_value", 1e-12),
    ):
        planes.setOptionValue(option, setting)
    for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        planes.setOptionValue(option, 1e-10)
    planes.addVars(size + 1, np.append(lower, -_INFINITY), np.append(upper, _INFINITY))
    planes.changeColCost(size, 1.0)
    columns = np.arange(size + 1, dtype=np.int32)
    queries: list[Array] = []
    best, least, query, weights, floor = start, np.inf, start, np.ones(1), -np.inf
    for _ in range(100 + 40 * size**2):
        value, slope = oracle(query)
        queries.append(query)
        if value < least:
            best, least = query, value
        planes.addRow(value - slope @ query, _INFINITY, size + 1, columns, np.append(-slope, 1.0))
        planes.run()
        if planes.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        solution, before = planes.getSolution(), floor
        *corner, floor = solution.col_value
        weights = np.array(solution.row_dual)
        if least - floor <= tolerance * least + 2e-10 or least <= enough:
            break
        query = best + (0.5 if floor > before else 1.0) * (np.array(corner) - best)
    active = np.flatnonzero(weights > 1e-9 * weights.max())
    active = active[np.argsort(-weights[active])]
    return Minimum(best, np.array(queries)[active], weights[active] / weights[active].sum())
