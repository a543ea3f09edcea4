"""A file of finished calls, one JSON line each, that only grows."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from typing import IO

from cachecvx.base.atomic import writable
from cachecvx.base.errors import InputError
from cachecvx.studies.batch.calls import Outcome

_HEADER = b'{"cachecvx": "journal", "format": 1}'


class Journal:
    """With no path it keeps nothing. Each entry starts a new line, so a torn one spoils no other."""

    def __init__(self, path: str | PathLike[str] | None) -> None:
        if not isinstance(path, str | PathLike | None):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        self._path = path
        self._stream: IO[bytes] | None = None

    def entries(self) -> Iterator[tuple[str, Outcome]]:
        """What the file holds. A file that is not a journal is refused, and left as it is."""
        if self._path is None:
            return
        with self._explained():
            self._stream = stream = writable(self._path).open("ab+")
            stream.seek(0)
            start = stream.read(len(_HEADER))
            if not _HEADER.startswith(start):
                raise InputError(f"checkpoint {self._path} is not a journal of cachecvx: move it away")
            for line in stream:
                with suppress(ValueError, TypeError):
                    key, outcome = json.loads(line)
                    yield str(key), dict(outcome)
        self._append(_HEADER[len(start) :])

    def add(self, key: str, outcome: Outcome) -> None:
        self._append(f"\n{json.dumps([key, outcome])}".encode())

    def close(self) -> None:
        if self._stream is not None:
            with suppress(OSError):  # a write that failed has been reported
                self._stream.close()

    def _append(self, content: bytes) -> None:
        if self._stream is not None:
            with self._explained():
                self._stream.write(content)
                self._stream.flush()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot write checkpoint {self._path}: {error.strerror or error}") from error
