"""Items reduced to a few, in a way that can only raise the Lagrangian bound.

Items of one kind have the same box, floor and use of every row per unit of their size. An item's term in the bound
is then its size times one convex function of weight/size. So items for which that ratio is nearly equal may be
replaced by a mix of the two ends of its range, and the bound costs the same for any number of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cachecvx.base.checks import Array, Indices, Mask
from cachecvx.convex.separable.budgets import Budgets

_COARSE, _FINE, _EQUAL = 3e-2, 5e-4, 1e-13  # items merge when their ratios differ by less than this share
_FEW = 800  # up to this many items, only equal ones merge
_WEIGHTLESS = 1e-12  # ratios below this share of the largest merge with 0
_SPARE_BITS = 8  # of a coefficient over its size, which rounding in that division may have changed


def classes(features: Iterable[Array | Indices], count: int) -> tuple[Indices, Indices]:
    """Number the distinct combinations of some features. Returns each one's first member, and every member's number."""
    first, number = np.zeros(1, dtype=np.intp), np.zeros(count, dtype=np.intp)
    for feature in features:
        if len(first) < count and any(feature.strides) and feature.min() < feature.max():
            rank = np.unique(feature, return_inverse=True)[1]
            _, first, number = np.unique(number * count + rank, return_index=True, return_inverse=True)
    return first, number


def sizes_of(budgets: Budgets) -> Array:
    """Each item's coefficient in the first row that uses just one resource, or 1 where it has none."""
    own = (c for row in budgets.rows if len(row.coefficients) == 1 for c in row.coefficients.values())
    sizes = np.abs(np.broadcast_to(next(own, 1.0), budgets.shape[1]))
    return np.where(sizes > 0, sizes, 1.0)


def features_of(budgets: Budgets, sizes: Array) -> Iterator[Array | Indices]:
    """What must be the same for items to be of one kind."""
    for side in budgets.reach:
        yield from side
    if budgets.floors is not None:
        yield budgets.floors
    coefficients = {id(c): c for row in budgets.rows for c in row.coefficients.values()}
    for each in (*coefficients.values(), *(() if budgets.bonus is None else budgets.bonus)):
        yield ((each / sizes).view(np.int64) + (1 << _SPARE_BITS - 1)) >> _SPARE_BITS
    for centre in budgets.centres:
        yield from centre


@dataclass(frozen=True, eq=False)
class Merged:
    """Kinds, each with rising ratios of weight to size, and the total size that every ratio stands for."""

    kinds: Indices
    ratios: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.ratios)

    def groups(self, spacing: float, apart: Mask | None = None) -> Indices:
        """Where each run starts of ratios that differ by less than this share, but for those kept `apart`."""
        bins = np.floor(np.log(np.maximum(self.ratios, _WEIGHTLESS * self.ratios.max() or 1.0)) / spacing)
        starts = (np.diff(bins, prepend=-np.inf) > 0) | (np.diff(self.kinds, prepend=-1) > 0)
        return np.flatnonzero(starts if apart is None else starts | apart)

    def by_ends(self, first: Indices) -> tuple["Merged", Indices]:
        """Each run replaced by its two ends, and for every member the position of the nearer end."""
        lengths = np.diff(first, append=len(self))
        least, most = self.ratios[first], self.ratios[first + lengths - 1]
        rise, span = self.ratios - np.repeat(least, lengths), most - least
        total, lifted = np.add.reduceat(self.sizes, first), np.add.reduceat(rise * self.sizes, first)
        upper = np.clip(lifted / np.where(span > 0, span, np.inf), 0, total)
        ends, sizes = np.column_stack([least, most]).ravel(), np.column_stack([total - upper, upper]).ravel()
        kept = np.column_stack([np.ones(len(first), dtype=bool), span > 0]).ravel()
        lower_end = (np.cumsum(kept) - 1)[::2]
        nearer = np.repeat(lower_end, lengths) + (rise > np.repeat(span / 2, lengths))
        return Merged(np.repeat(self.kinds[first], 2)[kept], ends[kept], sizes[kept]), nearer


class Catalogue:
    """A bound is minimised on `coarse` items, and then evaluated on `fine` ones. `nearest` is each item's fine one."""

    def __init__(self, weights: Array, sizes: Array, kinds: Indices) -> None:
        ratios = weights / sizes
        self._order = np.lexsort((ratios, kinds)) if kinds.any() else np.argsort(ratios, kind="stable")
        items, self._sizes = Merged(kinds[self._order], ratios[self._order], sizes[self._order]), sizes
        self.fine, nearer = items.by_ends(items.groups(_FINE if len(sizes) > _FEW else _EQUAL))
        self.nearest = self._in_item_order(nearer)
        self.coarse, self._coarse_of_fine = self.fine.by_ends(self.fine.groups(_COARSE))
        if len(self.fine) <= _FEW or len(self.coarse) > len(self.fine) / 2:
            self.coarse = self.fine

    def refined(self, rough: Mask) -> Merged:
        """The coarse items, but fine on both sides of each gap between two of them that is marked as rough."""
        near = np.convolve(rough, np.ones(2)) > 0
        return self.fine.by_ends(self.fine.groups(_COARSE, near[self._coarse_of_fine]))[0]

    def shared_out(self, shares: Array, runs: Indices) -> Indices:
        """For each item a choice, such that each run of fine items takes the choices in these shares."""
        sizes, run = self._sizes[self._order], runs[self.nearest[self._order]]
        totals = np.bincount(run, sizes)
        middle = np.cumsum(sizes) - sizes / 2 - (np.cumsum(totals) - totals)[run]
        return self._in_item_order(np.searchsorted(np.cumsum(shares)[:-1], middle / totals[run]))

    def _in_item_order(self, in_sorted_order: Indices) -> Indices:
        restored = np.empty_like(in_sorted_order)
        restored[self._order] = in_sorted_order
        return restored
