"""How a figure is declared, and what it holds once it is computed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base.checks import Array
from cachecvx.files.problems import ProblemFile, load_problem, ready_problems
from cachecvx.radio.estimate import Estimate

T = TypeVar("T")

# Each curve's points: x, y and the ends of y's interval. "a, b" is variant b of a, and has a's colour.
Curves = dict[str, list[list[float]]]


class Size(IntEnum):
    SMALLEST = 0  # enough to exercise the code
    QUICK = 1
    FULL = 2

    def pick(self, smallest: T, quick: T, full: T) -> T:
        return (smallest, quick, full)[self]

    def grid(self, values: Sequence[T]) -> Sequence[T]:
        """The values, or at the smallest size the first and last."""
        return values if self else [values[0], values[-1]]


@dataclass(frozen=True)
class Panel:
    """Axes, and the calls whose points fill them. `log` names the logarithmic axes.

    `shown` picks curves and renames them; by default all are drawn.
    """

    title: str
    xlabel: str
    ylabel: str
    calls: Sequence["partial[Curves]"]
    log: str = ""
    shown: Mapping[str, str] | None = None


@dataclass(frozen=True)
class Check:
    """Something that the paper's text states: `agrees`, `differs` or `not tested`, and what we find."""

    text: str
    verdict: str
    ours: str


class Data:
    """A panel's points. `data[name]` is a curve's y, and `x` is that of the first curve."""

    def __init__(self, panel: Panel, parts: Iterable[Curves]) -> None:
        self.panel, merged = panel, dict[str, list[list[float]]]()
        for part in parts:
            for name, points in part.items():
                merged.setdefault(name, []).extend(points)
        self.points = {name: np.array(points, dtype=float) for name, points in merged.items()}
        self.shown = {new: self.points[old] for old, new in (panel.shown or {n: n for n in merged}).items()}
        self.x: Array = next(iter(self.shown.values()))[:, 0]

    def __getitem__(self, name: str) -> Array:
        return self.points[name][:, 1]


@dataclass(frozen=True)
class Plan:
    """`chosen` says what the paper leaves open. `judge` takes each panel's Data, and `legend` has the paper's names."""

    title: str
    chosen: str
    panels: Sequence[Panel]
    judge: Callable[..., Iterable[Check]]
    legend: Mapping[str, str] = field(default_factory=dict)


def at(x: float, values: Mapping[str, float | Estimate]) -> Curves:
    """One point of each curve."""
    return {
        name: [[x, y.mean, y.low, y.high] if isinstance(y, Estimate) else [x, float(y), np.nan, np.nan]]
        for name, y in values.items()
    }


def along(x: ArrayLike | None, values: Mapping[str, Any]) -> Curves:
    """Whole curves. With no x they are histories, from iteration 0."""
    return {
        name: np.column_stack(
            np.broadcast_arrays(np.arange(len(y)) if x is None else x, y, np.nan, np.nan)
        ).tolist()
        for name, y in values.items()
    }


def ready(name: str, changes: Mapping[str, Any] | None = None) -> ProblemFile:
    """A ready problem with some keys changed, even if a file of the same name is at hand."""
    return load_problem(ready_problems()[name]).changed(changes or {})


def caches(*sizes: float) -> dict[str, float]:
    return {f"network.tiers.{m}.cache": size for m, size in enumerate(sizes, 1)}
