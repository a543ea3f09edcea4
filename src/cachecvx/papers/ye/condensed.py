"""Ye's Algorithm 2, on Problem 6 in logarithms.

cvxpy compiles a `gp=True` problem entry by entry. The same program in log ratios to the current point is a
few vectorised constraints, and is scaled well enough for a conic solver at 500 files.
"""

import cvxpy as cp
import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex import ladder
from cachecvx.convex.engine import variable
from cachecvx.papers.ye.imperfect import FLOOR, Lifted, exponents
from cachecvx.radio.network import Network
from cachecvx.radio.uncertainty import PopularityBox

# Long steps make Clarabel fail here by the second round, and high accuracy is out of its reach.
_MODEST = {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7, "max_iter": 300}
_MODEST |= {"min_switch_step_length": 1e-4, "min_terminate_step_length": 1e-6}
RUNGS: list[ladder.Rung] = [
    *(("CLARABEL", _MODEST | {"max_step_fraction": fraction}) for fraction in (0.7, 0.5)),
    *ladder.RUNGS[1:],
]


class LogForm:
    """Problem 6 at a point. Each variable is the logarithm of a ratio to its value there."""

    def __init__(self, network: Network, box: PopularityBox, at: Lifted) -> None:
        self.at = at
        self.logs = {name: variable(np.shape(value), name) for name, value in at.items()}
        x, d, lam, mu, nu1, nu2, y = (self.logs[n] for n in ("x", "d", "lambda", "mu", "nu1", "nu2", "y"))
        value, balance = exponents(box, at)
        tiers = range(len(network.tiers))

        gained, top = cp.Variable(), at["lambda"] @ box.lower + at["nu2"]
        spent = at["y"] * cp.exp(y - gained) + at["nu1"] * cp.exp(nu1 - gained)
        spent += (at["mu"] * box.upper) @ cp.exp(mu - gained)

        served = (
            cp.sum(cp.multiply(balance[:-2], x - d), axis=0)
            + cp.multiply(balance[-2], mu)
            + balance[-1] * nu1
        )
        self._supply = (at["x"] / at["d"]).sum(axis=0) + at["mu"] + at["nu1"]
        self._balance = (
            cp.multiply(at["lambda"] / self._supply, cp.exp(lam - served))
            + cp.multiply(at["nu2"] / self._supply, cp.exp(nu2 - served))
            <= 1
        )

        # One variable bounds each x and one each g, which saves a cone for every pair of tiers.
        ratio, reach = variable(at["x"].shape), variable(box.lower.shape)
        g = network.shares @ at["x"]
        constraints = [gained == value[:-1] @ lam + value[-1] * nu2, spent / top <= 1, self._balance]
        constraints += [cp.exp(x) <= ratio, x <= -np.log(at["x"])]
        constraints += [cp.sum(cp.multiply(at["x"], ratio), axis=1) <= network.caches]
        parts = network.shares[:, None] * at["x"] / g
        constraints += [sum(cp.multiply(parts[m], cp.exp(x[m] - reach)) for m in tiers) <= 1]
        for m in tiers:
            size = at["d"][m] * network.shares[m]
            crowd = cp.multiply(network.slopes[m] * g / size, cp.exp(reach - d[m]))
            constraints += [crowd + cp.multiply(network.offsets[m] / size, cp.exp(-d[m])) <= 1]
        for name in ("x", "lambda", "mu", "nu1", "nu2"):
            floor = FLOOR * (1.0 if name == "x" else min(1.0, 10 * float(at["y"])))
            constraints += [self.logs[name] >= np.minimum(np.log(floor / at[name]), 0)]
        self.problem = cp.Problem(cp.Maximize(len(g) * y), constraints)

    def point(self, found: ladder.Solution) -> Lifted:
        return {name: self.at[name] * np.exp(found.point[log]) for name, log in self.logs.items()}

    def popularity(self, found: ladder.Solution) -> Array:
        """The multipliers of (24), which estimate the worst-case popularity."""
        weights = found.dual(self._balance) / self._supply
        return weights / weights.sum()
