import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import polars as pl
import psutil
import pytest

import cachecvx as cc
from cachecvx.base.progress import listening
from cachecvx.cli.sweeping import _values
from cachecvx.files.problems import ProblemFile
from cachecvx.studies import batch
from cachecvx.studies.batch import workers
from cachecvx.studies.sweeps import points

VARY = {"network.tiers.small.threshold": ["-4 dB", "-2 dB", "loud"], "popularity.zipf": np.array([0.8, 0.4])}
METHODS = ["global", "most-popular"]


@pytest.fixture(scope="module")
def found():
    return cc.sweep("wen-general", VARY, methods=METHODS, jobs=2)


def test_rows_are_those_of_single_solves_in_grid_order(found):
    cases = [(t, z, m) for t in VARY["network.tiers.small.threshold"] for z in (0.8, 0.4) for m in METHODS]
    assert [tuple(row.values())[:3] for row in found.rows] == cases
    assert found.rows[0]["value"] == pytest.approx(0.33567442, abs=1e-8)
    for row in found.rows[:8]:
        alone = cc.load_problem("wen-general").changed({key: row[key] for key in VARY}).solve(row["method"])
        assert (row["value"], row["bound"]) == pytest.approx((alone.value, alone.bound), rel=1e-10)
        assert (row["status"], row["error"]) == (alone.status, None)
    for row in found.rows[8:]:
        assert (row["status"], row["value"]) == ("bad-input", None) and "threshold" in row["error"]
    assert "Failed at 4 of 12" in str(found)


def test_one_worker_gives_the_same_rows_and_reports_progress(found):
    seen = []
    with listening(lambda steps, label, total: seen.append((label, total)) or steps):
        assert cc.sweep("wen-general", VARY, methods=METHODS, jobs=1).rows == found.rows
    assert seen == [("sweeping", 12)]


def test_saving_and_plotting(found, tmp_path):
    for suffix in ("csv", "xlsx", "json"):
        found.save(tmp_path / f"rows.{suffix}")
    values = [row["value"] for row in found.rows]
    assert pl.read_csv(tmp_path / "rows.csv")["value"].to_list() == values
    assert pl.read_excel(tmp_path / "rows.xlsx")["value"].to_list()[:8] == pytest.approx(values[:8])
    assert json.loads((tmp_path / "rows.json").read_text())["rows"] == found.rows
    figure = found.plot(tmp_path / "rows.png")
    assert [ax.get_title() for ax in figure.axes] == ["popularity.zipf = 0.8", "popularity.zipf = 0.4"]
    assert list(figure.axes[1].lines[1].get_ydata()[:2]) == [values[3], values[7]]


@pytest.mark.parametrize(
    ("problem", "vary", "more", "message"),
    [
        ("wen-general", {"popularity.zipff": [1]}, {}, "Did you mean 'zipf'"),
        ("wen-general", {"network.alpha": ["bad"], "network.alfa": [3]}, {}, "Did you mean 'alpha'"),
        ("wen-general", {"network.tiers.smal.cache": [1]}, {}, "Did you mean 'small'"),
        ("wen-general", {"solve.tolerence": [1]}, {}, "Did you mean 'tolerance'"),
        ("constrained", {"constraints.2.totl": [1]}, {}, "Did you mean 'total'"),
        ("wen-general", {"network.alpha": [1]}, {"methods": ["globl"]}, "Did you mean 'global'"),
        ("wen-general", {"solve.method": ["auto", "globl"]}, {}, "Did you mean 'global'"),
        ("wen-general", {"network.alpha": [3]}, {"max_iteration": 3}, "Did you mean 'max_iterations'"),
        ("wen-general", {"network.alpha": range(10**12)}, {}, "above the limit"),
        ("wen-general", {"network.alpha": range(1000), "title": range(501)}, {"methods": METHODS}, "limit"),
        ("wen-general", {"network.tiers.1.cache": [1], "network.tiers.macro.cache": [2]}, {}, "no effect"),
        ("wen-general", {"solve.seed": [1]}, {"seed": 2}, "is varied"),
        ("wen-general", {"network.alpha": "345"}, {}, "list"),
        ("wen-general", {"network.alpha": []}, {}, "list"),
        ("wen-general", {}, {}, "vary"),
        ("wen-general", {"network.alpha": [3]}, {"jobs": 0}, "jobs"),
        ("wen-general", {"network.alpha": [3]}, {"step": abs, "checkpoint": "unused"}, "function"),
        (3, {"network.alpha": [3]}, {}, "problem"),
    ],
)
def test_refused_before_any_work(problem, vary, more, message, monkeypatch):
    monkeypatch.setattr(batch, "outcomes", None)
    with pytest.raises(cc.InputError, match=message):
        cc.sweep(problem, vary, **more)


def test_an_infeasible_point_is_recorded():
    rows = cc.sweep("constrained", {"constraints.3.probability": [0.99, 0.05]}, jobs=1).rows
    assert rows[0]["status"] == "infeasible" and rows[1]["value"] > 0.2


def test_a_varied_option_reaches_a_method_that_is_not_the_files():
    file = cc.load_problem("cui-joint")
    options = {"max_iterations": 3, "bound": False}
    for step in (500, 2500):
        row = points.solve(file, {"solve.step": step}, "gradient", options, {})
        assert row["value"] == file.solve("gradient", step=step, **options).value


