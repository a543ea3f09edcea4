"""A catalogue reduced to a few popularities, in a way that can only raise the Lagrangian bound.

A file's term in the bound is convex in its popularity. So files of nearly equal popularity may be replaced by
a mix of the least and the most popular of them, and the bound then costs the same at any size of catalogue.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachecvx.base.checks import Array, Indices, Mask

_COARSE, _FINE = 3e-2, 4e-4  # files merge when their popularities differ by less than this share
_SMALL = 800  # up to this many files, only equal ones merge


@dataclass(frozen=True, eq=False)
class Merged:
    """Rising popularities, and how many files each stands for."""

    weights: Array
    counts: Array

    def within(self, spacing: float, apart: Mask | None = None) -> "Merged":
        """With popularities that differ by less than this share merged, but for those to be kept `apart`."""
        weights = self.weights
        bins = np.floor(np.log(np.maximum(weights, 1e-12 * weights[-1])) / spacing)
        starts = np.diff(bins, prepend=-np.inf) > 0
        first = np.flatnonzero(starts if apart is None else starts | apart)
        lengths = np.diff(first, append=len(weights))
        least, most, sizes = weights[first], weights[first + lengths - 1], np.add.reduceat(self.counts, first)
        above = np.add.reduceat((weights - np.repeat(least, lengths)) * self.counts, first)
        upper = np.clip(above / np.where(most > least, most - least, np.inf), 0, sizes)
        ends, counts = np.column_stack([least, most]).ravel(), np.column_stack([sizes - upper, upper]).ravel()
        return Merged(ends[counts > 0], counts[counts > 0])


class Catalogue:
    """A bound is minimised on `coarse` files, and then evaluated on `fine` ones."""

    def __init__(self, weights: Array) -> None:
        self._order = np.argsort(weights, kind="stable")
        self.rising = weights[self._order]
        self.fine = Merged(self.rising, np.ones(len(weights))).within(
            _FINE if len(weights) > _SMALL else 1e-13
        )
        self.coarse = self.fine if len(self.fine.weights) <= _SMALL else self.fine.within(_COARSE)

    def refined(self, rough: Mask) -> Merged:
        """The coarse files, but fine on and around each gap between two of them that is marked as rough."""
        near = np.convolve(rough, np.ones(5))[1:-1] > 0
        return self.fine.within(_COARSE, near[np.searchsorted(self.coarse.weights, self.fine.weights)])

    @cached_property
    def nearest(self) -> Indices:
        """For each file, the nearest of the finely merged ones."""
        weights = self.fine.weights
        found = np.empty(len(self._order), dtype=np.intp)
        found[self._order] = np.searchsorted((weights[:-1] + weights[1:]) / 2, self.rising)
        return found

    def shared_out(self, shares: Array) -> Indices:
        """For each file a choice, such that files with the same nearest one take the choices in these shares."""
        nearest = self.nearest[self._order]
        sizes = np.bincount(nearest)
        place = (np.arange(len(nearest)) - (np.cumsum(sizes) - sizes)[nearest] + 0.5) / sizes[nearest]
        chosen = np.empty(len(nearest), dtype=np.intp)
        chosen[self._order] = np.searchsorted(np.cumsum(shares)[:-1], place)
        return chosen
