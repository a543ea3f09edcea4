"""Wen's Figs. 2 to 7. The text gives no catalogue, Zipf exponent or caches."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cachecvx.papers import wen
from cachecvx.radio.network import backhaul_delay
from cachecvx.radio.simulation.tiers import simulate_tiers
from cachecvx.studies.figures.judging import ahead, check, close, covered, trend, trends
from cachecvx.studies.figures.plan import Check, Curves, Data, Panel, Plan, Size, along, at, caches, ready

_OURS = "100 files, Zipf exponent 0.8"
_HIT, _STORED = "hit probability", "caching probability"
_BASELINES = ("most-popular", "hybrid")
_LEGEND = {"most-popular": "MPCP", "hybrid": "HCP", "decoupled": "sub-optimal TLCP", "conic": "CVX"}
_ONE_TIER = f"one tier at −4 dB with a cache of 10; {_OURS}. The paper's figure is a sketch."


def _structure() -> Curves:
    file = ready("wen-single")
    placements: dict[str, Any] = {name: file.solve(name).placement for name in ("closed-form", "conic")}
    return along(np.sqrt(file.model.popularity.weights), {name: x[0] for name, x in placements.items()})


def figure2(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        between = (data["closed-form"] > 0) & (data["closed-form"] < 1)
        x, y = data.x[between], data["conic"][between]
        line = np.polyfit(x, y, 1)
        off = np.abs(np.polyval(line, x) - y).max()
        ours = f"cvxpy's {len(x)} such files are within {off:.1e} of a line of slope {line[0]:.3g}; we allow 1e-3"
        yield check("between 0 and 1, the optimum is linear in √popularity", off < 1e-3 and line[0] > 0, ours)

    panels = [Panel("", "√popularity", _STORED, [partial(_structure)])]
    return Plan("The shape of one tier's optimum", _ONE_TIER, panels, judge, {"closed-form": "Theorem 2"})


def _ranges() -> Curves:
    file = ready("wen-single")
    model: Any = file.model
    weights, x = model.popularity.weights, np.ravel(file.solve("conic").placement)  # type: ignore[arg-type]
    _, _, t0, t1 = wen.theorem2(model.network, model.popularity)
    ranges = {
        f"dispensability: up to {t0:.4f}": weights <= t0,
        "diversity": (t0 < weights) & (weights < t1),
        f"densification: from {t1:.4f}": weights >= t1,
    }
    return {name: along(weights[inside], {name: x[inside]})[name] for name, inside in ranges.items()}


def figure3(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        never, some, always = (data[name] for name in data.shown)
        seen = never.max() < 1e-4 < some.min() and some.max() < 1 - 1e-4 < always.min()
        ours = (
            f"in Theorem 2's ranges cvxpy stores {len(never)} files with at most {never.max():.0e}, "
            f"{len(some)} with {some.min():.3f} to {some.max():.3f} and {len(always)} with at least {always.min():.4f}"
        )
        yield check("three ranges of popularity are stored never, sometimes and always", seen, ours)

    panels = [Panel("", "popularity", _STORED, [partial(_ranges)], log="x")]
    return Plan("The three ranges of popularity", _ONE_TIER, panels, judge)


def _conditional(share: float, decibels: int, trials: int, seed: int) -> Curves:
    changes = {"network.tiers.2.density": 5, "network.tiers.2.threshold": f"{decibels} dB"}
    model: Any = ready("wen-general", changes | caches(1, 1)).model
    x, name = [[1.0], [share]], f"β₂ = {decibels} dB"
    simulated = simulate_tiers(model.network, [1.0], x, trials=trials, seed=seed)
    return at(share, {f"{name}, formula": model.network.success(x)[0], f"{name}, simulated": simulated})


def figure4(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        yield covered("simulation matches Lemma 3", data)
        yield trend("with β₂ = β₁ it rises with p₂", 1, data["β₂ = -4 dB, formula"])
        y = data["β₂ = 12 dB, formula"]
        yield check(
            "with β₂ > β₁ it need not",
            (np.diff(y) < 0).any(),
            f"at 12 dB it goes from {y[0]:.4g} to {y[-1]:.4g}",
        )

    trials = size.pick(500, 20_000, 200_000)
    cases = [(n / 10, decibels) for decibels in (-4, 2, 12) for n in size.grid(range(11))]
    calls = [partial(_conditional, *case, trials, seed) for seed, case in enumerate(cases)]
    panels = [Panel("", "caching probability p₂ of tier 2", "conditional hit probability", calls)]
    return Plan(
        "One file's hit probability", f"β₂ of −4, 2 and 12 dB; {trials:,} trials a point.", panels, judge
    )


def _solved(x: float, name: str, changes: Mapping[str, Any], methods: Sequence[str]) -> Curves:
    file = ready(name, changes)
    return at(x, {method: file.solve(method, bound=False).value for method in methods})


def figure5(size: Size) -> Plan:
    def judge(skew: Data, rate: Data) -> Iterator[Check]:
        best = skew["closed-form"]
        yield trends("every policy gains from a larger γ", 1, skew)
        yield ahead("TLCP beats MPCP and HCP", 1, [skew], "closed-form", _BASELINES)
        yield trend("its gain over MPCP shrinks with γ", -1, best - skew["most-popular"])
        yield trend("its gain over HCP grows with γ", 1, best - skew["hybrid"])
        yield close("a general solver finds the same optimum", skew["conic"], best, 1e-6)
        yield trends("a lower rate gives more hits", -1, rate, ["closed-form"])
        top = rate["closed-form"][0]
        yield check("near rate 0 it stays below 1", top < 0.99, f"{top:.4f} at {rate.x[0]:g} bit/s/Hz")

    methods = ("closed-form", "conic", *_BASELINES)
    skews = [
        partial(_solved, n / 5, "wen-uniform", {"popularity.zipf": n / 5}, methods)
        for n in size.grid(range(1, 9))
    ]
    rates = [
        partial(_solved, r, "wen-uniform", {"network.tiers.*.threshold": 2**r - 1}, methods)
        for r in size.grid([0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3])
    ]
    chosen = (
        f"{_OURS}, caches of 30 and 10, and a rate of log₂(1 + β). TLCP is the exact optimum of P2, as "
        "Theorem 3 is infeasible for these caches."
    )
    panels = [
        Panel("(a)", "Zipf exponent γ", _HIT, skews),
        Panel("(b)", "rate (bit/s/Hz)", _HIT, rates, log="x"),
    ]
    return Plan("Policies under one threshold", chosen, panels, judge, _LEGEND | {"closed-form": "TLCP"})


def figure6(size: Size) -> Plan:
    def judge(cache: Data, files: Data) -> Iterator[Check]:
        ours, best = (np.r_[cache[name], files[name]] for name in ("decoupled", "global"))
        yield close("sub-optimal TLCP is near the optimum", ours, best, 0.01)
        yield ahead("it beats MPCP and HCP", 1, [cache, files], "decoupled", _BASELINES)
        yield trends("hits rise with the cache", 1, cache)
        yield trends("hits fall with the number of files", -1, files)

    methods = ("global", "decoupled", *_BASELINES)
    sizes = [partial(_solved, k, "wen-general", caches(30, k), methods) for k in size.grid(range(5, 31, 5))]
    counts = [
        partial(_solved, n, "wen-general", {"popularity.files": n}, methods)
        for n in size.grid(range(50, 301, 50))
    ]
    panels = [Panel("(a)", "cache C₂ (files)", _HIT, sizes), Panel("(b)", "number of files", _HIT, counts)]
    chosen = f"{_OURS}, caches of 30 and 10, each unless it is varied."
    return Plan("Policies under two thresholds", chosen, panels, judge, _LEGEND | {"global": "optimal"})


def _backhaul() -> Curves:
    hits = np.linspace(0, 1, 21)
    delay = partial(backhaul_delay, stations_per_gateway=10, c1=10, c2=100)
    return along(hits, {"with caches (27)": delay(hits), "without (26)": delay(0)})


def figure7(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        yield trend("the delay falls as hits rise", -1, data["with caches (27)"])

    return Plan(
        "Backhaul delay", "nothing.", [Panel("", _HIT, "mean delay (ms)", [partial(_backhaul)])], judge
    )


FIGURES = {2: figure2, 3: figure3, 4: figure4, 5: figure5, 6: figure6, 7: figure7}
