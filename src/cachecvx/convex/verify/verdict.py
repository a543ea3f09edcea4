"""Test a closed form against its problem over many cases: feasibility, KKT conditions and value."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from cachecvx.base import checks
from cachecvx.base.display import Displayable, Table
from cachecvx.base.errors import InfeasibleError, InputError, SolverError, UnboundedError
from cachecvx.base.progress import track
from cachecvx.convex.expressions.derivatives import finite, objective_at
from cachecvx.convex.expressions.points import Point, brief, holding, read_point, read_problem
from cachecvx.convex.kkt.check import check_kkt
from cachecvx.convex.kkt.report import RESIDUALS, TOLERANCE, KKTReport
from cachecvx.convex.solvers import ladder
from cachecvx.convex.verify.cases import complexity

Judgement = Literal["holds", "refuted", "undecided"]

_SHOWN = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """One case. `value` is the closed form's objective; what could not be computed is None."""

    index: int
    case: dict[str, Any]
    verdict: Judgement = "undecided"
    reason: str = ""
    size: int = 0  # the number of entries in the problem's variables
    value: float | None = None
    solver_value: float | None = None
    kkt: KKTReport | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(Displayable):
    """`refuted` if any case is; `holds` if there are cases and all hold; otherwise `undecided`."""

    outcomes: Sequence[Outcome]

    @property
    def findings(self) -> list[Outcome]:
        """The cases that do not hold: the refuted before the undecided, and the simplest first."""
        found = [each for each in self.outcomes if each.verdict != "holds"]
        return sorted(found, key=lambda each: (each.verdict != "refuted", each.size, complexity(each.case)))

    @property
    def verdict(self) -> Judgement:
        return self.findings[0].verdict if self.findings else "holds" if self.outcomes else "undecided"

    @property
    def ok(self) -> bool:
        return self.verdict == "holds"

    @property
    def counterexample(self) -> dict[str, Any] | None:
        """The keywords of the simplest refuted case."""
        return self.findings[0].case if self.verdict == "refuted" else None

    def __bool__(self) -> bool:
        return self.ok

    def _headline(self) -> str:
        counts = Counter(each.verdict for each in self.outcomes)
        if not counts:
            return "undecided: there were no cases"
        return f"{self.verdict} in {counts[self.verdict]:,} of {len(self.outcomes):,} cases"

    def __repr__(self) -> str:
        # One line, because pytest shows no more of a failed assertion.
        first = [f"; {each.reason}; case {each.index}: {_keywords(each.case)}" for each in self.findings[:1]]
        return f"<Verdict: {self._headline()}{''.join(first)}>"

    def tables(self) -> list[Table]:
        shown = self.findings[:_SHOWN]
        rows = [[each.index, each.verdict, each.value, each.solver_value, each.reason] for each in shown]
        notes = [f"… and {len(self.findings) - _SHOWN:,} more."] if len(self.findings) > _SHOWN else []
        if self.counterexample is not None:
            notes.append(f"Simplest counterexample: {_keywords(self.counterexample)}")
        columns = ("case", "verdict", "closed form", "solver", "why") if rows else ()
        return [Table(f"Closed form: {self._headline()}", columns, rows, notes)]


