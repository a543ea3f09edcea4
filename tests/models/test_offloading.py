import json
import math

import cvxpy as cp
import numpy as np
import pytest

import cachecvx as cc
from cachecvx.cli.main import run
from cachecvx.radio.simulation.offloading import simulate_offloading

NETWORK = {"density": 1e-4, "radius": 100, "cache": 4, "miss_delay": 10}


def build(popularity=None, reach=math.pi, cache=4, miss_delay=10):
    popularity = cc.zipf(12, 0.8) if popularity is None else popularity
    return cc.Offloading(popularity, density=reach / math.pi, radius=1, cache=cache, miss_delay=miss_delay)


def directly(extra=lambda x: [], term=lambda x: 0):
    """The default model, written straight in cvxpy."""
    x = cp.Variable(12, nonneg=True)
    loss = 10 * cc.zipf(12, 0.8).weights @ cp.exp(math.pi * (cp.power(1 - x, 4) - 1))
    problem = cp.Problem(cp.Minimize(loss + term(x)), [cp.sum(x) == 1, *extra(x)])
    problem.solve(solver="CLARABEL")
    return problem.value, x.value


@pytest.mark.parametrize("cache", [1, 2, 7, 100, 1024, 1025, 2000])
@pytest.mark.parametrize("reach", [math.pi / 10, 3, 20])
def test_closed_form_equals_cvxpy_with_zeros(cache, reach):
    weights = np.random.default_rng(cache).multinomial(150, cc.zipf(60, 1.0).weights)
    assert (weights == 0).any()
    model = build(weights, reach, cache)
    closed, conic = model.solve(), model.solve("conic")
    assert (closed.method, closed.status, conic.status) == ("closed-form", "optimal", "optimal")
    assert closed.value == pytest.approx(conic.value, rel=1e-7, abs=0)
    assert closed.kkt.residual < 1e-9
    assert not closed.placement[0, weights == 0].any()


@pytest.mark.parametrize("weights", [[1], [0, 3, 0], [1, 1, 1], [1, 1e-6], np.arange(5000.0) % 7])
@pytest.mark.parametrize(("reach", "cache"), [(1e-9, 1), (1e-9, 3), (3, 1), (3, 10**6), (500, 2), (9e4, 5)])
def test_closed_form_at_the_extremes(weights, reach, cache):
    result = build(weights, reach, cache).solve()
    assert result.status == "optimal" and result.kkt.ok
    assert result.placement.sum() == pytest.approx(1, abs=1e-12)


def test_a_share_too_small_for_a_float_is_proved_by_the_gap():
    result = build([1, 1e-300], reach=500, cache=2).solve()
    assert result.status == "optimal" and result.gap < 1e-12
    assert result.value == pytest.approx(10 * math.exp(-500), rel=1e-12, abs=0)


def test_order_and_names_are_kept():
    ranked = build([5, 3, 1]).solve()
    mixed = build({"c": 1, "a": 5, "b": 3}).solve(check=True)
    assert mixed.items == ("c", "a", "b")
    assert mixed.placement[0] == pytest.approx(ranked.placement[0, [2, 0, 1]])
    assert mixed.check["subproblems"] == 1
    assert max(mixed.check["point"], mixed.check["value"], mixed.check["multiplier"]) < 1e-4


def test_a_flat_loss_is_pointed_out():
    result = build([5, 3], cache=1000).solve("conic")
    assert result.status == "optimal" and not result.kkt.ok
    assert "too flat" in result.notes[0]


def test_baselines_are_judged_against_the_optimum():
    found = build().compare().results
    for name in ("proportional", "uniform"):
        assert found[name].status == "feasible"
        assert found[name].bound == pytest.approx(found["closed-form"].value)
    assert found["uniform"].value == pytest.approx(10 * math.exp(-math.pi * (1 - (11 / 12) ** 4)))


