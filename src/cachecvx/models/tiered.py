"""What the models of a network of tiers share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks, deadline
from cachecvx.base.checks import Array
from cachecvx.convex.result import Result, revised
from cachecvx.convex.separable import methods
from cachecvx.convex.separable.budgets import Budgets, Limit
from cachecvx.convex.separable.engine import ENGINES, Engine
from cachecvx.convex.separable.program import Allocation, Program
from cachecvx.convex.separable.request import Request
from cachecvx.models.additions import Additions
from cachecvx.models.method import Method
from cachecvx.models.separable import SeparableModel
from cachecvx.papers import wen
from cachecvx.papers.edges import MOST_TIERS
from cachecvx.papers.success import TierSuccess
from cachecvx.papers.tiers import Tiers
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike, as_popularity

_NO_BOUND = f"There is no bound for more than {MOST_TIERS} tiers, so a better placement may exist."


class TierModel(SeparableModel):
    """A network, a popularity and a capacity rule: each cache is filled "at-most" or "exactly"."""

    measure: ClassVar[str] = "hit probability"

    def __init__(self, network: Network, popularity: PopularityLike, *, capacity: str = "at-most") -> None:
        popularity = as_popularity(popularity)
        self.capacity = checks.choice("capacity", capacity, ("at-most", "exactly"))
        # Caches may be in bytes, so whether they can be filled is known only once any sizes are.
        self._tiers = replace(Tiers.of(network, popularity, exactly=False), exactly=capacity == "exactly")
        self.network = network
        super().__init__(popularity, network.names)

    def inputs(self) -> dict[str, Any]:
        return {"capacity": self.capacity, "network": self.network.inputs()}

    def _totals(self) -> tuple[Array, bool]:
        return self.network.caches, self._tiers.exactly

    def _objective(self, budgets: Budgets) -> TierSuccess:
        # An empty cache still holds files of size 0.
        storing = np.flatnonzero([row.max() > 0 for row in budgets.reach[1]])
        return TierSuccess(self.network, storing) if len(storing) else TierSuccess.of(self.network)

    def _compile(self, additions: Additions) -> Program:
        if "capacity" not in additions.replacements:
            self._tiers.check_fillable()
        return super()._compile(additions)

    def _checked(self, field: str, given: ArrayLike, program: Program) -> Array:
        """Under added constraints a start need not be feasible."""
        return (
            super()._checked(field, given, program)
            if program.totals is None
            else self._tiers.feasible(field, given)
        )

    def _with_bound(self, program: Program, result: Result) -> Result:
        result = super()._with_bound(program, result)
        if result.bound is not None:
            return result
        if np.count_nonzero(self.network.caches) > MOST_TIERS:
            return revised(result, note=_NO_BOUND)
        return revised(result, note=f"No bound was found{' within the time limit' * deadline.passed()}.")


def _baseline(place: Callable[[Tiers, Engine], Array], engines: tuple[str, ...] = ()) -> Method:
    def run(program: Program, request: Request) -> Result:
        return methods.result_at(program, Allocation(place(Tiers.behind(program), request.engine)))

    return Method(run, engines)


def _iid(program: Program, request: Request) -> Result:
    """Repeated draws waste slots, so this placement is judged under "at-most" whatever the model's rule."""
    allocation, budgets = Allocation(Tiers.behind(program).iid()), program.budgets
    if not budgets.exactly:
        return methods.result_at(program, allocation)
    relaxed = replace(
        program, budgets=Budgets(budgets.shape, {"capacity": Limit.totals(budgets.row_limits, False)})
    )
    note = 'Repeated draws leave slots unused, so the KKT report and the bound are those of capacity = "at-most".'
    return methods.with_bound(relaxed, methods.result_at(relaxed, allocation, notes=[note]))


BASELINES = {
    "decoupled": _baseline(wen.decoupled, ENGINES),
    "hybrid": _baseline(wen.hybrid, ENGINES),
    "most-popular": _baseline(lambda problem, engine: problem.most_popular()),
    "iid": Method(_iid),
    "uniform": _baseline(lambda problem, engine: problem.uniform()),
}
