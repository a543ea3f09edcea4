"""Li's Figs. 2 to 10 and Table I."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from cachecvx.papers import li
from cachecvx.papers.li.scenarios import EXPONENTS, TABLE_I, experiment
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.simulation.outage import simulate_degrees, simulate_delay, simulate_outage
from cachecvx.studies.figures.judging import ahead, check, close, covered, listed, trend, trends
from cachecvx.studies.figures.plan import Check, Curves, Data, Panel, Plan, Size, along, at, ready

# Power in watts, and stations and users a square kilometre.
_SETTINGS = ((2, 20, 20), (4, 20, 20), (2, 40, 20), (2, 20, 40))
_NAMES = [f"P = {power} W; λB = {stations}; λU = {users}/km²" for power, stations, users in _SETTINGS]
_THRESHOLDS = (0.02, 0.04, 0.06, 0.1, 0.15, 0.2)
_THRESHOLD, _SKEW, _DELAY = "SINR threshold δ", "Zipf exponent s", "mean delay (s)"
_RANDOM, _BP = ("orc", "fprc"), ("bp", "heuristic-bp")
_POISSON = "the ranges; 20 or 40 nodes a km², with distances in metres; {:,} trials a point."
_TUNED = (
    "μ = 0.3 a second and the stopping rules, which the paper omits and which were tuned partly to its Table I; "
    "distances in metres; BP's last round; independent draws for ORC and FPRC"
)
_ROUGHLY = 0.25  # a rough figure is met by ours within this share of it


def _radio(setting: int) -> dict[str, Any]:
    power, stations, _ = _SETTINGS[setting]
    return {"alpha": 4, "power": power, "noise": 1e-10, "density": stations * 1e-6}


def _degrees(threshold: float, setting: int, trials: int) -> Curves:
    radio = _radio(setting) | {"threshold": threshold, "user_density": _SETTINGS[setting][2] * 1e-6}
    found: dict[str, Any] = {
        "formula": li.mean_degrees(**radio),
        "simulated": simulate_degrees(trials=trials, seed=setting, **radio),
    }
    sides = {
        f"{side} {_NAMES[setting]}, {kind}": pair[side] for kind, pair in found.items() for side in (0, 1)
    }
    return at(threshold, sides)


def _degree_figure(side: int, size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        base, *others = (data[f"{side} {name}, formula"] for name in _NAMES)
        yield covered("simulation matches Theorem 2", data)
        if side:
            yield close("the power has no effect", others[0], base, 0.05)
            ratios = [(other / base).mean() for other in others[1:]]
            ours = f"doubling λB, and λU, multiplies it by {listed(ratios, '.2f')}"
            yield check("the densities have one", all(abs(ratio - 1) > 0.05 for ratio in ratios), ours)
        else:
            yield close("power and densities have no effect", others, base, 0.05)

    trials, who = size.pick(200, 20_000, 200_000), ("user", "station")[side]
    calls = [partial(_degrees, t, n, trials) for n in range(len(_SETTINGS)) for t in size.grid(_THRESHOLDS)]
    shown = {
        f"{side} {name}, {kind}": f"{name}, {kind}" for name in _NAMES for kind in ("formula", "simulated")
    }
    panels = [Panel("", _THRESHOLD, f"mean links of a {who}", calls, shown=shown)]
    return Plan(f"The degree of a {who}", _POISSON.format(trials), panels, judge)


def _schemes(threshold: float = 0.03, skew: float = 0.5) -> tuple[Any, dict[str, Any]]:
    model = ready("li-outage", {"outage.threshold": threshold, "popularity.zipf": skew}).model
    weights = model.popularity.weights
    return weights, {"orc": li.p25(weights, alpha=4, threshold=threshold).closed_form(), "fprc": weights}


def _groups() -> Curves:
    weights, shares = _schemes()
    found = {name: weights * li.outage_bound(x, alpha=4, threshold=0.03) for name, x in shares.items()}
    return along(np.arange(1, len(weights) + 1), found)


def figure4(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        for end, word, quoted, half_digit in (
            (0, "first", (0.054, 0.099), 5e-4),
            (-1, "last", (0.27, 0.25), 5e-3),
        ):
            found = [data[name][end] for name in _RANDOM]
            text = f"the {word} group has {quoted[0]} under ORC and {quoted[1]} under FPRC"
            yield check(text, np.allclose(found, quoted, rtol=0, atol=half_digit), listed(found, ".4f"))
        better = data["orc"] < data["fprc"]
        seen = better[0] and not better[-1] and better[: better.sum()].all()
        yield check(
            "ORC favours the popular groups", seen, f"it has less outage on groups {listed(data.x[better])}"
        )

    panels = [Panel("", "group, by falling popularity", "popularity × outage bound", [partial(_groups)])]
    return Plan("Outage by group", "nothing.", panels, judge)


def _poisson(x: float, measure: str, threshold: float, skew: float, trials: int) -> Curves:
    weights, shares = _schemes(threshold, skew)
    simulate: Any = simulate_outage if measure == "outage" else simulate_delay
    values: dict[str, Any] = {}
    for name, placed in shares.items():
        if measure == "outage":
            values[f"{name}, bound (23)"] = weights @ li.outage_bound(placed, alpha=4, threshold=threshold)
        for n in range(3):
            found = simulate(weights, placed, threshold=threshold, trials=trials, seed=n, **_radio(n))
            values[_simulated(name, n)] = found
    return at(x, values)


def _simulated(name: str, setting: int) -> str:
    return f"{name}, simulated at P = {_SETTINGS[setting][0]} W; λB = {_SETTINGS[setting][1]}/km²"


def _random_figure(measure: str, across: str, size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        found = np.array([[data[_simulated(name, n)] for n in range(3)] for name in _RANDOM])
        yield close("power and density have no effect", found, found[:, :1], 0.05)
        yield ahead("ORC beats FPRC", -1, [data], _simulated("orc", 0), [_simulated("fprc", 0)])
        if measure == "outage":
            sign, verb = (1, "rises with δ") if across == _THRESHOLD else (-1, "falls with s")
            yield trends(f"outage {verb}", sign, data)
            yield close(
                "the bound is near simulation", [[data[f"{n}, bound (23)"]] for n in _RANDOM], found, 0.05
            )
        else:
            orc, fprc = found.mean(axis=1)
            yield trend("its lead grows with s (read in seconds)", 1, fprc - orc)
            yield trend("its lead grows with s (read in per cent)", 1, 100 * (1 - orc / fprc))

    trials = size.pick(200, 20_000, 200_000)
    cases = [(t, t, 0.5) for t in _THRESHOLDS] if across == _THRESHOLD else [(s, 0.03, s) for s in EXPONENTS]
    calls = [
        partial(_poisson, x, measure, threshold, skew, trials) for x, threshold, skew in size.grid(cases)
    ]
    panels = [Panel("", across, "mean outage probability" if measure == "outage" else _DELAY, calls)]
    chosen = f"{_POISSON.format(trials)} The user density plays no part."
    return Plan(f"The {measure} of random caching, by {across}", chosen, panels, judge)


def _scenario(name: str, skew: float, networks: int) -> Curves:
    runs = experiment(name, networks, exponent=skew)
    if "optimal" in runs:
        runs["exhaustive"] = runs.pop("optimal")
    for first, second in (("heuristic-bp", "bp"), ("orc", "heuristic-bp"), ("heuristic-bp", "orc")):
        runs[f"{first} - {second}"] = runs[first] - runs[second]
    printed = {f"{m} printed": TABLE_I[name, m][EXPONENTS.index(skew)] for m in _BP if (name, m) in TABLE_I}
    return at(skew, {key: Estimate.of_mean(values) for key, values in runs.items()} | printed)


def _networks(name: str, size: Size) -> int:
    return size.pick(2, 300 if name == "1" else 50, 1000)


def _scenarios(
    names: Sequence[str], size: Size, ylabel: str, shown: dict[str, str]
) -> tuple[str, list[Panel]]:
    skews = EXPONENTS if size else (0.5, 1.0)
    panels = [
        Panel(
            f"Scenario {name.replace('-case', ', case ')} ({_networks(name, size):,} networks)",
            _SKEW,
            ylabel,
            [partial(_scenario, name, skew, _networks(name, size)) for skew in skews],
            shown=shown,
        )
        for name in names
    ]
    return f"{_TUNED}; {listed((_networks(name, size) for name in names), 'd')} networks a point.", panels


def _delays(title: str, names: Sequence[str], size: Size, judge: Any, *more: str) -> Plan:
    chosen, panels = _scenarios(names, size, _DELAY, {name: name for name in (*more, *_BP, *_RANDOM)})
    return Plan(title, chosen, panels, judge, {"heuristic-bp": "HBP", "exhaustive": "optimal"})


def _gap(text: str, data: Data, first: str, second: str, quoted: float, unit: str = "%") -> Check:
    """The first scheme's extra delay against a rough figure. The text names no s, so it is judged at 0.5."""
    gaps = data.points[f"{first} - {second}"][:, 1:] * (100 / data[second][:, None] if unit == "%" else 1)
    (mean, low, high), every = gaps[data.x == 0.5][0], gaps[:, 0]
    ours = (
        f"{mean:.2g}{unit} at s = 0.5 (interval {low:.2g} to {high:.2g}), {every.min():.2g} to {every.max():.2g} "
        "over all s; we allow a quarter of the figure"
    )
    return check(text, abs(mean / quoted - 1) <= _ROUGHLY, ours)


