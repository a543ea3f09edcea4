"""Ye's claims."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from cachecvx.base.checks import Array
from cachecvx.convex.solvers import ladder
from cachecvx.models.placement import Placement
from cachecvx.models.robust import RobustPlacement
from cachecvx.papers import ye
from cachecvx.papers.tiers import Tiers
from cachecvx.papers.ye.unknown import slot_kernel
from cachecvx.radio.network import Network, Tier, db
from cachecvx.radio.popularity import zipf
from cachecvx.radio.uncertainty import PopularityBox
from cachecvx.studies.claims.claim import Finding, Register, judged, reproduced
from cachecvx.studies.claims.tiers import (
    Case,
    against_cvxpy,
    against_simulation,
    coefficients_agree,
    drawn,
    printed_coefficients,
    ready,
    source,
    with_points,
)

claims = Register()

_SMALL = {"popularity.files": 10, **{f"network.tiers.{m}.cache": k for m, k in ((1, 4), (2, 3), (3, 2))}}


def _harmful() -> Case:
    """A network whose first tier draws requests that it then mostly fails."""
    tiers = [Tier(density=1, power=1, threshold=db(level), cache=8) for level in (10, -10)]
    return {"network": Network(4, tiers), "popularity": zipf(10, 0.8)}


@claims("(8): the successful transmission probability")
def _success() -> Finding:
    return against_simulation("ye-perfect", trials=40_000)


@claims("(9) and (10): the coefficients θ and η")
def _coefficients() -> Finding:
    return coefficients_agree([case["network"] for case in drawn(10, 3)])


@claims("Section III: Problem 1 is equivalent to Wen's P0")
def _equivalent() -> Finding:
    full, free = (Placement(**_harmful(), capacity=rule).solve() for rule in ("exactly", "at-most"))
    evidence = (
        f"Full caches give at most {full.bound:.6f} on a network where P0, which may leave room, reaches "
        f"{free.value:.6f}."
    )
    shown = (
        'for rule in ("exactly", "at-most"):\n'
        "    print(rule, cc.Placement(network, popularity, capacity=rule).solve().value)"
    )
    return judged(free.value <= (full.bound or np.inf), evidence, source(**_harmful()) + shown)


@claims("Lemma 1, with the root over its first term only: the closed form solves Problem 2")
def _lemma1() -> Finding:
    return against_cvxpy(ye.p2, with_points(drawn(10, 3)))


@claims("(17), with the root over both terms: the closed form solves Problem 2")
def _whole_root() -> Finding:
    def printed(network: Network, popularity: Any, tier: int, point: Array) -> Array:
        kernel = Tiers.of(network, popularity, exactly=True).kernel(point, tier)

        def placed(level: float) -> Array:
            inner = kernel.weight * kernel.offset / (level + kernel.price) - kernel.offset / kernel.slope
            return np.minimum(np.sqrt(np.maximum(inner, 0)) / kernel.slope, 1)

        return placed(brentq(lambda level: placed(level).sum() - kernel.budget, 1e-12, 1e6, xtol=1e-15))

    return against_cvxpy(ye.p2, with_points(drawn(6, 3)), printed)


@claims("Theorem 1: Algorithm 1 reaches a stationary point")
def _theorem1() -> Finding:
    result = ready("ye-perfect").solve("parallel-sca")
    evidence = (
        f"After {result.iterations} rounds the KKT residual is {result.kkt.residual:.0e}. The point is not the "
        f"optimum: {result.value:.7f} against {result.bound:.7f}."
    )
    return judged(result.kkt.ok, evidence)


@claims("(36): the surrogate's second derivative has η in its numerator")
def _hessian() -> Finding:
    model = ready("ye-perfect", _SMALL)
    x, h = Tiers.of(model.network, model.popularity, exactly=True).uniform(), 1e-3
    surrogate, (theta, eta) = (
        ye.p2(model.network, model.popularity, 0, x),
        printed_coefficients(model.network),
    )
    low, middle, high = (surrogate.value(x[0] + step * np.eye(10)[0]) for step in (-h, 0, h))
    scale = -2 * model.popularity.weights[0] * theta[0, 0] / (theta[:, 0] @ x[:, 0] + eta[0]) ** 3
    true, printed, mended = (
        (low - 2 * middle + high) / h**2,
        scale * eta[0],
        scale * (eta[0] + theta[1:, 0] @ x[1:, 0]),
    )
    evidence = (
        f"Differences give {true:.4e} and (36) {printed:.4e}. Adding the other tiers' θ·T to η gives "
        f"{mended:.4e}; the proof is unharmed."
    )
    return judged(abs(printed / true - 1) < 1e-3, evidence)


@claims("Lemma 2: the inner problem (Problem 9) and its dual (Problem 10) have the same value")
def _lemma2() -> Finding:
    apart = 0.0
    for case in with_points(drawn(6, 2)):
        given = (case["network"], PopularityBox.from_error(case["popularity"], 0.3), case["point"])
        primal = ye.p9(*given)
        values = [primal.solve().value, ye.p10(*given).solve().value, primal.value(primal.closed_form())]
        apart = max(apart, float(np.ptp(values)))
    return judged(apart < 1e-8, f"On 6 random cases the two, and a sort, agree to {apart:.0e}.")


@claims("Problem 5 and Appendix C: the capacity limit (27) is active at any optimum")
def _active() -> Finding:
    case = _harmful()
    box = PopularityBox.from_error(case["popularity"], 0.05)
    full, free = (
        RobustPlacement(case["network"], box, capacity=rule).solve() for rule in ("exactly", "at-most")
    )
    used = np.asarray(free.placement).sum(axis=1)
    evidence = (
        f"With caches of 8, filling tier 1 only to {used[0]:.3g} gives {free.value:.6f}; full caches give "
        f"at most {full.bound:.6f}."
    )
    shown = (
        "box = cc.PopularityBox.from_error(popularity, 0.05)\n"
        'for rule in ("exactly", "at-most"):\n'
        "    result = cc.RobustPlacement(network, box, capacity=rule).solve()\n"
        "    print(rule, result.value, result.placement.sum(axis=1))"
    )
    return judged(free.value <= (full.bound or np.inf), evidence, source(**case) + shown)


@claims("Problem 6: it is a geometric program, and its solution is feasible for Problem 5")
def _condensed() -> Finding:
    model = ready("ye-robust", _SMALL)
    inner, outer = ye.p6(model.network, model.box), ye.p5(model.network, model.box)
    point = {variable.name(): value for variable, value in ladder.solve(inner.problem, gp=True).point.items()}
    broken = outer.check(point).feasibility
    return judged(
        inner.problem.is_dgp() and broken < 1e-6,
        f"cvxpy accepts it, and Problem 5's constraints hold to {broken:.0e}.",
    )


@claims("Theorem 2: Algorithm 2 approaches a stationary point")
def _theorem2() -> Finding:
    tiers = [Tier(density=1, power=power, threshold=db(-4), cache=2) for power in (4, 1)]
    model: Any = RobustPlacement(Network(4, tiers), PopularityBox.from_error(zipf(4, 0.6), 0.25))
    result = model.solve("cgp", extrapolate=False, max_iterations=60)
    first, last = result.residuals[0], result.kkt.residual
    evidence = (
        f"Slowly: with 4 files, {result.iterations} rounds take the KKT residual from {first:.0e} to {last:.0e} "
        f"and the value to within {result.gap:.0e} of the optimum."
    )
    return reproduced(last < first / 10 and result.gap < 1e-3, evidence)


def _slots() -> Iterator[Case]:
    rng = np.random.default_rng(2)
    for case in with_points(drawn(10, 3)):
        requests = rng.multinomial(12, case.pop("popularity").weights)
        yield case | {"requests": requests, "gradient": rng.random(case["point"].shape) / 50, "rho": 0.4}


@claims("Lemma 3, with unrequested files sharing the jump: the closed form solves Problem 8")
def _lemma3() -> Finding:
    return against_cvxpy(ye.p8, _slots())


@claims("(33): the closed form also holds for files with no request in the slot")
def _root() -> Finding:
    model = ready("ye-online")
    counts = next(model.stream())
    slot = Tiers.of(model.network, counts, exactly=True)
    x, gradient = (
        slot.uniform(),
        np.subtract(*model.network.derivatives(slot.uniform())) * model.popularity.weights,
    )
    kernels = [slot_kernel(slot.kernel(x, m), gradient[m], 0.1) for m in range(3)]
    missed = [float(kernel.solve().x[counts == 0].sum()) for kernel in kernels]
    evidence = (
        "For them (33) is 0 or undefined, but in one slot of the paper's setting the optimum stores "
        f"{max(missed):.0f} such files in a tier."
    )
    return judged(max(missed) < 1e-9, evidence)


@claims("(35): a step ω = 0 lets Algorithm 3 converge")
def _zero_step() -> Finding:
    model = ready("ye-online", {"online.slots": 20})
    frozen, moving = (model.solve(step=step, bound=False).history for step in (1e-300, None))
    evidence = (
        f"The value stays at {frozen[-1]:.5f}; with ω = 1/t it reaches {moving[-1]:.5f} in 20 slots. ω > "
        "0 is meant."
    )
    return judged(frozen[-1] > frozen[0], evidence)


@claims("Theorem 3 and Fig. 3: Algorithm 3 approaches the value of Algorithm 1")
def _theorem3() -> Finding:
    history = ready("ye-online", {"online.slots": 1000}).solve(bound=False).history
    known = ready("ye-perfect").solve("parallel-sca", bound=False).value
    evidence = (
        f"It gives {history[200]:.4f} after 200 slots and {history[-1]:.4f} after 1,000; Algorithm 1 "
        f"gives {known:.4f}."
    )
    return reproduced(history[200] < history[-1] and history[-1] > 0.98 * known, evidence)


@claims("Figs. 4 and 5: the proposed designs beat the baselines")
def _baselines() -> Finding:
    baselines = ("most-popular", "iid", "decoupled")
    known, robust = ready("ye-perfect"), ready("ye-robust")
    ours = known.solve("parallel-sca", max_iterations=20).value, robust.solve().value
    theirs = [max(model.solve(name, bound=False).value for name in baselines) for model in (known, robust)]
    evidence = (
        f"Known popularity: {ours[0]:.4f} against {theirs[0]:.4f}. Worst case: {ours[1]:.4f} against "
        f"{theirs[1]:.4f}."
    )
    return reproduced(ours[0] > theirs[0] and ours[1] > theirs[1], evidence)
