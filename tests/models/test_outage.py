import cvxpy as cp
import numpy as np
import pytest

import cachecvx as cc


def fig4():
    return cc.Outage(cc.zipf(100, 0.5), alpha=4, threshold=0.03, group_size=5)


@pytest.mark.parametrize(
    ("method", "value", "status"),
    [
        ("auto", 0.76093803, "optimal"),
        ("conic", 0.76093803, "optimal"),
        ("proportional", 0.79271451, "feasible"),
    ],
)
def test_reference_values(method, value, status):
    for result in (fig4().solve(method), cc.load_problem("li-outage").solve(method)):
        assert (result.value, result.bound) == pytest.approx((value, 0.76093803), abs=1e-8)
        assert result.status == status and result.kkt.ok == (status == "optimal")
        assert result.groups[1] == ["6", "7", "8", "9", "10"] and result.items[1] == "6–10"
        assert result.inputs["outage"] == {"alpha": 4, "threshold": 0.03, "group_size": 5}


@pytest.mark.parametrize("threshold", [1e-9, 1e-3, 1, 1e4])
@pytest.mark.parametrize("weights", [[1], [0, 2, 2, 0, 1], np.arange(300)])
def test_the_closed_form_and_cvxpy_agree(weights, threshold):
    result = cc.Outage(weights, alpha=3.5, threshold=threshold).solve(check=True)
    assert result.status == "optimal" and result.check["value"] < 1e-8
    assert result.placement[0].argmax() == np.argmax(weights)


def test_a_constraint_agrees_with_a_direct_model_and_prices_itself():
    def capped(cap):
        model = fig4()
        return model.subject_to(model.x[0, 0] <= cap, name="cap").subject_to(cc.Ban(7)).solve()

    c, x = np.pi * np.sqrt(0.03) / 2, cp.Variable(20, nonneg=True)
    b = np.sqrt(0.03) * np.arctan(np.sqrt(0.03)) - c + 1
    outage = 1 - fig4().popularity.weights @ (1 - c * cp.inv_pos(b * x + c)) / b
    direct = cp.Problem(cp.Minimize(outage), [cp.sum(x) == 1, x[0] <= 0.2, x[1] == 0]).solve()
    result = capped(0.2)
    assert result.value == pytest.approx(direct, abs=1e-7)
    assert result.multipliers["cap"] == pytest.approx(
        (capped(0.199).value - capped(0.201).value) / 0.002, rel=1e-3
    )
