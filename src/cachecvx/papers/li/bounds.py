"""Lower bounds on the mean delay that need no solver."""

import numpy as np
from scipy import sparse

from cachecvx.base.checks import Array
from cachecvx.papers.li.delay import delay_of
from cachecvx.papers.li.search import greedy, useful
from cachecvx.radio.sites import SiteNetwork

_STEPS = 150
_WORK = 200_000_000  # links × groups × steps
_FEWEST = 20  # steps: fewer do not beat the separate bound


def separate_bound(network: SiteNetwork, weights: Array) -> float:
    """The delay if each user had its stations to itself, with the most popular group at the fastest."""
    by_rank = np.bincount(network._ranks, network._savings)[: len(weights)]
    saved = by_rank @ np.sort(weights)[::-1][: len(by_rank)]
    return max(network.fallback_delay - float(saved) / len(network.users), 0.0)


def dual_bound(network: SiteNetwork, weights: Array) -> float:
    """A Lagrangian bound, which rises towards that of the LP and is never below the separate bound.

    Let a user be served a group by any number of links, at a price for each beyond the first. The stations
    then choose independently, and any prices ≥ 0 give a bound. They move by Polyak's subgradient steps.
    """
    kept, links, users = weights[useful(network, weights)], len(network.link_user), len(network.users)
    steps, separate = min(_WORK // (max(links, users) * len(kept)), _STEPS), separate_bound(network, weights)
    if steps < _FEWEST:
        return separate
    entries = np.ones(links), (network.link_station, np.arange(links))
    of_station = sparse.csr_array(entries, shape=(len(network.stations), links))
    savings, prices = np.outer(network._savings, kept), np.zeros((users, len(kept)))
    reached = users * (network.fallback_delay - delay_of(network, weights, greedy(network, weights)))
    least = np.inf
    for step in range(steps):
        surplus = np.maximum(savings - prices[network.link_user], 0)
        offers = of_station @ surplus
        least = min(least, saved := offers.max(axis=1).sum() + prices.sum())
        offered = offers.argmax(axis=1)[network.link_station]
        serving = (network.link_user * len(kept) + offered)[surplus[np.arange(links), offered] > 0]
        excess = np.bincount(serving, minlength=prices.size).reshape(prices.shape) - 1
        excess[(excess < 0) & (prices == 0)] = 0
        if not excess.any():
            break
        length = 2 * 0.02 ** (step / steps) * (saved - reached) / np.square(excess).sum()
        prices = np.maximum(prices + length * excess, 0)
    return max(network.fallback_delay - float(least) / users, separate)
