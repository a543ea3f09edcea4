"""What Li et al. state, each tested by a computation."""

from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from cachecvx.base.checks import Array
from cachecvx.convex.successive.driver import Settings
from cachecvx.papers import li
from cachecvx.papers.li.outage import coefficients
from cachecvx.papers.li.scenarios import EXPONENTS, TABLE_I, experiment
from cachecvx.radio.channel import Channel
from cachecvx.radio.popularity import zipf
from cachecvx.radio.simulation.outage import simulate_degrees, simulate_delay, simulate_outage
from cachecvx.radio.sites import SiteNetwork
from cachecvx.studies.claims.claim import Finding, Register, judged, reproduced

claims = Register()

_FIG4: dict[str, Any] = {"alpha": 4, "threshold": 0.03}
_NETWORKS = {"1": 100, "2-case1": 20, "2-case2": 20, "large": 15}
_ABOUT = 0.25  # a rough figure is met if ours is within this share of it
_RULE = "Within a quarter of a figure counts as meeting it; the paper gives no μ or stopping rule."


def _schemes(exponent: float = 0.5) -> tuple[Array, dict[str, Array]]:
    """The groups of Figs. 4 to 7, and the shares of the two random schemes."""
    weights = li.group(zipf(100, exponent), 5).popularity.weights
    return weights, {"ORC": li.p25(weights, **_FIG4).closed_form(), "FPRC": weights}


def _printed_26(weights: Array, alpha: float, threshold: float, used: int) -> Array:
    """(26) with n* = used, and A and C by their definitions in Theorem 3."""
    power = 2 / alpha
    c = power * threshold**power * special.beta(power, 1 - power)
    a = 2 * threshold / (alpha - 2) * special.hyp2f1(1, 1 - power, 2 - power, -threshold)
    xi = (np.sqrt(weights[:used]).sum() / (used * c + a - c + 1)) ** 2
    return np.maximum((np.sqrt(weights / xi) - c) / (a - c + 1), 0)


@cache
def _runs(name: str, exponent: float) -> dict[str, Array]:
    return experiment(name, _NETWORKS[name], exponent=exponent)


def _above(name: str, first: str, second: str) -> Array:
    """On each network, the first scheme's extra delay as a percentage of the second's mean."""
    runs = _runs(name, 0.5)
    return 100 * (runs[first] - runs[second]) / runs[second].mean()


def _about(figures: Mapping[str, tuple[Array, float]], unit: str = "%") -> Finding:
    """Compare the means of samples with quoted figures."""
    met, said = [], []
    for what, (samples, quoted) in figures.items():
        error = samples.std(ddof=1) / np.sqrt(len(samples))
        met.append(abs(samples.mean() - quoted) <= _ABOUT * quoted)
        said.append(f"{what} {samples.mean():.1f} ± {error:.1f}{unit} against {quoted:g}{unit}")
    counts = "/".join(dict.fromkeys(str(len(samples)) for samples, _ in figures.values()))
    return reproduced(all(met), f"On {counts} networks: {'; '.join(said)}. {_RULE}")


@claims("(1): the macro rate C0 is at most the rate C_kj of every station and user")
def _every_rate() -> Finding:
    network, _ = li.scenario("1")
    links, pairs = len(network.link_user), len(network.stations) * len(network.users)
    return judged(
        links == pairs,
        f"In a scenario 1 network {links} of {pairs} pairs reach C0. It holds on the links, which is all "
        "that the method needs.",
        'import cachecvx as cc\nnetwork, _ = cc.papers.li.scenario("1")\n'
        'print(len(network.link_user), "of", len(network.stations) * len(network.users), "pairs reach C0")',
    )


