"""One user among tiers of Poisson stations, served by the strongest station that stores its file."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks, limits
from cachecvx.base.checks import Array
from cachecvx.base.progress import track
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike, as_popularity

_STATIONS = 60  # drawn in each tier, with the file and again without it
_BLOCK = 1_000_000


def blocks(trials: int, size: int) -> Iterator[int]:
    """The trials in batches of at most this size."""
    total, size = checks.integer("trials", trials, at_least=2, limit=limits.SAMPLES), max(size, 1)
    for done in track(range(0, total, size), "simulating", -(-total // size)):
        yield min(size, total - done)


def far_field(last: Array, count: Array, alpha: float) -> Array:
    """The mean interference from beyond the last station drawn, from its mean power and its π·density·r²."""
    return last * count / (alpha / 2 - 1)


def simulate_tiers(
    network: Network,
    weights: PopularityLike,
    placement: ArrayLike,
    *,
    trials: int,
    seed: int,
    gains: Array | None = None,
) -> Estimate:
    """The share of requests that succeed. `gains[m, j]` scales tier j's interference on a user of tier m.

    The stations that store the file are drawn apart from those that do not, so that a rare file's nearest
    copy is never lost beyond the last station drawn.
    """
    asked, tiers, alpha = as_popularity(weights).weights, len(network.tiers), network.alpha
    x = checks.array("placement", placement, shape=(tiers, len(asked))).clip(0, 1)
    rng = np.random.default_rng(checks.integer("seed", seed))
    gains = np.ones((tiers, tiers)) if gains is None else gains
    hits = 0
    for size in blocks(trials, _BLOCK // (2 * tiers * _STATIONS)):
        stored = x[:, rng.choice(len(asked), size, p=asked)].T
        densities = network.densities[:, None] * np.stack([stored, 1 - stored], axis=2)
        count = rng.standard_exponential((size, tiers, 2, _STATIONS)).cumsum(axis=3)
        with np.errstate(divide="ignore"):
            level = np.log(network.powers)[:, None, None] - alpha / 2 * np.log(count / densities[..., None])
        mean = np.exp(level - level.max(axis=(1, 2, 3), keepdims=True))
        received = mean * rng.standard_exponential(mean.shape)
        trial, serving = np.arange(size), level[:, :, 0, 0].argmax(axis=1)
        signal = received[trial, serving, 0, 0]
        received[trial, serving, 0, 0] = 0
        by_tier = (received.sum(axis=3) + far_field(mean[..., -1], count[..., -1], alpha)).sum(axis=2)
        hits += int(np.sum(signal > network.thresholds[serving] * (gains[serving] * by_tier).sum(axis=1)))
    return Estimate.of_share(hits, trials)
