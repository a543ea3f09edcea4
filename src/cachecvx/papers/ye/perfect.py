"""Ye, section III: the popularity is known."""

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base.checks import Array
from cachecvx.convex.formulation import Formulation
from cachecvx.convex.separable.engine import Engine
from cachecvx.convex.successive.driver import Run, Settings
from cachecvx.papers.tiers import Tiers, hit_statement
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike


def p1(network: Network, popularity: PopularityLike) -> Formulation:
    """Problem 1: the successful transmission probability, with full caches. Not concave in general."""
    problem = Tiers.of(network, popularity, exactly=True)
    return problem.formulation()._stated(hit_statement("Ye's Problem 1: known popularity", True))


def p2(
    network: Network, popularity: PopularityLike, tier: int = 0, point: ArrayLike | None = None
) -> Formulation:
    """Problem 2: one tier's concave surrogate (14). The closed form is Lemma 1."""
    problem = Tiers.of(network, popularity, exactly=True)
    return problem.subproblem("Ye's Problem 2: one tier's surrogate", tier, point)


def algorithm1(problem: Tiers, start: Array, engine: Engine, settings: Settings) -> Run[Array]:
    """Algorithm 1: solve Problem 2 for all tiers at one point, then step towards the answers by k^-0.6."""
    levels: dict[int, float] = {}

    def advance(x: Array, iteration: int) -> Array:
        target = np.empty_like(x)
        for m in range(len(x)):
            target[m], levels[m] = engine.solve(problem.kernel(x, m), levels.get(m))
        return x + settings.step_size(iteration, lambda k: k**-0.6) * (target - x)

    return problem.run(start, advance, engine, settings)
