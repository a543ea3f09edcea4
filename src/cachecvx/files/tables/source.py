"""Open a file of any supported format as a table. The content decides the format, not the extension."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from polars.exceptions import PanicException, PolarsError

from cachecvx.base.errors import InputError
from cachecvx.files import text
from cachecvx.files.tables import delimited, jsons, typed, words
from cachecvx.files.tables.grid import Grid
from cachecvx.files.tables.layout import Column, Layout, checked
from cachecvx.files.tables.table import Table

UNPACKED_BYTES = 32 * 2**30
_CHUNK = 2**20
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (EOFError, RecursionError, zlib.error, lzma.LZMAError, PolarsError, PanicException)
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_table(path: text.FilePath, layout: Layout, *columns: Column | None) -> Iterator[Table]:
    """Yield the table, whose header is recognised by the names among `columns` or by usual ones."""
    layout = checked(layout)
    wanted = {words.folded(column) for column in columns if isinstance(column, str)}
    notes: list[str] = []
    with text.reading(path) as file, TemporaryDirectory(prefix="cachecvx-") as scratch:
        try:
            yield Table(_grid(file, Path(scratch), layout, wanted, notes), layout, wanted, notes)
        except _DAMAGE as error:
            reason = str(error).partition("\n")[0][:200]
            raise InputError(f"the file is damaged or cut short ({reason})") from error


def _grid(file: Path, scratch: Path, layout: Layout, wanted: set[str], notes: list[str]) -> Grid:
    start = _start(file)
    for magic, unpack in _PACKED.items():
        if re.match(magic, start):
            with unpack(file) as packed:
                file = _copy(packed.read, scratch / "unpacked")
    start = _start(file)
    if start.startswith(_WORKBOOK):
        return typed.workbook(file, layout, notes)
    if layout.get("sheet") is not None:
        raise InputError("`sheet` is given, but this is not a workbook")
    if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and b"\0" in start):
        return typed.parquet(file, layout)
    file = _as_utf8(file, scratch, layout.get("encoding"), notes)
    head = _start(file).decode("utf-8", "ignore")
    if not head.strip():
        raise InputError("the file is empty")
    text.refuse_binary(head[:8192])
    if re.match(r"(?i)\s*<(?:!doctype|html|\?xml)", head):
        raise InputError("this is HTML or XML, not a table: export it as CSV or xlsx")
    if jsons.is_json(head) and not layout.get("delimiter"):
        return jsons.grid(file, head, layout, wanted)
    return delimited.grid(file, head, scratch, layout, wanted, notes)


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_CHUNK)


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """Pieces that end where a line does, unless it is very long."""
    while chunk := stream.read(_CHUNK):
        yield chunk + stream.readline(_CHUNK)


def _copy(read: Callable[[int], bytes], target: Path) -> Path:
    with target.open("wb") as out:
        while chunk := read(_CHUNK):
            if out.tell() > UNPACKED_BYTES:
                raise InputError(f"the file unpacks to more than the limit of {UNPACKED_BYTES // 2**30} GiB")
            out.write(chunk)
    return target


def _as_utf8(file: Path, scratch: Path, encoding: str | None, notes: list[str]) -> Path:
    """The file itself if it is UTF-8 with no mark and LF or CRLF line ends, or else a copy that is."""
    sample = _start(file)
    sample = sample if len(sample) < _CHUNK else sample[: sample.rfind(b"\n") + 1] or sample
    usable = encoding is None and not sample.startswith(codecs.BOM_UTF8) and b"\0" not in sample
    usable = usable and sample.count(b"\r") == sample.count(b"\r\n")
    with file.open("rb") as stream:
        for chunk in _chunks(stream):
            if not chunk.isascii() and chunk.decode(errors="ignore").encode() != chunk:
                # The encoding is judged by the first piece that is not UTF-8, however late it comes.
                sample, usable = chunk if stream.tell() == len(chunk) else sample + chunk, False
                break
        if usable:
            return file
        stream.seek(0)
        decoded, guess = text.decoded(stream, sample, encoding)
        if guess:
            notes.append(f"the text is not UTF-8 and was read as {guess}: set `encoding` if names look wrong")
        return _copy(lambda size: decoded.read(size).encode().replace(codecs.BOM_UTF8, b""), scratch / "utf8")
