"""Cui's claims."""

from dataclasses import replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from cachecvx.base.checks import Array
from cachecvx.convex.separable.request import Request
from cachecvx.models.game import CachingGame
from cachecvx.papers import cui
from cachecvx.papers.tiers import Tiers
from cachecvx.radio.network import Network, Tier, db
from cachecvx.radio.popularity import zipf
from cachecvx.radio.simulation.multicast import simulate_multicast
from cachecvx.radio.simulation.tiers import simulate_tiers
from cachecvx.studies.claims.claim import Finding, Register, judged, reproduced
from cachecvx.studies.claims.tiers import against_cvxpy, coefficients_agree, drawn, ready, with_points

claims = Register()


def _figure3(caches: tuple[int, int] = (6, 4)) -> Network:
    tiers = [Tier(density=5e-7, power=10**1.5, cache=caches[0]), Tier(density=3e-6, power=1, cache=caches[1])]
    return Network(4, tiers, rate=35e4, bandwidth=2e7)


def _theorem1(snr: float, user_density: float) -> float:
    return float(cui.theorem1(_figure3(), zipf(24, 1), None, user_density=user_density, noise=db(-snr)).sum())


def _limit() -> float:
    return float(cui.corollary1(_figure3(), zipf(24, 1), np.outer([6, 4], np.full(24, 1 / 24))).sum())


@claims("(3): the other tier's interference is scaled by the serving tier's power over its own")
def _inverted() -> Finding:
    model = ready("cui-joint")
    result, powers = model.solve(), model.network.powers
    run = partial(simulate_tiers, model.network, model.popularity, result.placement, trials=20_000, seed=0)
    printed, mended = run(gains=np.outer(powers, 1 / powers) ** 2), run()
    evidence = (
        f"Corollary 1 gives {result.value:.4f}. Simulating (3) gives {printed}, and with the ratio "
        f"inverted {mended}."
    )
    return judged(result.value in printed, evidence)


@claims("Lemma 1: the sum (7) over combinations is a distribution of the load")
def _lemma1() -> Finding:
    network, weights, density = _figure3((3, 2)), zipf(7, 1).weights, 1e-5
    own = (
        network.densities[0] * 3 / 7
        + network.densities[1] * 2 / 7 * (network.powers[1] / network.powers[0]) ** 0.5
    )
    idle = (1 + weights * density / (3.5 * own)) ** -3.5
    summed = np.zeros(3)
    for others, asked in product(combinations(range(1, 7), 2), product((0, 1), repeat=2)):
        summed[sum(asked)] += np.prod(np.where(asked, 1 - idle[[*others]], idle[[*others]])) / 15
    apart = np.abs(summed - cui.lemma1(network, weights, None, user_density=density, tier=0)[0]).max()
    return judged(
        max(apart, abs(summed.sum() - 1)) < 1e-12,
        f"Enumeration sums to 1 and matches our recursion to {apart:.0e}.",
    )


@claims("Theorem 1 and Fig. 3: the approximation matches simulation at finite SNR and user density")
def _finite() -> Finding:
    agrees, parts = True, []
    for snr, density in ((100, 1e-5), (140, 1e-4)):
        found = simulate_multicast(
            _figure3(), zipf(24, 1), None, user_density=density, noise=db(-snr), trials=8000, seed=0
        )
        agrees &= _theorem1(snr, density) in found
        parts.append(f"at {snr} dB it gives {_theorem1(snr, density):.4f} and simulation {found}")
    return reproduced(agrees, f"With real cells and loads, {'; '.join(parts)}.")


