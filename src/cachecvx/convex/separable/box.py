"""The KKT check for 0 ≤ x ≤ 1 with a budget on each row, in a few passes and with no cvxpy variable."""

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.kkt.report import KKTReport

_ACTIVE = 1e-3  # a constraint this close to binding may take a multiplier; complementarity then judges it


def box_kkt(x: Array, gradient: Array, magnitude: Array, budgets: Array, exactly: bool) -> KKTReport:
    """The report at x (rows × items) for a maximised objective with this gradient.

    `magnitude` is the sum of the sizes of the terms of the gradient. Each entry's residual is relative to
    its own magnitude plus its row's mean and price, so a weak row is judged as strictly as a strong one.
    """
    count = x.shape[1]
    prices, lower, upper = np.zeros(len(x)), np.zeros(x.shape), np.zeros(x.shape)
    found = {"stationarity": (0.0, ""), "feasibility": (0.0, ""), "complementarity": (0.0, "")}

    def record(name: str, size: float, where: str) -> None:
        if not size <= found[name][0]:
            found[name] = (float(size), where)

    for m, (row, slope, budget) in enumerate(zip(x, gradient, budgets, strict=True)):
        slack, unit = budget - row.sum(), min(budget, 1.0)
        if exactly or (slack <= _ACTIVE * unit and budget < count):
            rank = max(count - 1 - int(budget), 0)
            prices[m] = max(np.partition(slope, rank)[rank], -np.inf if exactly else 0.0)
        pull = slope - prices[m]
        np.multiply(np.maximum(pull, 0), row >= 1 - _ACTIVE, out=upper[m])
        np.multiply(np.maximum(-pull, 0), row <= _ACTIVE * unit, out=lower[m])
        scale = magnitude[m] + (magnitude[m].mean() + abs(prices[m]) + 1e-300)
        left = np.abs(pull - upper[m] + lower[m]) / scale
        n = int(left.argmax())
        record("stationarity", left[n], f"x[{m}, {n}] should {'rise' if pull[n] > 0 else 'fall'}")
        record("feasibility", (abs(slack) if exactly else -slack) / max(budget, 1.0), f"capacity of row {m}")
        record("feasibility", max(-row.min(), row.max() - 1), f"row {m} leaves [0, 1]")
        idle = np.abs(upper[m] * (1 - row) + lower[m] * row)
        in_all = (idle.sum() + abs(prices[m] * slack)) / (scale @ np.abs(row) + 1e-300)
        record("complementarity", max((idle / scale).max(), in_all), f"row {m} is near a limit but not on it")
    return KKTReport(
        stationarity=found["stationarity"][0],
        feasibility=found["feasibility"][0],
        complementarity=found["complementarity"][0],
        multipliers={"capacity": prices, "lower": lower, "upper": upper},
        worst={name: where for name, (_, where) in found.items()},
    )


def linear_gain(x: Array, gradient: Array, budgets: Array, exactly: bool) -> float:
    """The most that gradient·(y − x) reaches at a feasible y. A concave objective can gain no more."""
    rank = np.arange(x.shape[1])
    best = -np.sort(-gradient if exactly else -np.maximum(gradient, 0), axis=1)
    return max(float(np.sum(best * np.clip(budgets[:, None] - rank, 0, 1)) - np.sum(gradient * x)), 0.0)
