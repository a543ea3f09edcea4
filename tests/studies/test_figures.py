import csv
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import cachecvx as cc
from cachecvx.studies import batch, figures
from cachecvx.studies.figures import judging
from cachecvx.studies.figures.plan import Data, Panel, Size, along

NUMBERS = {"wen": range(2, 8), "ye": range(3, 7), "cui": range(2, 8), "bharath": range(1, 6)}
NUMBERS["li"] = [*range(2, 11), "table-1"]
NAMES = [f"{paper}-{number}" for paper, numbers in NUMBERS.items() for number in numbers]


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    return folder, figures.redraw(None, folder, Size.SMALLEST, jobs=2)


def curve(figure, name, panel=""):
    return {r["x"]: r["y"] for r in figure.rows if r["curve"] == name and r["panel"].startswith(panel)}


def test_every_figure(drawn):
    """One test, so that parallel test runs compute the figures once."""
    folder, found = drawn
    assert list(found) == NAMES
    assert {path.name for path in folder.iterdir()} == {
        f"{n}.{s}" for n in NAMES for s in ("png", "csv", "txt")
    }
    for name, figure in found.items():
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        rows = list(csv.DictReader((folder / f"{name}.csv").read_text("utf-8-sig").splitlines()))
        assert [float(row["y"]) for row in rows] == [row["y"] for row in figure.rows]
        assert all(row["x_label"] and row["y_label"] for row in rows)
        report = (folder / f"{name}.txt").read_text("utf-8")
        assert figure.checks and "We chose" in report and "smallest size" in report
    reference_values(found)
    trends(found)
    colours = [
        {line.get_label().split()[0]: line.get_color() for line in found[name].plot().axes[0].lines}
        for name in ("wen-6", "ye-4")
    ]
    assert all(colours[0][method] == colours[1][method] for method in ("most-popular", "decoupled"))


def reference_values(found):
    for name, label, x, value in [
        ("wen-7", "with caches (27)", 0.5, 137),
        ("bharath-1", "Theorem 2, fraction 0.5", 10, 281.14398),
        ("bharath-3", "Theorem 3, fraction 0.5", 5000, 201.65572),
        ("bharath-5", "Theorem 5", 4, 7.2375997),
        ("cui-3", "λu = 0.0001/m², formula", 140, 0.4010235),
        ("cui-3", "Corollary 1", 140, 0.3881167),
        ("cui-4", "closed-form", 0, 0.30782984),
        ("li-4", "orc", 1, 0.05382671),
        ("li-4", "fprc", 20, 0.02464914),
        ("li-table-1", "bp, printed", 1, 5.841),
    ]:
        assert curve(found[name], label)[x] == pytest.approx(value, rel=1e-6), name
    stored = curve(found["wen-2"], "closed-form").values()
    assert (sum(stored), sum(p == 1 for p in stored), sum(p > 0 for p in stored)) == (
        pytest.approx(10),
        7,
        14,
    )
    equilibrium = curve(found["cui-4"], "best-response", "(a)")
    assert equilibrium[max(equilibrium)] == pytest.approx(0.19137327 + 0.13795368, rel=1e-6)
    for design in ("block-sca", "best-response", "hybrid"):
        assert sum(curve(found["cui-7"], f"{design}, tier 1", "(b)").values()) == pytest.approx(55)
    noiseless = 1.4235251
    assert curve(found["li-2"], found["li-2"].rows[0]["curve"])[0.2] == pytest.approx(noiseless, rel=0.02)


