"""What a site placement compiles to: an integer program, with its user's constraints and terms.

Like every program it is maximised, so a value here is minus a delay.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cachecvx.base import deadline, limits
from cachecvx.base.checks import Array, Indices
from cachecvx.base.errors import InfeasibleError, InputError, SolverError, TimeLimitError, UnboundedError
from cachecvx.convex.expressions.points import Point, value_at
from cachecvx.convex.result import GAP_TOLERANCE, Result, relative_gap, revised
from cachecvx.convex.separable.program import Conic
from cachecvx.convex.separable.request import Request
from cachecvx.convex.solvers import highs, ladder
from cachecvx.papers.li import search
from cachecvx.papers.li.bounds import best_alone, dual_bound, separate_bound
from cachecvx.papers.li.delay import delay_of, service, storage
from cachecvx.radio.popularity import Popularity
from cachecvx.radio.sites import SiteNetwork

SECONDS = 60.0  # the default time limit

_REPAIR_SECONDS = 5.0
_FALLBACK_SECONDS = 0.2  # the least that the bound by subgradients gets, even when the time is up
_LP_SHARE = 0.8  # of the time that is left
_LP_SIZE = 100_000  # links × groups up to which a heuristic's bound is that of the LP
_SCALE = 100  # of the objective, for each user: HiGHS's tolerances are absolute


@dataclass(frozen=True, eq=False)
class SiteProgram:
    """`state` builds the constraints and the term in cvxpy. `is_bare` says that there are only the model's own."""

    network: SiteNetwork
    popularity: Popularity
    state: Callable[[], Conic]
    is_bare: bool
    nonlinear: str | None  # why HiGHS cannot take one of them, if there is such a one
    memo: dict[str, float] = field(default_factory=dict, init=False)

    @property
    def weights(self) -> Array:
        return self.popularity.weights

    @cached_property
    def conic(self) -> Conic:
        return self.state()

    @cached_property
    def groups(self) -> Indices:
        """The groups in the program. In a bare one, those that no optimum needs are left out."""
        return search.useful(self.network, self.weights) if self.is_bare else np.arange(len(self.weights))

    @property
    def size(self) -> int:
        return max(len(self.network.link_user), len(self.network.stations)) * len(self.groups)

    def problem(self, maximise: bool) -> cp.Problem:
        delay, ties = service(self.network, self.weights, self.conic.x)
        return self.conic.problem(-delay, {name: [each] for name, each in ties.items()}, maximise)

    def placement(self, choice: Indices) -> Array:
        placement = np.zeros((len(choice), len(self.weights)))
        placement[np.arange(len(choice)), choice] = 1
        return placement

    def result_at(self, choice: Indices, point: Point | None = None, **details: Any) -> Result:
        """The result for a feasible choice. `point` has the values of the user's own variables."""
        placement, delay = self.placement(choice), delay_of(self.network, self.weights, choice)
        result = Result(
            problem="", method="", status="feasible", value=-delay, placement=placement, details=details
        )
        if self.is_bare:
            return result
        conic = self.conic
        own = {variable: (point or {})[variable] for variable in conic.auxiliary}
        return revised(
            result,
            value=value_at(conic.term, own | {conic.x: placement}) - delay,
            point={variable.name(): value for variable, value in own.items()},
            binding=conic.binding(own | {conic.x: placement}, {}),
            details=details | ({"delay_without_terms": delay} if conic.has_term else {}),
        )


class _Milp:
    def __init__(self, program: SiteProgram) -> None:
        network, self.program = program.network, program
        if program.is_bare:
            x = storage(len(network.stations), len(program.groups))
            self.conic = Conic(x, {"capacity": [cp.sum(x, axis=1) == 1]}, cp.Constant(0.0))
        else:
            self.conic = program.conic
        self.size = max(separate_bound(network, program.weights), 1e-9 * network.fallback_delay)
        self.scale = _SCALE * len(network.users) / self.size

    @cached_property
    def problem(self) -> cp.Problem:
        delay, ties = service(self.program.network, self.program.weights[self.program.groups], self.conic.x)
        return cp.Problem(
            cp.Minimize(self.scale * (delay - self.conic.term)), [*self.conic.listed, *ties.values()]
        )

    def solve(self, problem: cp.Problem, **options: Any) -> highs.Outcome:
        """Solve the program, or another with its constraints. The bound is on the delay plus the user's terms."""
        try:
            outcome = highs.minimise(problem, **options)
        except InfeasibleError:
            with deadline.suspended():
                raise self.conic.conflict({}) from None
        except UnboundedError:
            raise InputError("the objective has no least value: bound the variables in your terms") from None
        return outcome._replace(bound=outcome.bound / self.scale)

    def choice(self, point: Point) -> Indices:
        """A station with no user stores the most popular group, unless the user's additions have a say."""
        idle = (
            ~np.isin(np.arange(self.conic.x.shape[0]), self.program.network.link_station)
            & self.program.is_bare
        )
        return self.program.groups[np.where(idle, 0, point[self.conic.x].argmax(axis=1))]

    def result_at(self, point: Point) -> Result:
        return self.program.result_at(self.choice(point), point)

    def incumbent(self, rounded: Point | None) -> Result | None:
        """The better of the rounded LP point and the greedy placement, each improved, and then made feasible."""
        program, conic = self.program, self.conic
        network, weights = program.network, program.weights
        starts = [search.greedy(network, weights), *([] if rounded is None else [self.choice(rounded)])]
        choices = (search.improved(network, weights, start) for start in starts)
        choice = min(choices, key=lambda each: delay_of(network, weights, each))
        if program.is_bare:
            return program.result_at(choice)
        # Without the links the program is small, so a feasible point comes long before the search would find one.
        liked = program.placement(choice) + weights / (2 * weights.max())
        nearest = cp.Minimize(-conic.term / self.size - cp.sum(cp.multiply(liked, conic.x)))
        with deadline.suspended(), deadline.within(_REPAIR_SECONDS):
            point = self.solve(cp.Problem(nearest, conic.listed), gap=0.5).point
        return None if point is None else self.result_at(point)


