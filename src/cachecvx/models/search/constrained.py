"""Successive approximation under the user's constraints."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import GAP_TOLERANCE
from cachecvx.convex.solvers.ladder import Point
from cachecvx.convex.successive.driver import Run, Settings, iterate
from cachecvx.models.search import surrogates
from cachecvx.models.search.joint import Joint
from cachecvx.models.search.pricing import Pricing
from cachecvx.models.search.worst import WorstCase

_SCOUTING = 1e-4  # the KKT residual at which a further start is compared with the best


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

    return iterate(start, advance, assess, settings, max_iterations=100, tolerance=1e-6)


def search(joint: Joint, starts: list[Array], settings: Settings, ceiling: float) -> tuple[Run[Point], float]:
    """The best climb, and a bound no higher than `ceiling`. More starts are tried only while the gap is open."""
    pricing, deadline = Pricing(joint, ceiling), time.monotonic() + (settings.time_limit or np.inf)
    scouting = replace(settings, tolerance=_SCOUTING, callback=None)
    best = climb(joint, joint.start(starts[0]), settings)
    pricing.offer(best.best.point[joint.x], best.best.kkt)

    def further() -> Iterator[Array | None]:
        yield pricing.minimise(best.best.point[joint.x])
        yield from starts[1:]

    def still_open() -> bool:
        return (
            pricing.bound - best.best.value > GAP_TOLERANCE * abs(best.best.value)
            and time.monotonic() < deadline
        )

    for start in further() if still_open() else ():
        if start is None or not still_open():
            continue
        try:
            scout = climb(joint, joint.start(start), scouting)
            if scout.best.value > best.best.value + 1e-8 * abs(best.best.value):
                best = scout.followed_by(climb(joint, scout.best.point, settings))
                pricing.offer(best.best.point[joint.x], best.best.kkt)
        except CachecvxError:
            continue
    return best, pricing.bound
