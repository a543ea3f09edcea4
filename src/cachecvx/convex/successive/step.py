"""The one SCA step: from a point, some way towards the maximiser of its surrogate."""

from collections.abc import Callable
from typing import TypeVar

P = TypeVar("P")

_HALVINGS = 30
_ROUNDING = 1e-13  # of a value, as a share of the size of its terms
_SOLVER_NOISE = (
    1e-9  # a surrogate's maximiser is only as good as its solver, so a full step may lose this share
)


def sca_step(
    along: Callable[[float], P],
    step: float | None,
    *,
    value: Callable[[P], float],
    size: float = 0.0,
    is_feasible: Callable[[P], bool] = lambda point: True,
) -> P | None:
    """The next point, where `along(0)` is this one and `along(1)` the surrogate's maximiser.

    It is `along(step)`. With no step it is the best of 1, 1/2, 1/4, … by the true `value`, which is maximised and
    has terms of this `size`. A step is halved until it is feasible. None means that no step will do.
    """
    here = value(along(0.0)) if step is None else 0.0
    size = size or abs(here)
    for halvings in range(_HALVINGS):
        share = (step or 1.0) / 2**halvings
        point = along(share)
        if step is None:
            to_match = max(here - _SOLVER_NOISE * size, value(along(share / 2)) - _ROUNDING * size)
            if not value(point) >= to_match:
                continue
        if is_feasible(point):
            return point
    return None
