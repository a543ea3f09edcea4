"""The statements of Bharath, Nagananda and Poor, each set against a computation."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, stats

from cachecvx.base.checks import Array
from cachecvx.models.offloading import Offloading
from cachecvx.papers import bharath
from cachecvx.radio.estimate import Estimate
from cachecvx.radio.popularity import zipf
from cachecvx.radio.simulation.offloading import simulate_offloading
from cachecvx.studies.claims.claim import Finding, Register, judged, reproduced
from cachecvx.studies.training import excess_losses

claims = Register()

# Section V. In its network almost any placement meets the target, so guarantees are tried in a denser one.
_CELLS: dict[str, Any] = {"density": 1e-5, "radius": 100, "miss_delay": 10}
_DENSE: dict[str, Any] = _CELLS | {"density": 1e-4}
_USERS: dict[str, Any] = {"user_density": 1e-3, "watch_radius": 2000, "request_rate": 1 / 360}
_FAMILY: dict[str, Any] = {"sensitivity": 2, "width": 0.5}
_REACH = _CELLS["density"] * math.pi * _CELLS["radius"] ** 2
_SAMPLES = 100_000
_FRACTIONS = (0.4, 0.5, 0.6)

# Two files asked for with chances Θ and 1 − Θ: a family that does have an unbiased estimator in its range.
_COIN: dict[str, Any] = {"sensitivity": 2, "width": 1}

_IMPORT = "import cachecvx as cc\n"
_SETTING = (
    f"{_IMPORT}b = cc.papers.bharath\n"
    "s = b.Setting(files=10, density=1e-5, radius=100, miss_delay={delay}, user_density=1e-3,\n"
    "              watch_radius=2000, request_rate=1 / 360, epsilon={epsilon:.6g}, delta=0.02)\n"
)


def _section5(fraction: float = 0.5, files: int = 10, **changes: Any) -> bharath.Setting:
    keys = _CELLS | _USERS | changes
    epsilon = fraction * keys["miss_delay"] * math.exp(-_REACH)
    return bharath.Setting(files=files, epsilon=epsilon, delta=0.02, **keys)


def _distance(setting: bharath.Setting) -> float:
    return 0.1 * setting.omega / setting.files


def _demanding(weights: Any = None, **changes: Any) -> tuple[Offloading, bharath.Setting]:
    """A model and a target that the uniform placement misses."""
    model = Offloading(zipf(10, 0.8) if weights is None else weights, cache=2, **_DENSE)
    keys = _DENSE | _USERS | changes
    return model, bharath.Setting(files=len(model.items), epsilon=0.05, delta=0.1, **keys)


def _missed(
    model: Offloading, setting: bharath.Setting, seconds: float, estimator: Any = bharath.target_only
) -> tuple[Estimate, str]:
    """The share of 200 seeded trials that miss the target, and that in words."""
    excess = excess_losses(model, setting, seconds, 200, np.random.default_rng(0), estimator)
    count = int(np.sum(excess > setting.epsilon))
    return Estimate.of_share(count, len(excess)), (
        f"After {seconds:.4g} s, {count} of {len(excess)} simulated trials exceed ε = {setting.epsilon:g} s "
        f"(δ = {setting.delta:g}); the largest excess is {excess.max():.2g} s."
    )


def _guarantee(
    model: Offloading,
    setting: bharath.Setting,
    seconds: float,
    estimator: Any = bharath.target_only,
    context: str = "",
    counterexample: str | None = None,
) -> Finding:
    """It holds or fails only if the whole confidence interval is on one side of δ."""
    share, words = _missed(model, setting, seconds, estimator)
    if setting.delta in share:
        return reproduced(False, context + words)
    return judged(share.high < setting.delta, context + words, counterexample)


def _with_source(source: Array, samples: int, combine: Callable[..., Any], *more: float) -> Any:
    rng = np.random.default_rng(1)
    return lambda counts: combine(counts, rng.multinomial(samples, source), *more)


def _nearby(model: Offloading, distance: float) -> Array:
    source = model.popularity.weights.copy()
    source[[0, -1]] += -distance, distance
    return source


def _averaged(values: Callable[[Array], Array], users: float, each: float) -> float:
    """E values(n), summed term by term, for Poisson users who each make Poisson requests."""
    people, requests = np.arange(int(3 * users) + 40), np.arange(int(4 * users * each) + 80.0)
    law = stats.poisson.pmf(people, users) @ stats.poisson.pmf(requests, each * people[:, None])
    return float(law @ values(requests))


def _laplace(kappa: float, users: float, each: float, sign: int = -1) -> float:
    return math.exp(users * math.expm1(-each * (1 + sign * math.exp(-kappa))))


def _coin_tail(tosses: Any, radius: float) -> Any:
    """The chance that the share of heads is more than `radius` from a half."""
    return np.minimum(2 * stats.binom.sf(np.floor(tosses * (0.5 + radius)), tosses, 0.5), 1.0)


def _simulated() -> tuple[Offloading, Array, Estimate]:
    model = Offloading(zipf(10, 0.8), cache=3, **_DENSE)
    x = model._minimiser()
    return model, x, simulate_offloading(model.popularity, x, cache=3, trials=100_000, seed=0, **_DENSE)


def _listed(values: Any, form: str = ",.0f") -> str:
    return ", ".join(format(value, form) for value in values)


@claims("Theorem 1: the mean offloading loss is (4)")
def _theorem1() -> Finding:
    model, x, found = _simulated()
    evidence = f"(4) gives {model._loss(x):.5g} s; {found.trials:,} simulated networks give {found}."
    return judged(model._loss(x) in found, evidence)


@claims("(3): the problem is non-convex")
def _nonconvex() -> Finding:
    problems = [bharath.p3(zipf(10, 0.8), cache=cache, **_CELLS).problem for cache in (1, 2, 7, 100, 2000)]
    convex = sum(problem.is_dcp() for problem in problems)
    return judged(
        convex < len(problems),
        f"cvxpy's composition rules prove it convex for {convex} of {len(problems)} caches from 1 to 2,000: "
        "each term is the exponential of a convex function.",
        f"{_IMPORT}p3 = cc.papers.bharath.p3(cc.zipf(10, 0.8), density=1e-5, radius=100, cache=2, miss_delay=10)\n"
        "print('convex:', p3.problem.is_dcp())",
    )


@claims("(3): the KKT conditions yield a solution (here in Lambert-W form)")
def _closed_form() -> Finding:
    counts, errors = np.random.default_rng(0).multinomial(100, zipf(40, 1.0).weights), []
    for cache, cells in product((1, 2, 30, 2000), (_CELLS, _DENSE)):
        problem = bharath.p3(counts, cache=cache, **cells)
        errors.append(abs(problem.value(problem.closed_form()) / problem.solve().value - 1))
    evidence = f"On {len(errors)} cases with unrequested files and caches of 1 to 2,000, it is within "
    return judged(max(errors) < 1e-6, evidence + f"{max(errors):.0e} of cvxpy's optimum.")


@claims("(5): minimising T(Π, P), as printed, gives the placement learnt from an estimate")
def _estimate_in_objective() -> Finding:
    truth = zipf(10, 0.8)
    estimate = bharath.target_only(np.random.default_rng(0).multinomial(50, truth.weights))
    printed, learnt = (bharath.p3(each, cache=2, **_DENSE).closed_form() for each in (truth, estimate))
    apart = np.abs(printed - learnt).max()
    evidence = (
        f"With P it is (3) again. With the estimate from 50 requests the placement moves by {apart:.2g}."
    )
    return judged(
        apart < 1e-6,
        evidence,
        f"{_IMPORT}for p in ([0.6, 0.4], cc.papers.bharath.target_only([4, 1])):\n"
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
    model, setting = _demanding()
    return _guarantee(model, setting, bharath.theorem2(setting).seconds)


@claims("Theorem 2: (7) is the least training time that achieves the accuracy ε")
def _necessary() -> Finding:
    model, setting = _demanding()
    share, words = _missed(model, setting, bharath.theorem2(setting).seconds / 1000)
    return judged(
        share.high >= setting.delta,
        f"It is sufficient but not necessary: here is a thousandth of it. {words}",
        f"{_IMPORT}model = cc.Offloading(cc.zipf(10, 0.8), density=1e-4, radius=100, cache=2, miss_delay=10)\n"
        "print(cc.training_time(model, user_density=1e-3, watch_radius=2000, request_rate=1 / 360,\n"
        "                       epsilon=0.05, delta=0.1, trials=50))",
    )


@claims("(9): this time achieves the accuracy of Theorem 2")
def _equation9() -> Finding:
    model, setting = _demanding(watch_radius=20)
    loose = _section5(exact=False)
    context = (
        f"In Section V it is {bharath.equation9(loose).seconds:.5g} s, against (7)'s "
        f"{bharath.theorem2(loose).seconds:.5g} s with sup Σ g = N. It also stays finite "
        f"where (7) does not, as with {setting.users:.2g} users watched on average. "
    )
    counterexample = (
        f"{_IMPORT}model = cc.Offloading(cc.zipf(10, 0.8), density=1e-4, radius=100, cache=2, miss_delay=10)\n"
        "found = cc.training_time(model, user_density=1e-3, watch_radius=20, request_rate=1 / 360,\n"
        "                         epsilon=0.05, delta=0.1, trials=100)\n"
        "print('share of trials that miss the target at the time (9):', found.simulation[-1].missed)"
    )
    return _guarantee(
        model, setting, bharath.equation9(setting).seconds, context=context, counterexample=counterexample
    )


@claims("(9): the training time grows as N²·log N")
def _growth() -> Finding:
    sizes = (10, 1000, 100_000)
    ratios = [bharath.theorem2(_section5(files=n)).seconds / (n * n * math.log(2 * n / 0.02)) for n in sizes]
    evidence = f"(7) over N²·log(2N/δ) is {_listed(ratios, '.3g')} at N = {'; '.join(map(str, sizes))}."
    return judged(max(ratios) < 1.1 * min(ratios), evidence)


@claims("(10): it is (9) with ε/λ_r in place of ε")
def _equation10() -> Finding:
    printed = bharath.equation10(_section5()).seconds
    replaced = bharath.equation9(_section5(0.5 / _USERS["request_rate"])).seconds
    return judged(math.isclose(printed, replaced), f"The two are {printed:.8g} s and {replaced:.8g} s.")


@claims("Theorem 3: after the time (15), the pooled estimate meets the target")
def _theorem3() -> Finding:
    model, setting = _demanding()
    distance, samples = setting.accuracy / 10, 10**7
    seconds = bharath.theorem3(setting, source_samples=samples, distance=distance).seconds
    return _guarantee(
        model, setting, seconds, _with_source(_nearby(model, distance), samples, bharath.pooled)
    )


def _pooling_wins(setting: bharath.Setting, samples: int, distance: float) -> bool:
    pooling = bharath.theorem3(setting, source_samples=samples, distance=distance)
    return pooling.seconds <= bharath.theorem2(setting).seconds


@claims("Proposition 1, with ε̄ in F: from this many source samples on, pooling needs no longer")
def _proposition1() -> Finding:
    sharp = []
    for fraction, files in product(_FRACTIONS, (5, 10, 100)):
        setting = _section5(fraction, files)
        least = math.ceil(bharath.proposition1(setting, distance=_distance(setting)))
        wins = [_pooling_wins(setting, samples, _distance(setting)) for samples in (least - 1, least)]
        sharp.append(wins == [False, True])
    evidence = (
        f"In {sum(sharp)} of {len(sharp)} cases (15) is at most (7) at that number, and not at one fewer."
    )
    return judged(all(sharp), evidence)


@claims("Proposition 1, with ε in F as printed: from this many source samples on, pooling needs no longer")
def _proposition1_printed() -> Finding:
    setting = _section5(miss_delay=0.01)
    distance, log = _distance(setting), setting._log_union()
    kappa = 2 * (setting.accuracy - distance) ** 2
    power = math.expm1(-kappa) / math.expm1(-2 * setting.epsilon**2)
    printed = math.ceil(max(log - setting.users * (1 - (1 - log / setting.users) ** power), 0) / kappa)
    return judged(
        _pooling_wins(setting, printed, distance),
        f"With B/R0 = 0.01 s it asks for {printed:,} samples, and "
        f"{math.ceil(bharath.proposition1(setting, distance=distance)):,} are needed.",
        _SETTING.format(delay=0.01, epsilon=setting.epsilon)
        + f"print(b.theorem3(s, source_samples={printed}, distance={distance:.6g}), b.theorem2(s))",
    )


@claims("(16), read with λ_s: a source within this distance, with enough samples, shortens the training")
def _equation16() -> Finding:
    setting = _section5()
    limit = setting.omega / (_REACH * setting.files)
    far, with_users = limit / 2, limit * _CELLS["density"] / _USERS["user_density"]
    return judged(
        _pooling_wins(setting, 10**15, far),
        f"With λ_s it admits distances to {limit:.3g}, but Theorem 3 needs less than ε̄ = {setting.accuracy:.3g}. "
        f"With λ_u its limit is {with_users:.2g}, against Section V's own distance of {_distance(setting):.2g}.",
        _SETTING.format(delay=10, epsilon=setting.epsilon)
        + f"print(b.theorem3(s, source_samples=10**15, distance={far:.3g}))",
    )


def _blend(setting: bharath.Setting, samples: int, distance: float, weight: float, margin: float) -> float:
    found = bharath.theorem4(
        setting, source_samples=samples, distance=distance, blend_weight=weight, blend_margin=margin
    )
    return found.seconds


def _admissible(setting: bharath.Setting, samples: int, distance: float, a: float, b: float) -> Array:
    """Theorem 4's α and η, at the shares a and b of their upper limits."""
    g = distance + math.sqrt(setting._log_union() / (2 * samples))
    weight = a * min(setting.accuracy / g, 1)
    return np.array([weight, b * (setting.accuracy - weight * g) / (1 - weight)])


