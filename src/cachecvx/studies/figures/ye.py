"""Ye's Figs. 3 to 6. STP is the paper's name for the hit probability."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cachecvx.models.placement import Placement
from cachecvx.studies.figures.judging import ahead, check, close, listed, settled, trend, trends
from cachecvx.studies.figures.plan import Check, Curves, Data, Panel, Plan, Size, along, at, caches, ready

_FILES = 500
_BASELINES = ("decoupled", "most-popular", "iid")
_RIVALS = ("parallel-sca", *_BASELINES)
_USERS = (50, 200, 800)
_STEPS = "the uniform start, and the library's step sizes"
_LEGEND = {
    "parallel-sca": "Alg. 1",
    "cgp": "Alg. 2",
    "stochastic-sca": "Alg. 3",
    "most-popular": "Baseline 1",
    "iid": "Baseline 2",
    "decoupled": "Baseline 3",
}


def _model(kind: str, files: int, cache: float = 40, zipf: float = 0.55, **more: float) -> Any:
    """The paper's setting. A smaller catalogue has caches that are smaller in proportion."""
    sizes = caches(*((cache + extra) * files / _FILES for extra in (40, 20, 0)))
    table = "online" if kind == "online" else "popularity"
    changes = {"popularity.files": files, "popularity.zipf": zipf} | {
        f"{table}.{k}": v for k, v in more.items()
    }
    return ready(f"ye-{kind}", sizes | changes).model


def _scale(files: int) -> str:
    return "" if files == _FILES else f" {files} files in place of {_FILES}, with caches in proportion."


def _rivals(model: Any, weights: Any) -> dict[str, Any]:
    """Algorithm 1's placement and the baselines', if these weights are taken for the popularity."""
    known = Placement(model.network, weights, capacity="exactly")
    return {name: known.solve(name, bound=False, max_iterations=20).placement for name in _RIVALS}


def _history(name: str, kind: str, files: int, rounds: int, **more: float) -> Curves:
    method = name.partition(",")[0]
    as_printed = {"extrapolate": False} if method == "cgp" else {}
    result = _model(kind, files, **more).solve(method, bound=False, max_iterations=rounds, **as_printed)
    return along(None, {name: result.history})


def figure3(size: Size) -> Plan:
    def judge(offline: Data, online: Data) -> Iterator[Check]:
        histories = {name: data[name] for data in (offline, online) for name in data.shown}
        first, second, third = (
            histories[name] for name in ("parallel-sca", "cgp", "stochastic-sca, U = 200")
        )
        rounds = [settled(y, y[-1], 0.01) for y in (first, second, third)]
        ours = f"Algorithms 1 to 3 are within 1% of their last value from {listed(rounds)}; we allow 10"
        yield check("each needs only a few iterations", max(rounds) <= 10, ours)
        yield close("Algorithms 1 and 3 end at similar values", third[-1], first[-1], 0.05)
        ends = [first[-1], second[-1], third[-1]]
        yield check("both end above Algorithm 2", min(ends) == ends[1], f"they end at {listed(ends)}")
        yield trend(
            "more users speed Algorithm 3 (mean STP over the slots)",
            1,
            [online[n].mean() for n in online.shown],
        )

    files, rounds, slots = size.pick((25, 2, 20), (_FILES, 30, 200), (_FILES, 30, 200))
    offline = [
        partial(_history, "parallel-sca", "perfect", files, 30),
        partial(_history, "cgp", "robust", files, rounds),
    ]
    online = [partial(_history, f"stochastic-sca, U = {u}", "online", files, slots, users=u) for u in _USERS]
    panels = [
        Panel("Known and imperfect popularity", "iteration", "STP (worst case for Alg. 2)", offline),
        Panel("Unknown popularity", "slot", "stochastic STP", online),
    ]
    return Plan("Convergence", f"{_STEPS}; {listed(_USERS)} users.{_scale(files)}", panels, judge, _LEGEND)


def _panels(size: Size, point: Callable[..., Curves], ylabel: str, *fixed: int, **third: Any) -> list[Panel]:
    """The panels against the cache and the Zipf exponent, and a third if `third` gives its key, label and values."""
    axes: Mapping[str, tuple[str, Any]] = {
        "cache": ("cache K₃ (per 500 files)", (20, 40, 60, 80, 100)),
        "zipf": ("Zipf exponent γ", (0.15, 0.35, 0.55, 0.75, 0.95)),
        **third,
    }
    return [
        Panel(
            f"({letter})", label, ylabel, [partial(point, x, *fixed, **{key: x}) for x in size.grid(values)]
        )
        for letter, (key, (label, values)) in zip("abc", axes.items(), strict=False)
    ]


