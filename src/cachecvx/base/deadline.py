"""The time limit of the call in progress. Every loop and solver inside that call reads it here."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from cachecvx.base import checks

_end: ContextVar[float] = ContextVar("end", default=math.inf)


def remaining() -> float:
    """The seconds that are left: infinite where there is no limit, and 0 once it has passed."""
    return max(_end.get() - time.monotonic(), 0.0)


def passed() -> bool:
    return remaining() == 0


def within(seconds: float | None, since: float | None = None) -> AbstractContextManager[None]:
    """Limit a block to some seconds from now, or from a time on the monotonic clock. An outer limit still holds."""
    allowed = math.inf if seconds is None else checks.number("time_limit", seconds, above=0)
    return _ending_at(min(_end.get(), (time.monotonic() if since is None else since) + allowed))


def share(part: float) -> AbstractContextManager[None]:
    """Limit a block to a part of the time that is left, and so keep the rest for what follows it."""
    return _ending_at(time.monotonic() + part * remaining())


def suspended() -> AbstractContextManager[None]:
    """Lift the limit for work without which there is no answer at all, such as a first feasible point."""
    return _ending_at(math.inf)


@contextmanager
def _ending_at(end: float) -> Iterator[None]:
    token = _end.set(end)
    try:
        yield
    finally:
        _end.reset(token)