@claims("Theorem 4: after the time (21), the fixed blend meets the target")
def _theorem4() -> Finding:
    model, setting = _demanding()
    distance, samples = setting.accuracy / 10, 10**7
    weight, margin = _admissible(setting, samples, distance, 0.5, 0.5)
    estimator = _with_source(_nearby(model, distance), samples, bharath.fixed_blend, weight)
    return _guarantee(model, setting, _blend(setting, samples, distance, weight, margin), estimator)


@claims("Theorem 4: with the 2-norm in G, every α and η > 0 in its range give a finite time")
def _two_norm() -> Finding:
    setting = _section5()
    distance, shares = _distance(setting), (0.01, 0.5, 0.99)
    norms = (distance * math.sqrt(setting.files), distance)
    finite = [
        math.isfinite(_blend(setting, 5000, distance, *_admissible(setting, 5000, norm, a, b)))
        for norm, a, b in product(norms, shares, shares)
    ]
    evidence = (
        f"{sum(finite)} of {len(finite)} pairs do, half of them from the wider range of the maximum norm."
    )
    return judged(all(finite), evidence)


@claims("Theorem 4: above the density threshold (21) is finite for every η in its range, 0 included")
def _zero_margin() -> Finding:
    setting = _section5()
    times = [_blend(setting, _SAMPLES, _distance(setting), 0.5, margin) for margin in (1e-2, 1e-4, 1e-6)]
    evidence = f"(21) divides by 1 − exp(−2η²): at η = 1e-2, 1e-4, 1e-6 it is {_listed(times, '.2g')} s."
    return judged(
        times[2] < 2 * times[1],
        evidence,
        _SETTING.format(delay=10, epsilon=setting.epsilon) + "for eta in (1e-2, 1e-4, 1e-6):\n"
        "    print(b.theorem4(s, source_samples=10**5, distance=0.0018, blend_weight=0.5, blend_margin=eta))",
    )


