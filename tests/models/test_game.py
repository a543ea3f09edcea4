import numpy as np
import pytest
from networks import random_network
from support import ready, wen_network

import cachecvx as cc


@pytest.mark.parametrize("engine", ["closed-form", "cvxpy"])
def test_reference_equilibrium(engine):
    result = ready("cui-game").solve(engine=engine)
    assert result.payoffs == pytest.approx([0.19137327, 0.13795368], abs=1e-7)
    assert result.status == "stationary" and result.converged and result.deviation_gains.max() < 1e-9
    assert (
        result.price_of_anarchy == pytest.approx(0.33428829 / result.value)
        and result.convergence_condition < 4
    )


def test_equal_caches_and_the_numbered_problems():
    model, cui = ready("cui-game", network__tiers__macro__cache=35), cc.papers.cui
    result, given = model.solve(), (model.network, model.popularity)
    assert result.value == pytest.approx(0.30355381, abs=1e-8)
    np.testing.assert_allclose(cui.lemma4(*given), result.placement, atol=1e-6)
    for m in range(2):
        assert cui.p4(*given, m).value(result.placement) == pytest.approx(result.payoffs[m])
        assert cui.p5(*given, m).solve().value == pytest.approx(result.payoffs[m])


def test_four_operators():
    result = cc.CachingGame(
        random_network(np.random.default_rng(0), 4, 60, (-15, 5)), cc.zipf(60, 0.7)
    ).solve()
    assert result.converged and result.deviation_gains.max() < 1e-9 and result.convergence_condition is None
    assert result.payoffs.sum() == pytest.approx(result.value) and result.price_of_anarchy >= 1


def test_a_run_that_has_not_converged_says_so():
    result = ready("cui-game").solve(max_iterations=1)
    assert (result.status, result.converged) == ("iteration-limit", False)
    assert result.deviation_gains.max() > 1e-6 and "not an equilibrium" in str(result)


def test_a_shared_constraint_leaves_no_gain_from_deviating():
    model = cc.CachingGame(wen_network((6, 4), (-4, -8)), cc.zipf(20, 0.8)).subject_to(cc.SharedBudget(7))
    result = model.solve()
    assert result.placement.sum() == pytest.approx(7) and result.binding["budget"]
    assert result.converged and result.deviation_gains.max() < 1e-6


def test_one_player_is_no_game():
    with pytest.raises(cc.InputError, match="two"):
        cc.CachingGame(ready("wen-single").network, [1, 2])
