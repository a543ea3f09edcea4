"""Wen's claims."""

from dataclasses import replace

import numpy as np
from scipy import integrate, special, stats

from cachecvx.models.placement import Placement
from cachecvx.papers import wen
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.network import Network, backhaul_delay, db, interference
from cachecvx.radio.popularity import zipf
from cachecvx.studies.claims.claim import Finding, Register, judged, reproduced
from cachecvx.studies.claims.tiers import against_cvxpy, against_simulation, drawn, ready, source

claims = Register()


@claims("Lemmas 1 and 2: the association probability (8) and the serving distance (9)")
def _association() -> Finding:
    network, stored, trials = ready("wen-general").network, np.array([[0.7], [0.2]]), 50_000
    nearest = np.sqrt(
        np.random.default_rng(0).standard_exponential((2, trials))
        / (np.pi * network.densities[:, None] * stored)
    )
    first = (network.powers[:, None] * nearest**-network.alpha).argmax(axis=0) == 0
    share, formula = Estimate.of_share(int(first.sum()), trials), network.association(stored)[0, 0]
    grid = np.linspace(0, 4, 4001)
    below = integrate.cumulative_trapezoid(network.distance_density(stored, 0, 0, grid), grid, initial=0)
    fit = stats.kstest(nearest[0, first], lambda r: np.interp(r, grid, below)).pvalue
    evidence = f"(8) gives {formula:.5f} and simulation {share}; the distances pass a Kolmogorov test at p = {fit:.2f}."
    return judged(formula in share and fit > 1e-3, evidence)


@claims("(10) to (12): W = 1 + Q − V")
def _coefficients() -> Finding:
    apart = 0.0
    for alpha in (2.5, 3, 4):
        for tau in map(db, range(-30, 31, 10)):
            (w, v), delta = interference(tau, alpha), 2 / alpha
            q = delta * tau / (1 - delta) * special.hyp2f1(1, 1 - delta, 2 - delta, -tau)
            apart = max(apart, abs(1 + q - v - w))
    return judged(apart < 1e-9, f"It matches our cancellation-free form to {apart:.0e} from −30 to +30 dB.")


@claims("Theorem 1: the hit probability")
def _theorem1() -> Finding:
    return against_simulation("wen-general", trials=50_000)


@claims("P1: its objective is convex")
def _convex() -> Finding:
    model = ready("wen-single")
    p1 = wen.p1(model.network, model.popularity)
    low, middle, high = (p1.value(np.full(100, x)) for x in (0, 0.5, 1))
    evidence = (
        f"At x = 1/2 it is {middle:.4f}, above the chord's {(low + high) / 2:.4f}: it is concave, as "
        "maximising needs."
    )
    return judged(middle <= (low + high) / 2, evidence)


@claims("Theorem 2: the closed form solves P1")
def _theorem2() -> Finding:
    return against_cvxpy(wen.p1, drawn(10, 1))


@claims("Remark 4: both popularity thresholds rise with the SIR threshold")
def _remark4() -> Finding:
    model, levels = ready("wen-single"), np.arange(-20, 21, 2)
    networks = [
        Network(3, [replace(model.network.tiers[0], threshold=db(level))]) for level in levels.tolist()
    ]
    t0, t1 = np.array([wen.theorem2(network, model.popularity)[2:] for network in networks]).T
    evidence = (
        f"From −20 to +20 dB, with 100 files, T0 goes from {t0[0]:.4f} to {t0[-1]:.4f} and T1 from "
        f"{t1[0]:.4f} to {t1[-1]:.4f}."
    )
    return reproduced(bool(min(np.diff(t0).min(), np.diff(t1).min()) >= -1e-12), evidence)


@claims("Proposition 1: the closed form solves P3")
def _proposition1() -> Finding:
    return against_cvxpy(wen.p3, drawn(10, 2, equal=True))


