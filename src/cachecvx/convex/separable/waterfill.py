"""The one water-filling kernel: share a budget among entries that each respond to a common price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachecvx.base.checks import Array, Indices

Response = Callable[..., tuple[Array, Array]]

_WORTH_SHRINKING = 2048


class Fill(NamedTuple):
    """The shares, and the multiplier of the budget."""

    x: Array
    level: float


@dataclass(frozen=True, eq=False)
class Kernel:
    """Maximise Σ weight·x/(slope·x + offset) − price·x over 0 ≤ x ≤ upper with Σ x ≤ budget, or = budget.

    At the level ν, x = clip((sqrt(weight·offset/(ν + price)) − offset)/slope, 0, upper). Where a weight is
    zero that jumps from `upper` to 0, and the entries at the jump share what is left of the budget.
    """

    weight: Array
    slope: float
    offset: Array | float
    budget: float = np.inf
    price: Array | float = 0.0
    exactly: bool = False
    upper: float = 1.0

    def value(self, x: Array) -> float:
        return float(self.weight @ (x / (self.slope * x + self.offset)) - np.sum(self.price * x))

    def gain(self, x: Array | float) -> Array:
        """The slope of the objective before its price."""
        return self.weight * self.offset / (self.slope * x + self.offset) ** 2

    def bend(self, x: Array) -> Array:
        """The second derivative."""
        return -2 * self.slope * self.gain(x) / (self.slope * x + self.offset)

    def solve(self, guess: float | None = None) -> Fill:
        """The maximiser. `guess` is a level to start from, such as that of the last round."""
        shape = self.weight.shape
        offset, price = np.broadcast_to(self.offset, shape), np.broadcast_to(self.price, shape)
        product = self.weight * offset
        empty_at = self.weight / offset - price
        full_at = product / (self.slope * self.upper + offset) ** 2 - price

        def respond(level: float, product: Array, offset: Array, price: Array) -> tuple[Array, Array]:
            charge = level + price
            root = np.sqrt(product / charge)
            return (root - offset) / self.slope, root / (2 * self.slope * charge)

        columns = (product, offset, price)
        return fill(respond, columns, full_at, empty_at, self.budget, self.exactly, self.upper, guess)


def project(point: Array, budget: float, exactly: bool, upper: Array | float = 1.0) -> Array:
    """The nearest x with 0 ≤ x ≤ upper and Σ x ≤ budget, or = budget."""

    def respond(level: float, point: Array) -> tuple[Array, Array]:
        return point - level, np.ones_like(point)

    return fill(respond, (point,), point - upper, point, budget, exactly, upper, guess=0.0).x


def fill(
    respond: Response,
    columns: Sequence[Array],
    full_at: Array,
    empty_at: Array,
    budget: float,
    exactly: bool,
    upper: Array | float = 1.0,
    guess: float | None = None,
) -> Fill:
    """Find the level at which the entries add up to the budget.

    An entry is `upper` at levels up to `full_at` and 0 from `empty_at` on. Between the two,
    `respond(level, *columns)` gives the entries and how fast each falls as the level rises. The search is
    Newton's, inside a bracket that is halved by breakpoints whenever Newton is slow.
    """
    count, tops = len(empty_at), np.full(len(empty_at), upper, dtype=float)
    total = float(tops.sum())
    full_at = np.where(full_at < empty_at, full_at, empty_at - np.abs(empty_at) * 2.3e-16 - 5e-324)
    left, right = float(full_at.min()), float(empty_at.max())
    if budget <= 0:
        return Fill(np.zeros(count), right if exactly else max(right, 0.0))
    if budget >= total and (exactly or left >= 0):
        return Fill(tops, min(left, 0.0))

    def shares(level: float) -> tuple[Array, Indices, Array]:
        """The entries at a level, the positions of those strictly inside, and how fast these fall."""
        full = level <= full_at
        inside = np.flatnonzero((level < empty_at) & ~full)
        x = full * tops
        with np.errstate(all="ignore"):
            between, fall = respond(level, *(each[inside] for each in columns))
        x[inside] = np.minimum(np.maximum(between, 0.0), tops[inside])
        return x, inside, fall

    if not exactly and left < 0:
        # The entries that are full at level 0 often show, cheaply, that the budget binds.
        if tops @ (full_at >= 0) <= budget and (free := shares(0.0)[0]).sum() <= budget:
            return Fill(free, 0.0)
        left = 0.0
    if guess is None or not left < guess < right:
        rank = max(count - 1 - int(budget * count / total), 0)
        guess = min(max(float(np.partition(empty_at, rank)[rank]), left), right)

    answer, unsettled = np.zeros(count), None
    level, remaining, last_excess, slow = guess, budget, np.inf, 0
    while True:
        x, inside, falls = shares(level)
        excess, fall = float(x.sum()) - remaining, float(falls.sum())
        if abs(excess) <= 1e-13 * budget:
            break
        if abs(excess) <= 1e-6 * min(budget, len(inside)) and 0 < fall < np.inf:
            # The last Newton step is taken in x, where it is exact even if the level cannot resolve it.
            corrected = x[inside] - excess / fall * falls
            if (
                abs(excess) <= 1e-9 * abs(level) * fall
                and corrected.min() >= 0
                and (corrected <= tops[inside]).all()
            ):
                x[inside], level = corrected, level + excess / fall
                break
        left, right = (level, right) if excess > 0 else (left, level)
        level = level + excess / fall if 0 < fall < np.inf else np.nan
        slow = slow + 1 if abs(excess) > last_excess / 2 else 0
        if not left < level < right or slow > 1:
            level = _split(left, right, full_at, empty_at)
        if not left < level < right:
            more, less = shares(left)[0], shares(right)[0]
            jump = more.sum() - less.sum()
            x = less + (more - less) * (np.clip((remaining - less.sum()) / jump, 0, 1) if jump else 0.0)
            level = right
            break
        last_excess = abs(excess)
        if len(x) > _WORTH_SHRINKING:
            full = full_at >= right
            keep = np.flatnonzero(~full & (empty_at > left))
            if 0 < len(keep) < len(x) / 2:
                answer[full if unsettled is None else unsettled[full]] = tops[full]
                remaining -= float(tops @ full)
                unsettled = keep if unsettled is None else unsettled[keep]
                full_at, empty_at, tops, *columns = (
                    each[keep] for each in (full_at, empty_at, tops, *columns)
                )
    if unsettled is None:
        return Fill(x, level)
    answer[unsettled] = x
    return Fill(answer, level)


def _split(left: float, right: float, full_at: Array, empty_at: Array) -> float:
    """The median breakpoint inside the bracket, or its middle where there is none."""
    inside = np.concatenate([ends[(left < ends) & (ends < right)] for ends in (full_at, empty_at)])
    middle = len(inside) // 2
    return float(np.partition(inside, middle)[middle]) if len(inside) else (left + right) / 2
