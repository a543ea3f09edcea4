"""A site placement as an integer program, with its user's constraints and terms."""

import time
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from cachecvx.base import limits
from cachecvx.base.checks import Indices
from cachecvx.base.errors import InfeasibleError, SolverError
from cachecvx.convex.result import GAP_TOLERANCE, Result, relative_gap
from cachecvx.convex.solvers import highs, ladder
from cachecvx.models.method import Request
from cachecvx.papers.li import search
from cachecvx.papers.li.bounds import dual_bound, separate_bound
from cachecvx.papers.li.delay import delay_of, service, storage

if TYPE_CHECKING:
    from cachecvx.models.sites import SitePlacement

SECONDS = 60.0  # the default time limit
_REPAIR_SECONDS = 5.0
_LP_SIZE = 100_000  # links × groups up to which a heuristic's bound is that of the LP


def stored_groups(model: "SitePlacement") -> Indices:
    """The groups in the program. With nothing added, those that no optimum needs are left out."""
    weights = model.popularity.weights
    return np.arange(len(weights)) if model._added else search.useful(model.network, weights)


def program_size(model: "SitePlacement") -> int:
    return max(len(model.network.link_user), len(model.rows)) * len(stored_groups(model))


def refusal(model: "SitePlacement") -> str | None:
    if (size := program_size(model)) > limits.CVXPY_ENTRIES:
        return f"links × groups is {size:,}, above the limit of {limits.CVXPY_ENTRIES:,}"
    return nonlinear(model)


def nonlinear(model: "SitePlacement") -> str | None:
    """Why HiGHS cannot take one of the user's constraints or terms, if there is such a one."""
    parts = {name: (0, group) for name, group in model._added.compiled(model).items()}
    for name, (term, group) in (parts | {name: (t, []) for name, t in model._added.terms.items()}).items():
        if not cp.Problem(cp.Minimize(term), group).is_lp():
            return f"HiGHS takes only what is linear or piecewise linear, and {name!r} is neither"
    return None


class Program:
    """HiGHS's tolerances are absolute, so the objective is scaled to about 100 for each user."""

    def __init__(self, model: "SitePlacement") -> None:
        network, weights = model.network, model.popularity.weights
        self.model, self.groups = model, stored_groups(model)
        if model._added:
            self.x, self.rules = model.x, [each for group in model._named().values() for each in group]
        else:
            self.x = storage(len(model.rows), len(self.groups))
            self.rules = [cp.sum(self.x, axis=1) == 1]
        delay, ties = service(network, weights[self.groups], self.x)
        self.serving = {variable.id for variable in delay.variables()}
        self.size = max(separate_bound(network, weights), 1e-9 * network.fallback_delay)
        self.scale = 100 * len(network.users) / self.size
        objective = cp.Minimize(self.scale * (delay + model._added.term))
        self.problem = cp.Problem(objective, [*self.rules, *ties.values()])

    def solve(self, problem: cp.Problem, seconds: float, **options: Any) -> highs.Outcome:
        """Solve the program, or another with its rules. The bound is in the model's own unit."""
        try:
            found = highs.minimise(problem, seconds, **options)
        except InfeasibleError:
            raise self.model._infeasible() from None
        return found._replace(bound=found.bound / self.scale)

    def relaxation(self, seconds: float) -> highs.Outcome:
        return self.solve(self.problem, seconds, relaxed=True)

    def choice(self, point: ladder.Point) -> Indices:
        """A station with no user stores the most popular group, unless the user's additions have a say."""
        idle = ~np.isin(np.arange(self.x.shape[0]), self.model.network.link_station) & (not self.model._added)
        return self.groups[np.where(idle, 0, point[self.x].argmax(axis=1))]

    def judged(self, point: ladder.Point) -> Result:
        """The result at HiGHS's point, with its value computed again from the placement alone."""
        own = {variable: value for variable, value in point.items() if variable.id not in self.serving}
        return self.model._judged(self.choice(point), own)


def solve(model: "SitePlacement", request: Request) -> Result:
    """Solve the LP, which often settles the matter once rounded, and then branch for the time that is left."""
    seconds, gap = request.settings.time_limit or SECONDS, request.settings.tolerance or 0.0
    deadline, program = time.monotonic() + seconds, Program(model)
    relaxation = program.relaxation(seconds)
    bound, timed_out = _completed_bound(model, relaxation.bound), relaxation.timed_out
    found = [] if (first := _incumbent(program, relaxation.point)) is None else [first]
    if not (timed_out or any(relative_gap(each.value, bound) <= max(gap, 1e-9) for each in found)):
        left, slack = max(deadline - time.monotonic(), 1e-6), gap * program.size * program.scale
        point, proved, timed_out = program.solve(program.problem, left, gap=slack)
        bound, found = max(bound, proved), found if point is None else [program.judged(point), *found]
    if not found:
        raise SolverError(f"HiGHS found no feasible placement in {seconds:g} s: raise time_limit")
    best = min(found, key=lambda each: each.value)
    known: dict[str, Any] = {"lp_bound": relaxation.bound if np.isfinite(relaxation.bound) else None}
    best = best._with(details=known | {"time_limit": seconds} | dict(best.details))
    best = best._with(bound=bound if np.isfinite(bound) else None)
    if timed_out and (best.gap is None or best.gap > GAP_TOLERANCE):
        return best._with(status="iteration-limit", note="Stopped early: the time limit was reached.")
    return best


def lower_bound(model: "SitePlacement") -> float:
    """A bound for a placement that came without one, or −inf."""
    small = program_size(model) <= min(_LP_SIZE, limits.CVXPY_ENTRIES)
    return _completed_bound(model, Program(model).relaxation(SECONDS).bound if small else -np.inf)


def _completed_bound(model: "SitePlacement", of_lp: float) -> float:
    """The LP's bound, or failing that one that ignores users' constraints. Terms would make it untrue."""
    if np.isfinite(of_lp) or model._added.terms:
        return of_lp
    return dual_bound(model.network, model.popularity.weights)


def _incumbent(program: Program, rounded: ladder.Point | None) -> Result | None:
    """The better of the rounded LP point and the greedy placement, each improved, and then made feasible."""
    model = program.model
    network, weights = model.network, model.popularity.weights
    starts = [search.greedy(network, weights), *([] if rounded is None else [program.choice(rounded)])]
    choices = (search.improved(network, weights, start) for start in starts)
    choice = min(choices, key=lambda each: delay_of(network, weights, each))
    if not model._added:
        return model._judged(choice)
    # Without the links the program is small, so a feasible point comes long before the search would find one.
    liked = model._placement(choice) + weights / (2 * weights.max())
    nearest = cp.Minimize(model._added.term / program.size - cp.sum(cp.multiply(liked, model.x)))
    point = program.solve(cp.Problem(nearest, program.rules), _REPAIR_SECONDS, gap=0.5).point
    return None if point is None else program.judged(point)
