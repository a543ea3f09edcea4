import numpy as np
import pytest
from scipy import special

import cachecvx as cc
from cachecvx.papers import li
from cachecvx.papers.li.outage import coefficients
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.simulation.outage import simulate_degrees, simulate_delay, simulate_outage

FIG4 = {"alpha": 4, "threshold": 0.03}
WEIGHTS = li.group(cc.zipf(100, 0.5), 5).popularity.weights


def test_reference_coefficients_and_groups():
    slope, c = coefficients(**FIG4)
    assert (c, slope + c - 1) == pytest.approx((0.27206990, 0.029705287), abs=1e-8)
    assert WEIGHTS[[0, -1]] == pytest.approx([0.17384290, 0.02717195], abs=1e-8)


@pytest.mark.parametrize(
    ("optimised", "used", "expected"),
    [
        (True, 9, [0.39381339, 0.20114187, 0.05382671, 0.02717195, 0.76093803]),
        (False, 20, [0.17384290, 0.09625419, 0.09899671, 0.02464914, 0.79271451]),
    ],
)
def test_reference_shares_and_outages(optimised, used, expected):
    x = li.p25(WEIGHTS, **FIG4).closed_form() if optimised else WEIGHTS
    outage = WEIGHTS * li.outage_bound(x, **FIG4)
    assert np.count_nonzero(x) == used
    assert [x[0], x[1], outage[0], outage[-1], outage.sum()] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_closed_form_is_the_solvers_optimum(seed):
    rng = np.random.default_rng(seed)
    weights = np.append(rng.random(12) ** 3 * (rng.random(12) < 0.8), 1)
    problem = li.p25(weights, alpha=rng.uniform(2.2, 6), threshold=10 ** rng.uniform(-3, 1))
    assert problem.solve().value == pytest.approx(problem.value(problem.closed_form()), abs=1e-8)
    assert problem.check().ok


@pytest.mark.parametrize(("threshold", "degree"), [(0.03, 3.6755260), (0.1, 2.0131685), (0.2, 1.4235251)])
def test_reference_degrees(threshold, degree):
    found = li.mean_degrees(alpha=4, threshold=threshold, density=1, user_density=3)
    assert found == pytest.approx((degree, 3 * degree), rel=1e-7)


@pytest.mark.parametrize("density", [1e-12, 2e-6, 1.0])
def test_degrees_with_noise_are_an_error_function_at_alpha_4(density):
    c, root = np.pi * np.sqrt(0.2) / 2, np.sqrt(0.2 * 1e-10 / 2) / (np.pi * density)
    exact = np.sqrt(np.pi) / (2 * root) * special.erfcx(c / (2 * root))
    assert li.mean_degrees(alpha=4, threshold=0.2, density=density, noise=1e-10)[0] == pytest.approx(
        exact, rel=1e-9
    )


@pytest.mark.parametrize(("alpha", "threshold", "noise"), [(2.5, 0.05, 0), (3, 2, 1e-7), (5, 0.01, 1e-11)])
def test_degrees_agree_with_simulation(alpha, threshold, noise):
    setting = {"alpha": alpha, "threshold": threshold, "noise": noise, "density": 3e-6, "user_density": 1e-5}
    (user, station), found = li.mean_degrees(**setting), simulate_degrees(**setting)
    assert user in found.user and station in found.station


@pytest.mark.parametrize(("alpha", "threshold"), [(2.5, 0.05), (4, 0.03), (4, 2)])
def test_the_bound_is_exact_for_the_nearest_holder(alpha, threshold):
    setting, weights, x = {"alpha": alpha, "threshold": threshold}, [0.6, 0.3, 0.1], [0.7, 0.3, 0]
    bound = weights @ li.outage_bound(x, **setting)
    assert bound in simulate_outage(weights, x, nearest=True, **setting)
    assert simulate_outage(weights, x, **setting).high < bound + (0.02 if threshold > 1 else 0)


def test_above_0_db_a_user_has_one_link_at_most_so_outage_follows_from_the_degree():
    setting = {"alpha": 4, "threshold": 1.5, "noise": 1e-10, "density": 2e-6}
    assert 1 - 0.5 * li.mean_degrees(**setting)[0] in simulate_outage([1], [0.5], **setting)


def test_the_simulated_delay_is_that_of_users_deep_inside_a_large_network():
    rng, x, delays = np.random.default_rng(0), [0.7, 0.3], []
    for seed in range(150):
        stations, users = rng.uniform(-3e3, 3e3, (rng.poisson(720), 2)), rng.uniform(-1e3, 1e3, (40, 2))
        network = cc.SiteNetwork.from_positions(stations, users, seed=seed)
        delays.append(li.random_delay(network, [3, 1], x))
    found, other = simulate_delay([3, 1], x, alpha=4, threshold=0.1, noise=1e-10), Estimate.of_mean(delays)
    assert abs(found.mean - other.mean) < np.hypot(found.high - found.mean, other.high - other.mean) < 15


def test_groups_follow_popularity_and_the_last_may_be_short():
    popularity, members = li.group({"e": 1, "a": 5, "c": 3, "b": 4, "d": 2}, 2)
    assert members == [["a", "b"], ["c", "d"], ["e"]]
    assert popularity.items == ("a +1", "c +1", "e")
    assert popularity.weights == pytest.approx(np.array([9, 5, 1]) / 15)
    assert li.group(cc.zipf(7, 1), 4).popularity.items == ("1–4", "5–7")
    assert li.group(cc.zipf(7, 1), 1e30).popularity.items == ("1–7",)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: li.p25([1, 2], alpha=2, threshold=1), "alpha"),
        (lambda: li.outage_bound([1.5], **FIG4), "at most 1"),
        (lambda: li.mean_degrees(density=0, **FIG4), "density"),
        (lambda: li.group([1, 2], 0), "group_size"),
        (lambda: simulate_outage([1, 2], [1], **FIG4), "x must"),
        (lambda: simulate_outage([1], [1], trials=1e12, **FIG4), "trials"),
        (lambda: simulate_outage([1], [1], alpha=3, threshold=1e-12), "threshold"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(cc.InputError, match=words):
        call()