def trends(found):
    verdicts = {name: [check.verdict for check in figure.checks] for name, figure in found.items()}
    for name in (
        "wen-2",
        "wen-3",
        "wen-4",
        "wen-5",
        "wen-6",
        "wen-7",
        "ye-4",
        "cui-2",
        "bharath-1",
        "li-2",
        "li-3",
    ):
        assert set(verdicts[name]) == {"agrees"}, name
    assert verdicts["li-4"] == ["agrees", "differs", "agrees"]
    assert verdicts["bharath-3"] == ["differs", "agrees"]
    assert verdicts["bharath-4"] == ["differs", "differs"] and "12036" in found["bharath-4"].checks[0].ours
    assert verdicts["ye-5"][:2] == verdicts["ye-6"][:2] == ["agrees", "agrees"]
    assert "46, 57, 68" in found["bharath-1"].checks[0].ours
    best = curve(found["li-8"], "exhaustive")
    for scheme in ("bp", "heuristic-bp", "orc", "fprc"):
        assert all(delay >= best[s] - 1e-9 for s, delay in curve(found["li-8"], scheme).items())


@pytest.mark.parametrize("size", list(Size))
def test_the_papers_own_settings_are_among_the_points(size):
    """Each size's plan is sound, and beyond the smallest it passes through the reference values."""
    plans = figures.plans(None, size)
    assert list(plans) == NAMES
    cases = [("ye-4", 0, 40, "most-popular", 0.26426771), ("ye-4", 1, 0.55, "parallel-sca", 0.3333383)]
    cases += [("cui-6", 0, 35, "block-sca", 0.33428829), ("wen-5", 0, 0.8, "closed-form", 0.33567442)]
    for name, panel, x, label, value in cases if size else ():
        (call,) = (call for call in plans[name].panels[panel].calls if call.args[0] == x)
        assert call()[label][0][1] == pytest.approx(value, rel=1e-6)


def test_a_verdict_follows_the_data():
    data = Data(Panel("", "x", "y", []), [along([1, 2, 3], {"up": [1, 2, 3], "bent": [2, 1, 4], "flat": 1})])
    assert [judging.trends("", 1, data, [n]).verdict for n in data.shown] == ["agrees", "differs", "differs"]
    assert judging.ahead("", 1, [data], "up", ["flat"]).verdict == "agrees"
    assert "-50% on bent, at x = 1" in judging.ahead("", 1, [data], "up", ["flat", "bent"]).ours
    assert [judging.close("", [y], 1, 0.1).verdict for y in (1.05, 1.2, np.nan)] == [
        "agrees",
        *["differs"] * 2,
    ]
    assert (judging.settled([0, 1, 0.5, 1, 1], 1, 0.01), judging.settled([1, 0], 1, 0.01)) == (3, np.inf)


def test_a_figure_that_fails_spares_the_rest_and_their_points_are_kept(tmp_path, monkeypatch):
    plan = figures.plans("wen-7")["wen-7"]
    broken = replace(plan, panels=[replace(plan.panels[0], calls=[partial(cc.zipf, -1, 1)])])
    monkeypatch.setitem(figures._FIGURES, "wen-2", lambda size: broken)
    with pytest.raises(cc.SolverError, match=r"1 of 2 figures .* wen-2"):
        cc.reproduce(["wen-2", "wen-7"], folder=tmp_path, jobs=1)
    assert (tmp_path / "wen-7.png").exists()
    monkeypatch.setattr(batch.workers, "_local", None)
    assert cc.reproduce("wen-7", folder=tmp_path)["wen-7"].rows[0]["y"] == 238


def test_the_command(tmp_path, cli):
    code, printed, _ = cli("reproduce", "li-4", "--full", "--folder", tmp_path / "new", "--jobs", 1)
    assert code == 0 and "differs" in printed and "0.0272" in printed and "full size" in printed
    code, printed, _ = cli("reproduce", "Ye", "li-10", "--list", "--json")
    assert [each["name"] for each in json.loads(printed)["figures"]] == [*NAMES[6:10], "li-10"]
    code, _, error = cli("reproduce", "yee-4", "--folder", tmp_path / "never")
    assert code == 2 and "Did you mean 'ye-4'" in error and not (tmp_path / "never").exists()
    code, _, error = cli("reproduce", "wen-7", "--folder", tmp_path / "new" / "li-4.png")
    assert code == 2 and "folder" in error
