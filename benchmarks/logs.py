"""Read a log of ten million rows, against a bare polars count of the same file."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROWS = 10_000_000
RATIO = 3.0
BYTES = 1e9

# A child's peak memory starts from its parent's, so even the log is made in a process of its own.
_MAKE = """
import sys, numpy as np, polars as pl
rng, size = np.random.default_rng(0), int(sys.argv[2])
weights = np.arange(1.0, 100_001) ** -0.8
pl.DataFrame({
    "time": 1_700_000_000 + rng.integers(0, 30 * 86_400, size),
    "user": rng.integers(0, 1_000_000, size),
    "item": rng.choice(len(weights), size, p=weights / weights.sum()),
}).with_columns(item="video-" + pl.col("item").cast(pl.String).str.zfill(6)).write_csv(sys.argv[1])
"""
_MEASURE = """
import resource, sys, time
import polars as pl
{imports}
path, start = sys.argv[1], time.perf_counter()
counted = {count}
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak * (1 if sys.platform == "darwin" else 1024), counted)
"""
_OURS = "from cachecvx.files.tables import read_log, read_popularity"
_CASES = {
    "polars": ("", "pl.read_csv(path).group_by('item').len()['len'].sum()"),
    "read_popularity": (_OURS, "read_popularity(path).total"),
    "read_log": (_OURS, "len(read_log(path).times)"),
}


def _python(code: str, *arguments: object) -> str:
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(size: int = ROWS, repeats: int = 3) -> dict[str, tuple[float, float]]:
    """The least seconds and the most bytes of each case, over runs that take turns in fresh processes."""
    runs: dict[str, list[tuple[float, float]]] = {case: [] for case in _CASES}
    with TemporaryDirectory() as folder:
        log = Path(folder, "requests.csv")
        _python(_MAKE, log, size)
        for _ in range(repeats):
            for case, (imports, count) in _CASES.items():
                output = _python(_MEASURE.format(imports=imports, count=count), log)
                seconds, peak, counted = map(float, output.split())
                if counted != size:
                    raise RuntimeError(f"{case} counted {counted:,.0f} of {size:,} rows")
                runs[case].append((seconds, peak))
    return {case: (min(s for s, _ in found), max(b for _, b in found)) for case, found in runs.items()}


def rows() -> list[tuple[str, str, str, bool]]:
    """The case, its target, what was measured and whether that meets the target."""
    found = measure()
    (bare, _), (seconds, peak), (log_seconds, log_peak) = found.values()
    log, memory = f"a log of {ROWS:,} rows", f"< {BYTES / 1e9:g} GB"
    speed = f"{seconds / bare:.2f}× ({seconds:.2f} s against {bare:.2f} s)"
    timed = f"{log_peak / 1e9:.2f} GB, in {log_seconds:.2f} s"
    return [
        (f"Popularity of {log}: time", f"≤ {RATIO:g}× a bare polars count", speed, seconds <= RATIO * bare),
        (f"Popularity of {log}: peak memory", memory, f"{peak / 1e9:.2f} GB", peak < BYTES),
        (f"Requests and times of {log}: peak memory", memory, timed, log_peak < BYTES),
    ]


if __name__ == "__main__":
    for case, target, measured, met in rows():
        print(f"{case}: {measured} (target {target}: {'met' if met else 'missed'})")
