"""A model's methods, and what a call to `solve` asks of one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cachecvx.convex.result import Result
from cachecvx.convex.separable.engine import Engine
from cachecvx.convex.successive.driver import Settings

ENGINES = ("closed-form", "cvxpy")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked arguments of `solve`. `options` holds only keys that the method declares."""

    engine: Engine = field(default_factory=Engine)
    settings: Settings = field(default_factory=Settings)
    start: Any = None
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_plain(self) -> bool:
        """Whether it asks for nothing but the defaults."""
        return (
            self.start is None
            and not self.seed
            and self.settings == Settings()
            and self.engine.name == ENGINES[0]
        )


@dataclass(frozen=True)
class Method:
    """One way to solve a model.

    `engines` are those that can solve its subproblems, the default first; none if it has no such choice.
    `takes` names the arguments that it honours besides the limits: "start", "step" and its own options.
    `constrained` says that it honours users' constraints and terms. `refusal` gives the reason, if there is
    one, why it does not apply to a model.
    """

    run: Callable[[Any, Request], Result]
    engines: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    constrained: bool = False
    refusal: Callable[[Any], str | None] = lambda model: None