@claims("Proposition 2: the solution of P3 solves P2")
def _proposition2() -> Finding:
    cases = list(drawn(12, 2, equal=True))
    values = [(wen.p3(**case).solve().value, wen.p2(**case).solve().value) for case in cases]
    loose = [k for k, (relaxed, true) in enumerate(values) if relaxed - true > 1e-5]
    if not loose:
        return judged(True, f"P3 and P2 have the same value on {len(cases)} random cases.")
    relaxed, true = values[loose[0]]
    evidence = (
        f"P3 exceeds P2 on {len(loose)} of {len(cases)} random cases. In the simplest, P3 gives {relaxed:.6f} and "
        f"P2 {true:.6f}: P3 asks for more of the top files than the smaller cache holds."
    )
    shown = (
        "relaxed = cc.papers.wen.p3(network, popularity).solve().value\n"
        "true = cc.papers.wen.p2(network, popularity).solve().value\n"
        'print("P3:", relaxed, "P2:", true)'
    )
    return judged(False, evidence, source(**cases[loose[0]]) + shown)


@claims("Theorem 3: the sequential placement solves P2")
def _theorem3() -> Finding:
    shown = (
        "x = cc.papers.wen.theorem3(network, popularity)\n"
        'print("smallest probability:", x.min(), "files per cache:", x.sum(axis=1))\n'
        "print(cc.papers.wen.p2(network, popularity).check(x))"
    )
    return against_cvxpy(wen.p2, drawn(12, 2, equal=True), wen.theorem3, shown)


@claims("(22), with the index k on its right side: the shares ζ add up to g")
def _index() -> Finding:
    model = ready("wen-uniform", {"popularity.zipf": 0.0})
    network = model.network
    g = wen.proposition1(network, model.popularity).placement
    with_k, with_j = (g[0] / g.sum() * room for room in (network.caches[-1], network.shares @ network.caches))
    return judged(
        abs(with_k - g[0]) < 1e-9,
        f"With k they add up to {with_k:.4f}, and with j to {with_j:.4f}; g is {g[0]:.4f}.",
    )


@claims("P2 has a closed-form solution (here by our prefix form, in place of the paper's)")
def _exact() -> Finding:
    return against_cvxpy(wen.p2, drawn(10, 3, equal=True))


@claims("Proposition 3: the closed form solves P4")
def _proposition3() -> Finding:
    return against_cvxpy(wen.p4, drawn(8, 2))


@claims("Fig. 6: the solution of P4 is close to optimal")
def _close() -> Finding:
    gaps = [
        ready("wen-general", {"network.tiers.2.cache": k}).solve("decoupled").gap for k in (5, 10, 20, 30)
    ]
    elsewhere = ready("local-trap").solve("decoupled").gap
    evidence = (
        f"On the paper's network it is within {max(gaps):.2%} of the bound. On another it is "
        f"{elsewhere:.0%} short."
    )
    return reproduced(max(gaps) < 0.01, evidence)


@claims("(27): the backhaul delay falls as the hit probability rises")
def _delay() -> Finding:
    delay = backhaul_delay(np.linspace(0, 1, 101), stations_per_gateway=10, c1=10, c2=100)
    return judged(
        bool((np.diff(delay) < 0).all()),
        f"It falls at every step, from {delay[0]:.0f} to {delay[-1]:.0f} ms.",
    )


@claims("Appendix F: P0 meets the time-sharing condition, so its dual gives the optimum")
def _time_sharing() -> Finding:
    network, popularity = ready("local-trap").network, zipf(2, 2)

    def solved(*caches: float) -> tuple[float, float]:
        tiers = [replace(tier, cache=cache) for tier, cache in zip(network.tiers, caches, strict=True)]
        result = Placement(Network(network.alpha, tiers), popularity).solve()
        return result.value, result.bound or np.inf

    mixed, most = (solved(1, 0)[0] + solved(0, 0.2)[0]) / 2, solved(0.5, 0.1)[1]
    evidence = (
        f"With two files, mixing the optima for caches (1, 0) and (0, 0.2) gives {mixed:.5f}; no "
        f"placement for (0.5, 0.1) exceeds {most:.5f}."
    )
    return judged(most >= mixed, evidence)
