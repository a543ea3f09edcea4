from itertools import combinations, product

import numpy as np
import pytest
from scipy import integrate

import cachecvx as cc
from cachecvx.radio import caches
from cachecvx.radio.simulation.multicast import simulate_multicast

cui = cc.papers.cui


def figure3(sizes=(6, 4)):
    tiers = [
        cc.Tier(density=5e-7, power=10**1.5, cache=sizes[0]),
        cc.Tier(density=3e-6, power=1, cache=sizes[1]),
    ]
    return cc.Network(4, tiers, rate=35e4, bandwidth=2e7)


@pytest.mark.parametrize(
    ("snr", "users", "expected"),
    [(100, 1e-5, 0.4346156), (120, 3e-5, 0.4290899), (140, 1e-4, 0.4010235), (250, 10, 0.3881167)],
)
def test_reference_values(snr, users, expected):
    found = cui.theorem1(figure3(), cc.zipf(24, 1), None, user_density=users, noise=cc.db(-snr))
    assert found.sum() == pytest.approx(expected, abs=1e-7)


def enumerated(network, a, designs, users, noise):
    """Cui's (10), term by term."""
    x = np.array([[sum(p for p, files in design if n in files) for n in range(len(a))] for design in designs])
    total = 0.0
    for j, design in enumerate(designs):
        lam, ratio = network.densities, np.sqrt(network.powers[1 - j] / network.powers[j])
        reach = lam[j] * x[j] + lam[1 - j] * x[1 - j] * ratio
        for p, files in design:
            for n in files:
                others = [m for m in files if m != n]
                idle = (1 + a[others] * users / (3.5 * reach[others])) ** -3.5
                for asked in product((0, 1), repeat=len(others)):
                    tau = 2 ** ((1 + sum(asked)) * network.rate / network.bandwidth) - 1
                    w, v = cc.interference(tau, 4)
                    crowd = np.pi * (w * reach[n] + v * (lam[j] + lam[1 - j] * ratio))
                    haze = tau * noise / network.powers[j]
                    area = integrate.quad(
                        lambda d, c=crowd, h=haze: d * np.exp(-c * d**2 - h * d**4), 0, 3e4
                    )[0]
                    total += a[n] * p * np.prod(np.where(asked, 1 - idle, idle)) * 2 * np.pi * lam[j] * area
    return total


@pytest.mark.parametrize("uniform", [True, False])
def test_the_recursions_equal_enumeration(uniform):
    network, a = figure3((3, 2)), cc.zipf(5, 0.8).weights
    x = np.array([[1, 0.9, 0.5, 0.35, 0.25], [0.2, 0.7, 0.6, 0.5, 0]])
    every = [[(0.1, files) for files in combinations(range(5), k)] for k in (3, 2)]
    designs = (
        every if uniform else [[(p, files.tolist()) for p, files in caches.combinations(row)] for row in x]
    )
    found = cui.theorem1(network, a, None if uniform else x, user_density=8e-6, noise=1e-10).sum()
    assert found == pytest.approx(enumerated(network, a, designs, 8e-6, 1e-10), rel=1e-8)


@pytest.mark.parametrize(("users", "noise"), [(0, 1e-10), (1e-5, 1e-11), (1.0, 0)])
def test_theorem1_lies_in_its_simulation(users, noise):
    network, popularity = figure3(), cc.zipf(24, 1)
    x = cc.Placement(network, popularity, capacity="exactly").solve().placement
    found = simulate_multicast(network, popularity, x, user_density=users, noise=noise, trials=6000, seed=1)
    assert cui.theorem1(network, popularity, x, user_density=users, noise=noise).sum() in found


@pytest.mark.parametrize("row", [[1, 0.9, 0.5, 0, 0.35, 0.25], [0.1] * 10, [0.3, 0.9, 0.3], [0, 0], [1, 1]])
def test_drawn_caches_have_distinct_files_and_the_right_marginals(row):
    drawn = cc.draw_caches(row, 5000, seed=3)
    assert all(len(set(each)) == len(each) for each in drawn)
    assert {len(each) for each in drawn} <= {np.floor(sum(row) + 1e-9), np.ceil(sum(row) - 1e-9)}
    np.testing.assert_allclose(np.bincount(np.concatenate(drawn), minlength=len(row)) / 5000, row, atol=0.025)
    assert all(np.array_equal(a, b) for a, b in zip(drawn, cc.draw_caches(row, 5000, seed=3), strict=True))
    exact = sum(p * np.isin(np.arange(len(row)), files) for p, files in caches.combinations(row))
    np.testing.assert_allclose(exact, row, atol=1e-12)
