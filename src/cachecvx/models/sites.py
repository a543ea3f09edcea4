"""Which group of files should each station of one known network store?"""

import math
from functools import cached_property, partial
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks, limits
from cachecvx.base.checks import Array, Indices
from cachecvx.base.errors import InputError
from cachecvx.convex.result import Result
from cachecvx.convex.solvers import ladder
from cachecvx.convex.statement import Statement
from cachecvx.models import site_program
from cachecvx.models.grouped import GroupedModel
from cachecvx.models.method import Method, Request
from cachecvx.papers.li import search
from cachecvx.papers.li.delay import P7, checked_network, delay_of, random_delay, storage
from cachecvx.papers.li.outage import success_kernel
from cachecvx.papers.li.propagation import belief_propagation
from cachecvx.radio.popularity import PopularityLike
from cachecvx.radio.sites import SiteNetwork

_BP_OPTIONS = ("mu", "damping", "decimation", "max_neighbours")


class SitePlacement(GroupedModel):
    """Li's (7): each station stores one group of `group_size` files, to minimise the users' mean delay.

    `x` is binary, stations × groups. Constraints and terms must be linear or piecewise linear, and may have
    integer variables of their own. An integer program has no KKT conditions: its evidence is the gap to a bound.
    """

    kind = "sites"
    measure = "mean delay"
    maximise = False
    _integer = True

    def __init__(self, network: SiteNetwork, popularity: PopularityLike, *, group_size: int = 1) -> None:
        self.network = checked_network(network)
        super().__init__(self._grouped(popularity, group_size), network.stations)
        checks.integer("stations × groups", len(self.rows) * len(self.items), limit=limits.ENTRIES)

    @cached_property
    def x(self) -> cp.Variable:
        return storage(len(self.rows), len(self.items))

    def _auto(self, engine: str) -> str:
        return "greedy" if not self._added and self._refusal("milp") else "milp"

    def _statement(self) -> Statement:
        return P7

    def _own_constraints(self) -> dict[str, cp.Constraint]:
        return {"capacity": cp.sum(self.x, axis=1) == 1}

    def _inputs(self) -> dict[str, Any]:
        return {"sites": self.network._inputs() | {"group_size": self.group_size}}

    # Judging a placement.

    def _placement(self, choice: Indices) -> Array:
        placement = np.zeros((len(self.rows), len(self.items)))
        placement[np.arange(len(choice)), choice] = 1
        return placement

    def _judged(self, choice: Indices, point: ladder.Point | None = None, **details: Any) -> Result:
        """The result for a feasible choice. `point` has the values of the user's own variables."""
        network, placement, extras = self.network, self._placement(choice), {}
        value = delay_of(network, self.popularity.weights, choice)
        if self._added:
            point = (point or {}) | {self.x: placement}
            with ladder.holding(point, point):
                term = float(self._added.term.value)
            details |= {"delay_without_terms": value} if self._added.terms else {}
            value, extras = value + term, self._extras(point)
        details |= {
            "stations_without_users": len(self.rows) - len(np.unique(network.link_station)),
            "users_without_stations": len(network.users) - len(np.unique(network.link_user)),
            "links": np.column_stack([network.link_station, network.link_user]),
            "station_positions": network.station_positions,
            "user_positions": network.user_positions,
        }
        return self._result(
            placement, value=value, status="feasible", details=details, notes=network.notes, **extras
        )

    def _evaluate(self, placement: ArrayLike) -> Result:
        given = checks.array("placement", placement, shape=(len(self.rows), len(self.items)))
        choice = given.argmax(axis=1)
        for row in np.flatnonzero(np.abs(given - self._placement(choice)).max(axis=1) > 1e-6).tolist():
            raise InputError(
                f"placement must give station {self.rows[row]!r} one 1, and 0 for the other groups"
            )
        if not self._added:
            return self._judged(choice)
        if reason := site_program.nonlinear(self):
            raise InputError(f"placement cannot be judged: {reason}")
        return self._judged(choice, self._completed(self._placement(choice)))

    # Bounds.

    @cached_property
    def _free_bound(self) -> float:
        return site_program.lower_bound(self)

    def _bound(self, result: Result) -> Result:
        bound = site_program.lower_bound(self) if self._added else self._free_bound
        return result._with(bound=bound) if np.isfinite(bound) else result

    def _free_value(self, result: Result) -> float | None:
        """Given only where the optimum is proved within the same time limit."""
        best = self.solve("milp", time_limit=result.details.get("time_limit"))
        return best.value if best.status == "optimal" else None

    # Methods.

    def _propagate(self, request: Request, heuristic: bool) -> Result:
        found = belief_propagation(
            self.network,
            self.popularity,
            heuristic=heuristic,
            seed=request.seed,
            settings=request.settings,
            **request.options,
        )
        traffic: dict[str, Any] = {"messages": found.messages, "numbers_sent": found.numbers}
        result = self._judged(found.best, last_round_delay=found.delay, mu=found.mu, **traffic)
        result = result._with(iterations=found.rounds, history=found.history)
        if found.trimmed:
            note = f"Users above max_neighbours, who passed messages on their fastest links only: {found.trimmed:,}."
            result = result._with(note=note)
        if found.stopped:
            result = result._with(status="iteration-limit", note=f"Not settled: {found.stopped}.")
        return result

    def _exhaustive(self, request: Request) -> Result:
        result = self._judged(search.exhaustive(self.network, self.popularity.weights))
        return result._with(bound=result.value)

    def _too_many(self) -> str | None:
        groups, stations = len(self.items), len(np.unique(self.network.link_station))
        most = min(limits.PLACEMENTS, limits.PAIRS // max(len(self.network.link_user), 1))
        if stations * math.log(groups) <= math.log(most) + 1e-9:
            return None
        return f"there are {groups}^{stations} placements, above the limit of {most:,}"

    def _greedy(self, request: Request) -> Result:
        return self._judged(search.greedy(self.network, self.popularity.weights))

    def _most_popular(self, request: Request) -> Result:
        return self._judged(np.full(len(self.rows), self.popularity.weights.argmax()))

    def _drawn(self, request: Request, optimised: bool) -> Result:
        shares, channel = self.popularity.weights, self.network._channel
        if optimised and channel is not None:
            shares = success_kernel(self.popularity, channel.alpha, channel.threshold).solve().x
        choice = np.random.default_rng([request.seed, 4]).choice(len(shares), len(self.rows), p=shares)
        result = self._judged(choice, mean_over_draws=random_delay(self.network, self.popularity, shares))
        return result._with(note="The value is that of one random draw, not the mean over draws.")

    def _no_channel(self) -> str | None:
        known = self.network._channel is not None and self.network._channel.alpha > 2
        return None if known else "it needs a network from positions, with alpha above 2"

    _methods: ClassVar[dict[str, Method]] = {
        "milp": Method(site_program.solve, constrained=True, refusal=site_program.refusal),
        "bp": Method(partial(_propagate, heuristic=False), takes=_BP_OPTIONS),
        "heuristic-bp": Method(partial(_propagate, heuristic=True), takes=_BP_OPTIONS),
        "greedy": Method(_greedy),
        "exhaustive": Method(_exhaustive, refusal=_too_many),
        "most-popular": Method(_most_popular),
        "orc": Method(partial(_drawn, optimised=True), refusal=_no_channel),
        "fprc": Method(partial(_drawn, optimised=False)),
    }
