"""Redraw the papers' numerical figures, and compare them with what the texts state."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from cachecvx.base import checks
from cachecvx.base.atomic import writable
from cachecvx.base.errors import InputError, SolverError
from cachecvx.studies import batch
from cachecvx.studies.figures import bharath, cui, li, wen, ye
from cachecvx.studies.figures.plan import Data, Plan, Size
from cachecvx.studies.figures.redrawn import Redrawn

__all__ = ["Redrawn", "reproduce"]

JOURNAL = "reproduce.journal"

_PAPERS = {"wen": wen, "ye": ye, "cui": cui, "bharath": bharath, "li": li}
_FIGURES = {
    f"{name}-{number}": plan for name, paper in _PAPERS.items() for number, plan in paper.FIGURES.items()
}


def reproduce(
    figure: str | Iterable[str] | None = None,
    *,
    folder: str | PathLike[str] = "figures",
    full: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Redrawn]:
    """Redraw a figure such as "ye-4", a paper's figures such as "ye", a list of those, or by default all.

    Each is saved in `folder` as NAME.png, with its data in NAME.csv and its comparison with the paper's text in
    NAME.txt. `full` runs at the papers' sizes. `jobs` and `scheduler` are as in `sweep`, and a run that was cut
    short resumes from a journal in the folder.
    """
    return redraw(figure, folder, Size.FULL if full else Size.QUICK, jobs, scheduler)


def plans(figure: str | Iterable[str] | None, size: Size = Size.QUICK) -> dict[str, Plan]:
    given = list(_PAPERS) if figure is None else figure
    asked = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not asked:
        raise InputError("figure is an empty list: leave it out for all")
    wanted = {checks.choice("figure", str(name).lower(), [*_PAPERS, *_FIGURES]) for name in asked}
    return {name: plan(size) for name, plan in _FIGURES.items() if wanted & {name, name.partition("-")[0]}}


def redraw(
    figure: str | Iterable[str] | None,
    folder: str | PathLike[str],
    size: Size,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Redrawn]:
    chosen = plans(figure, size)
    home = _made(folder, chosen)
    keys = {
        call: batch.fingerprint(call.func.__module__, call.func.__name__, call.args, call.keywords)
        for plan in chosen.values()
        for panel in plan.panels
        for call in panel.calls
    }
    calls = {key: call for call, key in keys.items()}
    done, _ = batch.run(calls, "reproducing", jobs=jobs, scheduler=scheduler, checkpoint=home / JOURNAL)
    found, failed = {}, {}
    for name, plan in chosen.items():
        parts = [[done[keys[call]] for call in panel.calls] for panel in plan.panels]
        if errors := [part["error"] for panel in parts for part in panel if "error" in part]:
            failed[name] = errors[0]
            continue
        found[name] = Redrawn.of(name, plan, size, list(map(Data, plan.panels, parts)))
        found[name].save(home)
    if failed:
        reasons = "; ".join(f"{name} ({error})" for name, error in failed.items())
        raise SolverError(f"{len(found)} of {len(chosen)} figures are saved in {home}, but not {reasons}")
    # The journal may hold points of other figures, whose own run was cut short.
    batch.release(home / JOURNAL, calls)
    return found


def _made(folder: str | PathLike[str], names: Iterable[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot make the folder {folder}: {getattr(error, 'strerror', error)}") from None
    for name in names:
        for suffix in ("png", "csv", "txt"):
            writable(Path(folder, f"{name}.{suffix}"))
    return Path(folder)
