"""How often each file is asked for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks, limits
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.base.names import names


class Popularity:
    """Request probabilities, in the order given. Ties and zeros are fine.

    `weights` may be counts or any non-negative numbers, or a mapping from item to weight. They are scaled
    to sum to 1, and `total` keeps their sum as given. `notes` says what a reader assumed or skipped.
    """

    def __init__(
        self,
        weights: ArrayLike | Mapping[Any, float],
        items: Iterable[object] | None = None,
        *,
        notes: Iterable[str] = (),
    ) -> None:
        if isinstance(weights, Mapping):
            weights, items = list(weights.values()), list(weights)
        given = checks.array("popularity.weights", weights, at_least=0)
        if given.ndim != 1:
            raise InputError("popularity.weights must be a list of numbers, one for each file")
        if given.size == 0:
            raise InputError("popularity.weights is empty: the catalogue needs at least one file")
        checks.integer("the number of files", given.size, limit=limits.FILES)
        if not given.any():
            raise InputError("popularity.weights are all zero: at least one file must be asked for")
        with np.errstate(over="ignore"):
            self.total = float(given.sum())
        given /= given.max()
        given /= given.sum()
        given.flags.writeable = False
        self.weights: Array = given
        self.items: Sequence[str] = names("popularity.items", items, given.size)
        self.notes = tuple(notes)

    def __len__(self) -> int:
        return len(self.weights)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.weights, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Popularity of {len(self):,} files, the largest {self.weights.max():.4g}>"


PopularityLike = Popularity | ArrayLike | Mapping[Any, float]


def as_popularity(given: PopularityLike) -> Popularity:
    return given if isinstance(given, Popularity) else Popularity(given)


def zipf(files: int, exponent: float) -> Popularity:
    """Zipf's law: file n is asked for in proportion to n^-exponent."""
    count = checks.integer("popularity.files", files, at_least=1, limit=limits.FILES)
    decay = checks.number("popularity.zipf", exponent, at_least=0)
    return Popularity(np.arange(1.0, count + 1) ** -decay)
