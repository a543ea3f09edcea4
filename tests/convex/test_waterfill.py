import cvxpy as cp
import numpy as np
import pytest

import cachecvx as cc
from cachecvx.convex.separable.engine import Engine
from cachecvx.convex.separable.waterfill import Kernel, project


def random_kernel(rng, count):
    weight = rng.random(count) ** 3 * (rng.random(count) < rng.choice([0.3, 1]))
    offset = 10 ** rng.uniform(-3, 4) * (1 + rng.random(count))
    price = rng.choice([0, 1]) * np.round(rng.normal(size=count), 1) / offset.mean() / 5
    budget = rng.choice([0, 1, count, rng.uniform(0, count), rng.integers(count + 1)])
    return Kernel(weight, 10 ** rng.uniform(-5, 0), offset, float(budget), price, bool(rng.integers(2)))


@pytest.mark.parametrize("count", [1, 2, 7, 300, 9000])
def test_the_kernel_meets_its_own_optimality_conditions(count):
    rng = np.random.default_rng(count)
    for _ in range(200 if count < 1000 else 40):
        kernel = random_kernel(rng, count)
        x, level = kernel.solve(rng.choice([None, rng.normal()]))
        gain = kernel.weight * kernel.offset / (kernel.slope * x + kernel.offset) ** 2
        pull, size = gain - kernel.price - level, 1e-9 * (gain + np.abs(kernel.price)).max() + 1e-300
        assert x.min() >= 0 and x.max() <= 1
        assert pull[x < 1].max(initial=0) <= size and pull[x > 0].min(initial=0) >= -size
        assert x.sum() <= kernel.budget + 1e-9 and (kernel.exactly or level >= 0)
        assert x.sum() == pytest.approx(kernel.budget, abs=1e-9) or (not kernel.exactly and level == 0)


def test_both_engines_agree():
    rng, engine = np.random.default_rng(0), Engine(check=True)
    for _ in range(40):
        kernel = random_kernel(rng, 25)
        engine.solve(Kernel(**vars(kernel) | {"offset": kernel.offset / kernel.offset.max(), "slope": 0.5}))
    assert engine.differences["subproblems"] == 40
    assert engine.differences["value"] < 1e-7 and engine.differences["multiplier"] < 1e-4


@pytest.mark.parametrize("exactly", [True, False])
def test_projection_matches_cvxpy(exactly):
    point, x = np.random.default_rng(1).normal(size=30), cp.Variable(30)
    limit = cp.sum(x) == 6.5 if exactly else cp.sum(x) <= 6.5
    cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [x >= 0, x <= 1, limit]).solve(solver="CLARABEL")
    np.testing.assert_allclose(project(point, 6.5, exactly), x.value, atol=1e-4)


def test_a_thin_even_spread_is_not_mistaken_for_a_kkt_point():
    model = cc.Placement(
        cc.Network(4, [cc.Tier(density=1, power=1, threshold=1, cache=0.1)]), cc.zipf(100_000, 1)
    )
    assert not model.evaluate(np.full((1, 100_000), 1e-6)).kkt.ok
