import cvxpy as cp
import numpy as np
import pytest

from cachecvx.base.errors import InputError
from cachecvx.convex.successive.sca import solve_sca

x = cp.Variable(2, name="x")
TARGET, START = np.array([0.3, 0.4]), [2.0, 0.0]
COST = cp.sum_squares(x - TARGET)
OUTSIDE = cp.Problem(cp.Minimize(COST), [(cp.sum_squares(x) >= 1).set_label("ring")])


def tangent(point, slope=2.0, shift=0.0):
    here = point[x]
    return here @ here + shift + slope * here @ (x - here)


@pytest.mark.parametrize("step", [None, lambda k: 0.5 if k == 1 else 1.0])
def test_the_nearest_point_outside_a_disc(step):
    result = solve_sca(
        OUTSIDE, lambda at: cp.Problem(cp.Minimize(COST), [tangent(at) >= 1]), START, step=step
    )
    assert result.status == "stationary"
    np.testing.assert_allclose(result.point["x"], [0.6, 0.8], atol=1e-5)
    assert np.array_equal(x.value, result.point["x"])
    assert result.multipliers["ring"] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1.0])
def test_the_line_search_tames_a_surrogate_that_overshoots(scale):
    def surrogate(point):
        gap, move = point[x] - TARGET, x - point[x]
        return cp.Problem(cp.Maximize(-scale * (gap @ gap + 2 * gap @ move + 0.3 * cp.sum_squares(move))))

    result = solve_sca(cp.Problem(cp.Minimize(scale * COST)), surrogate, START)
    assert result.status == "stationary"
    np.testing.assert_allclose(result.point["x"], TARGET, atol=1e-6)


def test_a_multiple_of_a_constraint_is_the_same_constraint():
    assert solve_sca(
        OUTSIDE, lambda at: cp.Problem(cp.Minimize(COST), [5 * tangent(at) >= 5]), [0.7, 0.9]
    ).kkt


FAULTS = {
    "not tight: the objective .* off by 1": lambda at: (COST + 1, [tangent(at) >= 1]),
    r"objective along x\[1\] .* off by 0.01": lambda at: (COST + 0.01 * (x - at[x])[1], [tangent(at) >= 1]),
    "not tight: ring": lambda at: (COST, [tangent(at, shift=-0.1) >= 1]),
    r"ring along x\[0\]": lambda at: (COST, [tangent(at, slope=1) >= 1]),
    "at iterate 1": lambda at: (COST, [tangent({x: np.array(START)}) >= 1]),
    "no counterpart of ring": lambda at: (COST, []),
    "cuts off": lambda at: (COST, [tangent(at) >= 1, x <= 1]),
    "DCP": lambda at: (COST, OUTSIDE.constraints),
    "variables of its own": lambda at: (COST, [tangent(at) >= 1 + cp.Variable(nonneg=True)]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_faulty_surrogates_are_named(words):
    def surrogate(point):
        cost, constraints = FAULTS[words](point)
        return cp.Problem(cp.Minimize(cost), constraints)

    with pytest.raises(InputError, match=words):
        solve_sca(OUTSIDE, surrogate, START)


def test_unchecked_surrogates_are_still_judged_on_the_problem():
    t = cp.Variable()
    good = solve_sca(
        OUTSIDE, lambda at: cp.Problem(cp.Minimize(t), [t >= COST, tangent(at) >= 1]), START, check=False
    )
    assert good.value == pytest.approx(0.25, rel=1e-6)
    bad = solve_sca(OUTSIDE, lambda at: cp.Problem(cp.Minimize(COST)), START, check=False, max_iterations=3)
    assert bad.status == "iteration-limit"
    assert bad.point["x"] @ bad.point["x"] >= 1 - 1e-5


def test_an_infeasible_start_is_refused():
    with pytest.raises(InputError, match="ring is broken"):
        solve_sca(OUTSIDE, lambda at: OUTSIDE, TARGET)
