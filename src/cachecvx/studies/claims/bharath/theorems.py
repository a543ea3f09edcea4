"""Bharath's problem, estimators and theorems."""

import math
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from cachecvx.papers import bharath
from cachecvx.radio.popularity import zipf
from cachecvx.studies.claims.bharath.setting import (
    CELLS,
    COIN,
    DENSE,
    FAMILY,
    FRACTIONS,
    IMPORT,
    REACH,
    SAMPLES,
    SETTING,
    USERS,
    admissible,
    blend_time,
    demanding,
    guarantee_finding,
    listed_values,
    missed_share,
    nearby_source,
    pooling_wins,
    section5,
    simulated_loss,
    source_distance,
    with_source,
)
from cachecvx.studies.claims.claim import Finding, Register, judged

claims = Register()


@claims("Theorem 1: the mean offloading loss is (4)")
def _theorem1() -> Finding:
    model, x, found = simulated_loss()
    loss = model.cells.loss(model.popularity.weights, x)
    evidence = f"(4) gives {loss:.5g} s; {found.trials:,} simulated networks give {found}."
    return judged(loss in found, evidence)


@claims("(3): the problem is non-convex")
def _nonconvex() -> Finding:
    problems = [bharath.p3(zipf(10, 0.8), cache=cache, **CELLS).problem for cache in (1, 2, 7, 100, 2000)]
    convex = sum(problem.is_dcp() for problem in problems)
    return judged(
        convex < len(problems),
        f"cvxpy's composition rules prove it convex for {convex} of {len(problems)} caches from 1 to 2,000: "
        "each term is the exponential of a convex function.",
        f"{IMPORT}p3 = cc.papers.bharath.p3(cc.zipf(10, 0.8), density=1e-5, radius=100, cache=2, miss_delay=10)\n"
        "print('convex:', p3.problem.is_dcp())",
    )


@claims("(3): the KKT conditions yield a solution (here in Lambert-W form)")
def _closed_form() -> Finding:
    counts, errors = np.random.default_rng(0).multinomial(100, zipf(40, 1.0).weights), []
    for cache, cells in product((1, 2, 30, 2000), (CELLS, DENSE)):
        problem = bharath.p3(counts, cache=cache, **cells)
        errors.append(abs(problem.value(problem.closed_form()) / problem.solve().value - 1))
    evidence = f"On {len(errors)} cases with unrequested files and caches of 1 to 2,000, it is within "
    return judged(max(errors) < 1e-6, evidence + f"{max(errors):.0e} of cvxpy's optimum.")


@claims("(5): minimising T(Π, P), as printed, gives the placement learnt from an estimate")
def _estimate_in_objective() -> Finding:
    truth = zipf(10, 0.8)
    estimate = bharath.target_only(np.random.default_rng(0).multinomial(50, truth.weights))
    printed, learnt = (bharath.p3(each, cache=2, **DENSE).closed_form() for each in (truth, estimate))
    apart = np.abs(printed - learnt).max()
    evidence = (
        f"With P it is (3) again. With the estimate from 50 requests the placement moves by {apart:.2g}."
    )
    return judged(
        apart < 1e-6,
        evidence,
        f"{IMPORT}for p in ([0.6, 0.4], cc.papers.bharath.target_only([4, 1])):\n"
        "    print(cc.Offloading(p, density=1e-4, radius=100, cache=2, miss_delay=10).solve().placement)",
    )


@claims("(6): with requests numbered from l = 0, the estimate is unbiased")
def _first_index() -> Finding:
    made = np.random.default_rng(0).poisson(3.0, 1000)
    total = sum(len(range(count + 1)) for count in made) / made.sum()
    evidence = (
        f"For users who make 3 requests on average, its entries sum to {total:.3g}. Number them from 1."
    )
    return judged(math.isclose(total, 1), evidence)


@claims("Theorem 2: after the time (7), the loss is within ε of the least with probability 1 − δ")
def _theorem2() -> Finding:
    model, setting = demanding()
    return guarantee_finding(model, setting, bharath.theorem2(setting).seconds)


