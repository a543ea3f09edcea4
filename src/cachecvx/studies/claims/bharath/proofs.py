"""Steps in Bharath's appendices."""

import math
from dataclasses import replace

import numpy as np

from cachecvx.radio.estimate import Estimate
from cachecvx.radio.popularity import zipf
from cachecvx.studies.claims.bharath.setting import (
    IMPORT,
    USERS,
    averaged_over_users,
    coin_tail,
    laplace_transform,
    section5,
    simulated_loss,
)
from cachecvx.studies.claims.claim import Finding, Register, judged

claims = Register()


@claims("(25): with ε̃ in the exponent, it bounds the chance that an estimate is off by more than ε̄")
def _equation25() -> Finding:
    setting, truth, requests = section5(), zipf(10, 0.8).weights, 200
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
    summed = averaged_over_users(lambda n: np.exp(-0.1 * n), 5, 2)
    evidence = (
        f"Summed term by term, E exp(−κ·n) is {summed:.6g} in a small case; {words} gives {printed:.6g}."
    )
    return judged(math.isclose(summed, printed, rel_tol=1e-8), evidence)


claims("(26): the mean of the Hoeffding bound over the requests has this closed form")(
    lambda: _identity(laplace_transform(0.1, 5, 2), "the formula")
)
claims("(27): the number of requests has the mean n_R·λ_r, with no τ")(
    lambda: _identity(laplace_transform(0.1, 5, 2 / 4), "at τ = 4, that mean")
)
claims("(27): the line after it, with 2 in place of 2N, is the same quantity")(
    lambda: _identity(laplace_transform(0.1, 5, 2) / 10, "at N = 10, that line")
)
claims("(37): averaging over the requests gives the factor 1 + exp(−σ²)")(
    lambda: _identity(laplace_transform(0.1, 5, 2, sign=1), "that factor")
)


@claims("(43): it bounds the chance that the source's estimate strays, in d dimensions")
def _equation43() -> Finding:
    d, samples, radius = 50, 100, 0.2
    chance, printed = coin_tail(samples, radius / math.sqrt(d)), 2 * d * math.exp(-2 * samples * radius**2)
    evidence = f"For {d} equal fair coordinates, m = {samples} and a radius of {radius} it is {printed:.3f}, "
    return judged(chance <= printed, evidence + f"and the chance is {chance:.3f}. The exponent lacks 1/d.")


@claims("(44): with its σ_t², it bounds the chance that the target's estimate strays")
def _equation44() -> Finding:
    d, users, each, radius = 50, 100, 5, 0.2
    chance = averaged_over_users(lambda n: coin_tail(n, radius / math.sqrt(d)), users, each)
    printed = 2 * d * laplace_transform(radius**2 / 2, users, each)
    evidence = f"For {d} equal fair coordinates it is {printed:.3f}, and the chance is {chance:.3f}. "
    return judged(chance <= printed, evidence + "Its σ_t² is d/4 times that of Theorem 6, which is right.")


@claims("Appendix A: step (c), which has no p_i, is the chance of a miss")
def _step_c() -> Finding:
    model, x, found = simulated_loss()
    printed = model.miss_delay * float(model.cells.miss(x).sum())
    return judged(printed in found, f"It gives a loss of {printed:.4g} s, and simulation gives {found}.")


@claims("Appendices E and F: g has the density of users, λ_u")
def _user_density() -> Finding:
    model, x, found = simulated_loss()
    mistaken = replace(model.cells, reach=USERS["user_density"] * math.pi * model.radius**2)
    printed = mistaken.loss(model.popularity.weights, x)
    return judged(
        printed in found,
        f"That gives a loss of {printed:.4g} s, and simulation gives {found}.",
        f"{IMPORT}for density in (1e-4, 1e-3):  # of stations, then of users\n"
        "    print(cc.Offloading(cc.zipf(10, 0.8), density=density, radius=100, cache=3, miss_delay=10).solve().value)",
    )
