"""A local maximum of the worst case, by Newton's method on a logarithmic barrier.

The worst case is the maximum over s of free·s + Σ lower·f − Σ width·(s − f)₊. Its kinks tie the tiers together,
so updates of one tier at a time stall. Files interact only through s and the caches, so a Newton step is one
small system for each file and one for those few shared unknowns.
"""

from dataclasses import dataclass

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.papers.tiers import Tiers

_FINAL = 2e-10  # the last barrier weight, as a share of the value of a mean file
_SHRINK = 0.2
_STEPS = 40  # the most Newton steps at one barrier weight


@dataclass(frozen=True, eq=False)
class Barrier:
    """Column n stands for `counts[n]` files that share one placement; `lower` and `width` are their sums."""

    problem: Tiers
    lower: Array
    width: Array
    free: float
    counts: Array

    def climb(self, start: Array, value: float, softness: float) -> tuple[Array, Array]:
        """The placement reached and the worst popularity there. A larger `softness` forgets more of the start.

        `value` is a rough size of the optimum.
        """
        files, caches = self.counts.sum(), self.problem.caches
        even = np.where(
            self._moving, (caches if self.problem.exactly else caches / 2) / files, caches / files
        )
        x = start + min(30 * softness, 0.5) * (even[:, None] - start)
        f = self.problem.network.success(x)
        order = np.argsort(f)
        s = float(f[order][min(np.searchsorted(np.cumsum(self.width[order]), self.free), len(f) - 1)])
        weight = before = softness * value / files
        while True:
            for _ in range(_STEPS):
                dx, ds, rise = self._newton(x, s, weight, before)
                before = weight
                length = self._length(x, s, dx, ds, rise, weight)
                x, s = x + length * dx, s + length * ds
                if length == 0 or rise <= weight * (
                    1e-2 * files if weight > _FINAL * value / files else 1e-6
                ):
                    break
            if weight <= _FINAL * value / files:
                return x, self.lower + self.width * self._hinge(s - self.problem.network.success(x), weight)[
                    0
                ]
            weight *= _SHRINK

    @property
    def _moving(self) -> Array:
        caches = self.problem.caches
        return (caches > 0) & ((caches < self.counts.sum()) | (not self.problem.exactly))

    def _hinge(self, shortfall: Array, weight: float) -> tuple[Array, Array]:
        """The share of its width that the smoothed worst case gives each file, and the rest."""
        pressure = shortfall * self.width / (weight * self.counts)
        small = 2 / (2 + np.hypot(pressure, 2) + np.abs(pressure))
        return np.where(pressure > 0, 1 - small, small), np.where(pressure > 0, small, 1 - small)

    def _slack(self, x: Array) -> Array:
        return (self.problem.caches - x @ self.counts)[self._moving]

    def _merit(self, x: Array, s: float, weight: float) -> float:
        f, inner = self.problem.network.success(x), x[self._moving]
        share, rest = self._hinge(s - f, weight)
        with np.errstate(all="ignore"):
            walls = self.counts @ (np.log(inner * (1 - inner)).sum(axis=0) - 1 / rest - np.log(share * rest))
            walls += 0.0 if self.problem.exactly else np.log(self._slack(x)).sum()
        return float(self.free * s + self.lower @ f + weight * walls)

    def _newton(self, x: Array, s: float, weight: float, before: float) -> tuple[Array, float, float]:
        """A step and the rise that it promises. Curvature at the weight `before` follows the central path."""
        network, moving, counts = self.problem.network, self._moving, self.counts
        inner, shortfall = x[moving].T, s - network.success(x)
        slope = np.subtract(*network.derivatives(x))[moving].T
        given = self.width * self._hinge(shortfall, weight)[0]
        share, rest = self._hinge(shortfall, before)
        stiffness = (self.width * share * rest) ** 2 / (before * counts * (share**2 + rest**2))
        gradient = (self.lower + given)[:, None] * slope + (weight * counts)[:, None] * (
            1 / inner - 1 / (1 - inner)
        )
        slack = self._slack(x)
        if not self.problem.exactly:
            gradient -= weight * np.outer(counts, 1 / slack)

        # Each file's curvature, scaled so that its walls count 1, and with every eigenvalue made positive.
        unit = ((before * counts)[:, None] * (inner**-2.0 + (1 - inner) ** -2.0)) ** -0.5
        blocks = stiffness[:, None, None] * slope[:, :, None] * slope[:, None, :]
        blocks -= (self.lower + self.width * share)[:, None, None] * network.hessians(x)[:, moving][
            :, :, moving
        ]
        sizes, axes = np.linalg.eigh(blocks * unit[:, :, None] * unit[:, None, :] + np.eye(len(slack)))
        axes *= unit[:, :, None]
        inverse = (axes / np.maximum(np.abs(sizes), 1e-3)[:, None, :]) @ axes.transpose(0, 2, 1)

        pull = stiffness[:, None] * slope
        plain, along = (inverse @ gradient[:, :, None])[..., 0], (inverse @ pull[:, :, None])[..., 0]
        give = np.tensordot(counts**2, inverse, axes=1)
        if not self.problem.exactly:
            give += np.diag(slack**2 / before)
        overfill = counts @ plain - (slack if self.problem.exactly else 0.0)
        price, price_per_s = np.linalg.solve(give, np.column_stack([overfill, counts @ along])).T
        bend = np.sum(stiffness - (pull * along).sum(axis=1)) + (counts @ along) @ price_per_s
        push = self.free - given.sum()
        ds = float(
            (push + np.sum(pull * plain) - (counts @ along) @ price) / max(abs(bend), 1e-14 * stiffness.sum())
        )
        step = plain + ds * along - counts[:, None] * (inverse @ (price + ds * price_per_s))
        dx = np.zeros_like(x)
        dx[moving] = step.T
        return dx, ds, float(np.sum(gradient * step) + push * ds)

    def _length(self, x: Array, s: float, dx: Array, ds: float, rise: float, weight: float) -> float:
        """The longest of the halved steps that stays inside the walls and gains enough, or 0."""
        inner, step = x[self._moving], dx[self._moving]
        closing = max((step / (1 - inner)).max(), (-step / inner).max(), 1e-300)
        if not self.problem.exactly:
            closing = max(closing, (step @ self.counts / self._slack(x)).max())
        length, here = min(1.0, 0.99 / closing), self._merit(x, s, weight)
        for _ in range(30):
            if self._merit(
                x + length * dx, s + length * ds, weight
            ) >= here + 1e-4 * length * rise - 1e-15 * abs(here):
                return length
            length /= 2
        return 0.0