def _common(name: str, cache: Data, zipf: Data, *more: Data) -> Iterator[Check]:
    yield trends("every scheme gains from larger caches", 1, cache)
    yield trends("every scheme gains from a larger γ", 1, zipf)
    others = [rival for rival in _RIVALS if rival != name]
    yield ahead(f"{_LEGEND[name]} beats the other schemes", 1, [cache, zipf, *more], name, others)


def _gaps(text: str, sign: int, data: Data, name: str) -> Check:
    gaps = {rival: data[name] - data[rival] for rival in _RIVALS}
    ours = "; ".join(f"{rival} {gap[0]:.4f} to {gap[-1]:.4f}" for rival, gap in gaps.items())
    return check(text, all((sign * np.diff(gap) > 0).all() for gap in gaps.values()), ours)


def _perfect(x: float, files: int, **setting: float) -> Curves:
    model = _model("perfect", files, **setting)
    placements = _rivals(model, model.popularity)
    return at(x, {name: model.network.hit_probability(p, model.popularity) for name, p in placements.items()})


def figure4(size: Size) -> Plan:
    panels, judge = _panels(size, _perfect, "STP", _FILES), partial(_common, "parallel-sca")
    return Plan("A known popularity", f"the ranges, {_STEPS}.", panels, judge, _LEGEND)


def _imperfect(x: float, files: int, rounds: int, **setting: float) -> Curves:
    model = _model("robust", files, **setting)
    success = {name: model.network.success(p) for name, p in _rivals(model, model.popularity).items()}
    robust = model.solve("cgp", extrapolate=False, bound=False, max_iterations=rounds).value
    return at(x, {"cgp": robust} | {name: model.box.worst(f) @ f for name, f in success.items()})


def figure5(size: Size) -> Plan:
    def judge(cache: Data, zipf: Data, error: Data) -> Iterator[Check]:
        yield from _common("cgp", cache, zipf, error)
        yield trends("every scheme loses from a larger ε", -1, error)
        yield _gaps("the lead of Alg. 2 grows with ε", 1, error, "cgp")

    files, rounds = size.pick((25, 2), (75, 30), (_FILES, 30))
    third = "error bound ε", (0.05, 0.15, 0.25, 0.35, 0.45)
    panels = _panels(size, _imperfect, "worst-case STP", files, rounds, error=third)
    return Plan(
        f"A popularity known within bounds, {files} files",
        f"the ranges, {_STEPS}.{_scale(files)}",
        panels,
        judge,
        _LEGEND,
    )


def _unknown(x: float, files: int, slots: int, runs: int, watched: int = 30, **setting: float) -> Curves:
    model = _model("online", files, slots=slots, **setting)
    score = partial(model.network.hit_probability, popularity=model.popularity)
    rows = [
        {"stochastic-sca": model.solve("stochastic-sca", bound=False, seed=seed).placement}
        | _rivals(model, sum(islice(model.stream(seed), watched)))
        for seed in range(runs)
    ]
    known = _rivals(model, model.popularity)
    means = {name: float(np.mean([score(row[name]) for row in rows])) for name in rows[0]}
    return at(x, means | {f"{name}, known": score(p) for name, p in known.items()})


def figure6(size: Size) -> Plan:
    def judge(cache: Data, zipf: Data, watched: Data) -> Iterator[Check]:
        yield from _common("stochastic-sca", cache, zipf, watched)
        pairs = [("stochastic-sca", "parallel-sca"), *((name, name) for name in _RIVALS)]
        learnt, known = zip(*((d[a], d[f"{b}, known"]) for a, b in pairs for d in (cache, zipf)), strict=True)
        yield close("each scheme is very near its value in Fig. 4", learnt, known, 0.05)
        yield trends("all but Alg. 3 gain from a larger L", 1, watched, _RIVALS)
        yield _gaps("the lead of Alg. 3 shrinks with L", -1, watched, "stochastic-sca")

    files, slots, runs = size.pick((25, 50, 1), (_FILES, 200, 2), (_FILES, 200, 20))
    third = "slots L used for the estimate", (1, 5, 10, 30, 50)
    shown = {name: name for name in ("stochastic-sca", *_RIVALS)}
    panels = [
        replace(each, shown=shown)
        for each in _panels(size, _unknown, "stochastic STP", files, slots, runs, watched=third)
    ]
    chosen = f"the ranges, {_STEPS}; the mean of {runs} seeded runs.{_scale(files)}"
    return Plan("An unknown popularity", chosen, panels, judge, _LEGEND)


FIGURES = {3: figure3, 4: figure4, 5: figure5, 6: figure6}
