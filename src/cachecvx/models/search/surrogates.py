"""cvxpy expressions that stand in for the success probability f near a placement."""

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array, Indices
from cachecvx.convex.formulation import saturating
from cachecvx.radio.network import Network
from cachecvx.radio.uncertainty import PopularityBox

Surrogate = tuple[cp.Expression, list[cp.Constraint]]


def tangent(network: Network, x: cp.Expression, at: Array) -> cp.Expression:
    """f to first order."""
    slope = np.subtract(*network.derivatives(at))
    return cp.sum(cp.multiply(slope, x), axis=0) + (network.success(at) - (slope * at).sum(axis=0))


def minorant(network: Network, x: cp.Expression, at: Array) -> Surrogate:
    """A concave function, made of second-order cones, that touches f at `at` and lies below it everywhere.

    A tier's term N/D is its tangent less p·q/(D₀·D), where q is the change in D and p = ΔN − q·N₀/D₀. For any
    κ, p·q ≤ (κ·p + q/κ)²/4. The κ here makes that an equality when the tier moves alone. Unlike the quadratic
    transform 2y·√N − y²·D, it lets an entry leave zero.
    """
    denominators, terms = network._denominators(at), network.tier_success(at)
    size = (network.shares[:, None] / denominators).sum(axis=0)
    reach = network.shares @ x - network.shares @ at
    losses = cp.Variable(at.shape)
    cones = []
    for m, (share, slope) in enumerate(zip(network.shares, network.slopes, strict=True)):
        p = share * (x[m] - at[m]) - cp.multiply(slope * terms[m], reach)
        kappa = np.sqrt(slope / (1 - slope * terms[m]))
        root = cp.multiply(kappa, p) + cp.multiply(slope / kappa, reach)
        growth = 1 + cp.multiply(slope / denominators[m], reach)
        sides = [cp.multiply(1 / (denominators[m] * np.sqrt(size)), root), losses[m] - growth]
        cones.append(cp.SOC(losses[m] + growth, cp.vstack(sides), axis=0))
    return tangent(network, x, at) - cp.multiply(size, cp.sum(losses, axis=0)), cones


def floor_relaxation(network: Network, x: cp.Expression, floor: Array) -> list[cp.Constraint]:
    """Convex constraints that f ≥ floor implies. They are equivalent to it where the thresholds are equal.

    f is at most g/(W_m·g + V_m) for the best tier, which gives a least g. No denominator is below its value at
    that g, nor below its value when the other tiers store nothing.
    """
    storing = np.flatnonzero(network.caches) if network.caches.any() else np.arange(len(network.caches))
    slopes, offsets = network.slopes[:, None], network.offsets[:, None]
    least = (floor * offsets / np.maximum(1 - floor * slopes, 1e-6))[storing].min(axis=0)
    enough = [cp.multiply(1 / least, network.shares @ x) >= 1]
    if network.equal_thresholds:
        return enough
    linear = cp.sum(cp.multiply(network.shares[:, None] / (slopes * least + offsets), x), axis=0)
    alone = sum(
        saturating(x[m], slope=network.slopes[m], offset=network.offsets[m] / network.shares[m])
        for m in storing
    )
    return [*enough, linear >= floor, alone >= floor * (1 - 1e-7)]


class Hinges:
    """The worst case of a concave f over a box. The multipliers of `short` give the worst popularity."""

    def __init__(self, box: PopularityBox, f: cp.Expression) -> None:
        self.level, self.shortfall = cp.Variable(), cp.Variable(f.shape)
        self.short = self.shortfall >= self.level - f
        self.limits = [self.shortfall >= 0, self.shortfall <= 4, cp.abs(self.level) <= 2]
        self.value = box.free * self.level + box.lower @ f - box.width @ self.shortfall

    def point(self, box: PopularityBox, f: Array) -> dict[cp.Variable, Array]:
        """The best values of the helper variables where f takes these values."""
        level = box._marginal(f)
        return {self.level: np.array(level), self.shortfall: np.maximum(level - f, 0)}


def columns(x: cp.Expression, files: Indices) -> cp.Expression:
    return x if len(files) == x.shape[1] else x[:, files]