@claims("(9) and (11): the messages estimate the marginals of (9), with the same μ")
def _same_mu() -> Finding:
    weights, delays, mu = np.array([0.6, 0.4]), (100, 300), 0.01
    star = SiteNetwork.from_links([("station", user, d) for user, d in enumerate(delays)], 700)
    exact = special.softmax([-mu * li.mean_delay(star, weights, [n]) for n in range(2)])[0]

    def belief(mu: float) -> float:
        sent = np.prod(
            [li.user_update([weights], [d], weights, fallback_delay=700, mu=mu) for d in delays], 0
        )
        return float(sent[0, 0] / sent.sum())

    return judged(
        abs(belief(mu) - exact) < 1e-9,
        f"For one station with J = 2 users, where BP is exact, (9) gives {exact:.4f} and (12) gives "
        f"{belief(mu):.4f}. With μ/J in (11) it gives {belief(mu / 2):.4f}.",
        "import numpy as np\nimport cachecvx as cc\nli, p = cc.papers.li, [0.6, 0.4]\n"
        'star = cc.SiteNetwork.from_links([("k", 1, 100), ("k", 2, 300)], 700)\n'
        "exact = np.exp([-0.01 * li.mean_delay(star, p, [n]) for n in (0, 1)])\n"
        "a, b = (li.user_update([p], [d], p, fallback_delay=700, mu=0.01)[0] for d in (100, 300))\n"
        'print("(9):", exact / exact.sum(), "(12):", a * b / (a @ b))',
    )


@claims("Theorem 1: the message passing has a fixed point")
def _fixed_point() -> Finding:
    ring = SiteNetwork.from_links([((j + k) % 3, j, 100 + 10 * j + k) for j in range(3) for k in (0, 1)], 700)
    settings = Settings(max_iterations=300, tolerance=1e-9)
    plain, damped = (
        li.belief_propagation(ring, [3, 2], damping=d, mu=0.05, settings=settings) for d in (0, 0.5)
    )
    reached = "also settles" if plain.stopped is None else f"has not settled after {plain.rounds} rounds"
    return reproduced(
        damped.stopped is None,
        f"On a ring of three stations, damped rounds, which have the same fixed points, stop after {damped.rounds}. "
        f"The paper's own iteration {reached}; the theorem does not say that it must.",
    )


@claims("(14): the counts give a distribution on every link")
def _votes_defined() -> Finding:
    degrees = np.concatenate(
        [np.bincount(li.scenario("1", seed=s)[0].link_station, minlength=8) for s in range(50)]
    )
    return judged(
        not (degrees == 1).any(),
        f"It is 0/0 at a station with one user, as {np.mean(degrees == 1):.0%} of the stations are in 50 "
        "scenario 1 networks. Such a station sends the uniform vector here, as it does in (10).",
        'import numpy as np\nimport cachecvx as cc\nnetwork, _ = cc.papers.li.scenario("1")\n'
        "users = np.bincount(network.link_station)\n"
        'print("the divisor |H(k)| - 1 on each link:", users[network.link_station] - 1)',
    )


def _degrees(**setting: float) -> Finding:
    formula, found = li.mean_degrees(**setting), simulate_degrees(trials=20_000, seed=1, **setting)
    return judged(
        all(value in estimate for value, estimate in zip(formula, found, strict=True)),
        f"At α = {setting['alpha']:g}, a user has {formula[0]:.4f} links by the formula and {found.user} in "
        f"simulation; a station has {formula[1]:.4f} and {found.station}.",
    )


@claims("Theorem 2: (16) to (18) give the mean degrees of users and stations")
def _theorem2() -> Finding:
    return _degrees(alpha=4, threshold=0.2, density=2e-6, user_density=4e-6, noise=1e-10)


@claims("Corollary 1: without noise the mean degrees are (20) and (21)")
def _corollary1() -> Finding:
    return _degrees(alpha=3, threshold=0.1, density=2e-5, user_density=1e-5)


@claims("Remark 1: B(2/α, 1 − 2/α) is π at α = 4")
def _remark1() -> Finding:
    beta = special.beta(0.5, 0.5)
    return judged(
        abs(beta - np.pi) < 1e-12, f"It is {beta:.12f}, and C(1, 4) is {coefficients(4, 1)[1]:.6f}."
    )


@claims("Theorem 3: (22) bounds the outage probability from above")
def _theorem3() -> Finding:
    met, said = [], []
    for alpha, threshold, share in ((4, 0.03, 0.4), (3, 0.1, 0.8)):
        setting: dict[str, Any] = {"alpha": alpha, "threshold": threshold}
        bound = float(li.outage_bound(share, **setting))
        best, nearest = (simulate_outage([1], [share], seed=2, nearest=n, **setting) for n in (False, True))
        met.append(best.low <= bound and bound in nearest)
        said.append(
            f"At α = {alpha}, δ = {threshold}, Ω = {share} it is {bound:.4f}; simulation gives {best}, and "
            f"{nearest} from the nearest holder alone."
        )
    return judged(all(met), " ".join(said))


