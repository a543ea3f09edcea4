import math

import numpy as np
import pytest
from scipy import optimize, stats

import cachecvx as cc

b = cc.papers.bharath

SECTION5 = {"density": 1e-5, "radius": 100, "miss_delay": 10, "delta": 0.02}
SECTION5 |= {"user_density": 1e-3, "watch_radius": 2000, "request_rate": 1 / 360}
FAMILY = {"sensitivity": 2, "width": 0.5}
FLOOR = 10 * math.exp(-math.pi / 10)


def setting(fraction=0.5, files=10, **changes):
    return b.Setting(**SECTION5 | {"files": files, "epsilon": fraction * FLOOR} | changes)


def distance(given):
    return 0.1 * given.omega / given.files


def near(value):
    return pytest.approx(value, rel=5e-8)


@pytest.mark.parametrize(
    ("exact", "accuracy", "alone", "pooled", "samples"),
    [
        (False, 0.018260067, 296.93339, 223.21968, 2428.6043),
        (True, 0.018765993, 281.14398, 201.65572, 2227.19935),
    ],
)
def test_reference_times(exact, accuracy, alone, pooled, samples):
    s = setting(exact=exact)
    assert (s.users, s.epsilon, distance(s)) == near((12566.371, 3.6520135, 0.0018260067))
    assert s.accuracy == near(accuracy)
    assert b.theorem2(s) == (near(alone), None)
    assert b.theorem3(s, source_samples=5000, distance=distance(s)).seconds == near(pooled)
    assert b.proposition1(s, distance=distance(s)) == near(samples)
    blend = b.theorem4(s, source_samples=1e5, distance=distance(s), blend_weight=0.5, blend_margin=0.02)
    assert blend.seconds == near(247.53276)
    assert b.equation9(s).seconds == near(296.75281)
    assert b.equation10(s).seconds == near(0.0022897593)
    assert b.equation9_safe(s).seconds == near(297.11403)


@pytest.mark.parametrize(
    ("dimension", "samples", "margin", "alone", "blended"),
    [(1, 20_000, 0.05, 1.4411395, 1.7162632), (4, 2500, 0.04, 7.2375997, 13.973695)],
)
def test_reference_parametric_times(dimension, samples, margin, alone, blended):
    s, family = setting(0.6), FAMILY | {"dimension": dimension}
    source = {"source_samples": samples, "parameter_distance": 0.1, "parameter_weight": 0.5}
    assert b.theorem5(s, **family).seconds == near(alone)
    assert b.theorem6(s, **family, **source, parameter_margin=margin).seconds == near(blended)


@pytest.mark.parametrize(
    ("fraction", "last", "samples"), [(0.4, 46, 3795), (0.5, 57, 2429), (0.6, 68, 1686), (0.8, 89, 948)]
)
def test_reference_crossovers(fraction, last, samples):
    def wins(s):
        return b.theorem3(s, source_samples=1e5, distance=distance(s)).seconds <= b.theorem2(s).seconds

    for exact in (True, False):
        assert [wins(setting(fraction, files, exact=exact)) for files in (last, last + 1)] == [True, False]
    s = setting(fraction, exact=False)
    assert round(b.proposition1(s, distance=distance(s))) == samples


@pytest.mark.parametrize(
    ("exponent", "sums"),
    [
        (0.5, [0.67575506, 1.28030335, 1.45920744]),
        (0.8, [0.70097394, 1.73440001, 2.81099455]),
        (1, [0.70479405, 1.85882272, 3.59166932]),
    ],
)
def test_reference_sensitivities(exponent, sums):
    assert [b.assumption1(files, exponent, exponent) for files in (10, 1000, 10**6)] == near(sums)


@pytest.mark.parametrize("files", [1, 3, 10, 200])
def test_sensitivity_is_the_largest_finite_difference(files):
    grid = np.linspace(0.3, 2, 3001)
    laws = np.arange(1.0, files + 1) ** -grid[:, None]
    slopes = np.abs(np.diff(laws / laws.sum(axis=1, keepdims=True), axis=0)).sum(axis=1) / (grid[1] - grid[0])
    assert b.assumption1(files, 0.3, 2) == pytest.approx(slopes.max(), rel=1e-4)


def test_theorem2_is_where_the_summed_bound_reaches_delta():
    s = setting(epsilon=40, watch_radius=70)
    people, requests = np.arange(80), np.arange(2500)

    def bound(seconds):
        law = stats.poisson.pmf(people, s.users) @ stats.poisson.pmf(
            requests, people[:, None] * seconds / 360
        )
        return 20 * law @ np.exp(-2 * s.accuracy**2 * requests)

    assert b.theorem2(s).seconds == pytest.approx(optimize.brentq(lambda t: bound(t) - 0.02, 1, 6000))


def test_proposition1_and_the_safe_form_on_random_settings():
    rng = np.random.default_rng(0)
    for _ in range(200):
        s = setting(10 ** rng.uniform(-2, 1), rng.integers(1, 500), watch_radius=10 ** rng.uniform(1.9, 3.5))
        assert b.equation9_safe(s).seconds >= b.theorem2(s).seconds
        far = min(rng.uniform(0.05, 0.9) * s.accuracy, 1)
        least = math.ceil(b.proposition1(s, distance=far))
        before, after = (b.theorem3(s, source_samples=m, distance=far).seconds for m in (least - 1, least))
        assert after <= b.theorem2(s).seconds * (1 + 1e-12) and before > b.theorem2(s).seconds * (1 - 1e-12)


def test_a_result_that_gives_no_time_says_why():
    s, blend = setting(), {"source_samples": 10, "distance": 0, "blend_weight": 0.5, "blend_margin": 0.01}
    for found, words in [
        (b.theorem2(setting(watch_radius=20)), "users watched"),
        (b.equation9_safe(setting(watch_radius=20)), "users watched"),
        (b.theorem3(s, source_samples=10**9, distance=0.5), "distance is below"),
        (b.theorem4(s, **blend), "source samples"),
        (b.theorem4(s, **blend | {"blend_margin": 1}), "blend_margin is below"),
        (b.theorem4(s, **blend | {"distance": 1}), "distance is below"),
    ]:
        assert found.seconds == math.inf and words in found.reason
    assert b.proposition1(s, distance=0.5) == math.inf
    assert b.theorem3(setting(watch_radius=20), source_samples=10**6, distance=0).seconds == 0
