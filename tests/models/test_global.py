import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from networks import random_case, random_network, ye_network
from peer import ipopt
from support import assert_feasible, random_placement, ready

import cachecvx as cc
from cachecvx.convex.separable.branching import Tree
from cachecvx.convex.separable.merged import Catalogue
from cachecvx.papers.edges import Edges
from cachecvx.papers.tiers import Tiers


def test_yes_example_is_closed_and_the_papers_point_is_not_optimal():
    model = ready("ye-perfect")
    best, local = model.solve(), model.solve("block-sca")
    assert (best.method, best.status, local.status) == ("global", "optimal", "stationary")
    assert 0.33352521 - 1e-8 <= best.bound <= 0.3335257 and local.bound == best.bound
    assert local.gap == pytest.approx(1 - 0.333309 / 0.3335252, rel=1e-3)
    assert model.solve("block-sca", bound=False).bound is None
    assert "x" not in vars(model), "no cvxpy variable is built unless it is used"


def test_gaps_on_a_hundred_random_networks():
    gaps = []
    for seed in range(100):
        network, popularity, capacity, _ = random_case(seed)
        model = cc.Placement(network, popularity, capacity=capacity)
        result = model.solve()
        assert_feasible(model, result.placement)
        assert (result.status == "optimal") == (result.gap <= 1e-6)
        gaps.append(result.gap)
    assert np.median(gaps) <= 1e-6 and max(gaps) <= 1e-4


@pytest.mark.parametrize("seed", range(30))
def test_no_point_of_a_box_above_a_floor_beats_the_edges(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, int(rng.integers(2, 4)), 30, (-15, 10) if seed % 2 else (-30, 30))
    tiers, count = len(network.tiers), 12
    low = rng.random((tiers, count)) * rng.integers(2, size=(tiers, count)) / 2
    high = np.where(rng.random((tiers, count)) < 0.6, 1, low + rng.random((tiers, count)) / 2)
    floors = np.where(
        rng.random(count) < 0.8, network.success(low + (high - low) * rng.random(low.shape)), -np.inf
    )
    weights = rng.random(count) ** 4
    prices = np.abs(np.subtract(*network.derivatives((low + high) / 2))) * rng.normal(1, 0.3, low.shape)
    values, best = Edges(network, low, high, floors).best(weights, np.arange(count), prices)
    for n in range(count):
        t = low[:, [n]] + (high - low)[:, [n]] * rng.uniform(-0.3, 1.3, (tiers, 20_000)).clip(0, 1)
        success = network.success(t)
        assert values[n] >= (weights[n] * success - prices[:, n] @ t)[success >= floors[n]].max() - 1e-14
    size = network.success(best) + np.abs(prices).sum(axis=0)
    assert np.all(
        np.abs(values - weights * network.success(best) + (prices * best).sum(axis=0)) <= 1e-3 * size
    )
    assert np.all(network.success(best) >= floors * (1 - 1e-3))


@pytest.mark.parametrize("seed", range(30))
def test_no_point_of_the_cube_beats_the_edges(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, int(rng.integers(1, 5)), 30)
    tiers = len(network.tiers)
    t = np.hstack(
        [
            rng.random((tiers, 3000)) ** 4,
            np.where(
                rng.random((tiers, 20_000)) < 0.7,
                rng.integers(2, size=(tiers, 20_000)),
                rng.random((tiers, 20_000)) ** 3,
            ),
        ]
    )
    weights = np.append(rng.random(8), 0)
    prices = np.subtract(*network.derivatives(rng.random((tiers, 1)) ** 3))[:, 0] * rng.normal(
        0.5, 0.5, tiers
    )
    edges = Edges(network, np.zeros((tiers, 1)), np.ones((tiers, 1)), np.array([-np.inf]))
    values, best = edges.best(weights, np.zeros(len(weights), dtype=int), prices[:, None])
    assert np.all(values >= (np.outer(weights, network.success(t)) - prices @ t).max(axis=1) - 1e-15)
    np.testing.assert_allclose(
        values, weights * network.success(best) - prices @ best, atol=2e-7 * network.success(t).max()
    )


def test_merging_keeps_the_mass_and_only_raises_a_convex_sum():
    weights = cc.zipf(50_000, 0.9).weights
    catalogue = Catalogue(weights, np.ones(50_000), np.zeros(50_000, dtype=int))
    for files in (catalogue.coarse, catalogue.fine):
        assert len(files) < 25_000
        assert (files.sizes.sum(), files.sizes @ files.ratios) == pytest.approx((50_000, 1))
        assert all(
            files.sizes @ np.maximum(files.ratios, c) >= np.maximum(weights, c).sum() * (1 - 1e-12)
            for c in weights[::999]
        )