@claims("(26): the closed form solves (25)")
def _closed_form() -> Finding:
    differences = []
    for alpha, threshold, exponent in product((3, 4), (0.003, 0.03, 1), (0.3, 1)):
        weights, _ = _schemes(exponent)
        candidates = [_printed_26(weights, alpha, threshold, n + 1) for n in range(len(weights))]
        printed = [x for n, x in enumerate(candidates) if x[n] > 0][-1]
        solved = li.p25(weights, alpha=alpha, threshold=threshold).solve().point["x"]
        differences.append(np.abs(printed - solved).max())
    return judged(
        max(differences) < 1e-5,
        f"With α for α_s and the largest n*, it is within {max(differences):.0e} of cvxpy's shares in "
        f"{len(differences)} cases.",
    )


@claims("(26): n* need only keep the shares non-negative")
def _any_count() -> Finding:
    weights, _ = _schemes()
    total = _printed_26(weights, used=2, **_FIG4).sum()
    return judged(
        abs(total - 1) < 1e-9,
        f"In the setting of Fig. 4, n* = 2 leaves no share negative, but they sum to {total:.3f}. It must be "
        "the largest n whose own share is positive.",
        "import numpy as np\nimport cachecvx as cc\n"
        "root = np.sqrt(cc.papers.li.group(cc.zipf(100, 0.5), 5).popularity.weights)\n"
        "b, c = cc.interference(0.03, 4)\n"
        'print("sum of the shares:", np.maximum((root * (2 * c + b) / root[:2].sum() - c) / b, 0).sum())',
    )


def _fig4(position: int, quoted: tuple[float, float], half_digit: float) -> Finding:
    weights, shares = _schemes()
    found = [weights[position] * li.outage_bound(x, **_FIG4)[position] for x in shares.values()]
    return reproduced(
        np.allclose(found, quoted, rtol=0, atol=half_digit),
        f"Popularity × outage is {found[0]:.4f} and {found[1]:.4f}; the popularity is {weights[position]:.4f}.",
    )


@claims("Fig. 4: the most popular group has 0.054 under ORC and 0.099 under FPRC")
def _first_group() -> Finding:
    return _fig4(0, (0.054, 0.099), 5e-4)


@claims("Fig. 4: the least popular group has 0.27 under ORC and 0.25 under FPRC")
def _last_group() -> Finding:
    return _fig4(-1, (0.27, 0.25), 5e-3)


@claims("Figs. 5 and 6: the bound (23) is close to simulation, and ORC has less outage than FPRC")
def _close_bound() -> Finding:
    weights, shares = _schemes()
    bounds = [weights @ li.outage_bound(x, **_FIG4) for x in shares.values()]
    orc, fprc = (simulate_outage(weights, x, trials=30_000, seed=3, **_FIG4) for x in shares.values())
    return reproduced(
        orc.high < fprc.low and np.allclose(bounds, [orc.mean, fprc.mean], rtol=0.05, atol=0),
        f"ORC has {orc} under a bound of {bounds[0]:.4f}, and FPRC {fprc} under {bounds[1]:.4f}. Within 5% "
        "counts as close.",
    )


@claims("Fig. 7: ORC has a lower mean delay than FPRC, and more so at larger s")
def _random_delays() -> Finding:
    leads = []
    for weights, shares in map(_schemes, (0.3, 1.0)):
        orc, fprc = (simulate_delay(weights, x, seed=4, **_FIG4) for x in shares.values())
        leads.append(fprc.mean - orc.mean)
    return reproduced(
        0 < leads[0] < leads[1], f"It leads by {leads[0]:.0f} s at s = 0.3 and {leads[1]:.0f} s at 1."
    )


def _macro_rate(threshold: float, quoted: float, digits: int) -> Finding:
    channel = Channel(threshold=threshold)
    rate = channel.file_bits / channel.delay(threshold)
    return reproduced(
        float(f"{rate:.{digits}g}") == quoted,
        f"It is {rate:,.0f} bit/s with the logarithm to base 2, and {rate * np.log(2):,.0f} with the natural one.",
    )


@claims("Section VII-B: C0 is 4.26e5 bit/s at δ = 0.03")
def _slow_macro() -> Finding:
    return _macro_rate(0.03, 4.26e5, 3)


