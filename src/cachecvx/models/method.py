"""A model's methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cachecvx.convex.result import Result
from cachecvx.convex.separable.request import Request

ITERATIVE = ("start", "step")


@dataclass(frozen=True)
class Method:
    """One way to solve a model: a function of the program that the model compiles to.

    `engines` are those that can solve its subproblems, the default first; none if it has no such choice.
    `takes` names the arguments that it honours besides the limits: "start", "step" and its own options.
    `refusal` gives the reason, if there is one, why it does not apply to a program.
    """

    run: Callable[[Any, Request], Result]
    engines: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    refusal: Callable[[Any], str | None] = lambda program: None
    constrained: bool = False  # it honours users' constraints and terms
    by_surrogates: bool = False  # it averages its steps, so it needs a solver to keep to floors
    proves: bool = False  # it finds its own bound
    seconds: float | None = None  # its default time limit