def _keywords(case: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={brief(repr(value))}" for name, value in case.items())


def verify(
    build: Callable[..., Any],
    closed_form: Callable[..., Any],
    cases: Iterable[Mapping[str, Any]],
    *,
    tolerance: float = TOLERANCE,
) -> Verdict:
    """Whether `closed_form(**case)` solves the problem `build(**case)` in every case.

    `build` returns a cvxpy Problem or a Formulation. `closed_form` returns the value of its one variable, or
    a dict by name. Points are never compared, so any of several optima holds. `tolerance` is on the KKT
    residuals and on the relative shortfall in value. The verdict is true only if it holds, so that
    `assert verify(...)` is a test.
    """
    tolerance = checks.number("tolerance", tolerance, at_least=0, below=1)
    if not callable(build) or not callable(closed_form):
        raise InputError("build and closed_form must be functions of a case's keywords")
    listed = list(cases) if isinstance(cases, Iterable) and not isinstance(cases, Mapping) else [None]
    if not all(isinstance(case, Mapping) and all(isinstance(key, str) for key in case) for case in listed):
        raise InputError('cases must be an iterable of keyword dicts, such as [{"n": 3}]')
    outcomes = [Outcome(index=index, case=dict(case or {})) for index, case in enumerate(listed)]
    steps = track(outcomes, "verifying", len(outcomes))
    return Verdict([_examine(build, closed_form, each, tolerance) for each in steps])


def _call(function: Callable[..., Any], case: Mapping[str, Any]) -> Any:
    """Call with copies of the arrays, so that a function that sorts in place does not change the case."""
    fresh = {key: copy(each) if isinstance(each, np.ndarray | list) else each for key, each in case.items()}
    with np.errstate(all="ignore"):
        return function(**fresh)


def _examine(
    build: Callable[..., Any], closed_form: Callable[..., Any], outcome: Outcome, tolerance: float
) -> Outcome:
    try:
        built = _call(build, outcome.case)
    except Exception as error:
        return replace(outcome, reason=f"build raised {type(error).__name__}: {error}")
    problem = read_problem("what build returns", built)
    outcome = replace(outcome, size=sum(variable.size for variable in problem.variables()))
    point, fault = None, ""
    try:
        given = _call(closed_form, outcome.case)
    except Exception as error:
        fault = f"the closed form raised {type(error).__name__}: {error}"
    else:
        try:
            point = read_point("the closed form", problem, given)
        except InputError as error:
            fault = str(error)
    if any(leaf.is_complex() for leaf in (*problem.variables(), *problem.constants(), *problem.parameters())):
        return replace(outcome, reason="the problem has complex numbers")
    scale = 1.0
    if point is not None:
        value, scale, _ = _measured(problem, point)
        outcome = replace(outcome, value=value, kkt=check_kkt(problem, point, tolerance=tolerance))
    rival: Point | str
    try:
        rival = _solve(problem, scale)
    except InfeasibleError:
        return replace(outcome, reason="the problem is infeasible, so there is nothing to compare with")
    except UnboundedError:
        return replace(outcome, reason="the problem is unbounded, so there is nothing to compare with")
    except SolverError as error:
        rival = str(error)
    else:
        outcome = replace(outcome, solver_value=_measured(problem, rival)[0])
    if point is None:
        return replace(outcome, verdict="refuted", reason=fault)
    assert outcome.kkt is not None
    verdict, reason = _decide(problem, point, outcome.kkt, rival)
    return replace(outcome, verdict=verdict, reason=reason)


def _measured(problem: cp.Problem, point: Point) -> tuple[float, float, float]:
    """The objective, the size of the numbers that go into it, and how much of that moves with the point."""
    jet, x = objective_at(problem, point)
    size = float(jet.size[0])
    return jet.value.item(), size if 0 < size < np.inf else 1.0, (finite(jet.terms) @ np.abs(x)).item()


def _solve(problem: cp.Problem, scale: float) -> Point:
    """A solver's optimum. Solvers' tolerances are absolute, so an objective that is small is scaled up."""
    gp = not problem.is_dcp()
    if gp and not problem.is_dgp():
        raise SolverError("the problem is neither DCP nor a geometric program, so no solver takes it")
    rungs = ladder.INTEGER_RUNGS if problem.is_mixed_integer() else ladder.RUNGS
    with holding(dual for constraint in problem.constraints for dual in constraint.dual_variables):
        if not gp and not 1 <= scale <= 1e4:
            try:
                scaled = cp.Problem(problem.objective * (1 / scale), problem.constraints)
                return ladder.solve(scaled, rungs=rungs).point
            except (SolverError, InfeasibleError):
                pass
        return ladder.solve(cp.Problem(problem.objective, problem.constraints), gp=gp, rungs=rungs).point


def _decide(
    problem: cp.Problem, point: Point, report: KKTReport, rival: Point | str
) -> tuple[Judgement, str]:
    """The verdict on a point, given the solver's point or the reason why there is none."""
    tolerance = report.tolerance
    if report.feasibility > tolerance:
        return "refuted", f"it is not feasible: {report.worst['feasibility']}"
    failure = None
    if not report.ok and not report.undecided:
        name = max(RESIDUALS, key=lambda each: getattr(report, each))
        failure = f"it fails {name} by {report.residual:.1e} ({report.worst.get(name)})"
    # Under linear constraints every optimum is a KKT point. Under others it can fail to be one.
    linear = all(side.is_affine() for constraint in problem.constraints for side in constraint.args)
    if isinstance(rival, str):
        if failure and (linear or not (problem.is_dcp() or problem.is_dgp())):
            return "refuted", failure
        found = "the KKT conditions hold" if report.ok else failure or report.undecided
        proof = "" if not report.ok or problem.is_dcp() else ", which does not prove optimality"
        return "undecided", f"{found}{proof}; {rival}"

    (ours, size, moving), (theirs, other_size, other_moving) = (_measured(problem, p) for p in (point, rival))
    shortfall = theirs - ours if isinstance(problem.objective, cp.Maximize) else ours - theirs
    # A constant added to the objective does not widen the margin, and an optimum of 0 leaves one.
    unit = min(max(abs(ours), abs(theirs)), max(moving, other_moving) or np.inf)
    margin = tolerance * unit + 1e-9 * min(max(size, other_size), max(moving, other_moving) or np.inf)
    values = f"its value is {ours:.9g} and the solver's is {theirs:.9g}"
    if shortfall > margin:
        if failure:
            return "refuted", f"{values}; {failure}"
        if check_kkt(problem, rival, tolerance=1e-7).feasibility > 1e-7:
            solved = "the KKT conditions hold and the solver gains only by breaking a constraint"
            return (
                ("holds", solved)
                if report.ok
                else ("undecided", f"{values}, at a point that is not feasible")
            )
        return ("undecided", f"the KKT conditions hold, yet {values}") if report.ok else ("refuted", values)
    if report.ok:
        return "holds", "it is feasible, meets the KKT conditions and is as good as the solver's answer"
    if failure:
        # A point as good as the solver's, yet far from stationary, may be one that has no multipliers.
        if linear or (report.residual < 0.1 and check_kkt(problem, rival).ok):
            return "refuted", failure
        return "undecided", f"{failure}, yet {values}: the optimum may have no multipliers"
    if not -shortfall <= margin + 1e-8 * size:
        return "undecided", f"{report.undecided}, and the solver fell short: {values}"
    return "holds", f"it is feasible and has the solver's value ({report.undecided})"