@claims("Theorem 2: (7) is the least training time that achieves the accuracy ε")
def _necessary() -> Finding:
    model, setting = demanding()
    share, words = missed_share(model, setting, bharath.theorem2(setting).seconds / 1000)
    return judged(
        share.high >= setting.delta,
        f"It is sufficient but not necessary: here is a thousandth of it. {words}",
        f"{IMPORT}model = cc.Offloading(cc.zipf(10, 0.8), density=1e-4, radius=100, cache=2, miss_delay=10)\n"
        "print(cc.training_time(model, user_density=1e-3, watch_radius=2000, request_rate=1 / 360,\n"
        "                       epsilon=0.05, delta=0.1, trials=50))",
    )


@claims("(9): this time achieves the accuracy of Theorem 2")
def _equation9() -> Finding:
    model, setting = demanding(watch_radius=20)
    loose = section5(exact=False)
    context = (
        f"In Section V it is {bharath.equation9(loose).seconds:.5g} s, against (7)'s "
        f"{bharath.theorem2(loose).seconds:.5g} s with sup Σ g = N. It also stays finite "
        f"where (7) does not, as with {setting.users:.2g} users watched on average. "
    )
    counterexample = (
        f"{IMPORT}model = cc.Offloading(cc.zipf(10, 0.8), density=1e-4, radius=100, cache=2, miss_delay=10)\n"
        "found = cc.training_time(model, user_density=1e-3, watch_radius=20, request_rate=1 / 360,\n"
        "                         epsilon=0.05, delta=0.1, trials=100)\n"
        "print('share of trials that miss the target at the time (9):', found.simulation[-1].missed)"
    )
    return guarantee_finding(
        model, setting, bharath.equation9(setting).seconds, context=context, counterexample=counterexample
    )


@claims("(9): the training time grows as N²·log N")
def _growth() -> Finding:
    sizes = (10, 1000, 100_000)
    ratios = [bharath.theorem2(section5(files=n)).seconds / (n * n * math.log(2 * n / 0.02)) for n in sizes]
    evidence = f"(7) over N²·log(2N/δ) is {listed_values(ratios, '.3g')} at N = {'; '.join(map(str, sizes))}."
    return judged(max(ratios) < 1.1 * min(ratios), evidence)


@claims("(10): it is (9) with ε/λ_r in place of ε")
def _equation10() -> Finding:
    printed = bharath.equation10(section5()).seconds
    replaced = bharath.equation9(section5(0.5 / USERS["request_rate"])).seconds
    return judged(math.isclose(printed, replaced), f"The two are {printed:.8g} s and {replaced:.8g} s.")


@claims("Theorem 3: after the time (15), the pooled estimate meets the target")
def _theorem3() -> Finding:
    model, setting = demanding()
    distance, samples = setting.accuracy / 10, 10**7
    seconds = bharath.theorem3(setting, source_samples=samples, distance=distance).seconds
    return guarantee_finding(
        model, setting, seconds, with_source(nearby_source(model, distance), samples, bharath.pooled)
    )


@claims("Proposition 1, with ε̄ in F: from this many source samples on, pooling needs no longer")
def _proposition1() -> Finding:
    sharp = []
    for fraction, files in product(FRACTIONS, (5, 10, 100)):
        setting = section5(fraction, files)
        least = math.ceil(bharath.proposition1(setting, distance=source_distance(setting)))
        wins = [pooling_wins(setting, samples, source_distance(setting)) for samples in (least - 1, least)]
        sharp.append(wins == [False, True])
    evidence = (
        f"In {sum(sharp)} of {len(sharp)} cases (15) is at most (7) at that number, and not at one fewer."
    )
    return judged(all(sharp), evidence)