def greedy(program: SiteProgram, request: Request) -> Result:
    return program.result_at(search.greedy(program.network, program.weights))


def too_large(program: SiteProgram) -> str | None:
    if program.size > limits.CVXPY_ENTRIES:
        return f"links × groups is {program.size:,}, above the limit of {limits.CVXPY_ENTRIES:,}"
    return None


def milp(program: SiteProgram, request: Request) -> Result:
    """Solve the LP, which often settles the matter once rounded, and then branch for the time that is left."""
    model, gap, solver = _Milp(program), request.settings.tolerance or 0.0, request.engine.solver
    with deadline.share(_LP_SHARE):
        relaxation = model.solve(model.problem, relaxed=True)
    bound, timed_out = relaxation.bound, relaxation.timed_out
    candidates = [] if (first := model.incumbent(relaxation.point)) is None else [first]
    if solver not in (None, cp.HIGHS):
        try:
            candidates.insert(0, model.result_at(ladder.solve(model.problem, solver=solver).point))
        except TimeLimitError:
            timed_out = True
    if relaxation.timed_out and candidates:
        bound = _bound_without_lp(program, -candidates[0].value)
    if not (timed_out or any(relative_gap(-each.value, bound) <= max(gap, 1e-9) for each in candidates)):
        point, proved, timed_out = model.solve(model.problem, gap=gap * model.size * model.scale)
        bound, candidates = (
            max(bound, proved),
            candidates if point is None else [model.result_at(point), *candidates],
        )
    if not candidates:
        raise SolverError(
            f"HiGHS found no feasible placement in {request.settings.time_limit:g} s: raise time_limit"
        )
    best = max(candidates, key=lambda each: each.value)
    known = {
        "lp_bound": None if relaxation.timed_out else relaxation.bound,
        "time_limit": request.settings.time_limit,
    }
    best = revised(best, details=known | dict(best.details), bound=-bound if np.isfinite(bound) else None)
    if timed_out and (best.gap is None or best.gap > GAP_TOLERANCE):
        return revised(best, status="iteration-limit", note="Stopped early: the time limit was reached.")
    return best


def with_bound(program: SiteProgram, result: Result) -> Result:
    """For a placement that came without a bound: that of the LP where it is small, or else one by subgradients."""
    if (bound := program.memo.get("bound")) is None:
        least = -np.inf
        if program.size <= min(_LP_SIZE, limits.CVXPY_ENTRIES):
            with deadline.within(SECONDS), deadline.share(_LP_SHARE):
                model = _Milp(program)
                least = model.solve(model.problem, relaxed=True).bound
        if not np.isfinite(least):
            least = _bound_without_lp(
                program, -(greedy(program, Request()) if program.is_bare else result).value
            )
        bound = -least
        if not np.isfinite(deadline.remaining()):
            program.memo["bound"] = bound
    return revised(result, bound=bound) if np.isfinite(bound) else result


def _bound_without_lp(program: SiteProgram, reached: float) -> float:
    """The Lagrangian bound, in which the stations choose under the user's constraints and pay the user's terms."""
    network, weights, seconds = program.network, program.weights, max(deadline.remaining(), _FALLBACK_SECONDS)
    if program.is_bare:
        with deadline.suspended(), deadline.within(min(seconds, SECONDS)):
            return max(
                dual_bound(network, weights[program.groups], best_alone, reached),
                separate_bound(network, weights),
            )
    with deadline.suspended():
        conic = program.conic
        choose = highs.Repriced(
            cp.Problem(cp.Minimize(-len(network.users) * conic.term), conic.listed), conic.x
        )
        with deadline.within(min(seconds, SECONDS)):
            bound = dual_bound(network, weights, choose.most_gain, reached)
    return bound if conic.has_term else max(bound, separate_bound(network, weights))
