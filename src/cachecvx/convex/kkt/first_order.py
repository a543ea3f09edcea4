"""The KKT check under any convex constraints, kinks and cones included.

A feasible point is a KKT point exactly when it maximises the objective's linearisation there. One conic solve
gives the most that the linearisation can gain, which is the stationarity residual, and the multipliers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError
from cachecvx.convex.kkt.report import KKTReport, Multiplier, plain
from cachecvx.convex.solvers import ladder

Named = Mapping[str, Sequence[cp.Constraint]]

# Where constraints overlap, as a pinned file does with x ≤ 1, many multipliers fit. Loosening each a little
# selects those that are the gain from loosening.
_LOOSENED = 1e-6


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """The report, and the gain in the linearised objective: for a concave one, a bound on the true gain."""

    kkt: KKTReport
    gain: float


def first_order(linearised: cp.Expression, named: Named, point: ladder.Point, size: float) -> FirstOrder:
    """Judge `point` for a maximised objective. `size` is the scale that the residuals are relative to."""
    size = size or 1.0
    count = sum(variable.size for variable in point)
    loose = {name: [_loosened(each) for each in group] for name, group in named.items()}
    problem = cp.Problem(cp.Maximize(linearised * (count / size)), [c for g in loose.values() for c in g])
    with ladder.holding(point, point):
        here = float(linearised.value)
        broken = {name: max(map(ladder.violation, group)) for name, group in named.items()}
        slacks = {c.id: -c.expr.value for group in named.values() for c in group if isinstance(c, Inequality)}
    worst = max(broken, key=broken.__getitem__)
    try:
        found = ladder.solve(problem)
    except CachecvxError as error:
        reason = f"the linearised problem could not be solved: {error}"
        report = KKTReport(
            stationarity=np.nan, feasibility=broken[worst], complementarity=np.nan, undecided=reason
        )
        return FirstOrder(report, np.inf)
    gain = found.value * size / count - here
    multipliers: dict[str, Multiplier] = {}
    idle = dict.fromkeys(named, 0.0)
    for name, group in named.items():
        duals: list[Array] = [found.dual(each) * size / count for each in loose[name]]
        for each, dual in zip(group, duals, strict=True):
            if each.id in slacks:
                gain -= _LOOSENED * _unit(each) * dual.sum()
                idle[name] += float(np.abs(dual * slacks[each.id]).sum())
        multipliers[name] = plain(duals[0] if len(duals) == 1 else np.concatenate([d.ravel() for d in duals]))
    report = KKTReport(
        stationarity=max(gain, 0.0) / size,
        feasibility=broken[worst],
        complementarity=max(idle.values()) / size,
        multipliers=multipliers,
        worst={"feasibility": worst, "complementarity": max(idle, key=idle.__getitem__)},
    )
    return FirstOrder(report, max(gain, 0.0))


def _unit(constraint: Inequality) -> float:
    """The size of a constraint's constant side, where that is below 1: a small limit is loosened less."""
    sizes = [float(np.abs(side.value).max()) for side in constraint.args if side.is_constant()]
    return min([1.0, *filter(None, sizes)])


def _loosened(constraint: cp.Constraint) -> cp.Constraint:
    if isinstance(constraint, Inequality):
        return constraint.expr <= _LOOSENED * _unit(constraint)
    return constraint