@claims("(12) to (14): the coefficients θ")
def _coefficients() -> Finding:
    return coefficients_agree([_figure3((k, 1 + k // 2)) for k in (1, 2, 6, 20, 100)])


@claims("Corollary 1: the limit of high SNR and user density")
def _corollary1() -> Finding:
    near = _theorem1(200, 1.0)
    return judged(
        abs(near - _limit()) < 1e-6,
        f"At 200 dB and one user a square metre, Theorem 1 gives {near:.7f}; the limit is {_limit():.7f}.",
    )


@claims("Fig. 3: the limit is a good approximation from 120 dB and 3e-5 users a square metre")
def _good() -> Finding:
    finite = _theorem1(120, 3e-5)
    evidence = (
        f"There Theorem 1 gives {finite:.4f} and the limit {_limit():.4f}, {1 - _limit() / finite:.1%} "
        "less. We read good as within 10%."
    )
    return reproduced(abs(1 - _limit() / finite) < 0.1, evidence)


@claims("(21) and (22): the surrogate (20) is a tight lower bound")
def _lower_bound() -> Finding:
    rng, loose, excess = np.random.default_rng(0), 0.0, -np.inf
    for case in with_points(drawn(10, 2)):
        surrogate, m, x = cui.p2(**case), case["tier"], case["point"].copy()
        value = partial(case["network"].hit_probability, popularity=case["popularity"])
        loose = max(loose, abs(surrogate.value(x[m]) - value(x)))
        for _ in range(20):
            x[m] = rng.random(x.shape[1])
            excess = max(excess, surrogate.value(x[m]) - value(x))
    return judged(
        max(loose, excess) < 1e-9,
        f"It touches to {loose:.0e}, and at 200 other points lies at least {-excess:.0e} below.",
    )


@claims("Lemma 2, with the other tier's T inside: the closed form solves Problem 2")
def _lemma2() -> Finding:
    return against_cvxpy(cui.p2, with_points(drawn(10, 2)))


def _with_own_tier(network: Network, popularity: Any, tier: int, point: Array, selfish: bool) -> Array:
    """The closed form with the tier's own placement where the other tier's belongs."""
    problem = Tiers.of(network, popularity, exactly=True)
    offset = problem.kernel(point[::-1], tier).offset
    return replace(problem.kernel(point, tier, selfish=selfish), offset=offset).solve().x


@claims("(23), with the tier's own T inside: the closed form solves Problem 2")
def _own_23() -> Finding:
    return against_cvxpy(cui.p2, with_points(drawn(6, 2)), partial(_with_own_tier, selfish=False))


@claims("Theorem 2: Algorithm 2 never falls and reaches a stationary point")
def _theorem2() -> Finding:
    result, trapped = (ready(name).solve("block-sca") for name in ("cui-joint", "local-trap"))
    evidence = (
        f"The KKT residual is {result.kkt.residual:.0e} after {result.iterations} passes, at a gap of "
        f"{result.gap:.0e}. "
        f"On another network it stops {trapped.gap:.1%} below the optimum."
    )
    return judged(result.kkt.ok and trapped.kkt.ok and np.diff(result.history).min() > -1e-12, evidence)


@claims("Algorithm 3: with equal caches it is globally optimal")
def _algorithm3() -> Finding:
    cases = ({"network": _figure3((k, k)), "popularity": zipf(6 * k, 0.3 + k / 10)} for k in range(1, 7))
    return against_cvxpy(cui.p1, cases, cui.algorithm3)


@claims("Lemma 3, its proof: concave payoffs are diagonally strictly concave")
def _rosen() -> Finding:
    network = Network(4, [Tier(density=1, power=1, threshold=db(level), cache=1) for level in (-30, 10)])
    x = np.array(list(product(np.linspace(0, 1, 21), repeat=2))).T
    h = 1e-6
    moved = [
        (network.derivatives(x + h * unit[:, None])[0] - network.derivatives(x)[0]) / h for unit in np.eye(2)
    ]
    jacobian = np.transpose(moved, (2, 1, 0))
    weighted = [np.array([[r], [1 / r]]) * jacobian for r in np.geomspace(1e-5, 1e5, 101)]
    least = min(np.linalg.eigvalsh(each + each.transpose(0, 2, 1)).max() for each in weighted)
    evidence = (
        f"For thresholds of −30 and 10 dB, Rosen's matrix has an eigenvalue of {least:.2g} or more under "
        "every weighting tried; it must be negative."
    )
    return judged(least < 0, evidence)


@claims("Lemma 3: the equilibrium is unique")
def _unique() -> Finding:
    rng, apart = np.random.default_rng(0), 0.0
    for case in drawn(20, 2):
        problem = Tiers.of(case["network"], case["popularity"], exactly=True)
        starts = [problem.nearest(3 * rng.random(problem.shape)) for _ in range(3)]
        ends = [
            cui.algorithm4(cui.as_game(problem.program), Request(start=start)).best.point.x
            for start in starts
        ]
        apart = max(apart, float(np.ptp(ends, axis=0).max()))
    return judged(
        apart < 1e-4,
        f"Three starts on each of 20 random games meet to {apart:.0e}. That is evidence, not a proof.",
    )


@claims("Lemmas 4 and 5, with the other tier's T inside: the closed forms solve Problems 5 and 6")
def _lemma5() -> Finding:
    at_rest = against_cvxpy(cui.p5, drawn(5, 2))
    return against_cvxpy(cui.p6, with_points(drawn(8, 2))) if at_rest.verdict == "holds" else at_rest


@claims("(30) and (31), with the tier's own T inside: the closed form solves Problem 6")
def _own_31() -> Finding:
    return against_cvxpy(cui.p6, with_points(drawn(6, 2)), partial(_with_own_tier, selfish=True))


@claims("Theorem 3: under its condition Algorithm 4 converges")
def _theorem3() -> Finding:
    results = [
        CachingGame(**case, capacity="exactly").solve()
        for case in drawn(10, 2)
        if cui.theorem3(case["network"]) < 4
    ]
    gain = max(result.deviation_gains.max() for result in results)
    evidence = (
        f"It converges on {sum(r.converged for r in results)} of {len(results)} games that meet it; no "
        f"player gains over {gain:.0e} by deviating."
    )
    return judged(all(result.converged for result in results) and gain < 1e-7, evidence)


@claims("Fig. 6: joint and competitive caching both beat the baselines")
def _baselines() -> Finding:
    model, game = ready("cui-joint"), ready("cui-game").solve().value
    joint, best = (
        model.solve().value,
        max(model.solve(name).value for name in ("most-popular", "iid", "hybrid")),
    )
    return reproduced(
        min(joint, game) > best,
        f"They give {joint:.4f} and {game:.4f}; the best baseline, with Wen's hybrid, {best:.4f}.",
    )
