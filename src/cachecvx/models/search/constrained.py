"""Successive approximation under the user's constraints, and a bound that prices them."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError
from cachecvx.convex import ladder
from cachecvx.convex.driver import Run, Settings, iterate
from cachecvx.convex.kkt import KKTReport
from cachecvx.convex.ladder import Point
from cachecvx.convex.result import GAP_TOLERANCE
from cachecvx.models.search import surrogates
from cachecvx.models.search.edges import MOST_TIERS, Edges
from cachecvx.models.search.joint import WORST_CASE, Joint
from cachecvx.models.search.worst import WorstCase

_SOLVER_ERROR = 2e-8  # added to a bound that rests on a conic solver's optimum, as a share of its size


def between(point: Point, target: Point, step: float) -> Point:
    return {variable: value + step * (target[variable] - value) for variable, value in point.items()}


def climb(joint: Joint, start: Point, settings: Settings) -> Run[Point]:
    """Step towards the joint maximiser of Ye's surrogates, or of the cone surrogate of a worst case.

    Without a step rule, each step is the best along its segment, so the value never falls.
    """
    tiers, x = joint.model._tiers, joint.x
    popularity: list[Array | None] = [None]

    def advance(point: Point, iteration: int) -> Point | None:
        at = point[x]
        if joint.box is None:
            target = joint.best_of_kernels((tiers.kernel(at, m) for m in range(len(at))), at)
        else:
            below, cones = surrogates.minorant(joint.network, x, at)
            hinges = surrogates.Hinges(joint.box, below)
            found = joint.best(hinges.value, at, [*cones, hinges.short, *hinges.limits])
            target, popularity[0] = found.point, joint.box.lower + found.dual(hinges.short)
        if settings.step is not None:
            return between(point, target, settings.step_size(iteration, 1.0))

        def loss(step: float) -> float:
            return -joint.value(between(point, target, step))

        step = min(1.0, minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-3}).x, key=loss)
        return between(point, target, step) if loss(step) <= loss(0) + 1e-11 * abs(loss(0)) else None

    def assess(point: Point) -> tuple[float, KKTReport]:
        if joint.box is None or joint.model._added:
            return joint.assess(point)
        return joint.value(point), WorstCase(tiers, joint.box).kkt(point[x], popularity[0])

    return iterate(start, advance, assess, settings, max_iterations=100, tolerance=1e-7)


def priced(joint: Joint, point: Point, kkt: KKTReport | None) -> tuple[float, Array | None]:
    """A bound on the constrained optimum, and the placement that attains it file by file.

    For any prices π on the entries, the objective is at most Σ_n max_t [b_n·f(t) − π_n·t] plus the maximum of
    π·x and the user's terms under the convex constraints. b is the popularity plus the floors' multipliers,
    and π is chosen so that the point is stationary in the first part.
    """
    network, at = joint.network, point[joint.x]
    if kkt is None or not kkt.multipliers or len(at) > MOST_TIERS:
        return np.inf, None
    weights, promised = joint.model.popularity.weights.copy(), 0.0
    if joint.box is not None:
        weights = WorstCase(joint.model._tiers, joint.box).inside(np.asarray(kkt.multipliers[WORST_CASE]))
    for name, floor in joint.floors.items():
        price = np.maximum(kkt.multipliers.get(name, 0.0), 0)
        weights[floor > 0] += price
        promised += float(np.sum(price * floor[floor > 0]))
    prices = (
        weights * np.subtract(*network.derivatives(at)) + kkt.multipliers["lower"] - kkt.multipliers["upper"]
    )
    values, wished = Edges(network, np.zeros(len(at)), np.ones(len(at))).best(weights, prices)
    scale = at.shape[1] / (np.abs(prices * at).sum() + values.sum() or 1.0)
    try:
        objective = cp.Maximize(scale * (cp.sum(cp.multiply(prices, joint.x)) + joint.term))
        rent = ladder.solve(cp.Problem(objective, joint.convex)).value / scale
    except CachecvxError:
        return np.inf, wished
    return float(values.sum() + rent - promised + _SOLVER_ERROR * (abs(rent) + promised)), wished


def search(joint: Joint, starts: list[Array], settings: Settings, bound: float) -> tuple[Run[Point], float]:
    """The best climb, and `bound` or a lower one. More starts are tried only while the gap is open."""
    best: Run[Point] | None = None
    wished: list[Array] = []

    def candidates() -> Iterator[Array]:
        yield starts[0]
        yield from wished[:1]
        yield from starts[1:]

    for start in candidates():
        try:
            run = climb(joint, joint.start(start), settings)
        except CachecvxError:
            if best is None:
                raise
            continue
        if best is None or run.best.value > best.best.value + 1e-8 * abs(best.best.value):
            best = run
            found, placement = priced(joint, run.best.point, run.best.kkt)
            bound = min(bound, found)
            wished += [] if placement is None else [placement]
        if bound - best.best.value <= GAP_TOLERANCE * abs(best.best.value):
            break
    assert best is not None
    return best, bound
