"""Constrained problems against IPOPT. Our time includes the model, the bound, the KKT report and the cost."""

from collections.abc import Iterator

import numpy as np
from networks import random_constrained_case, ye_limits, ye_model
from peer import Ipopt
from speed import Row, scaling, timed

RANDOM_CASES, STARTS = 200, 10
SAME_VALUE = 1e-9  # both methods stop at about this share of the value


def against_ipopt(constraint: str, files: int, factor: int, robust: bool = False) -> Row:
    limits = ye_limits(files)[constraint]
    capacity = "at-most" if limits.budget else "exactly"
    ours, seconds = timed(lambda: limits.added_to(ye_model(files, robust, capacity)).solve(), 5)
    peer = Ipopt(ye_model(files, robust, capacity), limits)
    theirs = peer.solve(repeats=5 if files <= 500 else 1)
    value = peer.value(ours.placement)
    return (
        f"{'robust ' * robust}`{constraint}`, {files:,} files",
        f"{factor}× faster" if factor > 1 else "no slower",
        f"{theirs.seconds / seconds:.1f}× ({seconds:.2f} s, {theirs.seconds:.2f} s); "
        f"{value:.8f} against {theirs.value:.8f}, gap {ours.gap:.0e}",
        theirs.seconds >= factor * seconds and value >= theirs.value * (1 - SAME_VALUE) and ours.gap <= 1e-5,
    )


def random_problems() -> Row:
    behind, gaps = [], []
    for seed in range(RANDOM_CASES):
        model, limits = random_constrained_case(seed)
        result, peer = limits.added_to(model()).solve(), Ipopt(model(), limits)
        behind.append((peer.multistart(STARTS) - peer.value(result.placement)) / abs(result.value))
        gaps.append(result.gap)
    return (
        f"{RANDOM_CASES} random small problems, against the best of {STARTS} starts",
        "never 1e-4 behind",
        f"at worst {max(behind):.0e} behind, at best {-min(each for each in behind if each > -np.inf):.1%} ahead; "
        f"gap median {np.median(gaps):.0e}, maximum {max(gaps):.0e}; {sum(gap <= 1e-6 for gap in gaps)} `optimal`",
        max(behind) <= 1e-4,
    )


def rows() -> Iterator[Row]:
    for files, factor in ((500, 1), (5000, 5), (20_000, 20)):
        yield from (against_ipopt(name, files, factor) for name in ye_limits(500) if name != "MinSuccess")
    for files in (500, 5000):
        yield against_ipopt("MinSuccess", files, 1)
        yield from (against_ipopt(name, files, 1, robust=True) for name in ye_limits(500))
    yield scaling("FileSizes", 1.5, 15)
    yield random_problems()