@claims("Proposition 1, with ε in F as printed: from this many source samples on, pooling needs no longer")
def _proposition1_printed() -> Finding:
    setting = section5(miss_delay=0.01)
    distance, log = source_distance(setting), setting.log_union()
    kappa = 2 * (setting.accuracy - distance) ** 2
    power = math.expm1(-kappa) / math.expm1(-2 * setting.epsilon**2)
    printed = math.ceil(max(log - setting.users * (1 - (1 - log / setting.users) ** power), 0) / kappa)
    return judged(
        pooling_wins(setting, printed, distance),
        f"With B/R0 = 0.01 s it asks for {printed:,} samples, and "
        f"{math.ceil(bharath.proposition1(setting, distance=distance)):,} are needed.",
        SETTING.format(delay=0.01, epsilon=setting.epsilon)
        + f"print(b.theorem3(s, source_samples={printed}, distance={distance:.6g}), b.theorem2(s))",
    )


@claims("(16), read with λ_s: a source within this distance, with enough samples, shortens the training")
def _equation16() -> Finding:
    setting = section5()
    limit = setting.omega / (REACH * setting.files)
    far, with_users = limit / 2, limit * CELLS["density"] / USERS["user_density"]
    return judged(
        pooling_wins(setting, 10**15, far),
        f"With λ_s it admits distances to {limit:.3g}, but Theorem 3 needs less than ε̄ = {setting.accuracy:.3g}. "
        f"With λ_u its limit is {with_users:.2g}, against Section V's own distance of {source_distance(setting):.2g}.",
        SETTING.format(delay=10, epsilon=setting.epsilon)
        + f"print(b.theorem3(s, source_samples=10**15, distance={far:.3g}))",
    )


@claims("Theorem 4: after the time (21), the fixed blend meets the target")
def _theorem4() -> Finding:
    model, setting = demanding()
    distance, samples = setting.accuracy / 10, 10**7
    weight, margin = admissible(setting, samples, distance, 0.5, 0.5)
    estimator = with_source(nearby_source(model, distance), samples, bharath.fixed_blend, weight)
    return guarantee_finding(
        model, setting, blend_time(setting, samples, distance, weight, margin), estimator
    )


@claims("Theorem 4: with the 2-norm in G, every α and η > 0 in its range give a finite time")
def _two_norm() -> Finding:
    setting = section5()
    distance, shares = source_distance(setting), (0.01, 0.5, 0.99)
    norms = (distance * math.sqrt(setting.files), distance)
    finite = [
        math.isfinite(blend_time(setting, 5000, distance, *admissible(setting, 5000, norm, a, b)))
        for norm, a, b in product(norms, shares, shares)
    ]
    evidence = (
        f"{sum(finite)} of {len(finite)} pairs do, half of them from the wider range of the maximum norm."
    )
    return judged(all(finite), evidence)


@claims("Theorem 4: above the density threshold (21) is finite for every η in its range, 0 included")
def _zero_margin() -> Finding:
    setting = section5()
    times = [
        blend_time(setting, SAMPLES, source_distance(setting), 0.5, margin) for margin in (1e-2, 1e-4, 1e-6)
    ]
    evidence = (
        f"(21) divides by 1 − exp(−2η²): at η = 1e-2, 1e-4, 1e-6 it is {listed_values(times, '.2g')} s."
    )
    return judged(
        times[2] < 2 * times[1],
        evidence,
        SETTING.format(delay=10, epsilon=setting.epsilon) + "for eta in (1e-2, 1e-4, 1e-6):\n"
        "    print(b.theorem4(s, source_samples=10**5, distance=0.0018, blend_weight=0.5, blend_margin=eta))",
    )


@claims("Assumption 1: for Zipf's law, Σ |∂p/∂Θ| has a bound that is free of N")
def _assumption1() -> Finding:
    sums = [bharath.assumption1(10**digits, 1, 1) for digits in (2, 3, 4, 5, 6)]
    rises = np.diff(sums)
    return judged(
        rises[-1] < 0.9 * rises[0],
        f"At Θ = 1 it is {listed_values(sums, '.3g')} for N = 10² to 10⁶: each tenfold adds about log(10)/4.",
        f"{IMPORT}print([cc.papers.bharath.assumption1(10**k, 1, 1) for k in range(2, 7)])",
    )


