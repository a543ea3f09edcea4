from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import cachecvx as cc
from cachecvx.base import limits
from cachecvx.papers import li
from cachecvx.papers.li.bounds import best_alone, dual_bound

REFERENCE = cc.SiteNetwork.from_links([(1, 1, 100), (2, 1, 200), (2, 2, 150), (3, 2, 300)], 700)


def small(seed, fallback=10):
    """Five stations and eight users, dense enough for the LP to have gaps, and a delay from the definition."""
    rng = np.random.default_rng(seed)
    delays = np.where(rng.random((5, 8)) < 0.5, rng.uniform(1, 4, (5, 8)), fallback + 1)
    weights = rng.dirichlet(np.full(3, 8))
    network = cc.SiteNetwork.from_links([(k, j, d) for (k, j), d in np.ndenumerate(delays)], fallback)

    def delay(x):
        return (
            np.where(x[:, None, :] > 0, delays[:, :, None], np.inf).min(axis=0, initial=fallback) @ weights
        ).mean()

    return cc.SitePlacement(network, weights), delay


EVERY = [np.eye(3)[list(choice)] for choice in product(range(3), repeat=5)]


def test_reference_network():
    model = cc.SitePlacement(REFERENCE, {"rare": 2, "top": 5, "next": 3})
    for method in ("auto", "exhaustive", "bp"):
        result = model.solve(method)
        assert [result.items[n] for n in result.placement.argmax(axis=1)] == ["next", "top", "next"]
        assert (result.value, result.status, result.kkt) == (pytest.approx(287.5), "optimal", None)
    assert model.solve("fprc").mean_over_draws == pytest.approx(382.5)
    assert model.solve("most-popular").value == pytest.approx(412.5)


@pytest.mark.parametrize("fallback", [10, 1e7])
def test_the_integer_program_equals_enumeration(fallback):
    gaps = []
    for seed in range(15):
        model, delay = small(seed, fallback)
        best, result = min(map(delay, EVERY)), model.solve("milp")
        assert result.status == "optimal"
        assert [result.value, model.solve("exhaustive").value] == pytest.approx([best, best], rel=1e-9)
        gaps.append(1 - result.lp_bound / best)
    assert min(gaps) > -1e-7 and max(gaps) > 1e-3


def test_the_dual_bound_stays_below_the_lp_and_comes_close_to_it():
    crowded = cc.SitePlacement(cc.SiteNetwork.random(30, 150, 800), cc.zipf(100, 0.5), group_size=10)
    for model in [crowded, *(small(seed)[0] for seed in range(10))]:
        lp = model.solve("most-popular").bound
        bound = dual_bound(model.network, model.popularity.weights, best_alone, model.solve("greedy").value)
        assert 0.97 * lp < bound <= lp * (1 + 1e-9)


