"""The global method for a known popularity: climb from the placements that the bound suggests."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.base.progress import track
from cachecvx.convex.result import GAP_TOLERANCE
from cachecvx.convex.successive.driver import Run, Settings
from cachecvx.models.method import Request
from cachecvx.models.search.dual import Dual
from cachecvx.models.search.edges import MOST_TIERS
from cachecvx.papers.tiers import Tiers

NO_BOUND = f"There is no bound for more than {MOST_TIERS} tiers, so a better placement may exist."

_SCOUTING = 6  # passes over the tiers that a start gets before it is compared with the best
_NEARBY = 12  # random prices tried near the best ones
_LARGE = 10_000  # files
_PLAIN_PASSES = 15  # passes before a slow run starts to extrapolate
# Branching goes on until it has searched this many edges, while the gap is above this.
_EFFORT = ((600_000, 5e-5), (200_000, 1e-5), (20_000, GAP_TOLERANCE))


class Search:
    """`run` is the best run of block updates, and `bound` the bound on the optimum, if there is one.

    Further starts, and then branching, are tried only while the gap is open.
    """

    def __init__(self, problem: Tiers, request: Request) -> None:
        self._problem, self._request = problem, request
        self._deadline = time.monotonic() + (request.settings.time_limit or np.inf)
        self.dual = Dual(problem) if np.count_nonzero(problem.caches) <= MOST_TIERS else None
        self._leaves = [] if self.dual is None else [self.dual]
        starts = self._starts()
        self.run = self._climb(self._warmed(next(starts)), request.settings)
        self._offer_multipliers()
        self._try(starts)
        self._branch()

    @property
    def bound(self) -> float | None:
        return max((leaf.bound for leaf in self._leaves), default=None)

    def _open(self, gap: float = GAP_TOLERANCE) -> bool:
        closed = self.bound is not None and self.run.best.value >= self.bound * (1 - gap)
        return not closed and time.monotonic() < self._deadline

    def _starts(self) -> Iterator[Array]:
        problem, dual = self._problem, self.dual
        if self._request.start is not None:
            yield problem.feasible("start", self._request.start)
        if dual is not None:
            yield dual.mixture(shared_out=True)
            yield dual.rounded()
            yield dual.mixture(shared_out=False)
            yield from map(dual.maximisers, dual.minimum.support)
        yield problem.uniform()
        yield problem.most_popular()
        if dual is not None:
            rng = np.random.default_rng(self._request.seed)
            for spread in np.geomspace(1e-3, 0.2, _NEARBY):
                yield dual.maximisers(dual.prices * (1 + spread * rng.standard_normal(len(dual.prices))))

    def _try(self, starts: Iterator[Array]) -> None:
        settings = self._request.settings
        passes = _SCOUTING if settings.max_iterations is None else min(_SCOUTING, settings.max_iterations)
        while self._open() and (start := next(starts, None)) is not None:
            scout = self._climb(start, replace(settings, max_iterations=passes, callback=None))
            if scout.best.value > self.run.best.value * (1 + 1e-9):
                self.run = self._climb(start, settings)
                self._offer_multipliers()

    def _offer_multipliers(self) -> None:
        if self.dual is not None and self.run.best.kkt is not None:
            self.dual.offer(np.asarray(self.run.best.kkt.multipliers["capacity"]))

    def _branch(self) -> None:
        work = 0
        rounds: Iterable[int] = track(range(200), "closing the gap") if self._leaves and self._open() else ()
        for _ in rounds:
            leaf = max(self._leaves, key=lambda each: each.bound)
            if not any(work + 8 * leaf.work < most and self._open(gap) for most, gap in _EFFORT):
                return
            children = leaf.branches(enough=self.run.best.value * (1 + GAP_TOLERANCE / 2))
            if not children:
                return
            self._leaves = [each for each in self._leaves if each is not leaf] + children
            for child in children:
                work += child.work
                if child.bound > self.run.best.value * (1 + GAP_TOLERANCE):
                    self._try(map(child.maximisers, child.minimum.support))

    def _warmed(self, start: Array) -> Array:
        """For a large catalogue, the start after some passes over only the files that it stores or nearly stores."""
        problem, stored = self._problem, start.sum(axis=0) > 0
        if len(stored) < _LARGE or not stored.any() or self._request.settings != Settings():
            return start
        kept = np.flatnonzero(problem.weights >= 0.98 * problem.weights[stored].min())
        if not problem.caches.max() < len(kept) < 0.8 * len(stored):
            return start
        x, one_pass = (
            start[:, kept],
            problem.weighted(problem.weights[kept]).passes(self._request.engine, Settings()),
        )
        for iteration in range(1, _PLAIN_PASSES):
            x, before = one_pass(x, iteration), x
            if np.abs(x - before).mean() <= 3e-8:
                break
        start[:, kept] = x
        return start

    def _climb(self, start: Array, settings: Settings) -> Run[Array]:
        """Block updates. Where they creep along a ridge, each pass is followed by a growing leap along it."""
        problem, engine = self._problem, self._request.engine
        one_pass = problem.passes(engine, settings)
        leap = 2.0

        def advance(x: Array, iteration: int) -> Array:
            nonlocal leap
            moved = one_pass(x, iteration)
            if iteration <= _PLAIN_PASSES:
                return moved
            further = one_pass(problem.nearest(moved + leap * (moved - x)), iteration)
            gained = problem.value(further) > problem.value(moved)
            leap = leap * 2 if gained else max(leap / 4, 1.0)
            return one_pass(further, iteration) if gained else moved

        return problem.run(
            problem.nearest(start), advance, engine, settings, max_iterations=200, tolerance=1e-7
        )
