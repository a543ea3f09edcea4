"""One call: what names it, and how its failure becomes data."""

import hashlib
import json
import threading
from collections.abc import Callable
from typing import Any

from cachecvx import __version__
from cachecvx.base.errors import InfeasibleError, InputError, SolverError

Outcome = dict[str, Any]  # JSON data; a failure has only "status" and "error"
Call = Callable[[], Outcome]

CRASHED = "crashed"

_FAILURES = {InputError: "bad-input", InfeasibleError: "infeasible", SolverError: "solver-failed"}
_ONE_AT_A_TIME = threading.Lock()  # cvxpy keeps global state, and a Dask worker may have several threads


def fingerprint(*data: object) -> str:
    """A name for some JSON data under this version of cachecvx."""
    return hashlib.sha256(json.dumps([__version__, *data], default=repr).encode()).hexdigest()[:32]


def attempt(call: Call) -> Outcome:
    """The outcome of a call, exactly as a journal would give it back."""
    try:
        with _ONE_AT_A_TIME:
            return json.loads(json.dumps(call()))
    except Exception as error:
        return failure(error)


def failure(error: Exception) -> Outcome:
    for kind, status in _FAILURES.items():
        if isinstance(error, kind):
            return {"status": status, "error": str(error)}
    return {"status": CRASHED, "error": f"{type(error).__name__}: {error}"}