def test_leaving_out_groups_loses_nothing():
    for seed in range(10):
        model = cc.SitePlacement(cc.SiteNetwork.random(5, 6, 600, seed=seed), cc.zipf(9, 0.1))
        assert model.solve().value == pytest.approx(model.solve("exhaustive").value, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_every_method_reports_the_delay_of_its_placement_and_a_true_bound(seed):
    model, delay = small(seed)
    best = min(map(delay, EVERY))
    for result in model.compare().results.values():
        assert (
            result.value == pytest.approx(delay(result.placement)) == model.evaluate(result.placement).value
        )
        assert result.bound <= best * (1 + 1e-9)
        assert (result.placement.sum(axis=1) == 1).all()


@pytest.mark.parametrize("seed", range(6))
def test_greedy_always_takes_the_best_next_step(seed):
    (model, delay), x = small(seed), np.zeros((5, 3))
    while not x.any(axis=1).all():
        steps = [x + np.outer(np.eye(5)[k], row) for k in np.flatnonzero(~x.any(axis=1)) for row in np.eye(3)]
        x = min(steps, key=delay)
    assert model.solve("greedy", bound=False).value == pytest.approx(delay(x))


def test_bp_is_within_half_a_percent_of_the_optimum_on_200_networks():
    models = [cc.SitePlacement(*li.scenario("1", seed=seed)) for seed in range(200)]
    bp, best = (sum(model.solve(m, bound=False).value for model in models) for m in ("bp", "exhaustive"))
    assert best <= bp <= 1.005 * best


@pytest.mark.parametrize("method", ["bp", "heuristic-bp"])
def test_decimation_separates_twin_stations(method):
    model = cc.SitePlacement(cc.SiteNetwork.from_links([("a", "u", 1), ("b", "u", 1)], 9), [1, 1])
    assert model.solve("bp").value == 5
    assert model.solve(method, decimation=True).last_round_delay == 1


def test_decimation_comes_within_one_percent_of_the_bound_on_a_crowded_network():
    model = cc.SitePlacement(cc.SiteNetwork.random(40, 250, 800), cc.zipf(100, 0.5), group_size=10)
    assert model.solve("bp", decimation=True, damping=0.3).gap < 0.01


def test_messages_are_counted_and_rounds_can_be_watched():
    model, seen = cc.SitePlacement(REFERENCE, [5, 3, 2]), []
    bp = model.solve("bp", max_iterations=2, callback=lambda found: seen.append(found.point.tolist()))
    votes = model.solve("heuristic-bp", max_iterations=1)
    assert (bp.messages, bp.numbers_sent, len(bp.history), seen[0]) == (16, 48, 3, [0, 0, 0])
    assert (votes.messages, votes.numbers_sent) == (4 + 3, 4 + 3 * 3)
    assert model.solve("bp", max_iterations=1, bound=False).status == "iteration-limit"


def test_a_user_with_too_many_neighbours_keeps_its_fastest():
    model = cc.SitePlacement(cc.SiteNetwork.from_links([(k, "u", 1 + k) for k in range(40)], 50), [5, 3, 2])
    result = model.solve("bp")
    assert result.value == pytest.approx(0.5 * 1 + 0.3 * 2 + 0.2 * 3)
    assert "max_neighbours" in result.notes[0]
    with pytest.raises(cc.InputError, match=r"3\^40 placements"):
        model.solve("exhaustive")


@pytest.mark.parametrize(
    ("stations", "users", "weights", "size"),
    [
        ([[0, 0]], [[1e6, 0]], [1, 2], 1),
        ([[0, 0], [1e5, 0]], [[9, 0], [0, 1e6]], [1, 0, 2, 4, 3], 2),
        ([[0, 0], [9, 0]], [[4, 0]], [1, 2], 5),
        ([[0, 0], [0, 0]], [[0, 0]], [0, 1, 0], 1),
    ],
    ids=["no links", "idle station and lost user", "one group", "zeros and one spot"],
)
def test_every_method_takes_the_edge_cases(stations, users, weights, size):
    network = cc.SiteNetwork.from_positions(stations, users, fading=False)
    model = cc.SitePlacement(network, weights, group_size=size)
    compared = model.compare()
    assert not compared.skipped
    for method, result in compared.results.items():
        assert str(result) and (method in ("orc", "fprc") or result.status == "optimal")
    assert model.solve("bp", decimation=True).status == "optimal"


@pytest.mark.parametrize("seed", range(5))
def test_constraints_and_terms_equal_enumeration(seed):
    (model, delay), today, price = small(seed), EVERY[100], np.linspace(0, 0.3, 15).reshape(5, 3)
    model.subject_to(cc.Pin(3, "0")).subject_to(cc.Ban(1, ["1", "2"])).subject_to(cc.ChangeLimit(today, 6))
    model.subject_to(cp.sum(model.x[:, 1]) <= 2, name="licence")
    used = cp.Variable(3, boolean=True, name="used")
    model.subject_to(cp.max(model.x, axis=0) <= used)
    model.add_objective(cp.sum(cp.multiply(price, model.x)) + 0.4 * cp.sum(used))

    def total(x):
        return delay(x) + (price * x).sum() + 0.4 * x.max(axis=0).sum()

    allowed = [
        x
        for x in EVERY
        if x[0, 2] and not x[1:3, 0].any() and abs(x - today).sum() <= 6 and x[:, 1].sum() <= 2
    ]
    result, best = model.solve(), min(map(total, allowed))
    assert (result.status, result.value, total(result.placement)) == ("optimal", *[pytest.approx(best)] * 2)
    assert result.cost == pytest.approx(best - min(map(total, EVERY)), abs=1e-9)
    assert list(result.point) == ["used"] and result.binding["pin"]
    assert model.evaluate(allowed[0]).value == pytest.approx(total(allowed[0]))
    assert model.methods() == ["milp"]
    with pytest.raises(cc.InputError, match="'pin'"):
        model.evaluate(EVERY[0])


def test_a_file_stands_for_its_group():
    model = cc.SitePlacement(REFERENCE, cc.zipf(7, 1), group_size=3).subject_to(cc.Pin(5, "2"))
    result = model.solve()
    assert result.groups[result.placement[1].argmax()] == ["4", "5", "6"]
    free = cc.SitePlacement(REFERENCE, cc.zipf(7, 1), group_size=3).solve("exhaustive")
    assert result.cost == pytest.approx(result.value - free.value) and result.cost > 0


def test_a_conflict_is_named_even_if_only_integrality_causes_it():
    model = cc.SitePlacement(REFERENCE, [5, 3, 2]).subject_to(cc.Ban(3), name="innocent")
    model.subject_to(model.x[0, 0] >= 0.3, name="some").subject_to(model.x[0, 0] <= 0.6, name="not all")
    with pytest.raises(cc.InfeasibleError) as error:
        model.solve()
    assert error.value.conflict == ("some", "not all")


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda m: m.subject_to(cp.norm(m.x[0]) <= 2, name="round"), "'round' is neither"),
        (lambda m: m.add_objective(cp.sum_squares(m.x), name="square"), "'square' is neither"),
        (lambda m: m.add_objective(cp.Variable(name="free")), "no least value"),
    ],
)
def test_what_highs_cannot_take_is_refused(add, words):
    with pytest.raises(cc.InputError, match=words):
        add(cc.SitePlacement(REFERENCE, [5, 3, 2])).solve()


