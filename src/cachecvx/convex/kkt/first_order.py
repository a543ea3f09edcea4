"""The KKT check under any convex constraints, kinks and cones included.

A feasible point is a KKT point exactly when it maximises the objective's linearisation there. One conic solve
gives the most that the linearisation can gain, which is the stationarity residual, and the multipliers.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError
from cachecvx.convex.expressions.points import Point, holding
from cachecvx.convex.kkt.report import KKTReport, Multiplier, plain
from cachecvx.convex.solvers import ladder

Named = Mapping[str, Sequence[cp.Constraint]]

# Where constraints overlap, as x ≥ 1 does with x ≤ 1, many multipliers fit. Loosening each a little
# selects those that are the gain from loosening.
_LOOSENED = 1e-6
_LOOSENED_ALONE = 1e-5
_FEW = 8


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """The report, and the gain in the linearised objective: for a concave one, a bound on the true gain."""

    kkt: KKTReport
    gain: float


def first_order(
    linearised: cp.Expression, named: Named, point: Point, size: float, varied: Collection[str] = ()
) -> FirstOrder:
    """Judge `point` for a maximised objective. `size` is the scale that the residuals are relative to.

    Where the optimum has a kink many multipliers fit. For the constraints named in `varied` that have only a few
    entries, one more solve for each entry finds the least: what loosening it alone gains.
    """
    size = size or 1.0
    scale = sum(variable.size for variable in point) / size
    constraints = [each for group in named.values() for each in group]
    with holding(point, point):
        here = float(linearised.value)
        broken = {name: max(map(ladder.violation, group)) for name, group in named.items()}
        slacks = {each.id: -each.expr.value for each in constraints if isinstance(each, Inequality)}
    worst = max(broken, key=broken.__getitem__)

    def solved(shifts: Mapping[int, Array | float]) -> tuple[float, dict[int, Array]]:
        """The optimum and the multipliers, with these amounts added to the constraints' right sides."""
        shifted = [_shifted(each, shifts[each.id]) if each.id in shifts else each for each in constraints]
        solution = ladder.solve(cp.Problem(cp.Maximize(scale * linearised), shifted)).scaled(1 / scale)
        return solution.value, {
            c.id: solution.dual(each) for c, each in zip(constraints, shifted, strict=True)
        }

    shifts = {each.id: _LOOSENED * _unit(each) for each in constraints if isinstance(each, Inequality)}
    try:
        optimum, duals = solved(shifts)
    except CachecvxError as error:
        reason = f"the linearised problem could not be solved: {error}"
        report = KKTReport(
            stationarity=np.nan, feasibility=broken[worst], complementarity=np.nan, undecided=reason
        )
        return FirstOrder(report, np.inf)
    gain = max(optimum - here - sum(shift * duals[key].sum() for key, shift in shifts.items()), 0.0)
    idle = {
        name: sum(
            float(np.abs(duals[each.id] * slacks[each.id]).sum()) for each in group if each.id in slacks
        )
        for name, group in named.items()
    }
    for each in (each for name in varied for each in named[name] if isinstance(each, Equality | Inequality)):
        priced = np.abs(duals[each.id]) * _unit(each) > _LOOSENED * size
        for entry in np.flatnonzero(priced | isinstance(each, Equality)) if each.size <= _FEW else ():
            alone = _LOOSENED_ALONE * _unit(each) * (np.arange(each.size) == entry).reshape(each.shape)
            with suppress(CachecvxError):
                least = solved({each.id: alone})[1][each.id]
                duals[each.id] = np.where(alone > 0, np.minimum(least, duals[each.id]), duals[each.id])
    report = KKTReport(
        stationarity=gain / size,
        feasibility=broken[worst],
        complementarity=max(idle.values()) / size,
        multipliers={name: _joined([duals[each.id] for each in group]) for name, group in named.items()},
        worst={"feasibility": worst, "complementarity": max(idle, key=idle.__getitem__)},
    )
    return FirstOrder(report, gain)


def _joined(duals: Sequence[Array]) -> Multiplier:
    return plain(duals[0] if len(duals) == 1 else np.concatenate([dual.ravel() for dual in duals]))


def _unit(constraint: cp.Constraint) -> float:
    """The size of a constraint's constant side, where that is below 1: a small limit is loosened less."""
    sizes = [float(np.abs(side.value).max()) for side in constraint.args if side.is_constant()]
    return min([1.0, *filter(None, sizes)])


def _shifted(constraint: Equality | Inequality, shift: Array | float) -> cp.Constraint:
    return constraint.expr <= shift if isinstance(constraint, Inequality) else constraint.expr == shift
