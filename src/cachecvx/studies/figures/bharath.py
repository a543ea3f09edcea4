"""Figs. 1 to 5 of Bharath, Nagananda and Poor: the theorems' training times in the setting of Section V."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from cachecvx.papers import bharath
from cachecvx.studies.claims.bharath.setting import (
    FAMILY,
    FRACTIONS,
    SAMPLES,
    admissible,
    blend_time,
    section5,
    source_distance,
)
from cachecvx.studies.figures.judging import ahead, check, listed, trend, trends
from cachecvx.studies.figures.plan import Check, Curves, Data, Panel, Plan, Size, along

_TIME, _SOURCE = "training time (s)", "source samples m"
_BETAS = 0.2, 0.6
_SHARES = 1 - np.geomspace(1e-3, 0.99, 20)
_APART = 0.1  # the distance between the source's parameters and the target's
_OURS = f"fractions {listed(FRACTIONS)}, and the exact sup Σ g."
_READING = (
    "The text never defines β_l = 0.2 and β_e = 0.6: we take them as shares of the limits on {} and {}."
)
_LEGEND = {"Theorem 2": "no source", "Theorem 3": "pooled", "Theorem 4": "blend", "Theorem 5": "no source"}


def _time(theorem: str, fraction: float, files: int, samples: int) -> float:
    setting = section5(fraction, files)
    distance = source_distance(setting)
    if theorem == "Theorem 2":
        return bharath.theorem2(setting).seconds
    if theorem == "Theorem 3":
        return bharath.theorem3(setting, source_samples=samples, distance=distance).seconds
    shares = [_BETAS] if theorem == "Theorem 4" else product(_SHARES, _SHARES)
    return min(
        blend_time(setting, samples, distance, *admissible(setting, samples, distance, *ab)) for ab in shares
    )


def _times(theorem: str, fraction: float, files: Sequence[int], samples: Sequence[int]) -> Curves:
    seconds = [_time(theorem, fraction, *case) for case in product(files, samples)]
    return along(max(files, samples, key=len), {f"{theorem}, fraction {fraction}": seconds})


def _panel(
    theorems: Sequence[str],
    files: Sequence[int] = (10,),
    samples: Sequence[int] = (SAMPLES,),
    fractions: Sequence[float] = FRACTIONS,
    log: str = "",
) -> list[Panel]:
    calls = [partial(_times, *case, files, samples) for case in product(("Theorem 2", *theorems), fractions)]
    return [Panel("", _SOURCE if len(samples) > 1 else "number of files N", _TIME, calls, log)]


def _gains(data: Data, theorem: str, fraction: float) -> np.ndarray:
    """The x at which a theorem's time is below Theorem 2's."""
    return data.x[data[f"{theorem}, fraction {fraction}"] < data[f"Theorem 2, fraction {fraction}"]]


def figure1(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        ends = [_gains(data, "Theorem 3", fraction).max(initial=0) for fraction in FRACTIONS]
        ours = f"up to N = {listed(ends)} at the three fractions; we ask for one within 5%"
        yield check(
            "the source helps up to N = 70, and harms beyond", any(abs(n - 70) <= 3.5 for n in ends), ours
        )

    return Plan("Pooling, by catalogue size", _OURS, _panel(["Theorem 3"], range(2, 101)), judge, _LEGEND)


def figure2(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        least = min(
            (data[f"Theorem 4, fraction {f}"] / data[f"Theorem 2, fraction {f}"]).min() for f in FRACTIONS
        )
        yield check(
            "the fixed blend brings no gain", least >= 1, f"it takes at least {least:.2f} times as long"
        )

    panels = _panel(["Theorem 4"], range(2, 101), log="y")
    return Plan(
        "A fixed blend, by catalogue size", f"{_OURS} {_READING.format('α', 'η')}", panels, judge, _LEGEND
    )


def figure3(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        needed = [
            bharath.proposition1(each, distance=source_distance(each)) for each in map(section5, FRACTIONS)
        ]
        ours = f"from m = {listed(needed, '.0f')} at the three fractions"
        yield check("the source helps from m = 1000", min(needed) <= 1000, ours)
        times = [data[f"Theorem 3, fraction {fraction}"][0] for fraction in FRACTIONS]
        yield trend("a larger fraction needs less time (s, at m = 0)", -1, times)

    panels = _panel(["Theorem 3"], samples=range(0, 20_001, 250))
    return Plan("Pooling, by source samples", _OURS, panels, judge, _LEGEND)


def figure4(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        for fraction, quoted in ((0.5, 10_500), (0.4, 16_000)):
            setting = section5(fraction)
            floor = setting.log_union() / (2 * (setting.accuracy - source_distance(setting)) ** 2)
            first = _gains(data, "Theorem 4 tuned", fraction).min(initial=np.inf)
            ours = (
                f"no admissible α and η gain below {floor:.0f}; on our grids the first gain is at {first:.0f}"
            )
            yield check(
                f"at fraction {fraction} the blend gains from m = {quoted}", first <= 1.05 * quoted, ours
            )

    samples = range(2000, 30_001, size.pick(14_000, 500, 250))
    panels = _panel(["Theorem 4", "Theorem 4 tuned"], samples=samples, fractions=(0.4, 0.5), log="y")
    chosen = (
        f"the exact sup Σ g. {_READING.format('α', 'η')} The tuned curves take the best of 400 such pairs."
    )
    return Plan("A fixed blend, by source samples", chosen, panels, judge, _LEGEND)


def _parametric(dimension: int, samples: int) -> float:
    setting = section5(0.6)
    radius = setting.omega / FAMILY["sensitivity"]
    error = _APART + FAMILY["width"] * math.sqrt(dimension * setting.log_union(dimension) / (2 * samples))
    weight = _BETAS[0] * min(radius / error, 1)
    blend = {"parameter_weight": weight, "parameter_margin": _BETAS[1] * (radius - weight * error)}
    return bharath.theorem6(
        setting, dimension=dimension, source_samples=samples, parameter_distance=_APART, **FAMILY, **blend
    ).seconds


def _dimensions() -> Curves:
    counts = range(1, 21)
    alone = [bharath.theorem5(section5(0.6), dimension=d, **FAMILY).seconds for d in counts]
    blends = {f"Theorem 6, m = {m}": [_parametric(d, m) for d in counts] for m in (10, SAMPLES)}
    return along(counts, {"Theorem 5": alone} | blends)


def figure5(size: Size) -> Plan:
    def judge(data: Data) -> Iterator[Check]:
        yield ahead("the source helps with m as low as 10", -1, [data], "Theorem 6, m = 10", ["Theorem 5"])
        yield trends("the time grows with d", 1, data)
        power = np.polyfit(np.log(data.x), np.log(data["Theorem 5"]), 1)[0]
        yield check("it does so linearly", abs(power - 1) <= 0.25, f"as d^{power:.2f}; we allow 0.75 to 1.25")

    panels = [Panel("", "number of parameters d", _TIME, [partial(_dimensions)])]
    chosen = f"d across, where the caption has Θ; Theorem 6 as corrected. {_READING.format('λ', 'D_t')}"
    return Plan("A parametric family", chosen, panels, judge, _LEGEND)


FIGURES = {1: figure1, 2: figure2, 3: figure3, 4: figure4, 5: figure5}
