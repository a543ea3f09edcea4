import numpy as np
import pytest
from support import assert_feasible, ready, wen_network

import cachecvx as cc


def small(source=None, **options):
    return cc.OnlinePlacement(
        wen_network((4, 2), (-4, -8)), source or cc.zipf(15, 0.8), capacity="exactly", **options
    )


@pytest.mark.parametrize("seed", range(4))
def test_yes_setting_reaches_the_target(seed):
    result = ready("ye-online").solve(seed=seed, bound=False)
    assert result.value >= 0.32 and result.iterations == 200 and result.value == result.history[-1]


def test_the_baseline_gains_from_more_slots():
    model = ready("ye-online")
    none, few, every = (model.solve("estimate-then-solve", learn_slots=n).value for n in (0, 5, 200))
    assert none < few < every < 0.33352522


def test_feeding_by_hand_equals_solve_and_is_always_feasible():
    model = small(slots=40, users=2, activity=0.4)
    slots = list(model.stream())
    assert any(not counts.any() for counts in slots)
    for counts in slots:
        assert_feasible(model, model.observe(counts=counts))
    assert model.slot == 40
    np.testing.assert_array_equal(model.placement, model.solve().placement)


def test_the_engines_agree():
    model = small(slots=12, users=400)
    closed, conic = (model.solve(engine=engine, check=True) for engine in ("closed-form", "cvxpy"))
    assert conic.value == pytest.approx(closed.value, abs=1e-6) and closed.check["value"] < 1e-9
    assert small(slots=12, users=3).solve(check=True).check["value"] < 1e-9


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    unbroken, broken = small(slots=20), small(slots=20)
    for counts in unbroken.stream():
        unbroken.observe(counts=counts)
        broken.observe(counts=counts)
        broken.save(tmp_path / "state.json")
        broken = small(slots=20).resume(tmp_path / "state.json")
    np.testing.assert_array_equal(broken.placement, unbroken.placement)
    with pytest.raises(cc.InputError, match="differ in items"):
        small(cc.zipf(16, 1)).resume(tmp_path / "state.json")
    (tmp_path / "state.json").write_text("{")
    with pytest.raises(cc.InputError, match="not a state"):
        broken.resume(tmp_path / "state.json")


def test_requests_by_name():
    by_name, by_count = small(list("abcde")), small(list("abcde"))
    by_name.observe(["b", "b", "e"]), by_name.observe([]), by_name.observe({"a": 2})
    by_count.observe(counts=[0, 2, 0, 0, 1]), by_count.observe(counts=[2, 0, 0, 0, 0])
    np.testing.assert_array_equal(by_name.placement, by_count.placement)
    with pytest.raises(cc.InputError, match="'z' is not in the catalogue"):
        by_name.observe(["a", "z"])
    with pytest.raises(cc.InputError, match="feed it"):
        by_name.solve()
    assert by_name.slot == 3


def test_a_log_is_cut_into_slots_by_time():
    log = cc.RequestLog(list("abcde"), np.array([2, 0, 1, 0]), np.array([135.0, 100, 109, 110]))
    model = small(log, slot_seconds=10)
    assert [counts.tolist() for counts in model.stream()] == [
        [1, 1, 0, 0, 0],
        [1, 0, 0, 0, 0],
        [0] * 5,
        [0, 0, 1, 0, 0],
    ]
    assert model.solve().requests == 4 == sum(map(np.sum, small(log, slots=3).stream()))


def test_constraints_hold_in_every_slot():
    model = small(slots=5).subject_to(cc.Ban(1, "small"))
    model.subject_to(model.x[0, 1] + model.x[1, 1] <= 0.5)
    for x in (
        model.placement,
        *(model.observe(counts=c) for c in model.stream()),
        *(r.placement for r in model.compare().results.values()),
    ):
        assert x[1, 0] < 1e-7 and x[:, 1].sum() < 0.5 + 1e-7