def figure8(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        yield close("BP is near the optimum", data["bp"], data["exhaustive"], 0.02)
        for words, rival, percent, seconds in (("above BP", "bp", 5, 20), ("below ORC", "orc", -10, -40)):
            yield _gap(f"HBP is about {abs(percent)}% {words}", data, "heuristic-bp", rival, percent)
            yield _gap(f"or about {abs(seconds)} s", data, "heuristic-bp", rival, seconds, " s")
        yield ahead("FPRC has the longest delay", 1, [data], "fprc", (*_BP, "orc"))

    return _delays("Delay in a small network", ["1"], size, judge, "exhaustive")


def figure9(size: Size) -> Plan:
    def judge(*cases: Data) -> Iterator[Check]:
        yield ahead("BP has the shortest delay", -1, cases, "bp", ("heuristic-bp", *_RANDOM))
        yield ahead("FPRC has the longest", 1, cases, "fprc", (*_BP, "orc"))
        for n, data in enumerate(cases, 1):
            yield _gap(f"case {n}: HBP is about 3% above BP", data, "heuristic-bp", "bp", 3)
            yield _gap(f"case {n}: ORC is 5% above HBP", data, "orc", "heuristic-bp", 5)
        least = min((cases[1][name] - cases[0][name]).min() for name in cases[0].shown)
        yield check("the larger caches of case 1 shorten the delay", least > 0, f"by at least {least:.0f} s")

    return _delays("Delay in a larger network", ["2-case1", "2-case2"], size, judge)


def figure10(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        for name in _BP:
            yield ahead(f"{name} beats random caching", -1, [data], name, _RANDOM)
        yield _gap("HBP is roughly 1% above BP", data, "heuristic-bp", "bp", 1)
        yield close("the two curves almost coincide", data["heuristic-bp"], data["bp"], 0.02)

    return _delays("Delay in a large, sparse network", ["large"], size, judge)


def table1(size: Size) -> Plan:
    def judge(*panels: Data) -> Iterator[Check]:
        for data in panels:
            for name in _BP:
                text = f"{data.panel.title.partition(' (')[0]}: the rounds of {name}"
                yield close(text, data[f"{name} rounds"], data[f"{name} printed"], _ROUGHLY)
        yield ahead("HBP takes more rounds than BP", 1, panels, "heuristic-bp rounds", ["bp rounds"])

    shown = {
        f"{m} {key}": f"{m}, {word}"
        for m in _BP
        for key, word in (("rounds", "ours"), ("printed", "printed"))
    }
    chosen, panels = _scenarios(["1", "2-case1", "2-case2"], size, "mean rounds", shown)
    return Plan("Rounds of belief propagation", chosen, panels, judge)


FIGURES = {
    2: partial(_degree_figure, 0),
    3: partial(_degree_figure, 1),
    4: figure4,
    5: partial(_random_figure, "outage", _THRESHOLD),
    6: partial(_random_figure, "outage", _SKEW),
    7: partial(_random_figure, "delay", _SKEW),
    8: figure8,
    9: figure9,
    10: figure10,
    "table-1": table1,
}
