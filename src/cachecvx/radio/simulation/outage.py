"""Random caching on a Poisson network with Rayleigh fading, as one typical user sees it.

Distances are kept as areas, π·density·r², in which the stations are the arrivals of a unit Poisson process.
Densities are per square metre and powers in watts; they matter only where there is noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cachecvx.base import checks, limits
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.base.progress import track
from cachecvx.radio.channel import Channel
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.popularity import PopularityLike, as_popularity

_REACH = 15  # a station with this many times threshold^(−2/alpha) nearer ones links less than once in 1e6
_STATIONS = 100  # the fewest that are drawn in a trial
_USERS = 64  # drawn around a typical station
_BLOCK = 500_000
_DRAWS = 10_000_000_000  # trials × stations


class Degrees(NamedTuple):
    """The mean number of links of a user, and of a station."""

    user: Estimate
    station: Estimate


class _Field:
    """The stations around a user. Those too far to be drawn add their mean interference."""

    def __init__(self, channel: Channel, density: float, trials: int, seed: int) -> None:
        self.channel, self.half = channel, checks.number("alpha", channel.alpha, above=2) / 2
        self.density = checks.number("density", density, above=0)
        self.trials = checks.integer("trials", trials, at_least=2, limit=limits.SAMPLES)
        self.rng = np.random.default_rng(checks.integer("seed", seed))
        self.reach = _REACH * channel.threshold ** (-1 / self.half)
        wanted = max(_STATIONS, np.ceil(self.reach))
        self.stations = checks.integer("the stations that this threshold needs", wanted, limit=_BLOCK)
        checks.integer("trials × stations", self.trials * self.stations, limit=_DRAWS)

    def blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each station's SINR, nearest first; the nearest one's area; and all power received, in its unit."""
        size, channel = _BLOCK // self.stations, self.channel
        for done in track(range(0, self.trials, size), "simulating", -(-self.trials // size)):
            shape = (min(size, self.trials - done), self.stations)
            area = self.rng.standard_exponential(shape).cumsum(axis=1)
            nearest = area[:, :1]
            mean = (nearest / area) ** self.half
            received = mean * self.rng.standard_exponential(shape)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                loss = self.half * np.log(nearest / (np.pi * self.density))
                floor = np.exp(np.log(channel.noise) - np.log(channel.power) + loss)
                floor += mean[:, -1:] * area[:, -1:] / (self.half - 1)
                rest = received[:, 1:].sum(axis=1, keepdims=True) + floor
                total = rest + received[:, :1]
                interference = total - received
                interference[:, :1] = rest
                sinr = received / interference
            yield sinr, nearest, total

    def requests(self, weights: PopularityLike, x: ArrayLike) -> Iterator[tuple[Array, NDArray[np.bool_]]]:
        """Each station's SINR, and whether it stores the group that the user asks for."""
        asked = as_popularity(weights).weights
        shares = np.ravel(checks.array("x", x, at_least=-1e-9))
        if shares.shape != asked.shape or shares.max() > 1 + 1e-9:
            raise InputError(f"x must hold {len(asked):,} shares from 0 to 1, one for each weight")
        for sinr, _, _ in self.blocks():
            share = self.rng.choice(shares, (len(sinr), 1), p=asked)
            yield sinr, self.rng.random(sinr.shape) < share


def simulate_outage(
    weights: PopularityLike,
    x: ArrayLike,
    *,
    alpha: float,
    threshold: float,
    trials: int = 20_000,
    seed: int = 0,
    nearest: bool = False,
    power: float = 2.0,
    noise: float = 0.0,
    density: float = 2e-5,
) -> Estimate:
    """The share of requests that no station above the threshold can serve, if shares x store each group.

    With `nearest` the user tries only the nearest station that stores the group, as Li's bound assumes.
    """
    field = _Field(Channel(alpha=alpha, threshold=threshold, power=power, noise=noise), density, trials, seed)
    served = 0
    for sinr, holds in field.requests(weights, x):
        tried = holds & (holds.cumsum(axis=1) == 1) if nearest else holds
        served += int(np.count_nonzero((tried & (sinr >= threshold)).any(axis=1)))
    return Estimate.of_share(field.trials - served, field.trials)


def simulate_delay(
    weights: PopularityLike,
    x: ArrayLike,
    *,
    alpha: float,
    threshold: float,
    trials: int = 20_000,
    seed: int = 0,
    noise: float = 0.0,
    density: float = 2e-5,
    **radio: float,
) -> Estimate:
    """Li's (24) in seconds: from the best station that stores the group, or else at the threshold's rate.

    `radio` may set power, bandwidth and file_bits.
    """
    channel = Channel.of({"alpha": alpha, "threshold": threshold, "noise": noise, **radio})
    requests = _Field(channel, density, trials, seed).requests(weights, x)
    best = [sinr.max(axis=1, where=holds, initial=threshold) for sinr, holds in requests]
    return Estimate.of_mean(channel.delay(np.concatenate(best)))


def simulate_degrees(
    *,
    alpha: float,
    threshold: float,
    trials: int = 20_000,
    seed: int = 0,
    power: float = 2.0,
    noise: float = 0.0,
    density: float = 2e-5,
    user_density: float = 2e-5,
) -> Degrees:
    """Count the links of a typical user, and those of a station added among users who meet such a field."""
    field = _Field(Channel(alpha=alpha, threshold=threshold, power=power, noise=noise), density, trials, seed)
    crowd = field.reach * checks.number("user_density", user_density, at_least=0) / field.density
    of_user, of_station = [], []
    for sinr, nearest, total in field.blocks():
        of_user.append((sinr >= threshold).sum(axis=1))
        area = field.reach * (1 - field.rng.random((len(sinr), _USERS)))
        with np.errstate(over="ignore"):
            received = (nearest / area) ** field.half * field.rng.standard_exponential(area.shape)
        of_station.append(crowd * (received >= threshold * total).mean(axis=1))
    return Degrees(Estimate.of_mean(np.concatenate(of_user)), Estimate.of_mean(np.concatenate(of_station)))
