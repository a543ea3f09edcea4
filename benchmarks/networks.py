"""The networks that the benchmarks and the property tests run on."""

from collections.abc import Callable

import numpy as np
from peer import Limits
from scipy.optimize import brentq

import cachecvx as cc


def ye_network(files: int = 500) -> cc.Network:
    """Ye's network, with its caches scaled in proportion to the catalogue."""
    columns = zip((3.2e-7, 8e-6, 8e-4), (1000, 10**1.4, 1), (0, -6, -14), (80, 60, 40), strict=True)
    return cc.Network(
        3, [cc.Tier(density=d, power=p, threshold=cc.db(t), cache=k * files / 500) for d, p, t, k in columns]
    )


def random_network(
    rng: np.random.Generator, tiers: int, files: int, decibels: tuple[float, float] = (-40, 40)
) -> cc.Network:
    """Densities and powers spread over 2.5 decades each, and caches of up to a third of the catalogue."""
    drawn = [
        cc.Tier(
            density=10 ** rng.uniform(-1, 1.5),
            power=10 ** rng.uniform(0, 2.5),
            threshold=cc.db(rng.uniform(*decibels)),
            cache=int(rng.integers(1, max(files // 3, 1) + 1)),
        )
        for _ in range(tiers)
    ]
    return cc.Network(rng.uniform(2.5, 5), drawn)


def random_case(seed: int) -> tuple[cc.Network, cc.Popularity, str, float]:
    """A network of 2 to 4 tiers, a popularity of 100 to 2,000 files, a capacity rule and a relative error.

    Even seeds have thresholds from -40 to +40 dB, and odd ones from -15 to +10 dB, where tiers interact most.
    """
    rng = np.random.default_rng(seed)
    files = int(100 * 20 ** rng.random())
    network = random_network(rng, int(rng.integers(2, 5)), files, (-15, 10) if seed % 2 else (-40, 40))
    popularity = cc.zipf(files, rng.uniform(0.3, 1.3))
    return network, popularity, str(rng.choice(["at-most", "exactly"])), rng.uniform(0.05, 0.5)


def ye_model(
    files: int, robust: bool = False, capacity: str = "exactly"
) -> cc.Placement | cc.RobustPlacement:
    network, popularity = ye_network(files), cc.zipf(files, 0.55)
    if robust:
        return cc.RobustPlacement(network, cc.PopularityBox.from_error(popularity, 0.25), capacity=capacity)
    return cc.Placement(network, popularity, capacity=capacity)


def ye_limits(files: int) -> dict[str, Limits]:
    """One constraint of each kind that binds on Ye's network. The shared budget goes with capacity "at-most"."""
    caches, cap = ye_network(files).caches, np.ones((3, files))
    most_popular, cap[2, :20] = np.clip(caches[:, None] - np.arange(files), 0, 1), 0.4
    return {
        "Ban": Limits(banned=tuple(range(0, 20, 2))),
        "FileSizes": Limits(sizes=np.random.default_rng(0).lognormal(-0.5, 1, files)),
        "SharedBudget": Limits(budget=0.7 * caches.sum()),
        "ChangeLimit": Limits(change=(most_popular, 0.2 * caches.sum())),
        "x[2, :20] <= 0.4": Limits(cap=cap),
        "MinSuccess": Limits(floor=0.1),
    }


def random_constrained_case(
    seed: int, fewest: int = 4
) -> tuple[Callable[[], cc.Placement | cc.RobustPlacement], Limits]:
    """A model of 2 or 3 tiers and up to ten times the `fewest` files, with one to three additions.

    Every fourth is robust. The additions are drawn around one random placement that meets them all.
    """
    rng = np.random.default_rng([seed, 11])
    files, capacity = int(fewest * 10 ** rng.random()), str(rng.choice(["at-most", "exactly"]))
    network = random_network(rng, int(rng.integers(2, 4)), files, (-15, 10) if seed % 3 else (-30, 20))
    popularity = (
        cc.zipf(files, rng.uniform(0.3, 1.3))
        if rng.random() < 0.8
        else [rng.uniform(5, 100)] + [1] * (files - 1)
    )
    box = cc.PopularityBox.from_error(popularity, rng.uniform(0.05, 0.5))
    kinds = set(rng.choice(Limits._fields, rng.choice([1, 1, 2, 3]), replace=False))

    sizes = rng.lognormal(0, 0.7, files) if "sizes" in kinds else np.ones(files)
    pinned, banned = (
        (files - 1,) * ("pinned" in kinds),
        (int(rng.integers(2)),) * ("banned" in kinds and "floor" not in kinds),
    )
    sizes[-1], sizes[2] = min(sizes[-1], 1), max(sizes[2], network.caches.max() - sizes[3:].sum())

    def drawn(used: np.ndarray) -> np.ndarray:
        x = rng.random((len(used), files)) ** 2
        for row, total, held in zip(x, used, [()] * (len(used) - 1) + [pinned], strict=True):
            row[list(banned)], row[list(held)] = 0, 1e30
            row[:] = np.minimum(
                row
                * brentq(
                    lambda c, r=row, k=total: np.minimum(c * r, 1) @ sizes - k,
                    0,
                    1e20,
                    xtol=1e-300,
                    maxiter=2000,
                ),
                1,
            )
        return x

    used = network.caches * (
        1 if capacity == "exactly" else np.append(rng.uniform(0.4, 1, len(network.caches) - 1), 1)
    )
    witness, today = drawn(used), drawn(network.caches)
    today = today.round() if rng.random() < 0.5 else today
    coefficients = rng.normal(0.5, 1, witness.shape) * (rng.random(witness.shape) < 0.5)
    offered = Limits(
        pinned=pinned,
        banned=banned,
        cap=np.where(rng.random(witness.shape) < 0.4, np.minimum(witness + 0.2, 1), 1),
        sizes=sizes,
        budget=float(used.sum()),
        change=(today, float(np.abs(witness - today).sum())),
        floor=float(network.success(witness).min()),
        row=(coefficients, float(np.vdot(coefficients, witness))),
        bonus=rng.normal(-0.02, 0.05, witness.shape)
        * network.hit_probability(witness, popularity)
        / used.sum(),
    )

    def model() -> cc.Placement | cc.RobustPlacement:
        if seed % 4 == 3:
            return cc.RobustPlacement(network, box, capacity=capacity)
        return cc.Placement(network, popularity, capacity=capacity)

    return model, Limits(**{kind: getattr(offered, kind) for kind in kinds})
