import json
import math

import numpy as np
import pytest
from scipy import stats

import cachecvx as cc
from cachecvx.cli.main import run

USERS = {"user_density": 1e-3, "watch_radius": 2000, "request_rate": 1 / 360}
CELLS = {"density": 1e-5, "radius": 100, "cache": 2, "miss_delay": 10}


def study(weights=None, cells=None, **options):
    model = cc.Offloading(cc.zipf(10, 0.8) if weights is None else weights, **CELLS | (cells or {}))
    return cc.training_time(model, **USERS | {"trials": 0} | options)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        run(["training-time", *arguments])
    return ended.value.code, *capsys.readouterr()


def test_the_bound_is_far_longer_than_needed():
    found = study(epsilon=0.05, trials=50)
    assert found.simulation[-1].seconds == found.seconds
    assert found.simulation[-1].worst < 1e-4 and found.simulation[0].missed.low > 0.5
    assert found.observed < found.seconds / 1000
    assert all(each.missed.mean <= 0.02 for each in found.simulation if each.seconds >= found.observed)
    assert not found.untrained and "no guarantee" in str(found)
    assert list(found.times) == ["Theorem 2", "(9), safe form", "(9)", "(10)"]


def test_the_simulation_matches_an_exact_sum():
    """Two files, one slot: the placement is a clipped log ratio, so the mean excess is a finite sum."""
    found = study([0.7, 0.3], {"density": 1e-4, "cache": 1}, epsilon=0.1, watch_radius=50, trials=200)

    def loss(x):
        return 10 * (0.7 * np.exp(-math.pi * x) + 0.3 * np.exp(-math.pi * (1 - x)))

    watch, people, n = found.simulation[1], np.arange(50), np.arange(400)
    law = stats.poisson.pmf(people, 2.5 * math.pi) @ stats.poisson.pmf(
        n, people[:, None] * watch.seconds / 360
    )
    first, total = n[None, :], n[:, None]
    ratio = np.log(np.maximum(first, 1e-9) / np.maximum(total - first, 1e-9))
    excess = loss(np.clip(0.5 + ratio / (2 * math.pi), 0, 1)) - loss(0.5 + math.log(7 / 3) / (2 * math.pi))
    chance = law[:, None] * stats.binom.pmf(first, total, 0.7)
    mean, square = (np.sum(chance * excess**power) for power in (1, 2))
    assert chance.sum() == pytest.approx(1)
    assert abs(watch.mean - mean) < 3.3 * math.sqrt((square - mean**2) / 200)
    assert np.sum(chance * (excess > 0.1)) in watch.missed


def test_a_target_that_needs_no_training_is_pointed_out():
    assert "untrained, whatever the popularity" in str(study(fraction=0.37))
    found = study(fraction=0.36)
    assert "untrained, at this popularity" in str(found)
    model = cc.Offloading(cc.zipf(10, 0.8), **CELLS)
    worst = max(model.evaluate(vertex).value for vertex in np.eye(10))
    assert found.largest_excess == pytest.approx(worst - model.solve().value)


def test_too_few_users_give_a_reason_and_a_simulation():
    found = study(epsilon=0.05, watch_radius=20, trials=60)
    assert found.seconds == math.inf and found.observed is None
    assert "more than 6.908 users" in str(found)
    assert math.exp(-0.4 * math.pi) in found.simulation[-1].missed


def test_the_seed_settles_the_simulation():
    first, again, other = (study(fraction=0.5, trials=3, seed=seed).simulation for seed in (1, 1, 2))
    assert first == again != other


def test_sizes_beyond_a_simulation_are_stated():
    assert "too many to draw" in str(study(epsilon=1e-12, trials=2))
    assert "too large to simulate" in str(study(cc.zipf(200_000, 0.8), epsilon=0.1, trials=None))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"epsilon": None}, "one of: epsilon"),
        ({"fraction": 0.5}, "one of: epsilon"),
        ({"epsilon": 0}, "epsilon must be greater than 0"),
        ({"epsilon": 1e-200}, "epsilon must be at least"),
        ({"delta": 1}, "delta"),
        ({"delta": 0}, "delta"),
        ({"watch_radius": 1e200}, "watch_radius"),
        ({"request_rate": "often"}, "request_rate"),
        ({"trials": 1e9}, "trials .* above the limit"),
        ({"seed": -1}, "seed"),
        ({"source_samples": 10}, "Theorem 3 also needs distance"),
        ({"source_samples": 10, "distance": 0, "blend_weight": 0.5}, "Theorem 4 also needs blend_margin"),
        ({"source_samples": 10, "distance": 2}, "distance"),
        ({"dimension": 2}, "Theorem 5 also needs sensitivity, width"),
    ],
)
def test_bad_input_names_the_field(options, words):
    with pytest.raises(cc.InputError, match=words):
        study(**{"epsilon": 0.1} | options)


def test_constraints_are_never_ignored():
    model = cc.Offloading([2, 1], **CELLS).subject_to(cc.Ban([1]))
    with pytest.raises(cc.InputError, match="constraints"):
        cc.training_time(model, **USERS, epsilon=0.1)


def test_the_command_prints_json_and_plots(capsys, tmp_path):
    plot = tmp_path / "training.png"
    code, out, _ = command(capsys, "bharath-training", "--json", "--trials", "5", "--plot", str(plot))
    found = json.loads(out)
    assert code == 0 and plot.read_bytes().startswith(b"\x89PNG")
    assert found["seconds"] == pytest.approx(281.14398) and found["untrained"]
    assert found["times"]["Theorem 4"]["seconds"] == pytest.approx(247.53276)
    assert len(found["times"]) == 8 and found["simulation"][-1]["missed"]["trials"] == 5


def test_flags_override_the_file(capsys):
    flags = ["--epsilon", "0.05", "--trials", "0", "--set", "training.watch_radius=20", "--json"]
    found = json.loads(command(capsys, "bharath-training", *flags)[1])
    assert found["epsilon"] == 0.05 and found["seconds"] is None
    assert "users" in found["times"]["Theorem 2"]["reason"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["bharath-offloading"], "--user-density, --watch-radius, --request-rate"),
        (["bharath-dense", "--set", "training.epsilom=1"], "Did you mean 'epsilon'"),
        (["bharath-dense", "--set", "problem=outage"], "must be 'offloading'"),
        (["bharath-dense", "--epsilon", "1", "--fraction", "1"], "one of"),
    ],
)
def test_the_command_refuses_bad_input(capsys, arguments, words):
    code, out, error = command(capsys, *arguments)
    assert (code, out) == (2, "") and words in error