@pytest.mark.parametrize("constrained", [False, True])
def test_the_time_limit_leaves_a_feasible_placement_and_a_bound(constrained):
    model = cc.SitePlacement(cc.SiteNetwork.random(30, 150, 800), cc.zipf(6, 0.3))
    if constrained:
        model.subject_to(cp.sum(model.x[:, 0]) <= 3)
    result = model.solve(time_limit=1e-9)
    assert result.status == "iteration-limit" and result.bound < result.value
    assert result.value == pytest.approx(
        li.mean_delay(model.network, model.popularity, result.placement.argmax(1))
    )
    assert not constrained or result.placement[:, 0].sum() <= 3


def test_auto_turns_to_greedy_where_the_program_is_too_large(monkeypatch):
    monkeypatch.setattr(limits, "CVXPY_ENTRIES", 5)
    result = cc.SitePlacement(REFERENCE, [5, 3, 2]).solve()
    assert result.method == "greedy" and result.bound <= 287.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.solve("bp", damping=1), "damping"),
        (lambda m: m.solve("bp", mu=0), "mu"),
        (lambda m: m.solve("bp", decimation="yes"), "decimation"),
        (lambda m: m.solve("bp", max_neighbours=40), "max_neighbours"),
        (lambda m: m.solve("greedy", mu=1), "does not take"),
        (lambda m: m.solve("orc"), "positions"),
        (lambda m: m.subject_to(cc.Ban(1)).solve("bp"), "cannot honour 'ban'"),
        (lambda m: m.evaluate(np.full((3, 3), 1 / 3)), "station '1'"),
        (lambda m: m.evaluate([0, 1, 2]), "shape"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(cc.InputError, match=words):
        call(cc.SitePlacement(REFERENCE, [5, 3, 2]))
