"""Problem (7) with no solver: enumeration, greedy placement and single changes."""

import heapq

import numpy as np
from scipy import sparse

from cachecvx.base import deadline
from cachecvx.base.checks import Array, Indices
from cachecvx.radio.sites import SiteNetwork

_EMPTY = -1
_PASSES = 20


def sharing(network: SiteNetwork) -> sparse.csr_array:
    """Stations × stations: nonzero where two have a user in common, and on the diagonal of one with a user."""
    entries = np.ones(len(network.link_user)), (network.link_station, network.link_user)
    linked = sparse.csr_array(entries, shape=(len(network.stations), len(network.users)))
    return linked @ linked.T


def useful(network: SiteNetwork, weights: Array) -> Indices:
    """The groups that an optimum needs, most popular first.

    A station that shares users with c others finds, among the c + 1 most popular groups, one that none of
    them stores. It can do no better with a less popular one.
    """
    return np.argsort(-weights, kind="stable")[: np.diff(sharing(network).indptr).max(initial=1)]


def exhaustive(network: SiteNetwork, weights: Array) -> Indices:
    """The best of all placements, from a table with one axis for each station that has a user."""
    choice = np.full(len(network.stations), weights.argmax())
    linked, axis = np.unique(network.link_station, return_inverse=True)
    if len(weights) == 1 or not len(linked):
        return choice
    stored = np.indices((len(weights),) * len(linked), sparse=True)
    saved = np.zeros((len(weights),) * len(linked))
    for first, last in zip(network.starts[:-1], network.starts[1:], strict=True):
        of_user = 0.0
        for link in range(first, last):
            gain = network.savings[link] * weights[stored[axis[link]]]
            for faster in axis[first:link]:
                gain = gain * (stored[faster] != stored[axis[link]])
            of_user = of_user + gain
        saved += of_user
    choice[linked] = np.unravel_index(saved.argmax(), saved.shape)
    return choice


class _Gains:
    """What one station would save its users with each group, given what the others store."""

    def __init__(self, network: SiteNetwork, weights: Array) -> None:
        self.network, self.weights = network, weights
        order = np.argsort(network.link_station, kind="stable")
        ends = np.searchsorted(network.link_station[order], np.arange(1, len(network.stations)))
        self.links = np.split(order, ends)

    def __call__(self, station: int, choice: Indices) -> Array:
        network, own = self.network, self.links[station]
        first = network.starts[network.link_user[own]]
        counts = network.starts[network.link_user[own] + 1] - first
        row = np.repeat(np.arange(len(own)), counts)
        rival = np.arange(len(row)) + (first + counts - counts.cumsum())[row]
        offered = choice[network.link_station[rival]]
        counted = (offered != _EMPTY) & (rival != own[row])
        row, rival, offered = row[counted], rival[counted], offered[counted]
        _, best = np.unique(row * len(self.weights) + offered, return_index=True)
        covered = np.minimum(network.savings[rival[best]], network.savings[own[row[best]]])
        lost = np.bincount(offered[best], covered, minlength=len(self.weights))
        return self.weights * (network.savings[own].sum() - lost)


def greedy(network: SiteNetwork, weights: Array) -> Indices:
    """From empty caches, keep filling the station and group that lower the delay most.

    Gains only fall as caches fill, so a station is scored again only when its old score leads.
    """
    groups = useful(network, weights)
    gains, choice = _Gains(network, weights[groups]), np.full(len(network.stations), _EMPTY)
    waiting = [(-np.inf, station) for station in range(len(choice))]
    while waiting:
        _, station = heapq.heappop(waiting)
        gain = gains(station, choice)
        if waiting and gain.max() < -waiting[0][0]:
            heapq.heappush(waiting, (-gain.max(), station))
        else:
            choice[station] = gain.argmax()
    return groups[choice]


def improved(network: SiteNetwork, weights: Array, start: Indices) -> Indices:
    """Change one station at a time for as long as that lowers the delay."""
    gains, choice = _Gains(network, weights), start.copy()
    for _ in range(_PASSES):
        before = choice.copy()
        for station in range(len(choice)):
            if deadline.passed():
                return choice
            gain = gains(station, choice)
            if gain.max() > gain[choice[station]] * (1 + 1e-12):
                choice[station] = gain.argmax()
        if (choice == before).all():
            break
    return choice
