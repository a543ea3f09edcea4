"""What every file format is turned into: numbered rows of text cells."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

ROW = "row"
SAMPLE = 500  # rows from which a layout is inferred


@dataclass(frozen=True)
class Grid:
    """`rows` has the column "row", numbered from 1, and then text columns named "0", "1", …"""

    rows: pl.LazyFrame
    word: str  # what a message calls a row
    names: list[str] | None = None  # None if the header, if any, is among the rows
    decimal: str | None = None  # the decimal mark, where the format fixes it
    delimiter: str | None = None


def numbered(frame: pl.LazyFrame, cells: Iterable[pl.Expr]) -> pl.LazyFrame:
    """These cells of each row, in the form of `Grid.rows`."""
    return frame.select(cell.alias(str(n)) for n, cell in enumerate(cells)).with_row_index(ROW, 1)
