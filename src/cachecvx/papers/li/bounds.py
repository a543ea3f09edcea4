"""Lower bounds on the mean delay that need no solver."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cachecvx.base import deadline
from cachecvx.base.checks import Array
from cachecvx.radio.sites import SiteNetwork

_STEPS = 150
_WORK = 200_000_000  # links × groups × steps
_FEWEST = 20  # steps: fewer do not beat the separate bound
_LAST_STEP = 0.02  # as a share of the first


def separate_bound(network: SiteNetwork, weights: Array) -> float:
    """The delay if each user had its stations to itself, with the most popular group at the fastest."""
    by_rank = np.bincount(network.ranks, network.savings)[: len(weights)]
    saved = by_rank @ np.sort(weights)[::-1][: len(by_rank)]
    return max(network.fallback_delay - float(saved) / len(network.users), 0.0)


def best_alone(offers: Array) -> tuple[float, Array]:
    """Each station takes the group that offers it most. Returns their total and their placement."""
    return float(offers.max(axis=1).sum()), np.equal.outer(
        offers.argmax(axis=1), np.arange(offers.shape[1])
    ) * 1.0


def dual_bound(
    network: SiteNetwork, weights: Array, choose: Callable[[Array], tuple[float, Array]], reached: float
) -> float:
    """A Lagrangian bound, which rises towards that of the LP for as long as there is time.

    Let a user be served a group by any number of links, at a price for each beyond the first. Each station is then
    offered a saving for each group, and `choose` gives the most that all can take, with the placement that takes it.
    Any prices ≥ 0 give a bound. They move by Polyak's subgradient steps, aimed at a delay that was `reached`.
    """
    links, users = len(network.link_user), len(network.users)
    steps = min(_WORK // (max(links, users) * len(weights)), _STEPS)
    if not steps or (steps < _FEWEST and choose is best_alone):
        return -np.inf
    of_station, of_user = (
        sparse.csr_array((np.ones(links), (owner, np.arange(links))), shape=(len(names), links))
        for owner, names in ((network.link_station, network.stations), (network.link_user, network.users))
    )
    savings, prices = np.outer(network.savings, weights), np.zeros((users, len(weights)))
    target, least, seconds = users * (network.fallback_delay - reached), np.inf, deadline.remaining()
    for step in range(steps):
        surplus = np.maximum(savings - prices[network.link_user], 0)
        taken, placement = choose(of_station @ surplus)
        least = min(least, saved := taken + prices.sum())
        excess = of_user @ (placement[network.link_station] * (surplus > 0)) - 1
        excess[(excess < 0) & (prices == 0)] = 0
        if not excess.any() or deadline.passed() or not np.isfinite(saved):
            break
        progress = max(step / steps, 1 - deadline.remaining() / seconds if np.isfinite(seconds) else 0.0)
        length = 2 * _LAST_STEP**progress * (saved - target) / np.square(excess).sum()
        prices = np.maximum(prices + length * excess, 0)
    return network.fallback_delay - float(least) / users
