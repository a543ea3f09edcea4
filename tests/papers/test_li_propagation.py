from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

import cachecvx as cc
from cachecvx.convex.successive.driver import Settings
from cachecvx.papers import li
from cachecvx.papers.li import messages

P = [0.5, 0.3, 0.2]


def printed_update(logs, delays, weights, fallback, mu):
    """(11) as a sum over every joint choice, in logs."""
    choices = np.array(list(product(range(len(weights)), repeat=len(delays))))
    delay = sum(p * np.where(choices == n, delays, fallback).min(axis=1) for n, p in enumerate(weights))
    sent = np.empty(logs.shape)
    for k in range(len(delays)):
        terms = -mu * delay + sum(logs[i, choices[:, i]] for i in range(len(delays)) if i != k)
        sent[k] = [np.logaddexp.reduce(terms[choices[:, k] == n]) for n in range(len(weights))]
    return sent - logsumexp(sent, axis=1, keepdims=True)


def test_reference_update_in_any_order_of_stations():
    expected = [
        [0.28081472, 0.35023324, 0.36895204],
        [0.38592995, 0.34905660, 0.26501345],
        [0.30695166, 0.37796407, 0.31508428],
    ]
    found = li.user_update([P] * 3, [400, 100, 200], P, fallback_delay=700, mu=0.01)
    assert found == pytest.approx(np.array(expected), abs=1e-8)


def test_the_update_equals_the_printed_sum(monkeypatch):
    monkeypatch.setattr(messages, "_BLOCK", 100)
    rng = np.random.default_rng(0)
    for case in range(120):
        h, groups, mu = rng.integers(1, 7), rng.integers(1, 6), 10 ** rng.uniform(-3, 1)
        weights, delays = rng.dirichlet(np.ones(groups)), np.sort(rng.uniform(0, 700, (h, 2)), axis=0)
        logs = np.log(rng.random((h, 2, groups)))
        if case % 2:
            logs[logs < np.minimum(logs.max(axis=2, keepdims=True), -0.7)] = -np.inf
        found = messages.normalised(messages.update(logs, mu * (700 - delays[..., None]) * weights))
        for user in range(2):
            expected = printed_update(logs[:, user], delays[:, user], weights, 700, mu)
            assert found[:, user] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_rounds_are_those_of_the_papers_equations(seed):
    network, groups = li.scenario("1", seed=seed)
    found = li.belief_propagation(network, groups, mu=0.3)
    to_users = np.tile(np.log(groups.weights), (len(network.link_user), 1))
    to_stations = to_users.copy()
    for _ in range(found.rounds):
        for own in (network.link_user == j for j in set(network.link_user)):
            given = to_users[own], network.link_delay[own], groups.weights, network.fallback_delay
            to_stations[own] = printed_update(*given, 0.3)
        beliefs = np.array([to_stations[network.link_station == k].sum(axis=0) for k in range(8)])
        to_users = beliefs[network.link_station] - to_stations
    assert found.choice.tolist() == beliefs.argmax(axis=1).tolist()


def test_reference_network():
    network = cc.SiteNetwork.from_links([(1, 1, 100), (2, 1, 200), (2, 2, 150), (3, 2, 300)], 700)
    assert li.mean_delay(network, P, [1, 0, 1]) == pytest.approx(287.5)
    assert li.belief_propagation(network, P).choice.tolist() == [1, 0, 1]
    assert li.p7(network, P).problem.solve(solver="HIGHS") == pytest.approx(287.5)
    mean = sum(np.prod(np.take(P, c)) * li.mean_delay(network, P, c) for c in product(range(3), repeat=3))
    assert li.random_delay(network, P, P) == pytest.approx(mean) == 382.5


def test_damping_settles_a_ring_that_oscillates():
    ring = cc.SiteNetwork.from_links(
        [((j + k) % 3, j, 100 + 10 * j + k) for j in range(3) for k in (0, 1)], 700
    )
    options = {"mu": 0.05, "settings": Settings(max_iterations=60)}
    assert li.belief_propagation(ring, [3, 2], **options).stopped
    assert li.belief_propagation(ring, [3, 2], damping=0.5, **options).stopped is None


def test_a_lone_vote_is_drawn_from_the_users_message():
    network = cc.SiteNetwork.from_links([(k, k, 100) for k in range(4000)], 700)
    found = li.belief_propagation(network, [1, 3], heuristic=True, mu=0.004)
    assert found.choice.mean() == pytest.approx(1 / (1 + np.exp(-0.004 * 600 * 0.5)), abs=0.022)


def test_heuristic_bp_lies_between_bp_and_random_caching():
    means = {key: found.mean() for key, found in li.scenarios.experiment("2-case1", 6).items()}
    assert means["bp"] < means["heuristic-bp"] < means["orc"] < means["fprc"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: li.scenario("3"), "scenario"),
        (lambda: li.p7("network", P), "SiteNetwork"),
        (lambda: li.mean_delay(*li.scenario("1"), [4] * 8), "choice"),
        (lambda: li.random_delay(*li.scenario("1"), [1] * 4), "sum to 1"),
        (lambda: li.user_update([[0, 0, 0]], [1], P, fallback_delay=2, mu=1), "all zero"),
        (lambda: li.user_update([P] * 30, [1] * 30, P, fallback_delay=2, mu=1), "above the limit"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(cc.InputError, match=words):
        call()
