"""Ye's Algorithm 2, on Problem 6 in logarithms.

cvxpy compiles a `gp=True` problem entry by entry. The same program in log ratios to the current point is a
few vectorised constraints, and is scaled well enough for a conic solver at 500 files.
"""

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.separable.engine import variable
from cachecvx.convex.solvers import ladder
from cachecvx.papers.ye.imperfect import FLOOR, Lifted, exponents
from cachecvx.radio.network import Network
from cachecvx.radio.uncertainty import PopularityBox

# Long steps make Clarabel fail here by the second round, and it often stalls just short of its tolerance.
# Such an answer is offered all the same, because the caller confirms each by the true worst case.
RUNGS: list[ladder.Rung] = [
    *(
        ("CLARABEL", {"max_step_fraction": step, "max_iter": 120, "accept_unknown": True})
        for step in (0.7, 0.6, 0.5)
    ),
    *((solver, {**options, "max_iter": 100}) for solver, options in ladder.RUNGS[2:4]),
    ladder.RUNGS[-1],
]


class LogForm:
    """Problem 6 at a point. Each variable is the logarithm of a ratio to its value there."""

    def __init__(self, network: Network, box: PopularityBox, at: Lifted) -> None:
        self.at = at
        self.logs = {name: variable(np.shape(value), name) for name, value in at.items()}
        x, d, lam, mu, nu1, nu2, y = (self.logs[n] for n in ("x", "d", "lambda", "mu", "nu1", "nu2", "y"))
        value, balance = exponents(box, at)
        tiers = range(len(network.tiers))

        # Each coefficient goes inside its exponential, so that the cones hold numbers of at most 1.
        def term(coefficient: Array | float, exponent: cp.Expression) -> cp.Expression:
            return cp.exp(exponent + np.log(coefficient))

        gained, top, possible = cp.Variable(), at["lambda"] @ box.lower + at["nu2"], np.flatnonzero(box.upper)
        spent = term(at["y"] / top, y - gained) + term(at["nu1"] / top, nu1 - gained)
        spent += cp.sum(term((at["mu"] * box.upper / top)[possible], mu[possible] - gained))
        served = (
            cp.sum(cp.multiply(balance[:-2], x - d), axis=0)
            + cp.multiply(balance[-2], mu)
            + balance[-1] * nu1
        )
        self._supply = supply = (at["x"] / at["d"]).sum(axis=0) + at["mu"] + at["nu1"]
        self._balance = (
            term(at["lambda"] / supply, lam - served) + term(at["nu2"] / supply, nu2 - served) <= 1
        )
        constraints = [self._balance, gained == value[:-1] @ lam + value[-1] * nu2, spent <= 1]
        constraints += [x <= -np.log(at["x"]), cp.sum(term(at["x"], x), axis=1) <= network.caches]

        # One variable bounds each g, which saves a cone for every pair of tiers.
        reach, g = variable(box.lower.shape), network.shares @ at["x"]
        constraints += [sum(term(network.shares[m] * at["x"][m] / g, x[m] - reach) for m in tiers) <= 1]
        for m in tiers:
            size = at["d"][m] * network.shares[m]
            constraints += [
                term(network.slopes[m] * g / size, reach - d[m]) + term(network.offsets[m] / size, -d[m]) <= 1
            ]
        for name in ("x", "lambda", "mu", "nu1", "nu2"):
            floor = FLOOR * (1.0 if name == "x" else min(1.0, 10 * float(at["y"])))
            constraints += [self.logs[name] >= np.minimum(np.log(floor / at[name]), 0)]
        self.problem = cp.Problem(cp.Maximize(y), constraints)

    def point(self, found: ladder.Solution) -> Lifted:
        return {name: self.at[name] * np.exp(found.point[log]) for name, log in self.logs.items()}

    def popularity(self, found: ladder.Solution) -> Array:
        """The multipliers of (24), which estimate the worst-case popularity."""
        weights = found.dual(self._balance) / self._supply
        return weights / weights.sum()
