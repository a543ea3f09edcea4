"""Run a feasible-point method on a plain cvxpy problem, and report it as a Result."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cachecvx.convex.expressions.derivatives import objective_at
from cachecvx.convex.expressions.points import Point, publish
from cachecvx.convex.kkt.check import check_kkt
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import Result
from cachecvx.convex.successive.driver import Settings, iterate

MAX_ITERATIONS = 500
TOLERANCE = 1e-7
_PATIENCE = 12  # iterations in which neither the value nor the residual sets a record


def descend(
    problem: cp.Problem,
    start: Point,
    advance: Callable[[Point, int], Point | None],
    settings: Settings,
    *,
    title: str,
    method: str,
    notes: Sequence[str] = (),
) -> Result:
    """Iterate until the problem's own KKT residual is small, and leave the best point in the variables."""
    maximise = isinstance(problem.objective, cp.Maximize)
    records, idle = np.full(2, np.inf), 0

    def assess(point: Point) -> tuple[float, KKTReport]:
        nonlocal records, idle
        value, report = objective_at(problem, point)[0].value.item(), check_kkt(problem, point)
        latest = np.array([-value if maximise else value, report.residual])
        idle = 0 if np.any(latest + np.abs(latest) * [1e-10, 1e-2] < records) else idle + 1
        records = np.fmin(records, latest)
        return value, report

    run = iterate(
        start,
        lambda point, iteration: None if idle >= _PATIENCE else advance(point, iteration),
        assess,
        settings,
        max_iterations=MAX_ITERATIONS,
        tolerance=TOLERANCE,
        maximise=maximise,
        label=method,
    )
    # An earlier iterate can lead only by what it gained from a solver's slight infeasibility.
    if (
        run.last.kkt
        and not run.best.kkt
        and abs(run.last.value - run.best.value) <= 1e-6 * abs(run.best.value)
    ):
        run = replace(run, best=run.last)
    fields = run.fields()
    fields["notes"] = (*notes, *fields["notes"])
    return Result(problem=title, method=method, point=publish(run.best.point), **fields)
