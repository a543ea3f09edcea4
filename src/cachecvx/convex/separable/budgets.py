"""A feasible set that prices can handle: bounds on entries, a few rows, and floors on the items' values."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cachecvx.base.checks import Array, Indices, Mask
from cachecvx.convex.separable.objective import Smooth

MOST_ROWS = 16  # besides one for each resource; the search for prices slows with the square of their number

BINDS = 1e-6  # the slack, as a share of a constraint's size, within which it counts as binding
EXACT = 1e-9  # the violation within which our own points count as feasible

_ROUNDING = 1e-12


class Bounds(NamedTuple):
    """slopes·x ≤ limits, or =, at these positions of the flattened x. `places` are those in their constraint."""

    entries: Indices
    slopes: Array
    limits: Array
    equality: bool
    places: Indices


@dataclass(frozen=True, eq=False)
class Row:
    """Σ coefficient·x ≤ limit, or =. With a `centre`, |x − centre| stands for x.

    `coefficients` has, for each resource that the row uses, one number or one for each item.
    """

    coefficients: Mapping[int, Array | float]
    limit: float
    equality: bool = False
    centre: Array | None = None
    place: int = 0

    def slack(self, x: Array) -> float:
        used = 0.0
        for m, coefficient in self.coefficients.items():
            amounts = x[m] if self.centre is None else np.abs(x[m] - self.centre[m])
            used += (
                coefficient @ amounts if isinstance(coefficient, np.ndarray) else coefficient * amounts.sum()
            )
        return self.limit - float(used)

    def slope(self, resource: int, at: Array, items: Indices | slice = slice(None)) -> Array | float:
        """The row's slope along one resource of some items, which are `at` these amounts."""
        coefficient = self.coefficients.get(resource, 0.0)
        if isinstance(coefficient, np.ndarray):
            coefficient = coefficient[items]
        return (
            coefficient if self.centre is None else coefficient * np.sign(at - self.centre[resource, items])
        )

    @cached_property
    def unit(self) -> float:
        """What a typical entry adds to the row."""
        means = [np.abs(each).sum() / max(np.count_nonzero(each), 1) for each in self.coefficients.values()]
        return float(max(means, default=0.0)) or 1.0

    @property
    def size(self) -> float:
        return max(abs(self.limit), self.unit)


class Floor(NamedTuple):
    """f ≥ least for these items."""

    items: Indices
    least: Array


@dataclass(frozen=True, eq=False)
class Limit:
    """One named constraint, sorted into parts. `shape` is that of its multiplier."""

    shape: tuple[int, ...]
    bounds: Sequence[Bounds] = ()
    rows: Sequence[Row] = ()
    floor: Floor | None = None

    @classmethod
    def totals(cls, totals: Array, exactly: bool, sizes: Array | float = 1.0) -> "Limit":
        """Σ size·x is at most, or exactly, a total for each resource."""
        return cls(
            totals.shape, rows=[Row({m: sizes}, float(k), exactly, place=m) for m, k in enumerate(totals)]
        )

    @classmethod
    def on_entries(cls, entries: Indices, slope: float, limit: float) -> "Limit":
        count = entries.size
        bounds = Bounds(
            entries.ravel(), np.full(count, slope), np.full(count, limit), False, np.arange(count)
        )
        return cls(entries.shape, bounds=[bounds])

    def excesses(self, x: Array, values: Array) -> Iterator[tuple[Array, bool]]:
        """For each part, how far it is broken as a share of its size, and whether it is an equality."""
        for part in self.bounds:
            yield (part.slopes * x.ravel()[part.entries] - part.limits) / np.abs(part.slopes), part.equality
        for row in self.rows:
            yield np.array([-row.slack(x) / row.size]), row.equality
        if self.floor is not None:
            items, least = self.floor
            yield (least - values[items]) / np.abs(least), False

    def violation(self, x: Array, values: Array) -> float:
        parts = (np.abs(excess) if equality else excess for excess, equality in self.excesses(x, values))
        return max((float(part.max(initial=0.0)) for part in parts), default=0.0)

    def binds(self, x: Array, values: Array) -> bool:
        return any((excess >= -BINDS).any() for excess, _ in self.excesses(x, values))


