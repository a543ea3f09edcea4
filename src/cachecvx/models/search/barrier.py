"""A local maximum of the worst case, by Newton's method on a logarithmic barrier.

The worst case is the maximum over s of free·s + Σ lower·f − Σ width·(s − f)₊. Its kinks tie the tiers together,
so updates of one tier at a time stall. Files interact only through s and the caches, so a Newton step is one
small system for each file and one for those few shared unknowns.
"""

from dataclasses import dataclass

import numpy as np

from cachecvx.base.checks import Array, Mask
from cachecvx.papers.tiers import Tiers

_FINAL = 5e-11  # the last barrier weight, as a share of the value of a mean file
_SHRINK = 0.2
_STEPS = 40  # the most Newton steps at one barrier weight
_HOLDS = 8  # the most rounds of holding files back in one step
_NEAR, _REACH = (
    0.95,
    0.85,
)  # a file that goes the first share of the way to a wall or kink is held to the second


class _System:
    """The Newton equations. Arrays have a row for each file, and `blocks` a matrix for each.

    A file on its kink is far stiffer along `slope` than across it. Rounding would swamp the rest of its matrix,
    so only a moderate part of that stiffness goes into the matrix and the rest is applied exactly. Eigenvalues
    are made positive, in units where the walls count 1, so that every step climbs.
    """

    def __init__(
        self, blocks: Array, walls: Array, slope: Array, stiffness: Array, counts: Array, give: Array
    ) -> None:
        self.slope, self._counts, self._give = slope, counts, give
        unit = walls**-0.5
        scaled = blocks * unit[:, :, None] * unit[:, None, :] + np.eye(slope.shape[1])
        normal = unit * slope
        moderate = 1e3 * np.abs(scaled).max(axis=(1, 2)) / np.maximum((normal**2).sum(axis=1), 1e-300)
        self._base = np.minimum(stiffness, moderate)
        self._extra = stiffness - self._base
        sizes, axes = np.linalg.eigh(scaled + self._base[:, None, None] * _outer(normal))
        axes *= unit[:, :, None]
        self._soft = (axes / np.maximum(np.abs(sizes), 1e-2)[:, None, :]) @ axes.transpose(0, 2, 1)
        self._assemble()

    def _assemble(self) -> None:
        moved = _times(self._soft, self.slope)
        self._yield = (moved * self.slope).sum(axis=1)
        self._damping = 1 + self._extra * self._yield
        follow = (self._base + self._extra) / self._damping
        self._inverse = self._soft - (self._extra / self._damping)[:, None, None] * _outer(moved)
        self._along, self._bend = follow[:, None] * moved, follow * (1 - self._base * self._yield)

    def solve(
        self, gradient: Array, push: float, room: Array | float, drift: Array | float = 0.0
    ) -> tuple[Array, float, Array]:
        """The steps in x and s for these forces on them, and the change in each file's pull on s.

        The step fills `room` in the caches, and `drift` is added to each file's shortfall.
        """
        counts, along = self._counts, self._along
        plain = _times(self._inverse, gradient) + along * np.reshape(drift, (-1, 1))
        shared = np.tensordot(counts**2, self._inverse, axes=1) + np.diag(self._give)
        price, per_s = np.linalg.solve(shared, np.column_stack([counts @ plain - room, counts @ along])).T
        force = push + np.sum(along * gradient) - np.sum(self._bend * drift) - (counts @ along) @ price
        ds = float(force / max(abs(self._bend.sum() + (counts @ along) @ per_s), 1e-30))
        charged = np.outer(counts, price + ds * per_s)
        pulls = self._bend * (ds + drift) - (along * (gradient - charged)).sum(axis=1)
        return plain + ds * along - _times(self._inverse, charged), ds, pulls

    def hold(self, walls: Array, kinks: Array) -> None:
        """Add the curvature that keeps each file short of the wall and the kink that its step overshoots."""
        hit, crossed = np.flatnonzero(walls.max(axis=1) > _NEAR), kinks > _NEAR
        tier = walls[hit].argmax(axis=1)
        added = (np.minimum(walls[hit, tier], 1e3) / _REACH - 1) / np.abs(self._inverse[hit, tier, tier])
        weight = added / (1 + added * self._soft[hit, tier, tier])
        self._soft[hit] -= weight[:, None, None] * _outer(self._soft[hit, tier])
        self._extra[crossed] += (np.minimum(kinks, 1e3) / _REACH - 1)[crossed] * (
            self._damping / self._yield
        )[crossed]
        self._assemble()


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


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
        s = float(f[order][min(int(np.searchsorted(np.cumsum(self.width[order]), self.free)), len(f) - 1)])
        weight = before = softness * value / files
        while True:
            last = weight <= _FINAL * value / files
            for _ in range(_STEPS // 2 if last else _STEPS):
                x, s, rise, given = self._step(x, s, weight, before)
                before = weight
                if rise <= weight * (1e-8 if last else 1e-2 * files):
                    break
            if last:
                return x, self.lower + given
            weight *= _SHRINK

    @property
    def _moving(self) -> Mask:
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
        """The barrier function, which is NaN outside the walls."""
        with np.errstate(all="ignore"):
            f, inner = self.problem.network.success(x), x[self._moving]
            share, rest = self._hinge(s - f, weight)
            walls = self.counts @ (np.log(inner * (1 - inner)).sum(axis=0) - 1 / rest - np.log(share * rest))
            walls += 0.0 if self.problem.exactly else np.log(self._slack(x)).sum()
            return float(self.free * s + self.lower @ f + weight * walls)

    def _system(self, x: Array, shortfall: Array, weight: float) -> _System:
        network, moving, counts = self.problem.network, self._moving, self.counts
        inner, (share, rest) = x[moving].T, self._hinge(shortfall, weight)
        return _System(
            blocks=-(self.lower + self.width * share)[:, None, None]
            * network._hessians(x)[:, moving][:, :, moving],
            walls=(weight * counts)[:, None] * (inner**-2.0 + (1 - inner) ** -2.0),
            slope=np.subtract(*network.derivatives(x))[moving].T,
            stiffness=(self.width * share * rest) ** 2 / (weight * counts * (share**2 + rest**2)),
            counts=counts,
            give=self._slack(x) ** 2 / weight * (not self.problem.exactly),
        )

    def _step(self, x: Array, s: float, weight: float, before: float) -> tuple[Array, float, float, Array]:
        """The next point, the rise that was promised, and the mass that the worst case adds to each file.

        Taking the curvature at the weight `before` makes the first step at a new weight follow the path.
        """
        moving, counts, exactly = self._moving, self.counts, self.problem.exactly
        inner, f, slack = x[moving].T, self.problem.network.success(x), self._slack(x)
        system = self._system(x, s - f, before)
        given = self.width * self._hinge(s - f, weight)[0]
        gradient = (self.lower + given)[:, None] * system.slope + (weight * counts)[:, None] * (
            1 / inner - 1 / (1 - inner)
        )
        gradient -= 0.0 if exactly else weight * np.outer(counts, 1 / slack)
        push = self.free - given.sum()

        # One file that would hit a wall or cross its kink is held back, so that it does not halt all the rest.
        kink = np.abs(s - f) + 4 * before * counts / np.maximum(self.width, 1e-300)
        for attempt in range(_HOLDS + 1):
            step, ds, pulls = system.solve(gradient, push, slack * exactly)
            walls = np.maximum(step / (1 - inner), -step / inner)
            kinks = np.sign(f - s) * (ds - (system.slope * step).sum(axis=1)) / kink
            if attempt == _HOLDS or max(walls.max(), kinks.max()) <= _NEAR:
                break
            system.hold(walls, kinks)

        rise, here = float(np.sum(gradient * step) + push * ds), self._merit(x, s, weight)
        given = (given + pulls).clip(0, self.width)
        length = min(
            1.0, 0.99 / max(walls.max(), 1e-300 if exactly else (counts @ step / slack).max(), 1e-300)
        )
        for _ in range(25):
            trial = x.copy()
            trial[moving] += length * step.T
            # The kinks are curved, so a second solve brings files back to where the step meant f to be.
            drift = f + length * (system.slope * step).sum(axis=1) - self.problem.network.success(trial)
            back, ds_back, _ = system.solve(np.zeros_like(step), 0.0, 0.0, drift)
            corrected = trial.copy()
            corrected[moving] += back.T
            for point, level in ((corrected, s + length * ds + ds_back), (trial, s + length * ds)):
                if self._merit(point, level, weight) >= here + 1e-4 * length * rise - 1e-15 * abs(here):
                    return point, level, rise, given
            length /= 2
        return x, s, 0.0, given
