"""Run many independent calls in parallel, and take up a run that was cut short."""

from collections.abc import Container, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path

from cachecvx.base import checks
from cachecvx.base.progress import track
from cachecvx.studies.batch.calls import CRASHED, Call, Outcome, fingerprint
from cachecvx.studies.batch.journal import Journal
from cachecvx.studies.batch.workers import outcomes

__all__ = ["CRASHED", "Call", "Outcome", "fingerprint", "release", "run"]

_JOBS = 4096


def run(
    calls: Mapping[str, Call],
    label: str,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> tuple[dict[str, Outcome], int]:
    """The outcome of each call by its key, and how many of them came from the checkpoint.

    A key is the fingerprint of everything that the outcome depends on. A crash is not kept, so it is tried again.
    """
    count = None if jobs is None else checks.integer("jobs", jobs, at_least=1, limit=_JOBS)
    with closing(Journal(checkpoint)) as journal:
        done = {key: outcome for key, outcome in journal.entries() if key in calls}
        resumed, waiting = len(done), {key: call for key, call in calls.items() if key not in done}
        with closing(outcomes(waiting, count, scheduler)) as finished:
            for key, outcome in track(finished, label, len(waiting)):
                if outcome.get("status") != CRASHED:
                    journal.add(key, outcome)
                done[key] = outcome
    return done, resumed


def release(checkpoint: Path, used: Container[str]) -> None:
    """Remove a journal, unless it holds calls besides those that have been used."""
    with closing(Journal(checkpoint)) as journal:
        spent = all(key in used for key, _ in journal.entries())
    if spent:
        checkpoint.unlink(missing_ok=True)
