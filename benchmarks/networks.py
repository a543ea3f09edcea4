"""The networks that the benchmarks and the property tests run on."""

import numpy as np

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
