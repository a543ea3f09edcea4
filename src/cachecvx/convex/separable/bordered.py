"""Newton's equations for a separable program: a small block for each item, and a border of a few shared unknowns."""

from typing import NamedTuple

import numpy as np

from cachecvx.base.checks import Array

_RIDGE = 1e-14  # on the rows, which may depend on each other
_CANCELLATION = 1e-13
_TINY = 1e-300


class Solved(NamedTuple):
    moves: Array
    shared: Array
    is_exact: bool


def solve_bordered(
    blocks: Array, border: Array, corner: Array, forces: Array, shared_forces: Array, rows: int
) -> Solved:
    """Solve [[blocks, borderᵀ], [border, corner]]. The last axis of `blocks`, `border` and `forces` is the item.

    The first `rows` shared unknowns are multipliers, and there may be one more that is a variable. The step leads to a
    maximum if the matrix has just one negative eigenvalue for each row. Otherwise the signs of the offending pivots are
    changed, which gives a step that is not exact but climbs. `blocks` is overwritten by its factors L·D·Lᵀ.
    """
    size, count = len(blocks), len(corner)
    sides = np.concatenate([border, [forces]])
    for j in range(size - 1):
        blocks[j + 1 :, j] /= blocks[j, j]
        blocks[j + 1 :, j + 1 :] -= blocks[j + 1 :, j, None] * blocks[j, None, j + 1 :]
        sides[:, j + 1 :] -= blocks[j + 1 :, j] * sides[:, j, None]
    pivots, sides = blocks[np.arange(size), np.arange(size)].ravel(), sides.reshape(count + 1, -1)
    for is_exact in (True, False):
        products = (sides / pivots) @ sides.T
        schur = corner - products[:-1, :-1]
        sizes = np.abs(corner.diagonal()) + np.abs(products.diagonal()[:-1])
        sizes[rows:] = np.abs(schur.diagonal()[rows:]) + _CANCELLATION * corner.diagonal()[rows:]
        units = 1 / np.sqrt(sizes + _TINY)
        schur = units * schur * units[:, None] - _RIDGE * np.diag(np.arange(count) < rows)
        if np.count_nonzero(pivots < 0) + np.count_nonzero(np.linalg.eigvalsh(schur) < 0) == rows:
            break
        if not is_exact and count > rows:
            schur[-1, -1] -= 2 * (
                schur[-1, -1] - schur[-1, :-1] @ np.linalg.solve(schur[:-1, :-1], schur[-1, :-1])
            )
        pivots = np.abs(pivots)
    shared = units * np.linalg.solve(schur, units * (shared_forces - products[:-1, -1]))
    moves = ((sides[-1] - shared @ sides[:-1]) / pivots).reshape(forces.shape)
    for j in reversed(range(size - 1)):
        moves[j] -= (blocks[j + 1 :, j] * moves[j + 1 :]).sum(axis=0)
    return Solved(moves, shared, is_exact)