@pytest.mark.parametrize("seed", range(24))
def test_neither_ipopt_nor_random_starts_beat_the_bound(seed):
    rng = np.random.default_rng(seed)
    files = int(rng.integers(4, 40))
    network = random_network(rng, int(rng.integers(2, 5)), files, (-40, 40) if seed % 3 == 0 else (-25, 10))
    model = cc.Placement(
        network, cc.zipf(files, rng.uniform(0, 1.5)), capacity=["exactly", "at-most"][seed % 2]
    )
    bound = model.solve("global").bound
    starts = [random_placement(rng, model) for _ in range(8)]
    rivals = [model.solve("block-sca", start=x, bound=False, max_iterations=30).value for x in starts]
    assert max(*rivals, ipopt(model).value) <= bound


@pytest.mark.parametrize("seed", range(24))
def test_enumeration_of_tiny_cases_stays_below_the_branched_bound(seed):
    rng = np.random.default_rng(seed)
    caches, exactly = rng.choice([0.5, 1, 1.5, 2], 2), bool(seed % 2)
    levels = (rng.uniform(-5, 40 if seed % 3 == 0 else 10), rng.uniform(-40, -5))
    tiers = [
        cc.Tier(density=10 ** rng.uniform(-1, 1), power=1, threshold=cc.db(t), cache=k)
        for t, k in zip(levels, caches, strict=True)
    ]
    model = cc.Placement(cc.Network(4, tiers), rng.random(3), capacity="exactly" if exactly else "at-most")
    grid = np.array(list(product(np.linspace(0, 1, 25 if exactly else 9), repeat=3)))
    rows = [
        grid[np.isclose(grid.sum(axis=1), k) if exactly else grid.sum(axis=1) <= k + 1e-9] for k in caches
    ]
    pairs = np.stack(np.broadcast_arrays(rows[0][:, None], rows[1][None])).reshape(2, -1)
    best = (model.network.success(pairs).reshape(-1, 3) @ model.popularity.weights).max()
    result = model.solve("global")
    assert best <= result.bound and result.value >= best * (1 - 1e-6)


def test_branching_closes_a_true_duality_gap():
    tiers = [
        cc.Tier(density=d, power=1, threshold=cc.db(t), cache=k) for d, t, k in ((46, 7, 19), (54, -12, 2))
    ]
    given = cc.Network(4, tiers), cc.zipf(100, 1)
    result, unbranched = cc.Placement(*given).solve(), Tree.of(Tiers.of(*given, exactly=False).program)
    assert unbranched.bound / result.value - 1 > 1e-5 and 0 <= result.bound / result.value - 1 <= 1e-6


@pytest.mark.parametrize(("tiers", "bounded"), [(6, True), (8, True), (9, False)])
def test_many_tiers(tiers, bounded):
    network = random_network(np.random.default_rng(1), tiers, 120, (-15, 5))
    result = cc.Placement(network, cc.zipf(120, 0.7)).solve()
    assert result.kkt.ok
    if bounded:
        assert result.gap < 1e-4
    else:
        assert (result.status, result.bound) == ("stationary", None) and "no bound" in result.notes[-1]


def test_a_large_catalogue_with_many_ties():
    counts = np.random.default_rng(0).multinomial(400_000, cc.zipf(60_000, 0.8).weights)
    result = cc.Placement(ye_network(60_000), counts, capacity="exactly").solve()
    assert result.status == "optimal" and result.kkt.ok
    assert cc.Placement(
        ye_network(20_000), cc.zipf(20_000, 0.55), capacity="exactly"
    ).solve().value == pytest.approx(0.353026, abs=1e-6)


def test_the_search_is_unharmed_by_an_earlier_use_of_highs():
    """HiGHS fixes its number of threads once in a process, and fails a later solve that asks for another."""
    code = (
        "import cvxpy as cp, cachecvx as cc\n"
        "x = cp.Variable(integer=True)\n"
        "cp.Problem(cp.Minimize(x), [x >= 0.5]).solve(solver='HIGHS', threads=2)\n"
        "print(cc.load_problem('ye-perfect').solve().status)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "optimal"


@pytest.mark.parametrize("seed", [750, 976])
def test_a_narrow_window_of_files_is_rounded_to_fill_its_cache(seed):
    network, popularity, capacity, _ = random_case(seed)
    assert cc.Placement(network, popularity, capacity=capacity).solve().status == "optimal"
