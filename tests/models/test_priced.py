"""Linear constraints and floors, which go by prices and call no conic solver."""

import cvxpy as cp
import numpy as np
import pytest
from networks import random_constrained_case, random_network, ye_limits, ye_model
from peer import Ipopt, Limits
from support import wen_network

import cachecvx as cc

FILES = 12
SIZES = 0.5 + np.arange(FILES) % 3 / 2
TODAY = np.array([np.linspace(0.6, 0, FILES), np.arange(FILES) % 6 == 5])


@pytest.fixture
def no_solver(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("a cvxpy solver was called")

    monkeypatch.setattr(cp.Problem, "solve", refuse)


def tiers(rows, alpha):
    return cc.Network(
        alpha, [cc.Tier(density=d, power=p, threshold=cc.db(t), cache=k) for d, p, t, k in rows]
    )


def small(kind="placement", capacity="at-most", decibels=(-4, -9)):
    network, popularity = wen_network((4, 2), decibels), cc.zipf(FILES, 0.8)
    if kind == "robust":
        return cc.RobustPlacement(network, cc.PopularityBox.from_error(popularity, 0.2), capacity=capacity)
    return cc.Placement(network, popularity, capacity=capacity)


@pytest.mark.parametrize(
    ("name", "best_known", "bound"),
    [
        ("Ban", 0.27146276, 0.27146277),
        ("FileSizes", 0.47510139, 0.47510141),
        ("SharedBudget", 0.33250720, 0.33250990),
        ("ChangeLimit", 0.32215197, 0.32215198),
        ("x[2, :20] <= 0.4", 0.31804700, 0.31804701),
    ],
)
def test_reference_values_on_yes_network(name, best_known, bound, no_solver):
    limits = ye_limits(500)[name]
    result = limits.added_to(ye_model(500, capacity="at-most" if limits.budget else "exactly")).solve()
    assert best_known - 2e-8 <= result.value <= bound + 1e-8 and result.bound >= best_known - 1e-8
    assert result.status == "optimal" and result.kkt.ok and all(result.binding.values())


@pytest.mark.parametrize("name", ye_limits(500))
@pytest.mark.parametrize(("files", "robust"), [(6000, False), (500, True)])
def test_large_and_robust_problems_are_proved(name, files, robust, no_solver):
    limits = ye_limits(files)[name]
    model = limits.added_to(ye_model(files, robust, "at-most" if limits.budget else "exactly"))
    result = model.solve()
    assert result.gap <= 1e-6 and result.kkt.ok
    assert limits.cap is not None or "x" not in vars(model), "ready constraints build no cvxpy variable"


@pytest.mark.parametrize("seed", range(32))
def test_ipopt_beats_neither_the_value_nor_the_bound(seed, no_solver):
    model, limits = random_constrained_case(seed)
    result, peer = limits.added_to(model()).solve(), Ipopt(model(), limits)
    assert peer.value(result.placement) == pytest.approx(result.value, rel=1e-12) and result.kkt.ok
    assert peer.multistart(3) <= min(result.value * (1 + 1e-4), result.bound + 1e-8)


# Each takes the model and an amount by which to loosen.
LINEAR = {
    "scaled bound": lambda m, e: -2 * m.x[0, :3] >= -0.8 - e,
    "fixed entry": lambda m, e: m.x[1, 7] == 0.3 + e,
    "two rows": lambda m, e: cp.sum(m.x[:, :2], axis=0) <= np.array([1.1, 0.9]) + e,
    "equal row": lambda m, e: cp.sum(m.x[1, 6:]) == 0.7 + e,
    "mixed signs": lambda m, e: m.x[1, 0] - m.x[0, 5] <= 0.1 + e,
    "a list": lambda m, e: [m.x[0, 0] <= 0.5 + e, cp.sum(m.x[1, :2]) <= 0.6 + e],
    "norm": lambda m, e: cp.norm1(2 * (m.x[1] - TODAY[1])) <= 3.1 + e,
    "change": lambda m, e: cc.ChangeLimit(TODAY, 1.7 + e),
    "floor": lambda m, e: cc.MinSuccess(0.15 - e, [9, 12]),
}


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("kind", ["placement", "robust"])
def test_multipliers_are_the_gain_from_loosening(name, kind, no_solver):
    def solved(loosened):
        model = small(kind, decibels=(-4, -4))
        return model.subject_to(LINEAR[name](model, loosened), name="mine").solve()

    result = solved(0)
    assert result.status == "optimal" and result.kkt.ok and result.engine == "closed-form"
    step = 2e-4  # long enough that the values' own error, up to 1e-8, does not show in their difference
    gain = (solved(step).value - result.value) / step
    assert np.sum(result.multipliers["mine"]) == pytest.approx(gain, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("capacity", ["at-most", "exactly"])
def test_prices_agree_with_cvxpy_on_the_models_own_problem(name, capacity):
    model = (
        small(capacity=capacity, decibels=(-4, -4))
        .subject_to(cc.FileSizes(SIZES))
        .subject_to(cc.Ban(4, "small"))
    )
    model.subject_to(LINEAR[name](model, 0), name="mine").add_objective(0.3 - 0.01 * cp.sum(model.x[0, :4]))
    result, problem = model.solve(), model.problem
    assert {each.label for each in problem.constraints} == {"sizes", "lower", "upper", "ban", "mine"}
    assert result.method == "global" and result.value == pytest.approx(problem.solve(), abs=1e-7)
    assert model.solve(engine="cvxpy").value == pytest.approx(result.value, abs=1e-8)
    assert model.evaluate(result.placement).kkt.ok


@pytest.mark.parametrize(
    "add",
    [
        lambda m: m.subject_to(cc.Pin([11, 12], "small")),
        lambda m: m.subject_to(cc.Ban(range(5, 13))),
        lambda m: m.subject_to(cc.SharedBudget(6)),
        lambda m: m.subject_to(cc.ChangeLimit(small(capacity="exactly").solve("decoupled").placement, 0)),
        lambda m: m.subject_to(cc.FileSizes([0, 0, *SIZES[2:]])),
        lambda m: m.subject_to(m.x == small(capacity="exactly").solve("uniform").placement),
        lambda m: m.subject_to([cp.sum(m.x[0, :6]) == 2, cp.sum(m.x[0, 6:]) == 2]),
        lambda m: m.subject_to([cp.sum(m.x[0, :6]) <= 2, cp.sum(m.x[0, :6]) >= 2]),
        lambda m: m.subject_to([m.x <= 1, 0 * m.x[0] <= 1]).subject_to(cc.MinSuccess(0)),
    ],
)
@pytest.mark.parametrize("kind", ["placement", "robust"])
@pytest.mark.parametrize("capacity", ["at-most", "exactly"])
def test_sets_with_no_interior(add, kind, capacity):
    model = add(small(kind, capacity, decibels=(-4, -4)))
    result = model.solve()
    assert result.kkt.ok and result.status == "optimal"
    assert result.value == pytest.approx(model.problem.solve(), abs=1e-6)


def test_a_file_of_no_size_fits_an_empty_cache():
    model = cc.Placement(wen_network((0, 1), (-12, 3)), [5, 3, 2]).subject_to(cc.FileSizes([0, 1, 1]))
    result = model.solve()
    assert result.placement[0].tolist() == [1, 0, 0] and "conic" not in model.methods()
    assert result.bound >= Ipopt(
        cc.Placement(model.network, [5, 3, 2]), Limits(sizes=np.array([0, 1, 1.0]))
    ).multistart(5)


def test_a_kkt_report_fails_off_the_optimum():
    model = small().subject_to(cc.SharedBudget(5)).subject_to(cc.ChangeLimit(TODAY, 3))
    best = model.solve().placement
    start = model.solve("parallel-sca", max_iterations=0).placement
    assert model.evaluate(best).kkt.ok and not model.evaluate(0.99 * best + 0.01 * start).kkt.ok


@pytest.mark.parametrize("unit", [1e-3, 1e9])
@pytest.mark.parametrize("capacity", ["at-most", "exactly"])
def test_nothing_depends_on_the_unit_of_size(unit, capacity):
    def solved(unit, banned):
        model = cc.Placement(
            wen_network((4 * unit, 2 * unit), (-4, -9)), cc.zipf(FILES, 0.8), capacity=capacity
        )
        model.subject_to(cc.FileSizes(SIZES * unit))
        return (model.subject_to(cc.Ban(2)) if banned else model).solve()

    sized, banned = solved(unit, False), solved(unit, True)
    assert sized.cost == 0 and sized.value == pytest.approx(solved(1, False).value, rel=1e-9)
    assert banned.cost == pytest.approx(sized.value - banned.value) == solved(1, True).cost


@pytest.mark.parametrize("by_solver", [False, True])
def test_a_robust_multiplier_at_a_kink_is_the_gain(by_solver):
    def solved(cache):
        network = tiers([(1.41, 314, -11, cache), (0.27, 1, -11, 1)], 4)
        model = cc.RobustPlacement(
            network, cc.PopularityBox.from_error([27, 1, 1, 1], 0.33), capacity="exactly"
        )
        model.subject_to(cc.FileSizes([1.61, 1.49, 0.23, 0.16]))
        return (model.subject_to(cp.norm(model.x[0]) <= 9) if by_solver else model).solve()

    result = solved(2)
    gain, loss = (solved(2.001).value - result.value) / 1e-3, (result.value - solved(1.999).value) / 1e-3
    assert result.multipliers["sizes"][0] == pytest.approx(gain, rel=5e-3) and loss > 1.05 * gain


def test_a_row_that_only_repeats_others_gains_nothing():
    result = small().subject_to(cc.SharedBudget(6)).solve()
    assert result.binding["budget"] and abs(result.multipliers["budget"]) < 1e-9
    assert np.abs(result.multipliers["capacity"]).min() < 1e-9


@pytest.mark.parametrize("method", ["global", "parallel-sca"])
def test_a_floor_that_needs_files_to_specialise_is_met(method):
    network = tiers([(3.35, 2, -4, 2), (9.55, 42, -5, 1), (2.76, 69, -10, 6)], 4.6)
    result = cc.Placement(network, [99] + [1] * 11).subject_to(cc.MinSuccess(0.2744)).solve(method)
    assert network.success(result.placement).min() >= 0.2744 * (1 - 1e-7) and result.value >= 0.2792329 - 1e-7


def test_branching_and_rounding_reach_what_a_local_solver_finds():
    network = tiers([(9.8, 9, -6, 1), (19.94, 6, 3, 2), (1.84, 24, -12, 1)], 2.9)
    model = cc.Placement(network, [36, 1, 1, 1, 1], capacity="exactly")
    assert model.subject_to(model.x[1, :3] <= 0.4).solve().value >= 0.40706216
    network = tiers([(16.86, 4, -6, 2), (22.36, 34, 6, 1), (0.14, 2, -3, 2)], 3.5)
    model = cc.RobustPlacement(
        network, cc.PopularityBox.from_error(cc.zipf(4, 1.2), 0.48), capacity="exactly"
    )
    free = model.solve().value
    assert model.add_objective(-0.0211 * cp.sum(model.x)).solve().value == pytest.approx(free - 5 * 0.0211)


def test_conflicts_are_named_with_no_solver(no_solver):
    model = small().subject_to(cc.Ban(12)).subject_to(cc.SharedBudget(3))
    model.subject_to(cp.sum(model.x[0]) >= 2, name="macro").subject_to(
        cp.sum(model.x[1]) >= 1.001, name="small"
    )
    with pytest.raises(cc.InfeasibleError) as raised:
        model.solve()
    assert set(raised.value.conflict) == {"budget", "macro", "small"}


def test_many_rows_take_the_conic_route():
    model = cc.Placement(wen_network((4, 2)), cc.zipf(40, 0.8))
    result = model.subject_to(cp.sum(model.x, axis=0) <= 1).solve()
    assert (
        result.method == "conic"
        and result.status == "optimal"
        and result.placement.sum(axis=0).max() < 1 + 1e-7
    )


def test_past_eight_tiers_there_is_a_stationary_point_and_no_bound(no_solver):
    model = cc.Placement(random_network(np.random.default_rng(1), 9, 30, (-15, 5)), cc.zipf(30, 0.7))
    result = model.subject_to(cc.SharedBudget(12)).solve()
    assert (result.status, result.bound) == ("stationary", None) and "no bound" in result.notes[-1]


@pytest.mark.parametrize(("reach", "cache"), [(1e-6, 1), (3, 4), (40, 10), (300, 2), (3, 2000)])
def test_offloading_goes_by_prices_at_its_extremes(reach, cache):
    model = cc.Offloading(cc.zipf(FILES, 0.8), density=reach / np.pi, radius=1, cache=cache, miss_delay=10)
    result = model.subject_to(model.x[0, 0] <= 0.06).subject_to(cp.sum(model.x[0, 1:4]) >= 0.4).solve()
    assert (result.method, result.status) == ("global", "optimal")
    assert result.value <= model.solve("conic").value * (1 + 1e-6)


def test_a_parameter_is_read_at_each_solve():
    model, cap = small(), cp.Parameter(value=0.2)
    first = model.subject_to(model.x[0] <= cap).solve()
    cap.value = 0.3
    assert (first.placement[0].max(), model.solve().placement[0].max()) == pytest.approx((0.2, 0.3))


def test_the_other_algorithms_step_by_prices(no_solver):
    model = small(decibels=(-4, -4)).subject_to(cc.SharedBudget(5))
    assert model.solve("parallel-sca").value == pytest.approx(model.solve().value, rel=1e-6)
    online = cc.OnlinePlacement(model.network, model.popularity, slots=4).subject_to(cc.SharedBudget(5))
    assert online.solve().placement.sum() <= 5 + 1e-8
