"""Who runs the calls: joblib's processes on this machine, or a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any

from cachecvx.base.errors import InputError, SolverError
from cachecvx.studies.batch.calls import CRASHED, Call, Outcome, attempt, failure

Lane = Callable[[Call], Future[Outcome]]  # starts a call, and is given one at a time

# With one thread each, workers do not compete for cores and sums are rounded alike whatever their number.
_THREADS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "POLARS_MAX", "RAYON_NUM")
_IN_FLIGHT = 1024  # calls handed to a cluster at once
_PATIENCE = 15  # seconds for a scheduler to answer, and then for a worker to join it


def outcomes(
    calls: Mapping[str, Call], jobs: int | None, scheduler: str | None
) -> Generator[tuple[str, Outcome], None, None]:
    """Each key with its outcome, as the calls finish. Closing the generator stops the work."""
    if not calls:
        return
    waiting = iter(calls.items())
    with _local(jobs) if scheduler is None else _cluster(scheduler, jobs) as lanes:
        running = {lane(call): (key, lane) for lane, (key, call) in zip(lanes, waiting, strict=False)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, lane = running.pop(future)
                yield key, _outcome(future)
                if following := next(waiting, None):
                    running[lane(following[1])] = following[0], lane


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except CancelledError:
        raise SolverError("the scheduler was lost, or cancelled the work") from None
    except BrokenExecutor:
        return {"status": CRASHED, "error": "the worker process died, perhaps for lack of memory"}
    except Exception as error:
        return failure(error)


class _Process:
    """One worker in a pool of its own, so that its death costs no call but the one it was running."""

    def __init__(self) -> None:
        self._pool: Any = None

    def __call__(self, call: Call) -> Future[Outcome]:
        from joblib.externals.loky import ProcessPoolExecutor

        if self._pool is not None:
            try:
                return self._pool.submit(attempt, call)
            except BrokenExecutor:
                self.close()
        single = {f"{name}_THREADS": "1" for name in _THREADS}
        self._pool = ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=single)
        return self._pool.submit(attempt, call)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(jobs: int | None) -> Iterator[list[Lane]]:
    from joblib import cpu_count

    with ExitStack() as stack:
        yield [stack.enter_context(closing(_Process())) for _ in range(jobs or cpu_count())]


@contextmanager
def _cluster(address: str, jobs: int | None) -> Iterator[list[Lane]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler needs Dask: install it with pip install 'cachecvx[dask]'") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address, such as tcp://127.0.0.1:8786, not {address!r}")
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except OSError:
        raise InputError(f"scheduler {address} did not answer within {_PATIENCE} s") from None
    except Exception as error:
        raise InputError(f"scheduler {address} cannot be used: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(f"scheduler {address} has no workers") from None
        yield [partial(_submit, client, client.get_executor(pure=False))] * (jobs or _IN_FLIGHT)


def _submit(client: Any, executor: Any, call: Call) -> Future[Outcome]:
    if client.status != "running":
        raise SolverError("the scheduler was lost")
    return executor.submit(attempt, call)
