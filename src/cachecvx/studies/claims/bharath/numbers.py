"""The numbers and trends of Bharath's Section V."""

import math
from itertools import product

from scipy import optimize

from cachecvx.models.offloading import Offloading
from cachecvx.papers import bharath
from cachecvx.radio.popularity import zipf
from cachecvx.studies.claims.bharath.setting import (
    CELLS,
    FAMILY,
    FRACTIONS,
    REACH,
    SAMPLES,
    admissible,
    blend_time,
    listed_values,
    pooling_wins,
    section5,
    source_distance,
)
from cachecvx.studies.claims.claim import Finding, Register, judged, reproduced

claims = Register()


@claims("Section V: the loss is at least (B/R0)·exp(−λ_s·π·γ²)")
def _floor() -> Finding:
    floor = CELLS["miss_delay"] * math.exp(-REACH)
    least = min(Offloading(zipf(10, 0.8), cache=cache, **CELLS).solve().value for cache in (1, 10, 100))
    evidence = (
        f"The floor is {floor:.6g} s, and the least loss with up to 100 slots is {least:.6g} s. So from "
    )
    return judged(
        least >= floor, evidence + f"a fraction of about {math.expm1(REACH):.3f} any placement is within ε."
    )


@claims("Section V: the distance between the popularities is of the order of 10/N")
def _order() -> Finding:
    scaled = [source_distance(section5(fraction)) * 10 for fraction in (0.4, 1)]
    return reproduced(
        scaled[1] >= 1, f"It is {scaled[0]:.3g}/N at a fraction of 0.4, and {scaled[1]:.3g}/N at 1."
    )


@claims("Fig. 1: pooling shortens the training up to N = 70")
def _figure1() -> Finding:
    def last(fraction: float) -> int:
        settings = (section5(fraction, files) for files in range(2, 120))
        return max(each.files for each in settings if pooling_wins(each, SAMPLES, source_distance(each)))

    ends = [last(fraction) for fraction in FRACTIONS]
    evidence = (
        f"It does up to N = {listed_values(ends)} at fractions {listed_values(FRACTIONS, 'g')}; the text "
        "names none."
    )
    return reproduced(any(abs(end / 70 - 1) <= 0.05 for end in ends), evidence)


@claims("Fig. 2: the fixed blend brings no gain")
def _figure2() -> Finding:
    ratios = []
    for fraction, files in product(FRACTIONS, range(10, 101, 10)):
        setting = section5(fraction, files)
        chosen = admissible(setting, SAMPLES, source_distance(setting), 0.2, 0.6)
        ratios.append(
            blend_time(setting, SAMPLES, source_distance(setting), *chosen)
            / bharath.theorem2(setting).seconds
        )
    evidence = "Reading the undefined β_l and β_e as shares of the limits on α and η, (21) is at least "
    return reproduced(min(ratios) >= 1, evidence + f"{min(ratios):.2f} times (7). Other α and η can gain.")


@claims("Fig. 3: at N = 10, pooling shortens the training for all m ≥ 1000")
def _figure3() -> Finding:
    def needed(fraction: float) -> float:
        setting = section5(fraction, exact=False)
        return bharath.proposition1(setting, distance=source_distance(setting))

    samples, enough = [*map(needed, FRACTIONS)], optimize.brentq(lambda f: needed(f) - 1000, 0.1, 2)
    evidence = (
        f"With sup Σ g = N it needs m = {listed_values(samples, '.0f')} at fractions "
        f"{listed_values(FRACTIONS, 'g')}; "
    )
    return reproduced(max(samples) <= 1000, evidence + f"1000 is enough from a fraction of {enough:.2f}.")


@claims("Fig. 4: the fixed blend gains from m = 10500 (fraction 0.5) and m = 16000 (fraction 0.4)")
def _figure4() -> Finding:
    # A gain needs η > ε̄, which is admissible only if G < ε̄.
    settings = [section5(fraction) for fraction in (0.5, 0.4)]
    floors = [each.log_union() / (2 * (each.accuracy - source_distance(each)) ** 2) for each in settings]
    evidence = f"No admissible α and η gain below m = {floors[0]:.0f} and {floors[1]:.0f}."
    return reproduced(floors[0] <= 10_500 and floors[1] <= 16_000, evidence)


@claims("Fig. 5: with a parametric family, the source shortens the training for m as low as 10")
def _figure5() -> Finding:
    # A gain needs Ḡ < Ω/C, and Ḡ only grows with d.
    setting = section5(0.6)
    room = setting.omega / FAMILY["sensitivity"] - 0.1
    floor = setting.log_union(1) * (FAMILY["width"] / room) ** 2 / 2
    return reproduced(
        floor <= 10, f"No admissible λ and D_t gain below m = {floor:.0f} at d = 1, or more above."
    )