@claims("Assumption 1: for Zipf's law, Σ |∂p/∂Θ| has a bound that is free of N")
def _assumption1() -> Finding:
    sums = [bharath.assumption1(10**digits, 1, 1) for digits in (2, 3, 4, 5, 6)]
    rises = np.diff(sums)
    return judged(
        rises[-1] < 0.9 * rises[0],
        f"At Θ = 1 it is {_listed(sums, '.3g')} for N = 10² to 10⁶: each tenfold adds about log(10)/4.",
        f"{_IMPORT}print([cc.papers.bharath.assumption1(10**k, 1, 1) for k in range(2, 7)])",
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
    model, setting = _demanding([0.8, 0.2])
    context = "Two files have popularities Θ and 1 − Θ. "
    return _guarantee(model, setting, bharath.theorem5(setting, **_COIN).seconds, context=context)


def _theorem6(on_source: bool) -> Finding:
    model, setting = _demanding([0.8, 0.2])
    weight, samples = setting.omega / 4, 10_000
    seconds = bharath.theorem6(
        setting,
        source_samples=samples,
        parameter_distance=0.5,
        parameter_weight=weight,
        parameter_margin=setting.omega / 4,
        **_COIN,
    ).seconds
    share = weight if on_source else 1 - weight
    estimator = _with_source(np.array([0.3, 0.7]), samples, bharath.fixed_blend, share)
    counterexample = (
        f"{_IMPORT}cells = dict(density=1e-4, radius=100, cache=2, miss_delay=10)\n"
        f"estimate = cc.papers.bharath.fixed_blend([8, 2], [3, 7], {share:.6g})  # both samples are exact\n"
        "found = cc.Offloading([8, 2], **cells).evaluate(cc.Offloading(estimate, **cells).solve().placement)\n"
        "print('excess loss:', found.value - found.bound, 'against a target of 0.05')"
    )
    context = f"Two files, Θ = 0.8, Θ_s = 0.3, λ = {weight:.3g}. "
    return _guarantee(model, setting, seconds, estimator, context, counterexample)


claims("Theorem 6, with λ on the source as in its proof: the target is met")(lambda: _theorem6(True))
claims("Theorem 6, with λ on the target as stated: the target is met")(lambda: _theorem6(False))


@claims("(24): with Ω in the source's term, it is the time that (43) and (44) give")
def _equation24() -> Finding:
    setting, samples, weight, margin = _section5(0.6), 1000, 0.5, 0.05
    keys: dict[str, Any] = {"parameter_distance": 0.1, "parameter_weight": weight, "parameter_margin": margin}
    proved = bharath.theorem6(setting, source_samples=samples, **keys, **_FAMILY)
    kappa, per_sample = (2 * (error / 0.5) ** 2 for error in (margin / (1 - weight), setting.omega - 0.1))
    printed = setting._blended_wait(kappa, setting._log_union(1), per_sample, samples).seconds
    evidence = f"At d = 1, λ = 0.5 and D_t = 0.05 it gives {printed:.3g} s. With the Ω̄ of (43), "
    return judged(
        math.isclose(printed, proved.seconds),
        f"{evidence}{proved.reason or proved.seconds}.",
        _SETTING.format(delay=10, epsilon=setting.epsilon)
        + "print(b.theorem6(s, sensitivity=2, width=0.5, source_samples=1000, parameter_distance=0.1,\n"
        "                 parameter_weight=0.5, parameter_margin=0.05))",
    )


@claims("(25): with ε̃ in the exponent, it bounds the chance that an estimate is off by more than ε̄")
def _equation25() -> Finding:
    setting, truth, requests = _section5(), zipf(10, 0.8).weights, 200
    errors = np.abs(np.random.default_rng(0).multinomial(requests, truth, 2000) / requests - truth).max(
        axis=1
    )
    share = Estimate.of_share(int(np.sum(errors > setting.accuracy)), len(errors))
    printed = 2 * setting.files * math.exp(-2 * setting.omega**2 * requests)
    return judged(
        share.low <= printed, f"At {requests} requests it is {printed:.2g}, and the chance is {share}."
    )


def _identity(printed: float, words: str) -> Finding:
    """A printed value of E exp(−0.1·n), for 5 users who make 2 requests each on average."""
    summed = _averaged(lambda n: np.exp(-0.1 * n), 5, 2)
    evidence = (
        f"Summed term by term, E exp(−κ·n) is {summed:.6g} in a small case; {words} gives {printed:.6g}."
    )
    return judged(math.isclose(summed, printed, rel_tol=1e-8), evidence)


claims("(26): the mean of the Hoeffding bound over the requests has this closed form")(
    lambda: _identity(_laplace(0.1, 5, 2), "the formula")
)
claims("(27): the number of requests has the mean n_R·λ_r, with no τ")(
    lambda: _identity(_laplace(0.1, 5, 2 / 4), "at τ = 4, that mean")
)
claims("(27): the line after it, with 2 in place of 2N, is the same quantity")(
    lambda: _identity(_laplace(0.1, 5, 2) / 10, "at N = 10, that line")
)
claims("(37): averaging over the requests gives the factor 1 + exp(−σ²)")(
    lambda: _identity(_laplace(0.1, 5, 2, sign=1), "that factor")
)


@claims("(43): it bounds the chance that the source's estimate strays, in d dimensions")
def _equation43() -> Finding:
    d, samples, radius = 50, 100, 0.2
    chance, printed = _coin_tail(samples, radius / math.sqrt(d)), 2 * d * math.exp(-2 * samples * radius**2)
    evidence = f"For {d} equal fair coordinates, m = {samples} and a radius of {radius} it is {printed:.3f}, "
    return judged(chance <= printed, evidence + f"and the chance is {chance:.3f}. The exponent lacks 1/d.")


@claims("(44): with its σ_t², it bounds the chance that the target's estimate strays")
def _equation44() -> Finding:
    d, users, each, radius = 50, 100, 5, 0.2
    chance = _averaged(lambda n: _coin_tail(n, radius / math.sqrt(d)), users, each)
    printed = 2 * d * _laplace(radius**2 / 2, users, each)
    evidence = f"For {d} equal fair coordinates it is {printed:.3f}, and the chance is {chance:.3f}. "
    return judged(chance <= printed, evidence + "Its σ_t² is d/4 times that of Theorem 6, which is right.")


@claims("Appendix A: step (c), which has no p_i, is the chance of a miss")
def _step_c() -> Finding:
    model, x, found = _simulated()
    printed = model.miss_delay * float(model._cells.miss(x).sum())
    return judged(printed in found, f"It gives a loss of {printed:.4g} s, and simulation gives {found}.")


@claims("Appendices E and F: g has the density of users, λ_u")
def _user_density() -> Finding:
    model, x, found = _simulated()
    mistaken = replace(model._cells, reach=_USERS["user_density"] * math.pi * model.radius**2)
    printed = mistaken.loss(model.popularity.weights, x)
    return judged(
        printed in found,
        f"That gives a loss of {printed:.4g} s, and simulation gives {found}.",
        f"{_IMPORT}for density in (1e-4, 1e-3):  # of stations, then of users\n"
        "    print(cc.Offloading(cc.zipf(10, 0.8), density=density, radius=100, cache=3, miss_delay=10).solve().value)",
    )


@claims("Section V: the loss is at least (B/R0)·exp(−λ_s·π·γ²)")
def _floor() -> Finding:
    floor = _CELLS["miss_delay"] * math.exp(-_REACH)
    least = min(Offloading(zipf(10, 0.8), cache=cache, **_CELLS).solve().value for cache in (1, 10, 100))
    evidence = (
        f"The floor is {floor:.6g} s, and the least loss with up to 100 slots is {least:.6g} s. So from "
    )
    return judged(
        least >= floor, evidence + f"a fraction of about {math.expm1(_REACH):.3f} any placement is within ε."
    )


@claims("Section V: the distance between the popularities is of the order of 10/N")
def _order() -> Finding:
    scaled = [_distance(_section5(fraction)) * 10 for fraction in (0.4, 1)]
    return reproduced(
        scaled[1] >= 1, f"It is {scaled[0]:.3g}/N at a fraction of 0.4, and {scaled[1]:.3g}/N at 1."
    )


@claims("Fig. 1: pooling shortens the training up to N = 70")
def _figure1() -> Finding:
    def last(fraction: float) -> int:
        settings = (_section5(fraction, files) for files in range(2, 120))
        return max(each.files for each in settings if _pooling_wins(each, _SAMPLES, _distance(each)))

    ends = [last(fraction) for fraction in _FRACTIONS]
    evidence = (
        f"It does up to N = {_listed(ends)} at fractions {_listed(_FRACTIONS, 'g')}; the text names none."
    )
    return reproduced(any(abs(end / 70 - 1) <= 0.05 for end in ends), evidence)


@claims("Fig. 2: the fixed blend brings no gain")
def _figure2() -> Finding:
    ratios = []
    for fraction, files in product(_FRACTIONS, range(10, 101, 10)):
        setting = _section5(fraction, files)
        chosen = _admissible(setting, _SAMPLES, _distance(setting), 0.2, 0.6)
        ratios.append(
            _blend(setting, _SAMPLES, _distance(setting), *chosen) / bharath.theorem2(setting).seconds
        )
    evidence = "Reading the undefined β_l and β_e as shares of the limits on α and η, (21) is at least "
    return reproduced(min(ratios) >= 1, evidence + f"{min(ratios):.2f} times (7). Other α and η can gain.")


@claims("Fig. 3: at N = 10, pooling shortens the training for all m ≥ 1000")
def _figure3() -> Finding:
    def needed(fraction: float) -> float:
        setting = _section5(fraction, exact=False)
        return bharath.proposition1(setting, distance=_distance(setting))

    samples, enough = [*map(needed, _FRACTIONS)], optimize.brentq(lambda f: needed(f) - 1000, 0.1, 2)
    evidence = (
        f"With sup Σ g = N it needs m = {_listed(samples, '.0f')} at fractions {_listed(_FRACTIONS, 'g')}; "
    )
    return reproduced(max(samples) <= 1000, evidence + f"1000 is enough from a fraction of {enough:.2f}.")


@claims("Fig. 4: the fixed blend gains from m = 10500 (fraction 0.5) and m = 16000 (fraction 0.4)")
def _figure4() -> Finding:
    # A gain needs η > ε̄, which is admissible only if G < ε̄.
    settings = [_section5(fraction) for fraction in (0.5, 0.4)]
    floors = [each._log_union() / (2 * (each.accuracy - _distance(each)) ** 2) for each in settings]
    evidence = f"No admissible α and η gain below m = {floors[0]:.0f} and {floors[1]:.0f}."
    return reproduced(floors[0] <= 10_500 and floors[1] <= 16_000, evidence)


@claims("Fig. 5: with a parametric family, the source shortens the training for m as low as 10")
def _figure5() -> Finding:
    # A gain needs Ḡ < Ω/C, and Ḡ only grows with d.
    setting = _section5(0.6)
    room = setting.omega / _FAMILY["sensitivity"] - 0.1
    floor = setting._log_union(1) * (_FAMILY["width"] / room) ** 2 / 2
    return reproduced(
        floor <= 10, f"No admissible λ and D_t gain below m = {floor:.0f} at d = 1, or more above."
    )
