"""Networks and assertions that several test files use."""

import numpy as np

import cachecvx as cc
from cachecvx.papers.tiers import Tiers


def ready(name, **changes):
    """A ready problem's model. Keys are written with __ for the dot."""
    return cc.load_problem(name).changed({key.replace("__", "."): v for key, v in changes.items()}).model


def wen_network(caches=(30, 10), decibels=(-4, -4)):
    columns = zip(("macro", "small"), (1, 10), (46, 30), decibels, caches, strict=True)
    tiers = [
        cc.Tier(name=n, density=d, power=cc.dbm(p), threshold=cc.db(t), cache=k) for n, d, p, t, k in columns
    ]
    return cc.Network(3, tiers)


def random_placement(rng, model):
    """A feasible placement, often with entries at 0 and 1."""
    tiers = Tiers.of(model.network, model.popularity, model.capacity == "exactly")
    return tiers.nearest(rng.normal(size=tiers.shape) * rng.choice([0.1, 1, 10]))


def assert_feasible(model, x):
    caches = np.minimum(model.network.caches, x.shape[1])
    assert x.min() >= 0 and x.max() <= 1 + 1e-12
    assert np.all(x.sum(axis=1) <= caches + 1e-9 * np.maximum(caches, 1))
    if model.capacity == "exactly":
        np.testing.assert_allclose(x.sum(axis=1), caches, rtol=1e-9, atol=1e-9)
