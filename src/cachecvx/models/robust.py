"""Tier-level placement for a popularity that is known only to lie in a box."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.base.errors import SolverError
from cachecvx.convex.kkt.report import KKTReport
from cachecvx.convex.result import Result
from cachecvx.convex.solvers import ladder
from cachecvx.convex.statement import Statement
from cachecvx.convex.successive.driver import iterate
from cachecvx.models.method import ENGINES, Method, Request
from cachecvx.models.search import constrained
from cachecvx.models.search.joint import WORST_CASE, Joint
from cachecvx.models.search.nominal import Search
from cachecvx.models.search.worst import WorstCase
from cachecvx.models.tiered import BASELINES, TierModel
from cachecvx.papers.tiers import Tiers
from cachecvx.papers.ye import condensed
from cachecvx.papers.ye.imperfect import Lifted, lifted, robust_statement
from cachecvx.radio.network import Network
from cachecvx.radio.uncertainty import PopularityBox, checked_box

_SOLVED_TIES = 50_000  # up to this many entries, a linear program shares the worst case among files that tie


class RobustPlacement(TierModel):
    """Maximise the worst hit probability over a box of popularities (Ye's Problem 3).

    A result's `worst_case` is a popularity in the box that attains its value.
    """

    kind = "robust"
    measure = "worst-case hit probability"

    def __init__(self, network: Network, box: PopularityBox, *, capacity: str = "at-most") -> None:
        super().__init__(network, checked_box(box).nominal, capacity=capacity)
        self.box = box
        self._worst = WorstCase(self._tiers, box)

    def _auto(self, engine: str) -> str:
        return "global"

    def _statement(self) -> Statement:
        return robust_statement("Robust placement: the worst hit probability in a box", self._tiers.exactly)

    def _inputs(self) -> dict[str, Any]:
        return super()._inputs() | {"box": {"lower": self.box.lower, "upper": self.box.upper}}

    def _with_capacity(self, capacity: str) -> "RobustPlacement":
        return RobustPlacement(self.network, self.box, capacity=capacity)

    def _joint(self) -> Joint:
        return Joint(self, self.box)

    @property
    def _bounding(self) -> Tiers:
        return self._tiers.weighted(self._worst.flattest)

    def _assess(self, x: Array) -> tuple[float, KKTReport]:
        kkt, f = self._worst.kkt(x), self.network.success(x)
        ties = np.count_nonzero(np.isclose(f, self.box._marginal(f), rtol=1e-5, atol=0))
        if not kkt.ok and ties > 1 and x.size <= _SOLVED_TIES and not self._added:
            guess = self._joint().judge({self.x: x}).kkt.multipliers.get(WORST_CASE)
            kkt = kkt if guess is None else self._worst.kkt(x, np.asarray(guess))
        return self._worst.value(x), kkt

    def _result(self, placement: Array, **fields: Any) -> Result:
        f = self.network.success(placement)
        worst, priced = self.box.worst(f), fields["kkt"].multipliers.get(WORST_CASE)
        # Where files tie, the sort picks among them at random; the multipliers pick the case that x answers.
        if priced is not None and (priced := self._worst.inside(priced)) @ f <= worst @ f * (1 + 1e-10):
            worst = priced
        details = {"worst_case": worst, "nominal_value": float(self.popularity.weights @ f)}
        return super()._result(placement, details=details, **fields)

    def _global(self, request: Request) -> Result:
        """The optimum for the flattest popularity, polished while it falls short of that optimum's bound."""
        if self._added:
            return self._constrained_search(request)
        search = Search(self._bounding, replace(request, settings=replace(request.settings, callback=None)))
        self._keep_bound(search, request)
        better = self._worst.polished(search, request)

        def assess(state: tuple[Array, Array | None]) -> tuple[float, KKTReport]:
            return self._worst.value(state[0]), self._worst.kkt(*state)

        settings = replace(request.settings, tolerance=0.0)
        start: tuple[Array, Array | None] = (search.run.best.point, None)
        run = iterate(start, lambda state, k: next(better, None), assess, settings)
        status = "stationary" if run.best.kkt else "feasible"
        return self._result(
            run.best.point[0], bound=search.bound, **run.fields() | {"status": status, "notes": ()}
        )

    def _nominal(self, request: Request) -> Result:
        """The optimum for the estimate itself, scored by its worst case."""
        return self._judged(Search(self._tiers, request).run.best.point)

    def _sca(self, request: Request) -> Result:
        joint, wanted = self._joint(), self._wanted(request)
        start = joint.start(wanted) if self._added else {self.x: wanted}
        return self._from_joint(joint, constrained.climb(joint, start, request.settings))

    def _cgp(self, request: Request) -> Result:
        """Ye's Algorithm 2. A round is accepted only if the true worst case confirms it."""
        tiers, worst = self._tiers, self._worst

        def advance(state: tuple[Lifted, Array | None], iteration: int) -> tuple[Lifted, Array] | None:
            form, before = (
                condensed.LogForm(self.network, self.box, state[0]),
                worst.value(tiers.repaired(state[0]["x"])),
            )
            solved = []

            def confirmed(found: ladder.Solution) -> bool:
                solved.append(found)
                at = form.point(found)
                return (
                    at["y"] >= state[0]["y"] * (1 - 1e-6) and worst.value(tiers.repaired(at["x"])) >= before
                )

            try:
                found = ladder.solve(form.problem, rungs=condensed.RUNGS, accept=confirmed, feasibility=1e-4)
            except SolverError:
                if solved:
                    return None
                raise
            return form.point(found), form.popularity(found)

        def assess(state: tuple[Lifted, Array | None]) -> tuple[float, KKTReport]:
            x = tiers.repaired(state[0]["x"])
            return worst.value(x), worst.kkt(x, state[1])

        start: tuple[Lifted, Array | None] = (lifted(self.network, self.box, self._wanted(request)), None)
        run = iterate(start, advance, assess, request.settings, max_iterations=30, tolerance=1e-6)
        x = run.best.point[0]["x"]
        result = self._result(tiers.repaired(x), **run.fields())
        if tiers.exactly and (x.sum(axis=1) < 0.99 * tiers.caches).any():
            return result._with(
                note="Problem 5 lets a cache stay part empty, and did: the rest is filled evenly."
            )
        return result

    def _not_positive(self) -> str | None:
        return None if self.network.caches.all() else "a geometric program needs every cache to be above 0"

    _methods: ClassVar[dict[str, Method]] = {
        "global": Method(_global, ENGINES, ("start",), constrained=True),
        "cgp": Method(_cgp, ("cvxpy",), ("start",), refusal=_not_positive),
        "sca": Method(_sca, ("cvxpy",), ("start", "step"), constrained=True),
        "nominal": Method(_nominal, ENGINES),
        **BASELINES,
    }
