"""Find the header, and the first row of data, among the first rows of a table."""

import re
from collections import Counter

from cachecvx.files.tables import words

Rows = list[list[str]]

_DEPTH = 30  # rows that may stand above the header
_UNITS = {*words.SECONDS, *words.METRES, "deg", "degrees", "°", "-", "count", "unit", "units"}
_NEVER_IDS = {"item", "id", "title", "name", "station", "site"}


def used(row: list[str]) -> int:
    """The length of a row without its trailing empty cells."""
    return max((n for n, cell in enumerate(row, 1) if cell), default=0)


def usual_width(rows: Rows) -> int:
    """The commonest length of a row; of two as common, the shorter that is still a table."""
    widths = Counter(filter(None, map(used, rows)))
    return max(widths, key=lambda width: (widths[width], width > 1, -width), default=0)


def locate(rows: Rows, wanted: set[str], header: bool | None) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row after it and any title.

    The header is the row with the most names that are wanted or usual. Failing that, it is a row of words
    above a column of figures.
    """
    filled = [row for row in rows if any(row)]
    lower = filled[len(filled) // 2 :]
    wide = 2 * sum(_size(row) > 1 for row in lower) >= len(lower)
    figures = [
        column
        for column, cells in enumerate(zip(*lower, strict=True))
        if 2 * sum(map(words.is_value, cells)) >= sum(map(bool, cells)) > 0
    ]
    top = [n for n, row in enumerate(rows) if _size(row) > wide and not row[0].startswith(("```", "sep="))]
    top = top[:_DEPTH]
    plain = [n for n in top if not rows[n][0].startswith("# ")] or top or [0]
    data = [n for n in plain if any(words.is_value(rows[n][column]) for column in figures)]
    first = plain[0]
    if header is False or not top:
        return None, first

    def may_head(n: int, names: int) -> bool:
        if n in data:  # such as "title,2023,2024"
            return n == first and bool((_NEVER_IDS | wanted) & set(map(words.folded, rows[n])))
        if names >= 2:
            return True
        if wide and figures:
            return any(rows[n][column] for column in figures) and n < min(data, default=len(rows))
        # Nothing but the name speaks for this row, so it must be one that heads a list of ids.
        return (n <= first or not any(rows[n - 1])) and any(
            words.rank(cell, role) is not None for cell in rows[n] for role in ("item", "count")
        )

    def evidence(n: int) -> int:
        # A word that recurs in its column is data, unless the whole header is repeated.
        others = [row for row in filled if (row != rows[n] if wide else row is not rows[n])]
        names = sum(
            2 if words.folded(cell) in wanted else words.is_known(cell) and all(r[c] != cell for r in others)
            for c, cell in enumerate(rows[n])
        )
        return names if names and may_head(n, names) else 0

    best = max(top, key=evidence)
    if not evidence(best):
        above = [n for n in plain if data and n < data[0] and any(rows[n][column] for column in figures)]
        if (
            above
            and not wide
            and not all(words.is_value(cell) for row in rows[first + 1 :] for cell in row if cell)
        ):
            above = []  # a list that mixes words and numbers as ids
        if not above and not header:
            return None, first
        best = max(above or [first], key=lambda n: (_size(rows[n]), not _is_units(rows[n]), n))
    return best, best + 1 + (wide and bool(figures) and any(map(_is_units, rows[best + 1 : best + 2])))


def _size(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return bool(cells) and all(cell in _UNITS or re.fullmatch(r"\(\D*\)|\[\D*\]", cell) for cell in cells)
