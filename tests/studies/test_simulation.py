from pathlib import Path

import numpy as np
import pytest
from networks import random_network
from support import random_placement, ready, wen_network

import cachecvx as cc


@pytest.mark.parametrize("name", ["ye-perfect", "ye-robust", "cui-game", "bharath-offloading", "li-outage"])
def test_each_formula_lies_in_its_interval(cli, name):
    data = cli("simulate", name, "--trials", 20_000, "--json", "--plot", "s.png").json
    assert (
        all(check["agrees"] and check["low"] < check["high"] for check in data["checks"])
        and Path("s.png").exists()
    )


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_and_placements(seed):
    rng = np.random.default_rng(seed)
    model = cc.Placement(random_network(rng, 1 + seed % 3, 12, (-30, 10)), cc.zipf(12, 0.6))
    assert cc.simulate(model, random_placement(rng, model), trials=15_000, seed=seed).ok


def test_far_interference_and_rare_files_are_not_truncated():
    low = cc.Tier(density=1, power=1, threshold=cc.db(-40), cache=0.002)
    assert cc.simulate(cc.Placement(cc.Network(3, [low]), [1]), trials=40_000).ok
    assert cc.simulate(cc.Placement(cc.Network(2.2, wen_network((1, 1)).tiers), [1]), trials=100_000).ok


def test_it_is_seeded_and_can_disagree(monkeypatch):
    model = ready("wen-single")
    first, again, other = (
        cc.simulate(model, trials=20_000, seed=seed).checks[0].simulated for seed in (1, 1, 2)
    )
    assert first == again != other
    monkeypatch.setattr(model.network, "offsets", model.network.offsets * 1.15)
    assert not cc.simulate(model, trials=20_000).ok


def test_multicast_from_the_command_line(cli):
    small = ["--set", "popularity.files=30", "--set", "network.tiers.*.cache=5", "--set", "network.rate=3e5"]
    data = cli(
        "simulate", "cui-joint", *small, "--user-density", 1e-5, "--noise", 1e-11, "--trials", 4000, "--json"
    ).json
    assert "Theorem 1" in data["checks"][0]["quantity"] and data["checks"][0]["agrees"]


def test_replay_orders_by_time_and_counts_unseen_items_as_misses():
    network = wen_network((1, 1))
    log = cc.RequestLog(
        ["new", "a", "b"], np.array([0, 1, 0, 2, 1, 1, 1, 2]), np.array([8.0, 7, 6, 5, 4, 3, 2, 1])
    )
    found = cc.replay(network, log, slots=2)
    scores, stored = {score.method: score for score in found.results}, network.success([[1], [1]])[0]
    assert scores.keys() == {"nominal", "robust", "online", "most-popular"} and found.unseen == 0.5
    assert (scores["most-popular"].fitted, scores["most-popular"].value) == pytest.approx(
        (0.75 * stored, 0.25 * stored)
    )
    assert all(
        score.value <= found.hindsight and score.fitted <= scores["nominal"].fitted + 1e-12
        for score in found.results
    )


def test_replay_from_the_command_line(cli):
    rng = np.random.default_rng(0)
    Path("log.csv").write_text(
        "time,item\n" + "".join(f"{1_700_000_000 + t},v{n}\n" for t, n in enumerate(rng.zipf(1.3, 3000)))
    )
    source = cli("show", "wen-general", "--source").out.partition("[popularity]")[0]
    Path("log.toml").write_text(source + '[popularity]\nfile = "log.csv"\n')
    data = cli("simulate", "log.toml", "--replay", "--fraction", 0.8, "--json", "--plot", "r.png").json
    assert (data["fitted_requests"], data["scored_requests"], len(data["results"])) == (2400, 600, 4)
