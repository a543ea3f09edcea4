"""IPOPT, from the casadi wheel, on the same problems: exact sparse derivatives and a uniform start."""

import time
from typing import NamedTuple

import casadi
import numpy as np

import cachecvx as cc
from cachecvx.convex.separable.waterfill import project


class Answer(NamedTuple):
    value: float
    seconds: float
    placement: np.ndarray


def ipopt(model: cc.Placement | cc.RobustPlacement, repeats: int = 1) -> Answer:
    """The value is the true one at IPOPT's point, made exactly feasible. Building the model is not timed."""
    net, files, exactly = model.network, len(model.items), model.capacity == "exactly"
    tiers, caches = len(net.tiers), np.minimum(net.caches, files)
    x = casadi.SX.sym("x", files, tiers)
    reach = casadi.mtimes(x, net.shares)
    f = sum(net.shares[m] * x[:, m] / (net.slopes[m] * reach + net.offsets[m]) for m in range(tiers))
    uniform = np.repeat(caches / files, files)
    unknowns, rows = casadi.vec(x), casadi.sum1(x).T
    limits = {
        "x0": uniform,
        "lbx": 0 * uniform,
        "ubx": 1 + 0 * uniform,
        "lbg": caches * exactly - (not exactly),
        "ubg": caches,
    }
    box = getattr(model, "box", None)
    if box is None:
        value = casadi.dot(casadi.DM(model.popularity.weights), f)
    else:
        # Ye's Problem 4, with λ eliminated through (20).
        level, short = casadi.SX.sym("s"), casadi.SX.sym("mu", files)
        value = (
            box.free * level + casadi.dot(casadi.DM(box.lower), f) - casadi.dot(casadi.DM(box.width), short)
        )
        unknowns, rows = casadi.vertcat(unknowns, short, level), casadi.vertcat(rows, f + short - level)
        zeros, endless = np.zeros(files), np.full(files, np.inf)
        first = net.success(uniform.reshape(tiers, files))[0]
        more = {
            "x0": [*zeros, first],
            "lbx": [*zeros, -np.inf],
            "ubx": [*endless, np.inf],
            "lbg": zeros,
            "ubg": endless,
        }
        limits = {key: np.append(limits[key], more[key]) for key in limits}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9}}
    solver = casadi.nlpsol("peer", "ipopt", {"x": unknowns, "f": -files * value, "g": rows}, options)
    seconds = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        found = solver(**limits)
        seconds = min(seconds, time.perf_counter() - began)
    raw = found["x"].full().ravel()[: tiers * files].reshape(tiers, files)
    placement = np.array([project(row, cache, exactly) for row, cache in zip(raw, caches, strict=True)])
    success = net.success(placement)
    return Answer(
        float((model.popularity.weights if box is None else box.worst(success)) @ success), seconds, placement
    )
