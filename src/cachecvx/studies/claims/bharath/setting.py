"""The setting of Section V, and what Bharath's claims and figures are computed with."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from cachecvx.base.checks import Array
from cachecvx.models.offloading import Offloading
from cachecvx.papers import bharath
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.popularity import zipf
from cachecvx.radio.simulation.offloading import simulate_offloading
from cachecvx.studies.claims.claim import Finding, judged, reproduced
from cachecvx.studies.training import excess_losses

# Section V. In its network almost any placement meets the target, so guarantees are tried in a denser one.
CELLS: dict[str, Any] = {"density": 1e-5, "radius": 100, "miss_delay": 10}
DENSE: dict[str, Any] = CELLS | {"density": 1e-4}
USERS: dict[str, Any] = {"user_density": 1e-3, "watch_radius": 2000, "request_rate": 1 / 360}
FAMILY: dict[str, Any] = {"sensitivity": 2, "width": 0.5}
REACH = CELLS["density"] * math.pi * CELLS["radius"] ** 2
SAMPLES = 100_000
FRACTIONS = (0.4, 0.5, 0.6)

# Two files asked for with chances Θ and 1 − Θ: a family that does have an unbiased estimator in its range.
COIN: dict[str, Any] = {"sensitivity": 2, "width": 1}

IMPORT = "import cachecvx as cc\n"
SETTING = (
    f"{IMPORT}b = cc.papers.bharath\n"
    "s = b.Setting(files=10, density=1e-5, radius=100, miss_delay={delay}, user_density=1e-3,\n"
    "              watch_radius=2000, request_rate=1 / 360, epsilon={epsilon:.6g}, delta=0.02)\n"
)


def section5(fraction: float = 0.5, files: int = 10, **changes: Any) -> bharath.Setting:
    keys = CELLS | USERS | changes
    epsilon = fraction * keys["miss_delay"] * math.exp(-REACH)
    return bharath.Setting(files=files, epsilon=epsilon, delta=0.02, **keys)


def source_distance(setting: bharath.Setting) -> float:
    return 0.1 * setting.omega / setting.files


def demanding(weights: Any = None, **changes: Any) -> tuple[Offloading, bharath.Setting]:
    """A model and a target that the uniform placement misses."""
    model = Offloading(zipf(10, 0.8) if weights is None else weights, cache=2, **DENSE)
    keys = DENSE | USERS | changes
    return model, bharath.Setting(files=len(model.items), epsilon=0.05, delta=0.1, **keys)


def missed_share(
    model: Offloading, setting: bharath.Setting, seconds: float, estimator: Any = bharath.target_only
) -> tuple[Estimate, str]:
    """The share of 200 seeded trials that miss the target, and that in words."""
    excess = excess_losses(model, setting, seconds, 200, np.random.default_rng(0), estimator)
    count = int(np.sum(excess > setting.epsilon))
    return Estimate.of_share(count, len(excess)), (
        f"After {seconds:.4g} s, {count} of {len(excess)} simulated trials exceed ε = {setting.epsilon:g} s "
        f"(δ = {setting.delta:g}); the largest excess is {excess.max():.2g} s."
    )


def guarantee_finding(
    model: Offloading,
    setting: bharath.Setting,
    seconds: float,
    estimator: Any = bharath.target_only,
    context: str = "",
    counterexample: str | None = None,
) -> Finding:
    """It holds or fails only if the whole confidence interval is on one side of δ."""
    share, words = missed_share(model, setting, seconds, estimator)
    if setting.delta in share:
        return reproduced(False, context + words)
    return judged(share.high < setting.delta, context + words, counterexample)


def with_source(source: Array, samples: int, combine: Callable[..., Any], *more: float) -> Any:
    rng = np.random.default_rng(1)
    return lambda counts: combine(counts, rng.multinomial(samples, source), *more)


def nearby_source(model: Offloading, distance: float) -> Array:
    source = model.popularity.weights.copy()
    source[[0, -1]] += -distance, distance
    return source


def averaged_over_users(values: Callable[[Array], Array], users: float, each: float) -> float:
    """E values(n), summed term by term, for Poisson users who each make Poisson requests."""
    people, requests = np.arange(int(3 * users) + 40), np.arange(int(4 * users * each) + 80.0)
    law = stats.poisson.pmf(people, users) @ stats.poisson.pmf(requests, each * people[:, None])
    return float(law @ values(requests))


def laplace_transform(kappa: float, users: float, each: float, sign: int = -1) -> float:
    return math.exp(users * math.expm1(-each * (1 + sign * math.exp(-kappa))))


def coin_tail(tosses: Any, radius: float) -> Any:
    """The chance that the share of heads is more than `radius` from a half."""
    return np.minimum(2 * stats.binom.sf(np.floor(tosses * (0.5 + radius)), tosses, 0.5), 1.0)


def simulated_loss() -> tuple[Offloading, Array, Estimate]:
    model = Offloading(zipf(10, 0.8), cache=3, **DENSE)
    x = model.cells.optimum(model.popularity.weights)
    return model, x, simulate_offloading(model.popularity, x, cache=3, trials=100_000, seed=0, **DENSE)


def listed_values(values: Any, form: str = ",.0f") -> str:
    return ", ".join(format(value, form) for value in values)


def blend_time(
    setting: bharath.Setting, samples: int, distance: float, weight: float, margin: float
) -> float:
    found = bharath.theorem4(
        setting, source_samples=samples, distance=distance, blend_weight=weight, blend_margin=margin
    )
    return found.seconds


def admissible(setting: bharath.Setting, samples: int, distance: float, a: float, b: float) -> Array:
    """Theorem 4's α and η, at the shares a and b of their upper limits."""
    g = distance + math.sqrt(setting.log_union() / (2 * samples))
    weight = a * min(setting.accuracy / g, 1)
    return np.array([weight, b * (setting.accuracy - weight * g) / (1 - weight)])


def pooling_wins(setting: bharath.Setting, samples: int, distance: float) -> bool:
    pooling = bharath.theorem3(setting, source_samples=samples, distance=distance)
    return pooling.seconds <= bharath.theorem2(setting).seconds
