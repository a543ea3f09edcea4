import csv
import json
import zipfile

import numpy as np
import pytest
from support import ready, wen_network

import cachecvx as cc
from cachecvx.files import sheets
from cachecvx.files.placements import read_placement
from cachecvx.files.results import result_data

HOSTILE = [
    "=1+1",
    "[red]",
    "$x$",
    "$\\frac{$",
    "007",
    "@a",
    "'=b",
    "-3",
    "naïve 映画",
    "\x1b[2Jx",
    "_u",
    "<b>",
]


@pytest.fixture
def model():
    return cc.Placement(wen_network((4, 2), (-4, -8)), dict(zip(HOSTILE, range(20, 8, -1), strict=True)))


@pytest.mark.parametrize(
    "name", ["ye-perfect", "ye-robust", "cui-game", "constrained", "bharath-offloading", "li-outage"]
)
def test_json_loads_back_whole(tmp_path, name):
    result = cc.load_problem(name).solve(seed=7)
    cc.save_result(result, tmp_path / "result.json")
    loaded = cc.load_result(tmp_path / "result.json")
    assert result_data(loaded) == result_data(result) and str(loaded) == str(result)
    assert loaded.seed == 7 and loaded.inputs["problem_file"]["format"] == 1
    assert loaded.plot().axes


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_a_saved_placement_reads_back_whatever_its_names(tmp_path, model, suffix):
    result = model.solve()
    cc.save_result(result, tmp_path / f"out{suffix}")
    np.testing.assert_allclose(read_placement(tmp_path / f"out{suffix}", model), result.placement, atol=1e-15)


def test_names_stay_text(tmp_path, model):
    result = model.solve()
    for name in ("out.csv", "out.xlsx"):
        cc.save_result(result, tmp_path / name)
    cells = [row[0] for row in csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())]
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    sheet = zipfile.ZipFile(tmp_path / "out.xlsx").read("xl/worksheets/sheet1.xml").decode()
    assert "<f>" not in sheet and "<t>=1+1</t>" in sheet and "<t>007</t>" in sheet
    assert "[red]" in str(result) and "\x1b" not in str(result) and "$x$" not in result._repr_html_()
    labels = [label.get_text() for label in result.plot(tmp_path / "plot.png").axes[0].get_xticklabels()]
    assert r"\$x\$" in labels and "[red]" in labels


def test_a_failed_write_leaves_the_old_file(tmp_path, model, monkeypatch):
    def fill_the_disk(path, rows):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(sheets, "_write_csv", fill_the_disk)
    with pytest.raises(cc.InputError, match="No space"):
        cc.save_result(model.solve(), tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1]", "not a result"),
        ('{"format": 1}', "lacks"),
        ('{"format": 9}', "format 9"),
        ("{", "not a result"),
    ],
)
def test_other_json_is_refused(tmp_path, text, message):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(cc.InputError, match=message):
        cc.load_result(tmp_path / "other.json")


def test_each_station_gets_a_full_cache_of_distinct_files(tmp_path):
    result = ready("wen-uniform").solve()
    cc.save_caches(result, tmp_path / "caches.json", stations=[3, 400])
    rows = json.loads((tmp_path / "caches.json").read_text())["caches"]
    assert len({tuple(row) for row in rows}) == len(rows) == 3 * 30 + 400 * 10
    held = np.bincount([int(item) - 1 for tier, _, item in rows if tier == "small"], minlength=100)
    np.testing.assert_allclose(held / 400, result.placement[1], atol=0.08)
