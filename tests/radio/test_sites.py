import math
import tracemalloc

import numpy as np
import pytest

import cachecvx as cc
from cachecvx.radio import channel
from cachecvx.radio.records import Positions


def links(network):
    return {
        (network.stations[k], network.users[j]): delay
        for k, j, delay in zip(network.link_station, network.link_user, network.link_delay, strict=True)
    }


@pytest.mark.parametrize(("threshold", "delay"), [(0.03, 2344.9772), (0.1, 727.25409), (0.2, 380.17840)])
def test_the_fallback_is_as_slow_as_a_link_at_the_threshold(threshold, delay):
    assert cc.SiteNetwork.random(2, 2, 100, threshold=threshold).fallback_delay == pytest.approx(
        delay, rel=1e-7
    )


def test_links_are_those_of_the_sinr_formula():
    stations, users = np.random.default_rng(0).uniform(0, 900, (2, 12, 2))
    expected = {}
    for j, user in enumerate(users):
        power = [3 * math.dist(user, station) ** -3.5 for station in stations]
        for k, signal in enumerate(power):
            if (sinr := signal / (sum(power[:k] + power[k + 1 :]) + 1e-9)) >= 0.05:
                expected[str(k + 1), str(j + 1)] = 1e9 / (1e7 * math.log2(1 + sinr))
    radio = {"alpha": 3.5, "power": 3, "noise": 1e-9, "threshold": 0.05, "fading": False}
    assert links(cc.SiteNetwork.from_positions(stations, users, **radio)) == pytest.approx(
        expected, rel=1e-12
    )


def test_fading_is_rayleigh():
    users = np.tile([400.0, 0.0], (20_000, 1))
    network = cc.SiteNetwork.from_positions([[0, 0]], users, threshold=1)
    assert len(network.link_user) / 20_000 == pytest.approx(math.exp(-1e-10 * 400**4 / 2), abs=0.012)


def test_the_seed_alone_decides_a_network(monkeypatch):
    first = links(cc.SiteNetwork.random(20, 30, 800, seed=3))
    assert links(cc.SiteNetwork.random(20, 30, 800, seed=4)) != first
    monkeypatch.setattr(channel, "_BLOCK", 50)
    assert links(cc.SiteNetwork.random(20, 30, 800, seed=3)) == first


def test_a_user_may_stand_on_a_station():
    network = cc.SiteNetwork.from_positions([[0, 0], [1e5, 0]], [[0, 0]], noise=0, fading=False)
    assert links(network) == pytest.approx({("1", "1"): 100 / math.log2(1e20)}, rel=1e-12)


def test_a_large_network_is_never_held_densely():
    tracemalloc.start()
    cc.SiteNetwork.random(2_000, 10_000, 10_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2_000 * 10_000 * 8 / 3


@pytest.mark.parametrize("longitude", [10.0, 179.995])
def test_degrees_become_metres(longitude):
    """At latitude 60 a degree is 55,800 m eastwards and 111,412 m northwards."""
    east = (longitude + 0.01 + 180) % 360 - 180
    station = Positions(["s"], np.array([[longitude, 60]]), geographic=True)
    users = Positions(["east", "north"], np.array([[east, 60], [longitude, 60.005]]), geographic=True)
    network = cc.SiteNetwork.from_positions(station, users, fading=False)
    flat = cc.SiteNetwork.from_positions([[0, 0]], [[558.0, 0], [0, 557.06]], fading=False)
    assert network.user_positions == pytest.approx(flat.user_positions, abs=0.1)
    assert network.link_delay == pytest.approx(flat.link_delay, rel=1e-4)


def test_measured_links_keep_their_names_and_say_what_changed():
    network = cc.SiteNetwork.from_links(
        [("b", "007", 4), ("a", "007", 3), ("b", "007", 6), ("c", "7", 11)], 10
    )
    assert (network.stations, network.users) == (("b", "a", "c"), ("007", "7"))
    assert list(links(network).items()) == [(("a", "007"), 3), (("b", "007"), 5)]
    assert len(network.notes) == 2


GEOGRAPHIC = Positions(["s"], np.array([[10.0, 50.0]]), geographic=True)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda n: n.random(0, 4, 600), "sites.stations"),
        (lambda n: n.random(1e12, 4, 600), "above the limit"),
        (lambda n: n.random(100_000, 1_000_000, 600), "stations × users"),
        (lambda n: n.random(8, 4, -1), "sites.side"),
        (lambda n: n.random(8, 4, 600, treshold=1), "Did you mean 'threshold'"),
        (lambda n: n.random(8, 4, 600, noise=-1), "sites.noise"),
        (lambda n: n.random(8, 4, 600, fading="no"), "sites.fading"),
        (lambda n: n.from_positions([1, 2], [[0, 0]]), "sites.stations"),
        (lambda n: n.from_positions([[0, 0]], [[0, np.nan]]), "sites.users"),
        (lambda n: n.from_positions(GEOGRAPHIC, [[0, 0]]), "both"),
        (lambda n: n.from_links([], 5), "sites.links"),
        (lambda n: n.from_links([("a", "u")], 5), "triples"),
        (lambda n: n.from_links([("a", "u", -1)], 5), "delays"),
        (lambda n: n.from_links([("a", "u", 1)], 0), "fallback_delay"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(cc.InputError, match=words):
        build(cc.SiteNetwork)