@claims("Section VII-C: C0 is 1.3e6 bit/s at δ = 0.1")
def _fast_macro() -> Finding:
    return _macro_rate(0.1, 1.3e6, 2)


@claims("Fig. 8: BP is within a small margin of the optimum, and FPRC is the worst scheme")
def _near_optimal() -> Finding:
    means = {key: found.mean() for key, found in _runs("1", 0.5).items() if "rounds" not in key}
    listed = ", ".join(f"{key} {means[key]:.1f} s" for key in sorted(means, key=means.__getitem__))
    return reproduced(
        means["bp"] <= 1.02 * means["optimal"] and means["fprc"] == max(means.values()),
        f"On {_NETWORKS['1']} networks at s = 0.5: {listed}. Within 2% counts as a small margin.",
    )


@claims("Fig. 8: HBP is about 5% above BP and about 10% below ORC")
def _scenario1() -> Finding:
    above, below = _above("1", "heuristic-bp", "bp"), -_above("1", "heuristic-bp", "orc")
    return _about({"above BP": (above, 5), "below ORC": (below, 10)})


@claims("Fig. 9: HBP is about 3% above BP")
def _scenario2() -> Finding:
    return _about({f"case {n}": (_above(f"2-case{n}", "heuristic-bp", "bp"), 3) for n in (1, 2)})


@claims("Fig. 9: ORC is 5% above HBP")
def _scenario2_random() -> Finding:
    return _about({f"case {n}": (_above(f"2-case{n}", "orc", "heuristic-bp"), 5) for n in (1, 2)})


@claims("Fig. 10: HBP is roughly 1% above BP")
def _large() -> Finding:
    return _about({"above BP": (_above("large", "heuristic-bp", "bp"), 1)})


def _rounds(*columns: tuple[str, float]) -> Finding:
    figures = {
        f"{method} (scenario {name}, s = {s:g})": (
            _runs(name, s)[f"{method} rounds"],
            TABLE_I[name, method][at],
        )
        for (name, s), method in product(columns, ("bp", "heuristic-bp"))
        for at in [EXPONENTS.index(s)]
    }
    return _about(figures, unit="")


@claims("Table I: the mean numbers of rounds in scenario 1")
def _rounds1() -> Finding:
    return _rounds(("1", 0.5), ("1", 1.0))


@claims("Table I: the mean numbers of rounds in scenario 2")
def _rounds2() -> Finding:
    return _rounds(("2-case1", 0.5), ("2-case2", 0.5))


@claims("(28): a round moves the messages by at most (K − 1)·N^(K − 1) times their change")
def _lipschitz() -> Finding:
    def sent(e: float) -> float:
        """What station 1 tells a third user, if station 2 tells two shared users 1 − e and the opposite."""
        first, second = (
            li.user_update([[1, 1], q], [100, 100], [1, 1], fallback_delay=700, mu=0.02)[0]
            for q in ([1 - e, e], [0, 1])
        )
        return float(first[0] * second[0] / (first @ second))

    factor = abs(sent(1e-4) - sent(0)) / 1e-4
    return judged(
        factor <= 2,
        f"With K = N = 2 the factor should be at most 2, but a change of 1e-4 grows {factor:.0f} times. The "
        "bound leaves out the normaliser of (10); the map is continuous all the same.",
        "import cachecvx as cc\n"
        "m = lambda q: cc.papers.li.user_update([[1, 1], q], [100, 100], [1, 1], fallback_delay=700, mu=0.02)[0]\n"
        "sent = lambda e: m([1 - e, e])[0] * m([0, 1])[0] / (m([1 - e, e]) @ m([0, 1]))\n"
        'print("factor:", abs(sent(1e-4) - sent(0)) / 1e-4)',
    )


@claims("Appendix A: Σ|x| ≤ |Σx| for any numbers x")
def _triangle() -> Finding:
    x = np.array([1.0, -1.0])
    return judged(
        np.abs(x).sum() <= abs(x.sum()),
        f"For x = (1, −1) the sides are {np.abs(x).sum():g} and {abs(x.sum()):g}. The proof needs only the "
        "reverse, which is the triangle inequality.",
        'x = [1, -1]\nprint(sum(map(abs, x)), ">", abs(sum(x)))',
    )
