"""The Lagrangian bound on the global optimum, and the placements that it suggests.

For any prices ν (non-negative unless the caches are filled exactly) the optimum is at most
Σ ν·K + Σ_n max_t [a_n·f(t) − ν·t]. At the best prices a few files are torn between two placements, and the
bound lets them mix. Branching on a whole number of files forbids the mix: it is priced like a cache.
"""

import copy
from itertools import pairwise, product
from typing import NamedTuple, Self

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.separable.cutting import Minimum, minimise
from cachecvx.models.search.edges import Edges
from cachecvx.models.search.merged import Catalogue, Merged
from cachecvx.papers.tiers import Tiers

_TORN = 10_000  # the most files that are rounded one by one
_ROUNDING = 1e-12  # added to a bound, as a share of the size of its terms


class Cut(NamedTuple):
    """sign × (the number of files that a tier stores with a probability above `level`) ≤ sign × `files`."""

    tier: int
    level: float
    sign: int
    files: int


class Dual:
    """`bound` is the lowest bound found on the placements that obey `cuts`. `work` counts edges searched."""

    minimum: Minimum

    def __init__(self, problem: Tiers) -> None:
        self.problem, self.catalogue = problem, Catalogue(problem.weights)
        self._low = np.maximum(problem.caches - (len(problem.weights) - 1), 0) * problem.exactly
        self._high = np.minimum(problem.caches, 1)
        self._tables: dict[tuple[tuple[float, float], ...], Edges] = {}
        self.bound, self.prices = np.inf, np.zeros(len(self._high))
        self._restrict(())
        self._minimise(0.0)

    def offer(self, prices: Array) -> None:
        """Keep these prices if they give a lower bound."""
        prices = np.where(self._free_sign, prices, np.maximum(prices, 0))
        files = self.catalogue.fine
        values, rent = self._best(files, prices)[0], prices * self._budgets
        size = np.abs(rent).sum() + np.abs(values) @ files.counts
        bound = float(rent.sum() + values @ files.counts + _ROUNDING * size)
        if bound < self.bound:
            self.bound, self.prices = bound, prices

    def maximisers(self, prices: Array) -> Array:
        """What each file would store at these prices. The caches may be over- or underfilled."""
        return self._stored(self.catalogue.fine, prices)[:, self.catalogue.nearest]

    def mixture(self, shared_out: bool) -> Array:
        """The mix of maximisers that fills the caches: averaged, or shared out among files that tie."""
        files, nearest = self.catalogue.fine, self.catalogue.nearest
        found = [self._stored(files, prices) for prices in self.minimum.support]
        if not shared_out:
            return np.tensordot(self.minimum.weights, found, axes=1)[:, nearest]
        return np.hstack(found)[
            :, self.catalogue.shared_out(self.minimum.weights) * len(files.weights) + nearest
        ]

    def rounded(self) -> Array:
        """The averaged mix, with each torn file in turn given the placement that keeps the caches nearest full."""
        found = np.array([self.maximisers(prices) for prices in self.minimum.support])
        x = np.tensordot(self.minimum.weights, found, axes=1)
        torn = np.flatnonzero(np.ptp(found, axis=0).max(axis=0) > 0.02)
        owed = np.zeros(len(x))
        for n in torn[np.argsort(-self.problem.weights[torn], kind="stable")][:_TORN]:
            owed += x[:, n]
            x[:, n] = found[np.abs(owed - found[:, :, n]).sum(axis=1).argmin(), :, n]
            owed -= x[:, n]
        return x

    def branches(self, enough: float) -> list[Self]:
        """Two bounds that between them cover this one's placements, each minimised only down to `enough`."""
        children = []
        for cut in self._split():
            child = copy.copy(self)
            child.prices = np.append(self.prices, 0.0)
            child._restrict((*self.cuts, cut))
            child._minimise(enough)
            children.append(child)
        return children

    def _split(self) -> list[Cut]:
        """Cuts through the mix that is worth most, at a level that other files cannot cheaply step over."""
        files, shares, success = self._files, self.minimum.weights, self.problem.network.success
        found = np.array([self._stored(files, prices) for prices in self.minimum.support])
        worth = files.weights * (
            shares @ np.array([success(t) for t in found]) - success(np.tensordot(shares, found, 1))
        )
        best, cuts = 0.0, []
        for n, m in product(np.argsort(-worth)[: len(shares)], range(found.shape[1])):
            taken = np.unique(found[:, m].clip(found[:, m, n].min(), found[:, m, n].max()))
            if len(taken) > 1:
                widest = np.diff(taken).argmax()
                level = float(taken[widest : widest + 2].mean())
                count = float(shares @ (found[:, m] > level) @ files.counts)
                score = worth[n] * np.diff(taken)[widest] * (abs(count - round(count)) - 1e-3)
                if score > best:
                    best, cuts = score, [Cut(m, level, 1, int(count)), Cut(m, level, -1, int(count) + 1)]
        return cuts

    def _restrict(self, cuts: tuple[Cut, ...]) -> None:
        """Split the box at the cuts' levels, so that within each part every cut counts a file or does not."""
        self.cuts, self.work = cuts, 0
        self._budgets = np.append(self.problem.caches, [cut.sign * cut.files for cut in cuts])
        self._free_sign = (np.arange(len(self._budgets)) < len(self._high)) & self.problem.exactly
        sides = [
            pairwise([low, *sorted({cut.level for cut in cuts if cut.tier == m}), high])
            for m, (low, high) in enumerate(zip(self._low, self._high, strict=True))
        ]
        self._parts = []
        for box in product(*sides):
            if box not in self._tables:
                self._tables[box] = Edges(self.problem.network, *np.transpose(box))
            counted = np.array([cut.sign * (box[cut.tier][0] >= cut.level) for cut in cuts], dtype=float)
            self._parts.append((self._tables[box], counted))

    def _best(self, files: Merged, prices: Array) -> tuple[Array, Array]:
        """Each file's maximum, and what its maximiser uses of every budget."""
        tiers = len(self._high)
        values, used = np.full(len(files.weights), -np.inf), np.empty((len(prices), len(files.weights)))
        for edges, counted in self._parts:
            found, t = edges.best(files.weights, prices[:tiers])
            found -= prices[tiers:] @ counted
            better = found > values
            np.copyto(values, found, where=better)
            np.copyto(used[:tiers], t, where=better)
            np.copyto(used[tiers:], counted[:, None], where=better)
            self.work += len(edges) * (1 + len(files.weights) // 500)
        return values, used

    def _stored(self, files: Merged, prices: Array) -> Array:
        return self._best(files, prices)[1][: len(self._high)]

    def _minimise(self, enough: float) -> None:
        """Minimise on the coarse files, and again with fine ones wherever the maximiser jumps."""
        self._files = coarse = self.catalogue.coarse
        self._descend(enough)
        if coarse is not self.catalogue.fine and self.bound > enough:
            found = np.array([self._stored(coarse, prices) for prices in self.minimum.support])
            self._files = self.catalogue.refined(np.abs(np.diff(found)).max(axis=(0, 1)) > 0.1)
            if not self._descend(enough, near=True):
                self._descend(enough)

    def _descend(self, enough: float, near: bool = False) -> bool:
        """The bound at ν is at least ν·K and −ν·(N − K) in each tier, which confines the best prices to a box.

        With `near`, only the surroundings of the last minimum are searched, and the result says whether that
        was enough.
        """
        caches, rising, files = self.problem.caches, self.catalogue.rising, self._files
        peak = max(edges.peak for edges, _ in self._parts) or 1.0
        scale = peak * rising[-max(int(caches.sum()), 1) :].sum()
        held = np.append(
            (caches > 0) & ((caches < len(rising)) | (not self.problem.exactly)), [True] * len(self.cuts)
        )
        unit = scale / np.append(np.where(caches > 0, caches, 1), [1.0] * len(self.cuts))
        upper = held * peak / scale
        lower = np.zeros(len(upper))
        if self.problem.exactly:
            lower[: len(caches)] = -upper[: len(caches)] * caches / np.maximum(len(rising) - caches, 1e-9)

        def oracle(scaled: Array) -> tuple[float, Array]:
            values, used = self._best(files, scaled * unit)
            value = (scaled * unit) @ self._budgets + values @ files.counts
            return value / scale, held * (self._budgets - used @ files.counts) * unit / scale

        start = self.problem.network.shares / 3 if np.isinf(self.bound) else self.prices / unit
        low, high = lower, upper
        if near:
            start = self.minimum.point / unit
            low, high = (
                np.clip(start + side * (0.01 * np.abs(start) + 1e-4), lower, upper) for side in (-1, 1)
            )
        found = minimise(
            oracle, low, high, start.clip(low, high), 1e-7 if self.cuts else 1e-8, enough / scale
        )
        self.minimum = Minimum(found.point * unit, found.support * unit, found.weights)
        self.offer(self.minimum.point)
        margin = 0.02 * (high - low)
        return not np.any(
            ((found.point < low + margin) & (low > lower)) | ((found.point > high - margin) & (high < upper))
        )