def test_constraints_and_terms_match_a_direct_model():
    model = build()
    model.subject_to(model.x[0, :2] <= 0.1, name="licence").subject_to(cc.Ban([5]))
    model.add_objective(3 * cp.sum_squares(model.x))
    result = model.solve()
    value, x = directly(lambda x: [x[:2] <= 0.1, x[4] == 0], lambda x: 3 * cp.sum_squares(x))
    assert (result.method, result.status) == ("conic", "optimal")
    assert result.value == pytest.approx(value, rel=1e-7)
    assert result.placement[0] == pytest.approx(x, abs=1e-4)
    assert result.cost == pytest.approx(value - directly(term=lambda x: 3 * cp.sum_squares(x))[0], abs=1e-6)
    assert result.binding == {"ban": True, "licence": True}
    assert model.evaluate(result.placement).value == pytest.approx(result.value)
    for method in ("closed-form", "uniform"):
        with pytest.raises(cc.InputError, match="cannot honour"):
            model.solve(method)


@pytest.mark.parametrize(
    ("reach", "cache", "miss_delay"), [(3, 4, 10), (3, 4, 1e-7), (40, 10, 10), (3, 1, 1e5)]
)
def test_multiplier_is_the_slope_of_the_optimum(reach, cache, miss_delay):
    def capped(limit):
        model = build(None, reach, cache, miss_delay)
        return model.subject_to(model.x[0, 0] <= limit, name="cap").solve()

    result, step = capped(0.06), 1e-4
    slope = (capped(0.06 - step).value - capped(0.06 + step).value) / (2 * step)
    assert result.status == "optimal"
    assert result.multipliers["cap"] == pytest.approx(slope, rel=2e-3, abs=0)


def test_capacity_multiplier_is_the_fall_per_unit_of_budget():
    result = build().solve()
    x = result.placement[0] * (1 + 1e-7)
    moved = 10 * cc.zipf(12, 0.8).weights @ np.exp(math.pi * ((1 - x) ** 4 - 1))
    assert result.multipliers["capacity"] == pytest.approx((result.value - moved) / 1e-7, rel=1e-5)


def test_an_infeasible_model_names_its_conflict():
    model = build()
    model.subject_to(model.x[0, 0] >= 0.7, name="first").subject_to(model.x[0, 1] >= 0.7, name="second")
    model.subject_to(model.x[0, 2] <= 0.5, name="innocent")
    with pytest.raises(cc.InfeasibleError) as caught:
        model.solve()
    assert set(caught.value.conflict) == {"capacity", "first", "second"}


@pytest.mark.parametrize(
    "bad",
    [
        {"density": 0},
        {"density": 1e300},
        {"radius": -1},
        {"radius": "far"},
        {"radius": 1e200},
        {"cache": 0},
        {"cache": 2.5},
        {"cache": 1e12},
        {"miss_delay": math.nan},
    ],
)
def test_bad_input_names_the_field(bad):
    with pytest.raises(cc.InputError, match=f"offloading.{next(iter(bad))}"):
        cc.Offloading([1, 2], **NETWORK | bad)


@pytest.mark.parametrize(("density", "cache"), [(1e-5, 1), (1e-4, 4), (2e-5, 300)])
def test_simulation_agrees_with_the_formula(density, cache):
    network = NETWORK | {"density": density, "cache": cache}
    model = cc.Offloading([4, 0, 1, 9, 2], **network)
    for result in (model.solve(), model.evaluate([0.002, 0.5, 0, 0.398, 0.1])):
        found = simulate_offloading(model.popularity, result.placement, **network, trials=40_000, seed=1)
        assert result.value in found
        assert found.high - found.low < 0.17


def test_simulation_is_seeded_and_checks_its_input():
    arguments = NETWORK | {"trials": 500, "seed": 3}
    first, second = (simulate_offloading([2, 1], [0.5, 0.5], **arguments) for _ in range(2))
    assert first == second
    with pytest.raises(cc.InputError, match="sum to 1"):
        simulate_offloading([2, 1], [0.5, 0.6], **arguments)
    with pytest.raises(cc.InputError, match="above the limit"):
        simulate_offloading([2, 1], [0.5, 0.5], **arguments | {"trials": 10**7, "cache": 10**6})


def test_the_command_line_solves_a_ready_problem(capsys):
    with pytest.raises(SystemExit, match="0"):
        run(["solve", "bharath-offloading", "--check", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["value"] == pytest.approx(9.1197282, abs=1e-7)
    assert found["inputs"]["offloading"] == {"density": 1e-5, "radius": 100, "cache": 10, "miss_delay": 10}
