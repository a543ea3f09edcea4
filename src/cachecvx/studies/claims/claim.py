"""One statement of a paper, and what a computation shows about it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["holds", "refuted", "not-reproduced"]


@dataclass(frozen=True)
class Finding:
    """`evidence` is one or two sentences with the numbers just computed.

    `refuted` is for a statement shown to be false, and `not-reproduced` for a quoted number or trend that our
    computation does not give. `counterexample` is Python that shows a failure when it is run.
    """

    verdict: Verdict
    evidence: str
    counterexample: str | None = None


def judged(holds: bool, evidence: str, counterexample: str | None = None) -> Finding:
    """The finding for a mathematical statement, from the outcome of its test."""
    return Finding("holds", evidence) if holds else Finding("refuted", evidence, counterexample)


def reproduced(agrees: bool, evidence: str) -> Finding:
    """The finding for a quoted number or trend."""
    return Finding("holds" if agrees else "not-reproduced", evidence)


class Register:
    """A paper's claims, in order. `@claims("Theorem 2 solves P1")` adds the function that tests one."""

    def __init__(self) -> None:
        self.tests: dict[str, Callable[[], Finding]] = {}

    def __call__(self, claim: str) -> Callable[[Callable[[], Finding]], Callable[[], Finding]]:
        return lambda test: self.tests.setdefault(claim, test)
