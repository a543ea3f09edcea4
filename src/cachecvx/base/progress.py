"""Long loops report their progress here. Nothing is shown unless a caller listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Listener = Callable[[Iterable[Any], str, int | None], Iterable[Any]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def track(steps: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """The same steps, seen by the listener as they are taken."""
    listener = _listener.get()
    return steps if listener is None else listener(steps, label, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Pass every tracked loop inside the block through `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
