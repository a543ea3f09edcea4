"""The best that one file can do at given cache prices: the maximum of a·f(t) − prices·t over a box.

With g fixed that is a linear program with one equality, so a maximiser lies on an edge of the box. Along an
edge, f is one concave term plus convex ones. Each edge is tabulated once as a concave polygon that lies on or
above f, so the maximum over the polygons is never too small, and is one binary search for any a and price.
"""

from itertools import product

import numpy as np
from scipy.optimize import isotonic_regression

from cachecvx.base.checks import Array
from cachecvx.radio.network import Network

MOST_TIERS = 8

_SPACING = 2.5e-4  # the polygons overstate f by about the square of this, as a share of f
_BLOCK = 1 << 19  # edges × files handled at once


class Edges:
    """The edges of the box low ≤ t ≤ high."""

    def __init__(self, network: Network, low: Array, high: Array) -> None:
        free = np.flatnonzero(high > low)
        edges = []
        for m in free.tolist() or [0]:
            ends = [(low[j], high[j]) if j in free and j != m else (low[j],) for j in range(len(low))]
            edges += [(m, np.array(corner)) for corner in product(*ends)]
        polygons = [_polygon(network, m, corner, high[m]) for m, corner in edges]
        self._tier = np.array([m for m, _ in edges])
        self._corner = np.array([corner for _, corner in edges])
        self._corner[np.arange(len(edges)), self._tier] = 0
        self._falls = [falls for _, _, falls in polygons]
        self._first = np.cumsum([0, *(len(t) for t, _, _ in polygons[:-1])])[:, None]
        self._t, self._f = (np.concatenate([each[part] for each in polygons]) for part in (0, 1))
        self.peak = float(self._f.max())

    def __len__(self) -> int:
        return len(self._tier)

    def best(self, weights: Array, prices: Array) -> tuple[Array, Array]:
        """Each file's maximum and its maximiser (tiers × files). `prices` are by tier, or by tier and file."""
        width = max(_BLOCK // len(self._tier), 1)
        if len(weights) > width:
            parts = [slice(first, first + width) for first in range(0, len(weights), width)]
            found = [
                self.best(weights[part], prices if prices.ndim == 1 else prices[:, part]) for part in parts
            ]
            return np.concatenate([value for value, _ in found]), np.hstack([t for _, t in found])
        prices = prices.reshape(len(prices), -1)
        with np.errstate(over="ignore"):
            slopes = -prices / np.maximum(weights, 1e-300)
        vertex = np.array(
            [falls.searchsorted(slopes[m]) for m, falls in zip(self._tier, self._falls, strict=True)]
        )
        vertex += self._first
        along = self._t[vertex]
        values = weights * self._f[vertex] - prices[self._tier] * along - self._corner @ prices
        edge, file = values.argmax(axis=0), np.arange(len(weights))
        t = self._corner[edge].T
        t[self._tier[edge], file] = along[edge, file]
        return values[edge, file], t


def _polygon(network: Network, m: int, corner: Array, end: float) -> tuple[Array, Array, Array]:
    """The vertices (t, f) of a concave polygon above f along an edge, and minus the slopes of its sides."""
    shares, slopes = network.shares, network.slopes
    fixed = np.where(np.arange(len(corner)) == m, 0.0, corner)
    base = slopes * (shares @ fixed) + network.offsets
    rate = slopes * shares[m] / base

    # The tier's own term is sin²θ/W, with tan²θ = rate·t. Even steps in θ give an even relative error.
    first, last = np.arctan(np.sqrt(rate[m] * np.array([corner[m], end])))
    t = np.tan(np.linspace(first, last, 8 + int((last - first) / _SPACING))) ** 2 / rate[m]
    t[0], t[-1] = corner[m], end
    t = np.unique(t.clip(corner[m], end))
    shrink = 1 / (1 + rate[m] * t)
    f = shares[m] / base[m] * t * shrink
    bend = 2 * shares[m] / base[m] * rate[m] * (shrink * shrink * shrink)[:-1]
    for j in np.flatnonzero(fixed):
        shrink = 1 / (1 + rate[j] * t)
        term = shares[j] * fixed[j] / base[j] * shrink
        f += term
        bend -= 2 * rate[j] ** 2 * (term * shrink * shrink)[1:]
    if len(t) == 1:
        return t, f, np.empty(0)

    # `bend` bounds −f″ on each step h, so f stays below a triangle whose apex is bend·h²/4 above the chord.
    step = np.diff(t)
    ts, fs = np.repeat(t, 2)[:-1], np.repeat(f, 2)[:-1]
    ts[1::2] += step / 2
    fs[1::2] += np.diff(f) / 2 + np.maximum(bend, 0) * step**2 / 4
    widths = np.repeat(step / 2, 2)
    hull = isotonic_regression(-np.diff(fs) / widths, weights=widths)
    return ts[hull.blocks], fs[hull.blocks], hull.x[hull.blocks[:-1]]