def test_a_dead_worker_costs_one_call_which_is_tried_again(tmp_path):
    calls = {"a": lambda: {"n": 1}, "b": lambda: os._exit(9), "c": lambda: 1 / 0, "d": lambda: {"n": 4}}
    done, _ = batch.run(calls, "", jobs=1, checkpoint=tmp_path / "journal")
    assert [done[key].get("n") or done[key]["status"] for key in calls] == [1, "crashed", "crashed", 4]
    done, resumed = batch.run(dict.fromkeys(calls, lambda: {"n": 0}), "", checkpoint=tmp_path / "journal")
    assert ([done[key]["n"] for key in calls], resumed) == ([1, 0, 0, 4], 2)


def test_a_checkpoint_survives_a_torn_line_and_never_answers_for_changed_data(tmp_path):
    data = {**cc.load_problem("wen-single").data, "popularity": {"file": "views.csv"}}
    file, journal, views = ProblemFile(data, tmp_path), tmp_path / "journal", tmp_path / "views.csv"

    def swept():
        return cc.sweep(file, {"network.tiers.1.cache": [1, 2]}, checkpoint=journal, jobs=1)

    views.write_text("item,count\na,9\nb,3\nc,1\n")
    first = swept()
    journal.write_bytes(journal.read_bytes()[:-20])
    for expected in (1, 2):
        again = swept()
        assert (again.resumed, again.rows) == (expected, first.rows)
    before, read = views.stat(), {"views.csv": points.digest(tmp_path, "views.csv")}
    views.write_text("item,count\na,4\nb,3\nc,1\n")
    os.utime(views, ns=(before.st_atime_ns, before.st_mtime_ns))
    changed = swept()
    assert changed.resumed == 0 and changed.rows[0]["value"] == pytest.approx(
        file.changed({"network.tiers.1.cache": 1}).solve().value
    )
    with pytest.raises(OSError, match="changed during the sweep"):
        points.solve(file, {}, None, {}, read)


def test_another_file_is_never_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(cc.InputError, match="not a journal"):
        cc.sweep("wen-single", {"network.alpha": [3]}, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5", [1, 2.5]),
        ("0.1:0.4:4", [0.1, 0.2, 0.3, 0.4]),
        ("-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("10:30:3,99", [10, 20, 30, 99]),
        ("−4 dB,0 dB", ["−4 dB", "0 dB"]),
        ("-4dB:0dB:3", ["-4 dB", "-2 dB", "0 dB"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("at-most,exactly", ["at-most", "exactly"]),
    ],
)
def test_typed_values(text, values):
    assert repr(_values("key", text)) == repr(values)


@pytest.mark.parametrize("text", ["3:4", "3:4:1e12", "3:4:x", "3:4:1", "1W:2dBm:3", "3,,4", "", "1:1e999:3"])
def test_bad_ranges_name_the_key(text, cli):
    code, _, error = cli("sweep", "wen-single", "--vary", f"network.alpha={text}", "--out", "unused.csv")
    assert code == 2 and "network.alpha" in error


def test_the_command(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    arguments = ["wen-single", "--jobs", 1, "--json", "--plot", tmp_path / "plot.svg"]
    vary = ["--vary", "network.tiers.1.threshold=-4dB:0dB:3", "--vary", r"title==1+1,$\bad$"]
    code, printed, _ = cli("sweep", *arguments, *vary, "--set", "popularity.zipf=0.8")
    assert code == 0 and json.loads(printed)["rows"][0]["value"] == pytest.approx(0.25499015, abs=1e-8)
    drawn = (tmp_path / "plot.svg").read_text()
    assert "threshold (dB)" in drawn and "title = =1+1" in drawn
    assert not list((tmp_path / "cachecvx").iterdir())
    code, _, error = cli("sweep", *arguments, "--vary", "network.alpha=1,nan")
    assert code == 2 and "every point failed" in error


def until(condition):
    """Wait for something that must happen. The limit only keeps a fault from hanging the tests."""
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_a_stopped_command_leaves_no_worker_and_resumes(stop, tmp_path, cli):
    out, journal = tmp_path / "rows.csv", tmp_path / "rows.csv.journal"
    arguments = ["ye-online", "--vary", "online.seed=0:11:12", "--set", "online.slots=30"]
    arguments += ["--out", str(out), "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "cachecvx", "sweep", *arguments, "--jobs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            until(lambda: journal.exists() and journal.read_text().count("\n") >= 2)
            children = psutil.Process(child.pid).children(recursive=True)
            os.killpg(child.pid, signal.SIGINT) if stop == "ctrl-c" else child.kill()
            error = child.communicate(timeout=120)[1]
        finally:
            child.kill()
    assert len(children) >= 2
    until(lambda: not any(map(alive, children)))
    if stop == "ctrl-c":
        assert child.returncode == 130 and "resume" in error and "Traceback" not in error
    kept = journal.read_text().count("\n")
    assert not out.exists()
    code, printed, _ = cli("sweep", *arguments, "--jobs", 1)
    assert (code, json.loads(printed)["resumed"]) == (0, kept) and not journal.exists()
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [int(row["online.seed"]) for row in rows] == list(range(12))
    for seed in (0, 11):
        alone = cc.load_problem("ye-online").changed({"online.seed": seed, "online.slots": 30})
        assert float(rows[seed]["value"]) == pytest.approx(alone.solve(bound=False).value, rel=1e-10)


def test_a_dask_cluster_gives_the_same_rows(found):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        rows = cc.sweep("wen-general", VARY, methods=METHODS, scheduler=cluster.scheduler_address).rows
    assert rows == found.rows


def test_a_scheduler_that_is_missing_or_silent(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_PATIENCE", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(cc.InputError, match="did not answer"):
            cc.sweep("wen-single", {"network.alpha": [3]}, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(cc.InputError, match=r"cachecvx\[dask\]"):
            cc.sweep("wen-single", {"network.alpha": [3]}, scheduler=address)
