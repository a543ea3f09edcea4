"""Monte Carlo of random caching: scatter stations, fill their slots, and look for the file asked for."""

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks, limits
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.base.progress import track
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.popularity import PopularityLike, as_popularity

_BLOCK = 1_000_000  # random numbers held at once
_DRAWS = 20_000_000_000


def simulate_offloading(
    weights: PopularityLike,
    x: ArrayLike,
    *,
    density: float,
    radius: float,
    cache: int,
    miss_delay: float,
    trials: int,
    seed: int,
) -> Estimate:
    """The mean delay of a user at the origin, when every slot of every station is drawn from `x`."""
    asked = as_popularity(weights).weights
    drawn = checks.array("placement", np.ravel(x), shape=asked.shape, at_least=0)
    if abs(drawn.sum() - 1) > 1e-6:
        raise InputError(f"placement must sum to 1, not {drawn.sum():.8g}")
    radius = checks.number("radius", radius, above=0)
    in_square = checks.number("density", density, above=0) * 4 * radius * radius
    checks.number("the stations in a square around the user", in_square, at_most=2 * limits.STATIONS)
    cache = checks.integer("cache", cache, at_least=1, limit=_BLOCK)
    delay = checks.number("miss_delay", miss_delay, above=0)
    trials = checks.integer("trials", trials, at_least=1, limit=limits.SAMPLES)
    checks.integer("trials × stations × cache", int(trials * in_square * cache), limit=_DRAWS)
    rng = np.random.default_rng(checks.integer("seed", seed))

    edges = np.concatenate([[0.0], np.cumsum(drawn / drawn.sum())])
    batch, misses = max(int(_BLOCK / max(in_square, 1.0)), 1), 0
    for done in track(range(0, trials, batch), "simulating", -(-trials // batch)):
        count = min(batch, trials - done)
        wanted = rng.choice(len(asked), count, p=asked)
        trial = np.repeat(np.arange(count), rng.poisson(in_square, count))
        trial = trial[np.hypot(*rng.uniform(-radius, radius, (2, len(trial)))) < radius]
        holds = _holding(rng, edges[wanted[trial]], edges[wanted[trial] + 1], cache)
        misses += count - len(np.unique(trial[holds]))
    share = Estimate.of_share(misses, trials)
    return Estimate(delay * share.mean, delay * share.low, delay * share.high, trials)


def _holding(rng: np.random.Generator, low: Array, high: Array, cache: int) -> np.ndarray:
    """Whether each station has its user's file: a slot does if its number falls in that file's interval."""
    holds, step = np.zeros(len(low), dtype=bool), _BLOCK // cache
    for start in range(0, len(low), step):
        some = slice(start, start + step)
        slots = rng.random((cache, len(low[some])))
        holds[some] = ((low[some] <= slots) & (slots < high[some])).any(axis=0)
    return holds
