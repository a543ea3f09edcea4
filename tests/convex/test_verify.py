import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from cachecvx.base.errors import InputError, SolverError
from cachecvx.convex.formulation import Formulation
from cachecvx.convex.solvers import ladder
from cachecvx.convex.verify.cases import random_cases
from cachecvx.convex.verify.verdict import verify

CASES = random_cases(6, n=(2, 8), noise=lambda rng, drawn: rng.uniform(0.1, 2, drawn["n"]), power=(0.5, 2.0))


def channels(n, noise, power, scale=1.0):
    x = cp.Variable(n, name="x")
    return Formulation(cp.Maximize(scale * cp.sum(cp.log(noise + x))), power=cp.sum(x) <= power, lower=x >= 0)


def water(n, noise, power):
    return np.maximum(brentq(lambda level: np.maximum(level - noise, 0).sum() - power, 0, 9) - noise, 0)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e7])
def test_the_right_closed_form_holds(scale):
    verdict = verify(lambda **case: channels(**case, scale=scale), water, iter(CASES))
    assert verdict
    assert (verdict.verdict, verdict.counterexample, verdict.findings) == ("holds", None, [])
    for outcome in verdict.outcomes:
        assert outcome.value == pytest.approx(outcome.solver_value, rel=1e-6, abs=0)


MUTANTS = {
    "flipped sign": (lambda n, noise, power: water(n, 2.1 - noise, power), "solver's is"),
    "missing clip": (lambda n, noise, power: (power + noise.sum()) / n - noise, "not feasible"),
    "1% over": (lambda **case: 1.01 * water(**case), "not feasible"),
    "1% under": (lambda **case: 0.99 * water(**case), "solver's is"),
    "1% inside": (lambda n, noise, power: water(n, 1.01 * noise, power), "stationarity"),
    "nan": (lambda **case: np.nan * water(**case), "finite"),
    "raises": (lambda **case: 1 / 0, "ZeroDivisionError"),
    "wrong shape": (lambda **case: water(**case)[1:], "shape"),
    "wrong name": (lambda **case: {"y": water(**case)}, "not a variable"),
}


@pytest.mark.parametrize("name", MUTANTS)
def test_mutants_are_refuted(name):
    mutant, words = MUTANTS[name]
    verdict = verify(lambda **case: channels(**case, scale=1e-9), mutant, CASES[::-1])
    assert not verdict
    assert verdict.verdict == "refuted"
    assert words in repr(verdict)
    assert "Simplest counterexample" in str(verdict)
    assert verdict.counterexample["n"] == min(o.case["n"] for o in verdict.outcomes if o.verdict == "refuted")


def judged(objective, constraints, answer):
    return verify(lambda: cp.Problem(objective, constraints), lambda: answer, [{}])


def test_any_of_several_optima_holds():
    x = cp.Variable(3, nonneg=True)
    for answer in ([1, 0, 0], [0.2, 0.3, 0.5]):
        assert judged(cp.Maximize(cp.sum(x)), [cp.sum(x) <= 1], answer)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-10, 0), (1, 1e5)])
def test_value_decides_at_a_kink(scale, offset):
    t = cp.Variable()
    objective = cp.Minimize(scale * cp.norm1(t - np.array([1.0, 2, 7])) + offset)
    assert judged(objective, [], 2)
    assert judged(objective, [], 7).verdict == "refuted"
    assert judged(objective, [], 2.02).verdict == "refuted"
    objective = cp.Minimize(scale * (cp.abs(t - 1) + 2 * cp.abs(t - 3)) + offset)
    assert judged(objective, [], 1).verdict == "refuted"


def test_optima_of_zero():
    x = cp.Variable(2)
    for cost, answer in (
        (cp.norm1(x), [0, 0]),
        (cp.norm(x - 1), [1, 1]),
        (cp.sum_squares(x - 0.1), [0.1, 0.1]),
    ):
        assert judged(cp.Minimize(cost), [], answer)


def test_integer_and_geometric_programs():
    whole, x = cp.Variable(2, boolean=True), cp.Variable(pos=True)
    for answer, verdict in (([0, 1], "holds"), ([1, 0], "refuted"), ([0.5, 0.5], "refuted")):
        assert judged(cp.Maximize(whole @ [1, 2]), [cp.sum(whole) <= 1], answer).verdict == verdict
    assert judged(cp.Minimize(x + 4 / x), [], 2)
    assert judged(cp.Minimize(x + 4 / x), [], 2.02).verdict == "refuted"


def test_kkt_alone_proves_nothing_without_convexity():
    t = cp.Variable()
    verdict = judged(cp.Maximize(cp.square(t)), [t >= -1, t <= 2], -1)
    assert (verdict.verdict, verdict.counterexample) == ("undecided", None)
    assert "does not prove optimality" in verdict.findings[0].reason
    assert judged(cp.Maximize(cp.square(t)), [t >= -1, t <= 2], 1).verdict == "refuted"


def test_an_optimum_without_multipliers_is_not_refuted():
    t = cp.Variable()
    assert judged(cp.Minimize(t), [cp.square(t - 1) <= 0], 1).verdict != "refuted"


def test_undecided(monkeypatch):
    t = cp.Variable()
    assert verify(channels, water, []).verdict == "undecided"
    assert judged(cp.Minimize(t), [t >= 1, t <= 0], 0).verdict == "undecided"
    assert judged(cp.Minimize(t), [], 0).verdict == "undecided"
    assert "build raised" in repr(verify(channels, water, [{"n": 1}]))

    def fail(*args, **options):
        raise SolverError("out of order")

    monkeypatch.setattr(ladder, "solve", fail)
    assert verify(channels, water, CASES[:1]).verdict == "undecided"


def test_bad_input():
    for arguments in ((channels, water, CASES[0]), (channels, None, CASES), (water, water, CASES)):
        with pytest.raises(InputError):
            verify(*arguments)
    for ranges in ({}, {"n": (3, 1)}, {"n": (1, 2, 3)}, {"n": []}, {"n": lambda: 1}):
        with pytest.raises(InputError):
            random_cases(3, **ranges)


def test_random_cases():
    ranges = {
        "n": (1, 4),
        "a": (0.5, 2),
        "kind": ["p", "q"],
        "k": lambda rng, drawn: drawn["n"] + 1,
        "c": 7.5,
    }
    cases = random_cases(40, seed=3, **ranges)
    assert cases == random_cases(40, seed=3, **ranges) != random_cases(40, seed=4, **ranges)
    assert [case["n"] for case in cases] == sorted(case["n"] for case in cases)
    assert {case["n"] for case in cases} == {1, 2, 3, 4}
    assert {case["kind"] for case in cases} == {"p", "q"}
    assert all(0.5 <= case["a"] <= 2 and case["k"] == case["n"] + 1 and case["c"] == 7.5 for case in cases)
