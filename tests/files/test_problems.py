from pathlib import Path

import numpy as np
import pytest

import cachecvx as cc
from cachecvx.files.problems import ready_problems

NETWORK = """
[network]
alpha = 3
[[network.tiers]]
name = "macro"
density = 1
power = "46 dBm"
threshold = "-4 dB"
cache = 2
[[network.tiers]]
name = "small"
density = 10
power = 1
threshold = 0.2
cache = 1
"""
WEIGHTS = '[popularity]\nweights = [5, 3, 1, 1]\nitems = ["a", "b", "c", "d"]\n'


@pytest.fixture
def write(tmp_path):
    def written(text, name="problem.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return written


@pytest.mark.parametrize("name", ready_problems())
def test_every_ready_problem_shows_and_solves(cli, name):
    assert "subject to" in cli("show", name).out and name in cli("list").out
    assert cli("solve", name, "--json").json["status"] in ("optimal", "stationary", "feasible")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_pasted_file_gives_the_same_result(write, encoding):
    clean = cc.load_problem(write(NETWORK + WEIGHTS)).solve()
    pasted = (NETWORK + WEIGHTS).replace('"-4 dB"', '"−4\u00a0db"').replace("\n", "\r\n")
    assert cc.load_problem(write(pasted, encoding=encoding)).solve().value == clean.value


def test_a_table_and_a_log_are_read_relative_to_the_file(write):
    expected = cc.load_problem(write(NETWORK + WEIGHTS)).solve().value
    write("title,views\nc,1\na,5\nd,1\nb,3\n", "views.csv")
    write("".join(f"{n}::{item}::7::{1_400_000_000 + n}\n" for n, item in enumerate("aabacbdaba")), "log.dat")
    for keys in (
        'file = "views.csv"',
        'file = "views.csv"\nitem = "title"\ncount = 2',
        'file = "log.dat"\nitem = 2',
    ):
        assert cc.load_problem(write(f"{NETWORK}[popularity]\n{keys}")).solve().value == pytest.approx(
            expected
        )
    online = f'problem = "online"{NETWORK}[popularity]\nfile = "log.dat"\nitem = 2\ntime = 4\n'
    online += "[online]\nslot_seconds = 3"
    assert cc.load_problem(write(online)).solve().iterations == 4


def test_every_way_to_give_a_box(write):
    write("item,low,high\na,0.4,0.6\nb,0.24,0.36\nc,0.08,0.12\nd,0.08,0.12\n", "box.csv")
    head = f'problem = "robust"{NETWORK}'
    boxes = [
        f"{WEIGHTS}error = 0.2",
        "[popularity]\nlower = [0.4, 0.24, 0.08, 0.08]\nupper = [0.6, 0.36, 0.12, 0.12]",
        '[popularity]\nfile = "box.csv"\nlower = "low"\nupper = "high"',
    ]
    values = [cc.load_problem(write(head + box)).solve().value for box in boxes]
    assert values == pytest.approx([values[0]] * 3)
    assert cc.load_problem(write(f"{head}{WEIGHTS}confidence = 0.9")).solve().value < values[0]


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ('kind = "pin"\nitems = "d"\ntiers = ["small"]', cc.Pin("d", "small")),
        ('kind = "ban"\nitems = ["a"]', cc.Ban(["a"])),
        ('kind = "sizes"\nfile = "sizes.csv"', cc.FileSizes([2, 1, 0.5, 1])),
        ('kind = "budget"\ntotal = 2\ncosts = [1, 2]', cc.SharedBudget(2, [1, 2])),
        (
            'kind = "change"\ncurrent = "today.csv"\nlimit = 1',
            cc.ChangeLimit([[0, 0, 1, 1], [0, 0, 0, 1]], 1),
        ),
        ('kind = "min-success"\nprobability = 0.25', cc.MinSuccess(0.25)),
    ],
)
def test_constraints_in_a_file_equal_those_in_python(write, keys, rule):
    write("item,size\nd,1\nc,0.5\nb,1\na,2\n", "sizes.csv")
    write("item,small,macro\nc,0,1\nd,1,1\n", "today.csv")
    free = cc.load_problem(write(NETWORK + WEIGHTS)).model
    unconstrained = free.solve().value
    result = cc.load_problem(write(f'{NETWORK}{WEIGHTS}[[constraints]]\nname = "mine"\n{keys}')).solve()
    assert result.value == pytest.approx(free.subject_to(rule).solve().value) and result.value < unconstrained
    assert "mine" in result.multipliers


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha = 3", "alpha = 2", "network.alpha must be greater than 2"),
        ("alpha = 3", "alpah = 3", "unknown key network.alpah. Did you mean 'alpha'"),
        ("alpha = 3", "alpha = nan", "network.alpha must be a finite number"),
        ("alpha = 3", "alpha = true", "network.alpha must be a number"),
        ("cache = 1", "cache = -1", "network.tiers[2].cache of tier 'small' must be at least 0"),
        ("density = 10", "", "network.tiers[2].density is missing"),
        ('"46 dBm"', '"46 dB"', "network.tiers[1].power: must be a number, or text with a unit"),
        ('"46 dBm"', "\"__import__('os')\"", "power"),
        ('"46 dBm"', "“46 dBm”", "use straight quotes"),
        ("[5, 3, 1, 1]", "[]", "popularity.weights is empty"),
        ("[5, 3, 1, 1]", '[5, "x", 1, 1]', "popularity.weights[2] must be a number"),
        (WEIGHTS, "[popularity]\nzipf = 1\nfiles = 1e12", "popularity.files is 1e+12, above the limit"),
        (WEIGHTS, "[popularity]\nzipf = 1", "popularity.files is missing"),
        (WEIGHTS, '[popularity]\nfile = "gone.csv"', "gone.csv"),
        (WEIGHTS, WEIGHTS + "zipf = 1", "has both zipf and weights"),
        (WEIGHTS, WEIGHTS + "error = 0.1", "unknown key popularity.error"),
        (WEIGHTS, WEIGHTS + '[solve]\nmethod = "globl"', "Did you mean 'global'"),
        (WEIGHTS, WEIGHTS + '[solve]\nmetod = "global"', "unknown key solve.metod. Did you mean 'method'"),
        (WEIGHTS, WEIGHTS + '[[constraints]]\nkind = "bann"', "Did you mean 'ban'"),
        (
            WEIGHTS,
            WEIGHTS + '[[constraints]]\nkind = "ban"\nitems = "z"',
            "constraints[1]: ban.items: nothing is named 'z'",
        ),
        ("[network]", 'problem = "robst"\n[network]', "Did you mean 'robust'"),
        ("[network]", 'problem = "robust"\n[network]', "needs one of: error, confidence, lower"),
        ("[network]", 'capacity = "exact"\n[network]', "Did you mean 'exactly'"),
        ("[network]", "format = 2\n[network]", "upgrade"),
    ],
)
def test_bad_files_exit_2_and_name_the_field(cli, write, old, new, message):
    ran = cli("solve", write((NETWORK + WEIGHTS).replace(old, new)), "--json")
    assert (ran.code, ran.out) == (2, "") and message in ran.err


def test_files_of_format_1_open_whole():
    """These files stand for what users have saved. They never change."""
    folder = Path(__file__).parent / "format1"
    problem, saved = cc.load_problem(folder / "problem.toml"), cc.load_result(folder / "result.json")
    assert problem.solve().value == pytest.approx(saved.value, abs=1e-7)
    assert (
        saved.inputs["problem_file"] == problem.data and saved.kkt.ok and saved.binding == {"licence": True}
    )
    assert saved.worst_case @ problem.model.network.success(saved.placement) == pytest.approx(saved.value)
    learner = cc.OnlinePlacement(problem.model.network, list("abcd")).resume(folder / "online.json")
    unbroken = cc.OnlinePlacement(problem.model.network, list("abcd"))
    unbroken.observe(list("aab"))
    np.testing.assert_allclose(learner.observe(list("ca")), unbroken.observe(list("ca")))


def test_a_headerless_logs_unix_times_are_found(write):
    log = cc.read_log(write("7::a::1400000060\n8::b::1400000000\n9::a::1400000030\n", "log.dat"), item=2)
    assert (log.times - log.times.min()).tolist() == [60, 0, 30]
