"""Speed and memory on Ye's network with its caches scaled to the catalogue, each against a peer in this run."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from networks import ye_network
from peer import ipopt

import cachecvx as cc
from cachecvx.convex.solvers import ladder
from cachecvx.papers.ye import condensed, imperfect

Row = tuple[str, str, str, bool]


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    """What the work returns, and the least time that it took."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        found = work()
        best = min(best, time.perf_counter() - began)
    return found, best


def model(files: int, robust: bool = False) -> Any:
    network, popularity = ye_network(files), cc.zipf(files, 0.55)
    if robust:
        return cc.RobustPlacement(network, cc.PopularityBox.from_error(popularity, 0.25), capacity="exactly")
    return cc.Placement(network, popularity, capacity="exactly")


def against_ipopt(files: int, robust: bool, factor: int) -> Row:
    ours, seconds = timed(lambda: model(files, robust).solve("global"), 5)
    theirs = ipopt(model(files, robust), repeats=5 if files <= 500 else 1)
    measured = (
        f"{theirs.seconds / seconds:.1f}× faster ({seconds:.3f} s, {theirs.seconds:.2f} s); "
        f"{ours.value:.7f} against {theirs.value:.7f}, gap {ours.gap:.0e}"
    )
    case = f"{'robust ' * robust}`global` with bound against IPOPT, {files:,} files"
    return (
        case,
        f"value ≥, {factor}× faster" if factor > 1 else "value ≥, no slower",
        measured,
        ours.value >= theirs.value and theirs.seconds >= factor * seconds,
    )


def engines() -> Row:
    closed, conic = (
        timed(
            lambda engine=engine: model(5000).solve("block-sca", engine, bound=False, tolerance=1e-6), repeats
        )[1]
        for engine, repeats in (("closed-form", 3), ("cvxpy", 1))
    )
    measured = f"{conic / closed:.0f}× faster ({closed:.3f} s, {conic:.1f} s)"
    return (
        "`block-sca`, closed-form against cvxpy engine, 5,000 files",
        "50× faster",
        measured,
        conic >= 50 * closed,
    )


def scaling() -> Row:
    """Each size runs in a process of its own, whose peak memory includes Python and every import."""
    runs = [
        subprocess.run([sys.executable, __file__, str(n)], capture_output=True, check=True)
        for n in (10**5, 10**6)
    ]
    (small, _, _), (large, peak, gap) = (map(float, run.stdout.split()) for run in runs)
    measured = f"{peak:.2f} GB, {large / small:.1f}× the time ({large:.2f} s, {small:.2f} s), gap {gap:.0e}"
    return (
        "`global`, 1,000,000 against 100,000 files",
        "under 1 GB, at most 12× the time",
        measured,
        peak < 1 and large <= 12 * small,
    )


def start_up() -> Row:
    ours, theirs = (
        timed(
            lambda words=words: subprocess.run([sys.executable, *words], capture_output=True, check=True), 5
        )[1]
        for words in (["-m", "cachecvx", "--help"], ["-c", "import cvxpy"])
    )
    measured = f"{theirs / ours:.1f}× faster ({ours:.2f} s, {theirs:.2f} s)"
    return "`cachecvx --help` against `import cvxpy`", "no slower", measured, ours <= theirs


def condensation() -> Row:
    """The first round of Algorithm 2, built and solved with the same solver settings."""
    robust = model(500, robust=True)
    given = (
        robust.network,
        robust.box,
        imperfect.lifted(robust.network, robust.box, robust.solve("uniform").placement),
    )
    with warnings.catch_warnings(action="ignore"):
        _, theirs = timed(
            lambda: imperfect.p6(*given).problem.solve(gp=True, solver="CLARABEL", **condensed.RUNGS[0][1]), 1
        )
    _, ours = timed(lambda: ladder.solve(condensed.LogForm(*given).problem, rungs=condensed.RUNGS))
    measured = f"{theirs / ours:.1f}× faster ({ours:.2f} s, {theirs:.1f} s)"
    return "one round of `cgp` against `gp=True`, 500 files", "10× faster", measured, theirs >= 10 * ours


def rows() -> Iterator[Row]:
    yield against_ipopt(20_000, False, 20)
    yield against_ipopt(500, False, 1)
    yield against_ipopt(5000, True, 100)
    yield from (measure() for measure in (engines, scaling, start_up, condensation))


if __name__ == "__main__":
    from pathlib import Path

    result, least = timed(lambda: model(int(sys.argv[1])).solve("global").gap)
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's peak too
        kilobytes = float(status.read_text().partition("VmHWM:")[2].split()[0])
    else:
        import resource

        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(least, kilobytes * 1024 / 1e9, result)
