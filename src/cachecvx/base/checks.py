"""Checks of users' arguments. Each returns the clean value or raises an InputError that names the field."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachecvx.base.errors import InputError, suggest

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def number(
    field: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """A finite number within the given limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{field} must be a number, not {value!r}")
    try:
        clean = float(value)
    except OverflowError:
        clean = math.inf
    if not math.isfinite(clean):
        raise InputError(f"{field} must be a finite number, not {clean}")
    for words, limit, holds in (
        ("greater than", above, float.__gt__),
        ("at least", at_least, float.__ge__),
        ("less than", below, float.__lt__),
        ("at most", at_most, float.__le__),
    ):
        if limit is not None and not holds(clean, float(limit)):
            raise InputError(f"{field} must be {words} {limit:,.10g}, not {clean:,.10g}")
    return clean


def integer(field: str, value: object, *, at_least: int = 0, limit: int | None = None) -> int:
    """A whole number (1e6 counts as one) that is no larger than a stated limit."""
    clean = number(field, value, at_least=at_least)
    if limit is not None and clean > limit:
        raise InputError(f"{field} is {clean:,.10g}, above the limit of {limit:,}")
    if not clean.is_integer():
        raise InputError(f"{field} must be a whole number, not {value}")
    return value if isinstance(value, int) else int(clean)


def array(
    field: str, value: Any, *, shape: tuple[int, ...] | None = None, at_least: float | None = None
) -> Array:
    """A new array of finite numbers."""
    try:
        clean = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must be an array of numbers") from None
    if shape is not None and clean.shape != shape:
        raise InputError(f"{field} must have shape {shape}, not {clean.shape}")
    bad = ~np.isfinite(clean) if at_least is None else ~(np.isfinite(clean) & (clean >= at_least))
    if bad.any():
        first = int(np.argmax(bad))
        rule = "finite" if at_least is None else f"finite and at least {at_least:g}"
        raise InputError(f"{field} must be {rule}, but entry {first + 1} is {clean.flat[first]:g}")
    return clean


def choice(field: str, value: object, options: Collection[str]) -> str:
    """One of a fixed set of words."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"unknown {field} {value!r}. {suggest(value, options)}")
    return value
