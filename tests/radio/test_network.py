import numpy as np
import pytest
from networks import random_network
from scipy import integrate
from support import wen_network

import cachecvx as cc
from cachecvx.papers.success import TierSuccess


def test_reference_coefficients():
    assert cc.interference(cc.db(-4), 3) == pytest.approx((0.42237447, 1.30876392), abs=1e-8)
    assert cc.interference(1e12, 4)[0] == pytest.approx(1e-12 / 3, rel=1e-9)
    assert cc.dbm(30) == pytest.approx(1)


@pytest.mark.parametrize("alpha", [2.01, 2.5, 3, 4, 8])
@pytest.mark.parametrize("decibels", [-60, -40, -3, 0, 3, 40, 60])
def test_w_equals_its_integral(alpha, decibels):
    tau = cc.db(decibels)
    expected = integrate.quad(
        lambda s: np.exp(s) / (1 + tau * np.exp(-s * alpha / 2)), -50, 0, epsabs=0, limit=200
    )[0]
    assert cc.interference(tau, alpha)[0] == pytest.approx(expected, rel=1e-7)


def test_everything_cached_is_the_classic_coverage():
    network = cc.Network(4, [cc.Tier(density=d, power=p, threshold=1, cache=3) for d, p in ((1, 9), (7, 1))])
    assert network.hit_probability(np.ones((2, 3)), [3, 2, 1]) == pytest.approx(1 / (1 + np.pi / 4))


def test_derivatives_match_differences():
    rng = np.random.default_rng(0)
    network, x, h = random_network(rng, 3, 30, (-10, 10)), rng.random((3, 5)), 1e-6
    for m, step in enumerate(h * np.eye(3)[:, :, None]):
        slope = (network.success(x + step) - network.success(x - step)) / (2 * h)
        np.testing.assert_allclose(np.subtract(*network.derivatives(x))[m], slope, atol=1e-8)
        bend = np.subtract(*network.derivatives(x + step)) - np.subtract(*network.derivatives(x - step))
        np.testing.assert_allclose(TierSuccess.of(network).hessians(x)[m], bend / (2 * h), atol=1e-7)


def test_association_and_distance_are_distributions():
    network, x = wen_network(), np.array([[0.5, 0.0], [0.2, 0.0]])
    np.testing.assert_allclose(network.association(x).sum(axis=0), [1, 0])
    assert integrate.quad(lambda r: network.distance_density(x, 1, 0, r), 0, np.inf)[0] == pytest.approx(1)
    with pytest.raises(cc.InputError, match="never stores"):
        network.distance_density(x, 0, 1, 1.0)


def test_backhaul_delay():
    assert cc.backhaul_delay([0, 0.5, 1], stations_per_gateway=10, c1=10, c2=100) == pytest.approx(
        [238, 137, 100]
    )


def test_multicast_thresholds_follow_the_caches():
    tiers = [cc.Tier(density=1, power=1, cache=k) for k in (55, 0)]
    assert cc.Network(4, tiers, rate=4e4, bandwidth=2e7).thresholds == pytest.approx(
        [2**0.11 - 1, 2**0.002 - 1]
    )


GOOD = {"density": 1, "power": 1, "threshold": 1, "cache": 1}


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: cc.Network(2, [cc.Tier(**GOOD)]), "alpha"),
        (lambda: cc.Network(3, []), "tiers"),
        (lambda: cc.Network(3, [cc.Tier(**GOOD)] * 33), "limit"),
        (lambda: cc.Network(3, [cc.Tier(**GOOD, name="a")] * 2), "more than once"),
        (lambda: cc.Network(3, [cc.Tier(**GOOD)], rate=1, bandwidth=1), "conflicts"),
        (lambda: cc.Network(3, [cc.Tier(**GOOD | {"threshold": None})], rate=1), "bandwidth"),
        (lambda: cc.Tier(**GOOD | {"cache": -1}), "cache"),
        (lambda: cc.Tier(**GOOD | {"power": np.nan}), "power"),
        (lambda: cc.Tier(**GOOD | {"density": "3"}), "density"),
        (lambda: cc.Popularity([]), "empty"),
        (lambda: cc.Popularity([0, 0]), "all zero"),
        (lambda: cc.Popularity([1, -1]), "entry 2"),
        (lambda: cc.zipf(1e12, 1), "limit"),
        (lambda: cc.zipf(2.5, 1), "whole"),
    ],
)
def test_bad_input_names_its_field(build, named):
    with pytest.raises(cc.InputError, match=named):
        build()
