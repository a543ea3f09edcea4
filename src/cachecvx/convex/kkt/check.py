"""The KKT check for any smooth cvxpy problem. docs/verify.md defines the residuals."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.convex.expressions.atoms import Mask, Matrix
from cachecvx.convex.expressions.derivatives import finite, probe
from cachecvx.convex.expressions.points import Layout, read_point, read_problem
from cachecvx.convex.kkt.multipliers import recover
from cachecvx.convex.kkt.report import RESIDUALS, TOLERANCE, KKTReport, plain
from cachecvx.convex.kkt.rows import Rows


def check_kkt(problem: cp.Problem, point: Any, *, tolerance: float = TOLERANCE) -> KKTReport:
    """How far a point is from the KKT conditions of a problem, convex or not. Nothing is solved or changed.

    `point` maps variables, or their names, to values; a problem with one variable takes a bare array. The
    multipliers are recovered from the point. At a kink, on a cone other than the orthant, or with integer
    variables the report is `undecided`, unless the point is plainly infeasible.

    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Maximize(cp.sum(x / (x + 1))), [(cp.sum(x) <= 2).set_label("budget")])
    >>> report = check_kkt(problem, [1, 1])
    >>> report.ok, round(report.multipliers["budget"], 9)
    (True, 0.25)
    """
    problem = read_problem("problem", problem)
    tolerance = checks.number("tolerance", tolerance, at_least=0, below=1)
    if any(leaf.is_complex() for leaf in (*problem.variables(), *problem.parameters(), *problem.constants())):
        return _unjudged(np.nan, {}, tolerance, "the problem has complex numbers")
    layout = Layout(problem.variables())
    x = layout.flatten(read_point("the point", problem, point))
    near = float(np.clip(10 * tolerance, 1e-7, 1e-3))
    with np.errstate(all="ignore"):
        rows = Rows(problem, layout, x, near)
        report = _judge(problem, rows, tolerance)
        return report if report.ok else _without_noise(problem, rows, report)


def _without_noise(problem: cp.Problem, rows: Rows, report: KKTReport) -> KKTReport:
    """Solvers leave noise in place of 0, which no relative measure can see past: judge again without it."""
    x, tolerance = rows.x, report.tolerance
    distance = np.abs(x) / rows.unit
    noise = (distance > 0) & (distance <= tolerance) & ~rows.geometric
    if not noise.any():
        return report
    cleaned = Rows(problem, rows.layout, np.where(noise, 0.0, x), rows.tape.near)
    # Entries that the objective lives on are not noise.
    if report.feasibility <= tolerance and cleaned.jet.value[0] > rows.jet.value[0] + 1e-2 * rows.jet.size[0]:
        return report
    # Many small entries can add up in one row, which then counts as met if it is with or without them.
    dust = rows.jet.jacobian @ np.where(noise & (np.abs(x) <= tolerance * rows.length), x, 0.0)
    ends = cleaned.jet.value, cleaned.jet.value + np.where(np.isfinite(dust), dust, 0.0)
    cleaned.jet.value[1:] = np.clip(0.0, np.minimum(*ends), np.maximum(*ends))[1:]
    second = _judge(problem, cleaned, tolerance)
    if second.feasibility > tolerance:
        return report
    moved = float(distance[noise].max())
    second = replace(
        second,
        feasibility=min(report.feasibility, max(second.feasibility, moved)),
        complementarity=float(np.maximum(second.complementarity, moved)),
    )
    if second.ok or report.feasibility > tolerance:
        return second
    if second.undecided or report.undecided:
        kinked = second.undecided and len(cleaned.tape.reasons) > len(rows.tape.reasons)
        return second if kinked else report
    return second if _badness(second) < 0.5 * _badness(report) else report


def _badness(report: KKTReport) -> float:
    return sum(float(np.nan_to_num(getattr(report, name), nan=1.0)) for name in RESIDUALS)


def share(amount: Array, scale: Array) -> Array:
    """amount/scale, where nothing out of nothing is 0."""
    with np.errstate(all="ignore"):
        return np.where(amount == 0, 0.0, amount / scale)


def _unjudged(feasibility: float, worst: dict[str, str], tolerance: float, reason: str | None) -> KKTReport:
    return KKTReport(
        stationarity=np.nan,
        feasibility=feasibility,
        complementarity=np.nan,
        worst=worst,
        tolerance=tolerance,
        undecided=reason,
    )


def _feasibility(rows: Rows) -> tuple[float, str]:
    """The largest relative violation, and where it is."""
    value = rows.jet.value
    excess = np.where(rows.equality, np.abs(value), np.maximum(value, 0.0))
    excess[0] = 0.0
    relative = np.nan_to_num(share(excess, rows.violation_scale), nan=0.0, posinf=np.inf)
    row = int(np.argmax(relative))
    found = [(float(relative[row]), f"{rows.name(row)} is broken by {excess[row]:.3g}" if row else "")]
    found += [(size, f"{name} is broken") for name, size, _ in rows.cones]
    for variable, values in rows.layout.point(rows.x).items():
        for where, top in ((variable.integer_idx, np.inf), (variable.boolean_idx, 1.0)):
            if len(where):
                whole = np.atleast_1d(values)[tuple(where)]
                off = float(np.max(np.abs(whole - np.clip(np.round(whole), 0 if top == 1 else -top, top))))
                found.append((off, f"{variable.name()} is {off:.3g} from a whole number that it may take"))
    size, where = max(found, key=lambda pair: pair[0])
    undefined = np.isnan(value) & (rows.jet.rough == 0)
    undefined[0] |= np.isinf(value[0])
    if undefined.any():
        return np.inf, where if size > 0 else f"{rows.name(int(np.argmax(undefined)))} is not finite"
    return size, where


def _obstacle(problem: cp.Problem, rows: Rows, used: Mask, wrong: Mask) -> str | None:
    """Why first derivatives of the `used` rows cannot settle the matter, if they cannot."""
    if problem.is_mixed_integer():
        return "the KKT conditions do not apply to integer variables"
    for name, _, slack in rows.cones:
        if not slack:
            return f"{name}: this cone is not supported"
    for row in np.flatnonzero((used | np.isnan(rows.jet.value)) & (rows.jet.rough > 0))[:1]:
        return f"in {rows.name(row)}, {rows.tape.reasons[rows.jet.rough[row] - 1]}"
    for row in np.flatnonzero(used & ~np.isfinite(rows.jet.terms.sum(axis=1)))[:1]:
        return f"{rows.name(row)} has no finite slope at this point"
    for row in np.flatnonzero(used & wrong)[:1]:
        return f"the derivative of {rows.name(row)} disagrees with a finite difference"
    return None


def _judge(problem: cp.Problem, rows: Rows, tolerance: float) -> KKTReport:
    feasibility, where = _feasibility(rows)
    worst = {"feasibility": where}
    if np.isinf(feasibility):
        return _unjudged(feasibility, worst, tolerance, None)
    bend, wrong = probe(rows.tape, [block.expression for block in rows.blocks], rows.tape.near)
    slack = np.where(rows.equality, 0.0, share(np.maximum(-rows.jet.value, 0.0), rows.slack_scale))
    slack[0] = 0.0
    active = slack <= max(tolerance, 1e-14)
    reason = _obstacle(problem, rows, active, wrong)
    if reason:
        return _unjudged(feasibility, worst, tolerance, None if feasibility > rows.tape.near * 10 else reason)
    terms = finite(rows.jet.terms) + bend
    base = KKTReport(
        stationarity=0, feasibility=feasibility, complementarity=0, worst=worst, tolerance=tolerance
    )
    report = _fit(rows, terms, slack, active, base)
    # A point that stops just short of a constraint is better described as that than as far from stationary.
    wider = slack <= 1e-2
    if report.stationarity > tolerance and (wider != active).any():
        reason = _obstacle(problem, rows, wider, wrong)
        other = report if reason else _fit(rows, terms, slack, wider, base)
        report = other if _badness(other) < 0.5 * _badness(report) else report
    return report


def _fit(rows: Rows, terms: Matrix, slack: Array, active: Mask, base: KKTReport) -> KKTReport:
    """The report when only the `active` rows may have multipliers."""
    chosen = np.flatnonzero(active)[1:]
    chosen = chosen[np.lexsort((slack[chosen], ~rows.stated[chosen]))]
    gradient, own = (matrix[[0]].toarray().ravel() for matrix in (rows.jet.jacobian, terms))
    length = np.where(rows.length > 0, rows.length, rows.unit)
    typical = (float(own @ length) or 1.0) / length / len(length)
    # A coordinate that the objective does not see is not failed for noise in multipliers that should be 0.
    own = np.where(own > 0, own, 1e-2 * typical)
    jacobian, terms = rows.jet.jacobian[chosen], terms[chosen]
    jacobian.eliminate_zeros()
    found = recover(gradient, jacobian, rows.equality[chosen], own, terms, own + typical, base.tolerance)
    left, scale = gradient + jacobian.T @ found, own + terms.T @ np.abs(found)
    relative = share(np.abs(left), scale)
    at = int(np.argmax(relative))
    worst = dict(base.worst)
    direction = "falls" if left[at] > 0 else "rises"
    worst["stationarity"] = (
        f"{rows.layout.name(at)} = {rows.x[at]:.6g}: the objective gains {abs(left[at]):.3g} per unit as it "
        f"{direction}"
    )
    multipliers, waste = np.zeros(len(slack)), np.zeros(len(slack))
    multipliers[chosen] = found
    if chosen.size:
        weight = (abs(jacobian) @ sparse.diags_array(1 / scale)).max(axis=1).toarray().ravel()
        at_stake = share(np.abs(found * rows.jet.value[chosen]), rows.jet.size[0] + own @ np.abs(rows.x))
        waste[chosen] = np.minimum(np.maximum(slack[chosen], at_stake), np.abs(found) * weight)
    row = int(np.argmax(waste))
    if row:
        room, needed = -rows.jet.value[row], multipliers[row]
        worst["complementarity"] = f"{rows.name(row)} has slack {room:.3g} but needs multiplier {needed:.3g}"
    return replace(
        base,
        stationarity=float(relative[at]),
        complementarity=float(waste[row]),
        multipliers={name: plain(value) for name, value in rows.split(multipliers).items()},
        worst=worst,
    )
