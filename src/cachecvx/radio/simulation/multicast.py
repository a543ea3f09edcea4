"""Multicast among Poisson stations and Poisson users, with real caches, cells, loads and noise."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cachecvx.base import checks
from cachecvx.base.checks import Array, Indices, Mask
from cachecvx.base.errors import InputError
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike, as_popularity
from cachecvx.radio.simulation.tiers import blocks, far_field

Holds = Callable[[Indices, Indices, Indices], Mask]

_COPIES = 15  # the disc that is drawn holds this many strong copies of nearly every file that is stored
_USERS = 25  # of each file, nearest to the serving station first
_RIVALS = 200  # the other holders of a file that bound a cell: the strongest at its station
_MOST_STATIONS = 20_000
_BLOCK = 2_000_000


def simulate_multicast(
    network: Network,
    weights: PopularityLike,
    placement: ArrayLike | None,
    *,
    user_density: float,
    noise: float,
    trials: int,
    seed: int,
) -> Estimate:
    """The share of requests served at the rate, when a station splits its band among the files asked of it.

    With no placement, each cache is a uniform choice of files.
    """
    asked, alpha = as_popularity(weights).weights, network.alpha
    if network.rate is None or network.bandwidth is None:
        raise InputError("multicast needs network.rate and network.bandwidth in place of thresholds")
    demand = np.pi * checks.number("user_density", user_density, at_least=0) * asked
    noise, shape = checks.number("noise", noise, at_least=0), (len(network.tiers), len(asked))
    uniform = np.outer(network.caches / len(asked), np.ones(len(asked)))
    x = checks.array("placement", uniform if placement is None else placement, shape=shape).clip(0, 1)
    counts = _station_counts(network, asked, x)
    tier, last = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
    reach = network.powers[tier] ** (2 / alpha)
    rng, hits = np.random.default_rng(checks.integer("seed", seed)), 0
    for size in blocks(
        trials, _BLOCK // (len(tier) * (len(asked) if placement is None else int(x.sum(axis=1).max()) + 1))
    ):
        area = np.hstack([rng.standard_exponential((size, count)).cumsum(axis=1) for count in counts])
        place = np.sqrt(area / (np.pi * network.densities[tier])) * np.exp(
            2j * np.pi * rng.random(area.shape)
        )
        holds = _caches(rng, x, tier, size, uniform=placement is None)
        trial, wanted = np.arange(size), rng.choice(len(asked), size, p=asked)
        mean = network.powers[tier] * np.abs(place) ** -alpha
        offered = mean * holds(trial[:, None], np.arange(len(tier)), wanted[:, None])
        serving = offered.argmax(axis=1)

        # A file adds to the load when one of its users has the serving station as its strongest holder.
        others = holds(trial[:, None], serving[:, None], np.arange(len(asked))) & (demand > 0)
        others[trial, wanted] = False
        t, file = np.nonzero(others)
        home = place[trial, serving]
        with np.errstate(divide="ignore"):
            nearness = reach / np.abs(place - home[:, None]) ** 2
        rivals = holds(t[:, None], np.arange(len(tier)), file[:, None]) * nearness.clip(max=1e300)[t]
        rivals[np.arange(len(t)), serving[t]] = 0
        near = np.argpartition(-rivals, min(_RIVALS, len(tier)) - 1, axis=1)[:, :_RIVALS]
        strength = (np.take_along_axis(rivals, near, axis=1) > 0) * reach[near] / reach[serving[t], None]
        joined = _any_user(rng, place[t[:, None], near] - home[t, None], strength, demand[file])
        load = 1 + np.bincount(t[joined], minlength=size)

        received = mean * rng.standard_exponential(mean.shape)
        signal = received[trial, serving] * offered.any(axis=1)
        received[trial, serving] = 0
        rest = received.sum(axis=1) + far_field(mean[:, last], area[:, last], alpha).sum(axis=1) + noise
        hits += int(np.sum(network.bandwidth / load * np.log2(1 + signal / rest) >= network.rate))
    return Estimate.of_share(hits, trials)


def _any_user(
    rng: np.random.Generator, rivals: NDArray[np.complex128], strength: Array, demand: Array
) -> Mask:
    """For each row, whether a Poisson user prefers the station at the origin to all these rivals.

    Users are drawn nearest first, since a cell surrounds its station. `demand` is π × their density.
    """
    joined, swept, rows = np.zeros(len(demand), dtype=bool), np.zeros(len(demand)), np.arange(len(demand))
    drawn = np.abs(rivals).max(axis=1, initial=0) ** 2 / 4
    for _ in range(_USERS):
        swept[rows] += rng.standard_exponential(len(rows))
        squared = swept[rows] / demand[rows]
        apart = rivals[rows] - (np.sqrt(squared) * np.exp(2j * np.pi * rng.random(len(rows))))[:, None]
        joined[rows] = (apart.real**2 + apart.imag**2 >= strength[rows] * squared[:, None]).all(axis=1)
        joined[rows] &= squared < drawn[rows]
        rows = rows[~joined[rows] & (squared < drawn[rows])]
    return joined


def _station_counts(network: Network, asked: Array, x: Array) -> Indices:
    """How many stations of each tier fill a disc that is wide enough for all but the rarest 0.2% of the hits."""
    copies = (network.densities * (network.powers / network.powers.max()) ** (2 / network.alpha)) @ x
    order = np.argsort(copies)
    share = np.cumsum((asked * copies)[order])
    sparse = copies[order][np.searchsorted(share, 0.002 * share[-1], side="right").clip(max=len(order) - 1)]
    counts = np.ceil(np.maximum(_COPIES * network.densities / (sparse or network.densities.sum()), 60))
    checks.integer("the number of stations that a multicast trial needs", counts.sum(), limit=_MOST_STATIONS)
    return counts.astype(np.intp)


def _caches(rng: np.random.Generator, x: Array, tier: Indices, trials: int, uniform: bool) -> Holds:
    """Draw every station's cache, as a test of (trial, station, file)."""
    if uniform:
        rank = rng.permuted(np.tile(np.arange(x.shape[1]), (trials, len(tier), 1)), axis=2)
        sizes = np.round(x.sum(axis=1))[tier]
        return lambda t, station, file: rank[t, station, file] < sizes[station]
    offsets, starts = rng.random((trials, len(tier))), np.cumsum(x, axis=1) - x
    return lambda t, station, file: (
        (offsets[t, station] - starts[tier[station], file]) % 1 < x[tier[station], file]
    )
