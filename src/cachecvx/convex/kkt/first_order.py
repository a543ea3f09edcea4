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

_LOOSENED, _LOOSENED_ALONE = 1e-6, 1e-5
_FEW = 8


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """The report, and the gain in the linearised objective: for a concave one, a bound on the true gain."""

    kkt: KKTReport
    gain: float


def first_order(linearised: cp.Expression, named: Named, point: Point, size: float) -> FirstOrder:
    """Judge `point` for a maximised objective. `size` is the scale that the residuals are relative to."""
    inequalities = {name: [c for c in group if isinstance(c, Inequality)] for name, group in named.items()}
    with holding(point, point):
        here = float(linearised.value)
        broken = {name: max(map(ladder.violation, group)) for name, group in named.items()}
        slacks = {each.id: -each.expr.value for group in inequalities.values() for each in group}
    worst = max(broken, key=broken.__getitem__)
    try:
        optimum, duals = _solved(linearised, named, size, {})
    except CachecvxError as error:
        reason = f"the linearised problem could not be solved: {error}"
        report = KKTReport(
            stationarity=np.nan, feasibility=broken[worst], complementarity=np.nan, undecided=reason
        )
        return FirstOrder(report, np.inf)
    gain = max(optimum - here, 0.0)
    idle = {
        name: sum(float(np.abs(duals[c.id] * slacks[c.id]).sum()) for c in group)
        for name, group in inequalities.items()
    }
    report = KKTReport(
        stationarity=gain / size,
        feasibility=broken[worst],
        complementarity=max(idle.values()) / size,
        multipliers={name: _joined([duals[each.id] for each in group]) for name, group in named.items()},
        worst={"feasibility": worst, "complementarity": max(idle, key=idle.__getitem__)},
    )
    return FirstOrder(report, gain)


def least_multipliers(
    linearised: cp.Expression, named: Named, size: float, varied: Collection[str]
) -> dict[str, Multiplier]:
    """Where the optimum has a kink many multipliers fit, and the least is the gain from loosening.

    Loosening every inequality a little selects those with the least sum. Each entry of a short constraint in `varied`
    is then loosened alone. The answer is empty if the solvers fail.
    """
    inequalities = [each for group in named.values() for each in group if isinstance(each, Inequality)]
    try:
        duals = _solved(linearised, named, size, {each.id: _LOOSENED * _unit(each) for each in inequalities})[
            1
        ]
    except CachecvxError:
        return {}
    for each in (
        c for name in varied for c in named[name] if isinstance(c, Equality | Inequality) and c.size <= _FEW
    ):
        has_price = np.abs(duals[each.id]) * _unit(each) > _LOOSENED * size
        for entry in np.flatnonzero(has_price | isinstance(each, Equality)):
            alone = _LOOSENED_ALONE * _unit(each) * (np.arange(each.size) == entry).reshape(each.shape)
            with suppress(CachecvxError):
                least = _solved(linearised, named, size, {each.id: alone})[1][each.id]
                duals[each.id] = np.where(alone > 0, np.minimum(least, duals[each.id]), duals[each.id])
    return {name: _joined([duals[each.id] for each in group]) for name, group in named.items()}


def _solved(
    linearised: cp.Expression, named: Named, size: float, shifts: Mapping[int, Array | float]
) -> tuple[float, dict[int, Array]]:
    """The optimum and the multipliers by constraint id, with these amounts added to the constraints' right sides."""
    given = [each for group in named.values() for each in group]
    shifted = [_shifted(each, shifts[each.id]) if each.id in shifts else each for each in given]
    scale = sum(variable.size for variable in linearised.variables()) / size
    solution = ladder.solve(cp.Problem(cp.Maximize(scale * linearised), shifted)).scaled(1 / scale)
    return solution.value, {each.id: solution.dual(moved) for each, moved in zip(given, shifted, strict=True)}


def _joined(duals: Sequence[Array]) -> Multiplier:
    return plain(duals[0] if len(duals) == 1 else np.concatenate([dual.ravel() for dual in duals]))


def _unit(constraint: cp.Constraint) -> float:
    """The size of a constraint's constant side, where that is below 1: a small limit is loosened less."""
    sizes = [float(np.abs(side.value).max()) for side in constraint.args if side.is_constant()]
    return min([1.0, *filter(None, sizes)])


def _shifted(constraint: Equality | Inequality, shift: Array | float) -> cp.Constraint:
    return constraint.expr <= shift if isinstance(constraint, Inequality) else constraint.expr == shift
