"""The worst case over a box of popularities: its value, its KKT check and its global method."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cachecvx.base.checks import Array, Indices
from cachecvx.base.progress import track
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import GAP_TOLERANCE
from cachecvx.convex.separable.waterfill import project
from cachecvx.models.method import Request
from cachecvx.models.search.barrier import Barrier
from cachecvx.models.search.nominal import Search
from cachecvx.papers.tiers import Tiers
from cachecvx.radio.uncertainty import PopularityBox

_POLISHED = 20_000  # above this many files, the polish moves groups of similar files together
_GROUPS = 3000


@dataclass(frozen=True, eq=False)
class WorstCase:
    problem: Tiers
    box: PopularityBox

    @cached_property
    def flattest(self) -> Array:
        """clip(c, lower, upper) with sum 1. The bound is convex and symmetric in a, so it is least here."""
        return self.inside(np.zeros(len(self.box.lower)))

    def inside(self, popularity: Array) -> Array:
        """The nearest popularity in the box."""
        return self.box.lower + project(popularity - self.box.lower, self.box.free, True, self.box.width)

    def value(self, x: Array) -> float:
        f = self.problem.network.success(x)
        return float(self.box.worst(f) @ f)

    def kkt(self, x: Array, guess: Array | None = None) -> KKTReport:
        """x is a KKT point when it is one for some popularity that is also a worst case for it.

        The report is the best over the sorted worst case, the flattest popularity and a solver's `guess`.
        """
        f = self.problem.network.success(x)
        worst = self.box.worst(f)
        reports = []
        for popularity in (self.flattest if guess is None else self.inside(guess), worst):
            report = self.problem.weighted(popularity).kkt(x)
            excess = float((popularity - worst) @ f) / max(float(worst @ f), 1e-300)
            if excess > report.complementarity:
                where = {**report.worst, "complementarity": "the files that set the worst case do not tie"}
                report = replace(report, complementarity=excess, worst=where)
            reports.append(replace(report, multipliers={**report.multipliers, "worst case": popularity}))
            if report.ok:
                break
        return min(reports, key=lambda report: report.residual)

    def polished(self, search: Search, request: Request) -> Iterator[tuple[Array, Array | None]]:
        """Ever better placements, each with its worst popularity, for as long as the gap is open."""
        x, value = search.run.best.point, self.value(search.run.best.point)
        deadline = time.monotonic() + (request.settings.time_limit or np.inf)

        def done() -> bool:
            return value >= (search.bound or np.inf) * (1 - GAP_TOLERANCE) or time.monotonic() > deadline

        if done() or not (1e-12 < self.box.free < self.box.width.sum() - 1e-12 and self.problem.caches.any()):
            return
        group = self._groups()
        counts = np.bincount(group).astype(float)
        lower, width = (np.bincount(group, each).astype(float) for each in (self.box.lower, self.box.width))
        barrier = Barrier(self.problem, lower, width, self.box.free, counts)
        for start, softness in track(self._starts(search, request.seed), "polishing"):
            if done():
                return
            merged = np.array([np.bincount(group, row) / counts for row in start])
            try:
                with np.errstate(all="ignore"):
                    found, popularity = barrier.climb(merged, search.run.best.value, softness)
            except np.linalg.LinAlgError:
                continue
            popularity = (
                self.box.lower + self.box.width * ((popularity - lower) / np.maximum(width, 1e-300))[group]
            )
            x = self._settled(found[:, group], popularity)
            if self.value(x) > value * (1 - 1e-9):
                value = max(value, self.value(x))
                yield x, popularity

    def _settled(self, x: Array, popularity: Array) -> Array:
        """Water-fill again each tier that loses nothing by it: a barrier hardly moves a tier that adds little."""
        problem = self.problem.weighted(popularity)
        x = problem.repaired(x)
        for m in range(len(x)):
            trial = x.copy()
            trial[m] = problem.kernel(x, m).solve().x
            x = trial if self.value(trial) >= self.value(x) * (1 - 1e-11) else x
        return x

    def _starts(self, search: Search, seed: int) -> Iterator[tuple[Array, float]]:
        """Placements to polish, each with how much of it to forget. Noise separates files that are alike."""
        rng, problem = np.random.default_rng(seed), self.problem
        best, even = search.run.best.point, problem.uniform()
        mixed = even if search.dual is None else search.dual.mixture(shared_out=False)
        for start, softness in ((best, 1e-5), (even, 1e-1), (mixed, 1e-3), (best, 1e-2), (mixed, 1e-5)):
            yield problem.nearest(start * (1 + 1e-3 * rng.standard_normal(start.shape))), softness

    def _groups(self) -> Indices:
        files = len(self.box.lower)
        if files <= _POLISHED:
            return np.arange(files)
        rank = np.empty(files)
        rank[np.argsort(-(self.box.lower + self.box.upper), kind="stable")] = np.arange(files)
        return np.unique(np.floor(_GROUPS * np.sqrt(rank / files)), return_inverse=True)[1]