@claims("(22): one request gives an unbiased estimate of the Zipf exponent that lies in [a, b]")
def _unbiased() -> Finding:
    exponents, biases = np.linspace(0.5, 1, 51), []
    for files in (10, 100):
        laws, ones = np.array([zipf(files, each).weights for each in exponents]), np.ones((51, 1))
        rows, sides = np.block([[laws, -ones], [-laws, -ones]]), np.concatenate([exponents, -exponents])
        biases.append(
            optimize.linprog([0] * files + [1], rows, sides, bounds=[(0.5, 1)] * files + [(0, 1)]).fun
        )
    evidence = "On [0.5, 1] a linear program shows that the least worst-case bias of such an estimate is "
    return judged(max(biases) < 1e-6, evidence + f"{biases[0]:.4f} (N = 10) or {biases[1]:.4f} (N = 100).")


@claims("Theorem 5: after the time (23), the target is met, where the unbiased estimator exists")
def _theorem5() -> Finding:
    model, setting = demanding([0.8, 0.2])
    context = "Two files have popularities Θ and 1 − Θ. "
    return guarantee_finding(model, setting, bharath.theorem5(setting, **COIN).seconds, context=context)


def _theorem6(on_source: bool) -> Finding:
    model, setting = demanding([0.8, 0.2])
    weight, samples = setting.omega / 4, 10_000
    seconds = bharath.theorem6(
        setting,
        source_samples=samples,
        parameter_distance=0.5,
        parameter_weight=weight,
        parameter_margin=setting.omega / 4,
        **COIN,
    ).seconds
    share = weight if on_source else 1 - weight
    estimator = with_source(np.array([0.3, 0.7]), samples, bharath.fixed_blend, share)
    counterexample = (
        f"{IMPORT}cells = dict(density=1e-4, radius=100, cache=2, miss_delay=10)\n"
        f"estimate = cc.papers.bharath.fixed_blend([8, 2], [3, 7], {share:.6g})  # both samples are exact\n"
        "found = cc.Offloading([8, 2], **cells).evaluate(cc.Offloading(estimate, **cells).solve().placement)\n"
        "print('excess loss:', found.value - found.bound, 'against a target of 0.05')"
    )
    context = f"Two files, Θ = 0.8, Θ_s = 0.3, λ = {weight:.3g}. "
    return guarantee_finding(model, setting, seconds, estimator, context, counterexample)


claims("Theorem 6, with λ on the source as in its proof: the target is met")(lambda: _theorem6(True))
claims("Theorem 6, with λ on the target as stated: the target is met")(lambda: _theorem6(False))


@claims("(24): with Ω in the source's term, it is the time that (43) and (44) give")
def _equation24() -> Finding:
    setting, samples, weight, margin = section5(0.6), 1000, 0.5, 0.05
    keys: dict[str, Any] = {"parameter_distance": 0.1, "parameter_weight": weight, "parameter_margin": margin}
    proved = bharath.theorem6(setting, source_samples=samples, **keys, **FAMILY)
    kappa, per_sample = (2 * (error / 0.5) ** 2 for error in (margin / (1 - weight), setting.omega - 0.1))
    printed = setting.blended_wait(kappa, setting.log_union(1), per_sample, samples).seconds
    evidence = f"At d = 1, λ = 0.5 and D_t = 0.05 it gives {printed:.3g} s. With the Ω̄ of (43), "
    return judged(
        math.isclose(printed, proved.seconds),
        f"{evidence}{proved.reason or proved.seconds}.",
        SETTING.format(delay=10, epsilon=setting.epsilon)
        + "print(b.theorem6(s, sensitivity=2, width=0.5, source_samples=1000, parameter_distance=0.1,\n"
        "                 parameter_weight=0.5, parameter_margin=0.05))",
    )
