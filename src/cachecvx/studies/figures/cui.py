"""Cui's Figs. 2 to 7."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from cachecvx.convex.separable.request import Request
from cachecvx.convex.successive.driver import Run, Settings
from cachecvx.models.placement import Placement
from cachecvx.papers import cui
from cachecvx.papers.tiers import Tiers
from cachecvx.radio.network import Network, Tier, db, interference
from cachecvx.radio.popularity import zipf
from cachecvx.radio.simulation.multicast import simulate_multicast
from cachecvx.studies.figures.judging import ahead, check, close, listed, settled, trends
from cachecvx.studies.figures.plan import Check, Curves, Data, Panel, Plan, Size, along, at, caches, ready

_SUCCESS = "successful transmission probability"
_CACHE, _SKEW = "cache K₂ (files)", "Zipf exponent γ"
_STEPS = (500, 1000, 1500, 2000, 2500)
_PROPOSED = ("block-sca", "best-response")
_ALGORITHMS = {
    "gradient": "Alg. 1",
    "block-sca": "Alg. 2",
    "closed-form": "Alg. 3",
    "best-response": "Alg. 4",
}
_DESIGNS = {"block-sca": "joint", "best-response": "competitive"}
_HYBRID = "The paper's hybrid is defined elsewhere: ours is Wen's, led by whichever tier does better."


def _model(first: int, second: int, skew: float = 0.55, densities: tuple[float, ...] = ()) -> Any:
    changes = {f"network.tiers.{m}.density": density for m, density in enumerate(densities, 1)}
    return ready("cui-joint", caches(first, second) | changes | {"popularity.zipf": skew}).model


def _theta() -> Curves:
    loads = np.linspace(0.02, 5, 84)
    return along(
        loads, {f"α = {a}": [interference(2**load - 1, a)[0] for load in loads] for a in (2.5, 3, 4, 5)}
    )


def figure2(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        least = min(data[name].min() for name in data.shown)
        yield check(
            "θ₁ is positive in most practical cases", least > 0, f"its least value here is {least:.3g}"
        )

    panels = [Panel("", "load K·τ/W (bit/s/Hz)", "θ₁", [partial(_theta)])]
    return Plan("The coefficient θ₁", "the range, and α from 2.5 to 5.", panels, judge)


def _finite(case: tuple[float, str, float, float], trials: int, seed: int) -> Curves:
    x, name, snr, users = case
    tiers = [Tier(density=5e-7, power=10**1.5, cache=6), Tier(density=3e-6, power=1, cache=4)]
    network, weights = Network(4, tiers, rate=35e4, bandwidth=2e7), zipf(24, 1)
    region = {"user_density": users, "noise": db(-snr)}
    values: dict[str, Any] = {
        f"{name}, formula": cui.theorem1(network, weights, None, **region).sum(),
        f"{name}, simulated": simulate_multicast(network, weights, None, trials=trials, seed=seed, **region),
    }
    if name in ("λu = 0.0001/m²", "120 dB"):
        values["Corollary 1"] = cui.corollary1(
            network, weights, np.outer(network.caches, np.ones(24) / 24)
        ).sum()
    return at(x, values)


def figure3(size: Size) -> Plan:
    def judge(snr: Data, crowd: Data) -> Iterator[Check]:
        pairs = [(d, name) for d in (snr, crowd) for name in d.shown if "simulated" in name]
        off = max(np.abs(d[name] - d[name.replace("simulated", "formula")]).max() for d, name in pairs)
        yield check("Theorem 1 matches simulation", off <= 0.02, f"at most {off:.4f} apart; we allow 0.02")
        region = [snr[f"λu = {users:g}/m², formula"][snr.x >= 120] for users in (3e-5, 1e-4)]
        finite = np.concatenate([*region, crowd["120 dB, formula"][crowd.x >= 3e-5]])
        yield close("Corollary 1 is good from 120 dB and λu = 3e-5", snr["Corollary 1"][0], finite, 0.1)

    trials = size.pick(100, 8000, 100_000)
    by_snr: list[Any] = [
        (s, f"λu = {u:g}/m²", s, u) for u in (1e-5, 3e-5, 1e-4) for s in size.grid(range(80, 141, 10))
    ]
    by_crowd: list[Any] = [(u, "120 dB", 120, u) for u in size.grid([3e-6, 1e-5, 3e-5, 1e-4, 3e-4])]
    calls = [partial(_finite, case, trials, seed) for seed, case in enumerate(by_snr + by_crowd)]
    panels = [
        Panel("(a)", "SNR P/N₀ (dB)", _SUCCESS, calls[: len(by_snr)]),
        Panel("(b)", "user density λu (per m²)", _SUCCESS, calls[len(by_snr) :], log="x"),
    ]
    return Plan("Finite SNR and user density", f"the ranges; {trials:,} trials a point.", panels, judge)


def _runs(model: Any, steps: tuple[int, ...], **limits: Any) -> dict[str, Callable[[], Run[Any]]]:
    """The iterative algorithms from the uniform start, without the work that a model adds to a result."""
    program = Tiers.of(model.network, model.popularity, exactly=True).program
    request = Request(settings=Settings(**limits))
    return {
        **{
            f"gradient, c = {c}": partial(
                cui.algorithm1, program, Request(settings=Settings(step=c, **limits))
            )
            for c in steps
        },
        "block-sca": partial(cui.algorithm2, program, request),
        "best-response": partial(cui.algorithm4, cui.as_game(program), request),
    }


def _histories(first: int, rounds: int) -> Curves:
    model = _model(first, 35)
    found: dict[str, Any] = {
        n: run().history for n, run in _runs(model, _STEPS[::2], max_iterations=rounds).items()
    }
    if first == 35:
        best = model.network.hit_probability(
            cui.algorithm3(model.network, model.popularity), model.popularity
        )
        found["closed-form"] = [best] * (rounds + 1)
    return along(None, found)


def figure4(size: Size) -> Plan:
    def judge(*panels: Data) -> Iterator[Check]:
        for data in panels:
            slow = [settled(data[f"gradient, c = {c}"], data["block-sca"][-1], 0.005) for c in _STEPS[::2]]
            ours = f"within 0.5% of Alg. 2's end from iteration {listed(slow)}; we ask for a factor of 2"
            yield check(
                f"{data.panel.title}: c matters much to Alg. 1", max(slow) >= 2 * min(slow) < np.inf, ours
            )
            fast = [settled(data[name], data[name][-1], 0.005) for name in _PROPOSED]
            ours = f"within 0.5% of their ends from iteration {listed(fast)}, against {max(slow):g} at the worst c"
            yield check(f"{data.panel.title}: Algs. 2 and 4 are more dependable", max(fast) < max(slow), ours)

    rounds = size.pick(20, 60, 60)
    panels = [
        Panel(f"({letter}) K₁ = {first}", "iteration", _SUCCESS, [partial(_histories, first, rounds)])
        for letter, first in zip("ab", (55, 35), strict=True)
    ]
    chosen = "the uniform start, and three values of c. An iteration of Algs. 2 and 4 updates both tiers."
    return Plan("Convergence", chosen, panels, judge, _ALGORITHMS)


def _seconds(x: float, first: int, second: int, skew: float, steps: tuple[int, ...], repeats: int) -> Curves:
    def timed(run: Callable[[], Any]) -> float:
        began = time.thread_time()
        found = run()
        return np.inf if isinstance(found, Run) and found.stopped else time.thread_time() - began

    model = _model(first, second, skew)
    runs: dict[str, Any] = _runs(model, steps, max_iterations=1000, tolerance=1e-2)
    if first == second:
        runs["closed-form"] = partial(cui.algorithm3, model.network, model.popularity)
    best: dict[str, float] = {}
    for name, run in list(runs.items()) * repeats:
        best[name.partition(",")[0]] = min(timed(run), best.get(name.partition(",")[0], np.inf))
    return at(x, best)


def figure5(size: Size) -> Plan:
    def judge(*panels: Data) -> Iterator[Check]:
        spread = {
            name: max(d[name].max() / max(d[name].min(), 1e-9) for d in panels if name in d.shown)
            for name in _ALGORITHMS
        }
        ours = ", ".join(f"{_ALGORITHMS[name]} {factor:.2g}" for name, factor in spread.items())
        steady = all(factor <= 3 for factor in spread.values())
        yield check("times change little with K and γ", steady, f"slowest over fastest: {ours}; we allow 3")
        yield Check(
            "all are faster than the hybrid design of [21]", "not tested", "that algorithm is not here"
        )

    effort = size.pick((_STEPS[-1:], 1), (_STEPS, 1), (_STEPS, 5))
    panels = []
    for (left, right), extra in (("ab", 20), ("cd", 0)):
        sizes = [partial(_seconds, k, k + extra, k, 0.55, *effort) for k in size.grid((15, 35, 55, 75))]
        skews = [
            partial(_seconds, g, 35 + extra, 35, g, *effort) for g in size.grid((0.35, 0.55, 0.75, 0.95))
        ]
        panels += [
            Panel(f"({left}) K₁ = K₂ + {extra}".removesuffix(" + 0"), _CACHE, "processor time (s)", sizes),
            Panel(f"({right}) K₁ = {35 + extra}, K₂ = 35", _SKEW, "processor time (s)", skews),
        ]
    chosen = (
        "the ranges; the time on this machine to a KKT residual of 0.01, infinite past 1,000 iterations; equal "
        "caches in (d), whose caption repeats (b)'s."
    )
    return Plan("Computing time", chosen, panels, judge, _ALGORITHMS)


def _designs(model: Any) -> dict[str, Any]:
    network, weights = model.network, model.popularity
    swapped = Network(network.alpha, network.tiers[::-1], rate=network.rate, bandwidth=network.bandwidth)
    other: Any = Placement(swapped, weights, capacity="exactly")
    hybrids = model.solve("hybrid", bound=False).placement, other.solve("hybrid", bound=False).placement[::-1]
    return {
        "block-sca": model.solve("block-sca", bound=False).placement,
        "best-response": cui.lemma4(network, weights),
        "hybrid": max(hybrids, key=lambda x: network.hit_probability(x, weights)),
    }


def _values(x: float, *setting: Any) -> Curves:
    model = _model(*setting)
    found = {name: model.network.hit_probability(p, model.popularity) for name, p in _designs(model).items()}
    return at(x, found | {name: model.solve(name, bound=False).value for name in ("most-popular", "iid")})


def figure6(size: Size) -> Plan:
    def judge(*panels: Data) -> Iterator[Check]:
        for data, key in zip(panels, ("K", "γ"), strict=True):
            yield trends(f"every design gains from a larger {key}", 1, data)
            for end, word, rival in ((-1, "large", "most-popular"), (0, "small", "hybrid")):
                text = f"at {word} {key} ({data.x[end]:g}) both designs are like {rival}"
                yield close(text, [data[name][end] for name in _PROPOSED], data[rival][end], 0.05)
        for name in _PROPOSED:
            text = f"the {_DESIGNS[name]} design beats the baselines"
            yield ahead(text, 1, panels, name, ("hybrid", "most-popular", "iid"))

    sizes = [partial(_values, k, k + 20, k) for k in size.grid((5, 15, 35, 55, 95, 135, 175))]
    skews = [partial(_values, g, 55, 35, g) for g in size.grid((0.15, 0.35, 0.55, 0.75, 0.95, 1.15, 1.35))]
    panels = [Panel("(a) K₁ = K₂ + 20", _CACHE, _SUCCESS, sizes), Panel("(b)", _SKEW, _SUCCESS, skews)]
    return Plan("The designs compared", f"the ranges. {_HYBRID}", panels, judge, _DESIGNS)


def _probabilities(first: int, densities: tuple[float, float]) -> Curves:
    designs = _designs(_model(first, 35, densities=densities))
    return along(
        np.arange(1, 501), {f"{n}, tier {m + 1}": x[m] for n, x in designs.items() for m in range(2)}
    )


def figure7(size: Size) -> Plan:
    def judge(*panels: Data) -> Iterator[Check]:
        def held(data: Data, name: str, tiers: str = "12") -> int:
            return int(np.count_nonzero(sum(data[f"{name}, tier {m}"] for m in tiers) > 1e-6))

        def said(found: dict[str, Any]) -> str:
            parts = (f"{_DESIGNS.get(name, name)} {listed(values, '.3g')}" for name, values in found.items())
            return f"in (a) to (d): {'; '.join(parts)}"

        leaders = [1 + int(data["hybrid, tier 2"][0] > data["hybrid, tier 1"][0]) for data in panels]
        text = "the hybrid puts the top files in tier 1 if λ₁/λ₂ is large, and else in tier 2"
        yield check(text, leaders == [1, 2, 1, 2], f"in (a) to (d), tiers {listed(leaders)}")
        weights, both = zipf(500, 0.55).weights, ("block-sca", "hybrid")
        readings: dict[str, dict[str, Any]] = {
            "more distinct files": {name: [held(data, name, "1") for data in panels] for name in both},
            "more of the requests": {name: [weights @ d[f"{name}, tier 1"] for d in panels] for name in both},
        }
        for reading, found in readings.items():
            text = f"with a larger K₁, tier 1 has more popular files (read as {reading})"
            yield check(text, all(a > c and b > d for a, b, c, d in found.values()), said(found))
        counts = {name: [held(data, name) for data in panels] for name in (*_PROPOSED, "hybrid")}
        seen = all(np.greater(counts[name], counts["hybrid"]).all() for name in _PROPOSED)
        yield check("both designs store more distinct files than the hybrid", seen, said(counts))

    cases = [(first, densities) for first in (55, 35) for densities in ((1.3e-6, 2.2e-6), (9e-9, 3.5e-6))]
    panels = [
        Panel(
            f"({letter}) K₁ = {first}, λ₁ = {densities[0]:g}, λ₂ = {densities[1]:g}",
            "file, by falling popularity",
            "caching probability",
            [partial(_probabilities, first, densities)],
            log="x",
        )
        for letter, (first, densities) in zip("abcd", cases, strict=True)
    ]
    return Plan(
        "Caching probabilities",
        f"every file, not every fifth. With equal caches Alg. 2 finds one of many optima. {_HYBRID}",
        panels,
        judge,
        _DESIGNS,
    )


FIGURES = {2: figure2, 3: figure3, 4: figure4, 5: figure5, 6: figure6, 7: figure7}
