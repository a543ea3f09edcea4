"""A bound on the optimum under the user's constraints.

For any prices π on the entries, the objective is at most Σ_n max_t [b_n·f(t) − π_n·t] plus the maximum of π·x
and the user's terms under the convex constraints. b is the popularity (any in the box, for a worst case) plus
the multipliers of the floors on f.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import GAP_TOLERANCE
from cachecvx.convex.solvers import ladder
from cachecvx.models.search.edges import MOST_TIERS, Edges
from cachecvx.models.search.joint import WORST_CASE, Joint
from cachecvx.models.search.surrogates import Hinges
from cachecvx.models.search.worst import WorstCase

_SOLVER_ERROR = 2e-8  # added to a bound that rests on a conic solver's optimum, as a share of its size
_ROUNDS = 15
_COLUMNS = 200_000  # the most files × columns, summed over the rounds


class _Prices(NamedTuple):
    weights: Array
    entries: Array
    promised: float


class Pricing:
    """`bound` is the lowest bound found so far."""

    def __init__(self, joint: Joint, bound: float = np.inf) -> None:
        self.joint, self.bound = joint, bound
        tiers = joint.x.shape[0]
        self._edges = Edges(joint.network, np.zeros(tiers), np.ones(tiers)) if tiers <= MOST_TIERS else None

    def offer(self, at: Array, kkt: KKTReport | None) -> None:
        """Try the prices at which a KKT point is stationary file by file. They are exact at a global optimum
        with no duality gap."""
        if kkt is not None and kkt.multipliers:
            weights, promised = self._weights(kkt.multipliers)
            gradient = weights * np.subtract(*self.joint.network.derivatives(at))
            self._try(
                _Prices(weights, gradient + kkt.multipliers["lower"] - kkt.multipliers["upper"], promised)
            )

    def minimise(self, feasible: Array) -> Array | None:
        """Look for the best prices by column generation, and return the relaxed optimum as a place to start.

        In the relaxation each file mixes the placements that were its best at earlier prices.
        """
        if self._edges is None:
            return None
        columns, found = [feasible, np.zeros(feasible.shape), np.ones(feasible.shape)], None
        best: tuple[float, _Prices] | None = None
        while len(columns) < _ROUNDS + 3 and len(columns) ** 2 * feasible.shape[1] < 2 * _COLUMNS:
            try:
                value, found, prices = self._mix(np.array(columns))
            except CachecvxError:
                break
            values, wished = self._edges.best(prices.weights, prices.entries)
            so_far = np.max(
                [
                    prices.weights * self.joint.network.success(t) - (prices.entries * t).sum(axis=0)
                    for t in columns
                ],
                axis=0,
            )
            estimate = value + float(np.sum(values - so_far))
            best = (estimate, prices) if best is None or estimate < best[0] else best
            if best[0] - value <= GAP_TOLERANCE / 2 * abs(value):
                break
            columns.append(wished)
        if best is not None:
            self._try(best[1])
        return found

    def _mix(self, columns: Array) -> tuple[float, Array, _Prices]:
        """The best mix of these placements for each file: its value, its mean placement and its prices."""
        joint, files = self.joint, columns.shape[2]
        shares = cp.Variable((len(columns), files), nonneg=True)
        f = cp.sum(cp.multiply(np.array([joint.network.success(t) for t in columns]), shares), axis=0)
        links = [
            joint.x[m] == cp.sum(cp.multiply(columns[:, m], shares), axis=0) for m in range(columns.shape[1])
        ]
        named = {
            name: f[floor > 0] >= floor[floor > 0] * (1 - 1e-6)
            for name, floor in joint.floors.items()
            if floor.any()
        }
        value, more = joint.model.popularity.weights @ f, []
        if joint.box is not None:
            hinges = Hinges(joint.box, f)
            value, more, named[WORST_CASE] = hinges.value, hinges.limits, hinges.short
        constraints = [*joint.convex, *links, *named.values(), *more, cp.sum(shares, axis=0) == 1]
        found = ladder.solve(
            cp.Problem(cp.Maximize(files * (value + joint.term)), constraints), rungs=ladder.RUNGS[1:]
        )
        multipliers = {name: found.dual(each) / files for name, each in named.items()}
        if joint.box is not None:
            multipliers[WORST_CASE] += joint.box.lower
        weights, promised = self._weights(multipliers)
        entries = -np.array([found.dual(link) for link in links]) / files
        return found.value / files, found.point[joint.x], _Prices(weights, entries, promised)

    def _weights(self, multipliers: Mapping[str, Any]) -> tuple[Array, float]:
        """b, and the floors weighted by their multipliers."""
        joint = self.joint
        weights, promised = joint.model.popularity.weights.copy(), 0.0
        if joint.box is not None:
            weights = WorstCase(joint.model._tiers, joint.box).inside(multipliers[WORST_CASE])
        for name, floor in joint.floors.items():
            price = np.maximum(multipliers.get(name, 0.0), 0)
            weights[floor > 0] += price
            promised += float(np.sum(price * floor[floor > 0]))
        return weights, promised

    def _try(self, prices: _Prices) -> None:
        if self._edges is None:
            return
        joint, (values, wished) = self.joint, self._edges.best(prices.weights, prices.entries)
        scale = len(values) / (
            np.abs(prices.entries * wished).sum() + values.sum() + np.abs(prices.entries).max() or 1.0
        )
        objective = cp.Maximize(scale * (cp.sum(cp.multiply(prices.entries, joint.x)) + joint.term))
        try:
            rent = ladder.solve(cp.Problem(objective, joint.convex)).value / scale
        except CachecvxError:
            return
        margin = _SOLVER_ERROR * (abs(rent) + prices.promised + values.sum())
        self.bound = min(self.bound, float(values.sum() + rent - prices.promised + margin))
