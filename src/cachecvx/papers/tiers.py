"""The placement problem that Wen, Ye and Cui share, with its subproblems and baselines."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cachecvx.base import checks, limits
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.convex.formulation import Formulation
from cachecvx.convex.separable.budgets import Budgets, Limit
from cachecvx.convex.separable.engine import budgeted, kernel_formulation, repaired, variable
from cachecvx.convex.separable.program import Conic, Program
from cachecvx.convex.separable.waterfill import Kernel, project
from cachecvx.convex.separable.weights import Known
from cachecvx.convex.statement import Statement
from cachecvx.papers.success import TierSuccess
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike, as_popularity

SUCCESS = r"\sum_m \frac{w_m \cdot x_{mn}}{W_m \cdot g_n + V_m}"
SYMBOLS = {
    "x_{mn}": "probability that a station of tier m stores file n",
    "a_n": "popularity of file n",
    "K_m": "cache of tier m, in files",
    "w_m": "share of tier m: density × power^(2/α), scaled to sum to 1",
    r"g_n = \sum_m w_m \cdot x_{mn}": "share of the network that stores file n",
    "W_m, V_m": "interference coefficients at the SIR threshold of tier m",
}
KERNEL_SYMBOLS = {
    "x_n": "probability that a station of this tier stores file n",
    "W, K": "this tier's interference coefficient and cache",
    r"r_n = \frac{W \cdot (g_n - w \cdot x_n) + V}{w}": "what the other tiers, held fixed, add to the denominator",
}


def limits_latex(exactly: bool, entry: str = "x_{mn}", cache: str = "K_m") -> dict[str, str]:
    sign = "=" if exactly else r"\le"
    return {
        "capacity": rf"\sum_n {entry} {sign} {cache}",
        "lower": rf"{entry} \ge 0",
        "upper": rf"{entry} \le 1",
    }


def hit_statement(title: str, exactly: bool) -> Statement:
    return Statement(title, "maximise", rf"\sum_n a_n {SUCCESS}", limits_latex(exactly), SYMBOLS)


def kernel_statement(title: str, priced: bool, exactly: bool = True) -> Statement:
    gain = r"\sum_n \frac{a_n \cdot x_n}{W \cdot x_n + r_n}"
    harm = {"c_n": "the other tiers' loss per unit of x_n, at the current point"} if priced else {}
    objective = gain + (r" - \sum_n c_n \cdot x_n" if priced else "")
    return Statement(title, "maximise", objective, limits_latex(exactly, "x_n", "K"), KERNEL_SYMBOLS | harm)


@dataclass(frozen=True, eq=False)
class Tiers:
    """Maximise weights·f(x) over 0 ≤ x ≤ 1, with each tier's cache filled `exactly` or at most."""

    network: Network
    weights: Array
    exactly: bool

    @classmethod
    def of(cls, network: Network, popularity: PopularityLike, exactly: bool) -> "Tiers":
        if not isinstance(network, Network):
            raise InputError(f"network must be a Network, not {type(network).__name__}")
        weights = as_popularity(popularity).weights
        checks.integer("tiers × files", len(network.tiers) * len(weights), limit=limits.ENTRIES)
        problem = cls(network, weights, exactly)
        problem.check_fillable()
        return problem

    @classmethod
    def behind(cls, program: Program) -> "Tiers":
        """The papers' problem at a program's nominal popularity."""
        return cls(program.objective.network, program.weights.nominal, program.budgets.exactly)

    def check_fillable(self) -> None:
        network, files = self.network, len(self.weights)
        if self.exactly and network.caches.max() > files:
            raise InputError(
                f"cache of {network.names[int(network.caches.argmax())]!r} is {network.caches.max():g}, but there "
                f'are only {files} files to fill it exactly: use capacity = "at-most", or FileSizes for caches in bytes'
            )

    @cached_property
    def program(self) -> Program:
        def state() -> Conic:
            x = variable(self.shape)
            named = budgeted(x, self.network.caches, self.exactly)
            return Conic(x, {name: [each] for name, each in named.items()}, cp.Constant(0.0))

        budgets = Budgets(self.shape, {"capacity": Limit.totals(self.network.caches, self.exactly)})
        return Program(TierSuccess.of(self.network), Known(self.weights), budgets, state)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.network.tiers), len(self.weights)

    @property
    def caches(self) -> Array:
        return np.minimum(self.network.caches, len(self.weights))

    def value(self, x: Array) -> float:
        return float(self.weights @ self.network.success(x))

    def kernel(self, x: Array, m: int, *, selfish: bool = False) -> Kernel:
        """Tier m's subproblem at x."""
        return self.program.budgeted(TierSuccess.of(self.network, selfish).surrogate(x, self.weights, m), m)

    def alone(self, m: int) -> Kernel:
        """Tier m's subproblem if no other tier stored anything."""
        net = self.network
        offset = net.offsets[m] / net.shares[m]
        return Kernel(self.weights, net.slopes[m], offset, self.caches[m], exactly=self.exactly)

    def uniform(self) -> Array:
        return np.repeat(self.caches[:, None] / len(self.weights), len(self.weights), axis=1)

    def most_popular(self) -> Array:
        rank = np.empty(len(self.weights))
        rank[np.argsort(-self.weights, kind="stable")] = np.arange(len(rank))
        return np.clip(self.caches[:, None] - rank, 0, 1)

    def iid(self) -> Array:
        """Every slot of a cache is an independent draw from the popularity, so files can repeat."""
        whole, part = np.divmod(self.network.caches[:, None], 1)
        return 1 - (1 - self.weights) ** whole * (1 - part * self.weights)

    def nearest(self, x: Array) -> Array:
        """The feasible placement nearest to x."""
        return np.array(
            [project(row, cache, self.exactly) for row, cache in zip(x, self.caches, strict=True)]
        )

    def repaired(self, x: Array) -> Array:
        """A solver's placement, made exactly feasible."""
        return np.array(
            [repaired(row, cache, self.exactly) for row, cache in zip(x, self.caches, strict=True)]
        )

    def feasible(self, field: str, given: Any) -> Array:
        """A placement that the user brings, refused unless it is feasible to 1e-6. None gives the uniform."""
        if given is None:
            return self.uniform()
        x = checks.array(field, given)
        x = checks.array(field, np.atleast_2d(x), shape=self.shape, at_least=-1e-6)
        if x.max() > 1 + 1e-6:
            raise InputError(f"{field} holds probabilities, but its largest entry is {x.max():g}")
        for name, used, cache in zip(self.network.names, x.sum(axis=1), self.caches, strict=True):
            if (abs(used - cache) if self.exactly else used - cache) > 1e-6 * max(cache, 1):
                rule = "exactly" if self.exactly else "at most"
                raise InputError(f"{field} puts {used:.8g} files in {name!r}, which holds {rule} {cache:g}")
        return self.nearest(x)

    def formulation(self) -> Formulation:
        x = variable(self.shape)
        hit = self.program.objective.expression(x, self.weights)
        return Formulation(cp.Maximize(hit), **budgeted(x, self.network.caches, self.exactly))

    def subproblem(self, title: str, tier: int, point: Any, *, selfish: bool = False) -> Formulation:
        """`kernel` as a formulation. Unless `selfish`, its objective equals the hit probability at `point`."""
        x, m = self.feasible("point", point), self.tier_index(tier)
        kernel = self.kernel(x, m, selfish=selfish)
        constant = 0.0 if selfish else self.value(x) - kernel.value(x[m])
        statement = kernel_statement(title, not selfish)
        return kernel_formulation(kernel, constant=constant).stated(statement, lambda: kernel.solve().x)

    def tier_index(self, tier: int) -> int:
        return checks.integer("tier (a position from 0)", tier, limit=self.shape[0] - 1)

    def weighted(self, weights: Array) -> "Tiers":
        return replace(self, weights=weights)
