import math

import numpy as np
import pytest
from scipy import optimize, special

import cachecvx as cc

b = cc.papers.bharath


def p3(popularity, reach, cache):
    return b.p3(popularity, density=reach / math.pi, radius=1, cache=cache, miss_delay=10)


@pytest.mark.parametrize(
    ("files", "reach", "cache", "loss", "leading", "held"),
    [
        (5, math.pi / 10, 1, 8.9612558, [1], 1),
        (5, math.pi / 10, 2, 8.6842224, [0.56525415, 0.30872794, 0.12601791], 3),
        (5, 3, 2, 3.1106373, [0.33048010, 0.23325477, 0.17939470], 5),
        (100, math.pi / 10, 10, 9.1197282, [0.19735208, 0.14897007], 16),
        (1000, math.pi / 10, 100, 8.8953170, [0.03677672, 0.03142012], 151),
    ],
)
def test_reference_optima(files, reach, cache, loss, leading, held):
    problem = p3(cc.zipf(files, 0.8), reach, cache)
    x = problem.closed_form()
    assert problem.value(x) == pytest.approx(loss, abs=5e-8)
    assert x[: len(leading)] == pytest.approx(leading, abs=5e-9)
    assert np.count_nonzero(x) == held
    assert problem.check().ok


@pytest.mark.parametrize("cache", [1, 3, 1024, 2000])
def test_the_declared_problem_is_solved_by_its_closed_form(cache):
    problem = p3(np.random.default_rng(1).poisson(2, 300), 2, cache)
    assert problem.problem.is_dcp()
    assert problem.solve().value == pytest.approx(problem.value(problem.closed_form()), rel=1e-7)
    assert "minimise" in repr(problem)


def test_the_closed_form_is_lamberts_w():
    p, c, m = cc.zipf(30, 1.1).weights, 2.0, 6
    a = 1 - 1 / m

    def at(t):
        w = special.lambertw(c / a * np.exp((t + c - np.log(p)) / a)).real
        return 1 - np.minimum(1, a / c * w) ** (1 / m)

    expected = at(optimize.brentq(lambda t: at(t).sum() - 1, -20, 0, xtol=1e-14))
    assert p3(p, c, m).closed_form() == pytest.approx(expected, abs=1e-12)


def test_counting_estimators():
    assert b.target_only([3, 0, 1]).weights == pytest.approx([0.75, 0, 0.25])
    assert b.pooled([3, 0, 1], [2, 2, 2]).weights == pytest.approx([0.5, 0.2, 0.3])
    assert b.fixed_blend([3, 0, 1], [0, 9, 0], 0.2).weights == pytest.approx([0.6, 0.2, 0.2])
    assert b.pooled(cc.Popularity([30, 10]), [0, 60]).weights == pytest.approx([0.3, 0.7])


def test_no_requests_give_the_uniform_popularity_and_say_so():
    for found in (b.target_only([0, 0]), b.zipf_fit([0, 0]), b.fixed_blend([0, 0], [1, 1], 0.5)):
        assert found.weights == pytest.approx([0.5, 0.5])
        assert "no request" in found.notes[0]


def test_items_are_matched_by_name():
    target, source = {"a": 6, "b": 2}, cc.Popularity({"c": 1, "b": 1})
    found = b.pooled(target, source)
    assert found.items == ("a", "b", "c")
    assert found.weights == pytest.approx([0.6, 0.3, 0.1])
    assert b.pooled([1, 0], {2: 3, 1: 0}).weights == pytest.approx([0.25, 0.75])
    assert b.pooled([1, 0], {"x": 3, "y": 0}).items == ("x", "y")
    for each in (b.fixed_blend(target, source, 0.5), b.zipf_blend(target, source, 0.5)):
        assert each.items == ("a", "b", "c")
    for each in (b.target_only(target), b.zipf_fit(target)):
        assert cc.Offloading(each, density=1, radius=1, cache=2, miss_delay=1).solve().items == ("a", "b")


def test_the_zipf_exponent_maximises_the_likelihood():
    counts = np.random.default_rng(0).multinomial(2000, cc.zipf(50, 0.8).weights)
    best = optimize.minimize_scalar(
        lambda e: -counts @ np.log(cc.zipf(50, e).weights), bounds=(0, 3), options={"xatol": 1e-9}
    )
    assert b.zipf_exponent(counts, ranks="given") == pytest.approx(best.x, abs=1e-6)
    assert b.zipf_exponent(counts, low=1) == 1
    assert b.zipf_exponent(counts, high=0.5) == 0.5


def test_zipf_estimators_follow_the_ranks():
    steep, flat = cc.zipf(6, 1.2).weights, cc.zipf(6, 0.4).weights
    order = [3, 0, 5, 1, 4, 2]
    assert b.zipf_fit(steep[order]).weights == pytest.approx(steep[order])
    assert b.zipf_exponent(steep[::-1], ranks="given") == 0
    assert b.zipf_blend(steep[order], flat[order], 0.25).weights == pytest.approx(
        cc.zipf(6, 1).weights[order]
    )


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: b.target_only([]), "target"),
        (lambda: b.target_only([1, -1]), "target"),
        (lambda: b.pooled([1], "many"), "source"),
        (lambda: b.pooled([1], [1, 2]), "source has 2"),
        (lambda: b.fixed_blend([1], [1], 1.5), "weight"),
        (lambda: b.zipf_fit([1], low=2, high=1), "high"),
        (lambda: b.zipf_fit([1], ranks="sorted"), "ranks"),
        (lambda: b.assumption1(1e12, 0, 1), "files"),
    ],
)
def test_bad_input_names_the_field(call, field):
    with pytest.raises(cc.InputError, match=field):
        call()
