"""Write tables as CSV or xlsx, atomically, so that text stays text in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

from cachecvx.base.atomic import replacing
from cachecvx.base.errors import InputError

Rows = Iterable[Sequence[object]]

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def defused(text: str) -> str:
    """Text that a spreadsheet would run as a formula, behind an apostrophe. `restored` undoes it."""
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA) else text


def restored(text: str) -> str:
    return text[1:] if text.startswith("'") and defused(text[1:]) == text else text


def write_sheets(path: str | PathLike[str], sheets: Mapping[str, Rows]) -> None:
    """Each sheet's first row is its header. A CSV file takes the first sheet alone."""
    with replacing(path) as scratch:
        if Path(path).suffix.lower() == ".xlsx":
            _write_xlsx(scratch, sheets)
        else:
            _write_csv(scratch, next(iter(sheets.values())))


def _write_csv(path: Path, rows: Rows) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerows(
            [defused(value) if isinstance(value, str) else value for value in row] for row in rows
        )
    content = path.read_bytes()
    if not content.isascii():
        path.write_bytes(b"\xef\xbb\xbf" + content)  # Excel reads UTF-8 only after this mark


def _write_xlsx(path: Path, sheets: Mapping[str, Rows]) -> None:
    import xlsxwriter

    with path.open("wb") as stream, xlsxwriter.Workbook(stream, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, 20, 16)
            for r, row in enumerate(rows):
                for c, value in enumerate(row):
                    if isinstance(value, int | float) and math.isfinite(value):
                        refused = sheet.write(r, c, value)
                    else:
                        refused = value is not None and sheet.write_string(
                            r, c, str(value), None if r else bold
                        )
                    if refused:
                        raise InputError(
                            "an xlsx sheet holds 1,048,576 rows, 16,384 columns and 32,767 characters a cell, "
                            "which is too few here: save as .csv or .json"
                        )