@dataclass(frozen=True, eq=False)
class Budgets:
    """0 ≤ x ≤ 1 under named limits. The objective gains `bonus`·x + `constant`, which is a fixed price."""

    shape: tuple[int, int]
    limits: Mapping[str, Limit]
    bonus: Array | None = None
    constant: float = 0.0

    @cached_property
    def rows(self) -> list[Row]:
        return [row for limit in self.limits.values() for row in limit.rows]

    @cached_property
    def row_limits(self) -> Array:
        return np.array([row.limit for row in self.rows])

    @cached_property
    def equalities(self) -> Mask:
        return np.array([row.equality for row in self.rows], dtype=bool)

    @cached_property
    def centres(self) -> list[Array]:
        """Where the rows that have kinks have them."""
        return [row.centre for row in self.rows if row.centre is not None]

    @cached_property
    def bounds(self) -> list[Bounds]:
        return [part for limit in self.limits.values() for part in limit.bounds]

    @cached_property
    def floors(self) -> Array | None:
        """Every item's floor, which is −inf for one that has none. None if no item has one."""
        given = [limit.floor for limit in self.limits.values() if limit.floor and len(limit.floor.items)]
        if not given:
            return None
        floors = np.full(self.shape[1], -np.inf)
        for items, least in given:
            floors[items] = np.maximum(floors[items], least)
        return floors

    @cached_property
    def totals(self) -> Array | None:
        """The total of each resource, if nothing else limits or prices x. Water-filling then applies."""
        each_its_own = len(self.rows) == self.shape[0] and all(
            list(row.coefficients) == [m] and np.isscalar(row.coefficients[m]) and row.coefficients[m] == 1
            for m, row in enumerate(self.rows)
        )
        if not each_its_own or len(self.limits) > 1 or self.bonus is not None or self.constant:
            return None
        return np.minimum(self.row_limits, self.shape[1])

    @property
    def exactly(self) -> bool:
        """Whether the `totals` must be used in full."""
        return bool(self.equalities.all())

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the most that the bounds allow each entry."""
        if not self.bounds:
            return np.broadcast_to(0.0, self.shape), np.broadcast_to(1.0, self.shape)
        low, high = np.zeros(self.shape), np.ones(self.shape)
        for part in self.bounds:
            ends = part.limits / part.slopes
            caps, props = (part.slopes > 0) | part.equality, (part.slopes < 0) | part.equality
            np.minimum.at(high.reshape(-1), part.entries[caps], ends[caps])
            np.maximum.at(low.reshape(-1), part.entries[props], ends[props])
        return low, high

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """The box, narrowed to what each row allows an entry when all others use as little of it as they can."""
        low, high = (list(side) for side in self.box)
        for row in self.rows:
            for sign in (1.0, -1.0) if row.equality else (1.0,):
                _narrow(row, sign, low, high)
        return _stacked(low), _stacked(high)

    @cached_property
    def tight_box(self) -> tuple[Array, Array]:
        """The box, with each entry that the rows leave no room fixed at its value."""
        fixed = np.subtract(*self.reach) >= -_ROUNDING
        (low, high), value = self.box, self.reach[0]
        return (np.where(fixed, value, low), np.where(fixed, value, high)) if fixed.any() else self.box

    @property
    def is_empty(self) -> bool:
        """Whether the bounds and single rows already leave some entry no value."""
        return any((low - high > EXACT).any() for low, high in zip(*self.reach, strict=True))

    def only(self, names: Iterable[str]) -> "Budgets":
        return Budgets(self.shape, {name: self.limits[name] for name in names})

    def broken(self, x: Array, objective: Smooth, slack: float) -> str | None:
        """The name of a constraint that x breaks by more than this share, if there is one."""
        for name, excess in (("lower", -x.min()), ("upper", x.max() - 1)):
            if not excess <= slack:
                return name
        values = x[0] if self.floors is None else objective.values(x)  # only floors look at them
        return next((name for name, limit in self.limits.items() if limit.violation(x, values) > slack), None)

    def gain(self, x: Array) -> float:
        return self.constant + (0.0 if self.bonus is None else float(np.vdot(self.bonus, x)))

    def slopes(self, at: Array, items: Indices) -> Array:
        """The rows' slopes (rows × resources × items) for some items, whose columns are `at`."""
        slopes = np.zeros((len(self.rows), *at.shape))
        for r, row in enumerate(self.rows):
            for m in row.coefficients:
                slopes[r, m] = row.slope(m, at[m], items)
        return slopes

    def charges(self, prices: Array, resource: int, at: Array) -> Array | float:
        """What one more unit of a resource costs each item, at these prices of the rows."""
        used = zip(prices, self.rows, strict=True)
        return sum(
            (price * row.slope(resource, at) for price, row in used if resource in row.coefficients), 0.0
        )

    @cached_property
    def even(self) -> Array:
        """Every entry equally far across its box, as far as its resource's own rows allow. It need not be feasible."""
        low, high = self.box
        shares = np.ones(self.shape[0])
        for row in self.rows:
            if len(row.coefficients) == 1 and row.centre is None:
                ((m, coefficient),) = row.coefficients.items()
                if np.min(coefficient) >= 0 and (span := np.sum(coefficient * (high[m] - low[m]))) > 0:
                    shares[m] = min(shares[m], max(row.slack(low) / span, 0.0))
        return (
            low + shares[:, None] * (high - low)
            if self.bounds
            else np.broadcast_to(shares[:, None], self.shape)
        )


def _narrow(row: Row, sign: float, low: list[Array], high: list[Array]) -> None:
    """Narrow the box, in place, by sign × the row."""
    cheapest, slack = {}, sign * row.limit
    for m, coefficient in row.coefficients.items():
        if row.centre is None:
            rises = sign * coefficient > 0
            cheapest[m] = (
                low[m] if np.all(rises) else np.where(rises, low[m], high[m]) if np.any(rises) else high[m]
            )
            slack -= float(np.sum(sign * coefficient * cheapest[m]))
        else:
            cheapest[m] = np.clip(row.centre[m], low[m], high[m])
            slack -= float(np.sum(coefficient * np.abs(cheapest[m] - row.centre[m])))
    if abs(slack) <= _ROUNDING * row.size:
        slack = 0.0
    for m, coefficient in row.coefficients.items():
        if slack < np.abs(coefficient).max():
            with np.errstate(divide="ignore", invalid="ignore"):
                distance = np.where(coefficient == 0, np.inf, np.divide(slack, np.abs(coefficient)))
            low[m], high[m] = (
                np.maximum(low[m], cheapest[m] - distance),
                np.minimum(high[m], cheapest[m] + distance),
            )


def _stacked(rows: list[Array]) -> Array:
    """Rows as one array, which takes no memory if each is the same for every item."""
    if all(not any(row.strides) or row.min() == row.max() for row in rows):
        return np.broadcast_to(np.array([row[:1] for row in rows]), (len(rows), len(rows[0])))
    return np.array(rows)
