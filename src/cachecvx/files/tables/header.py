"""Find the header, and the first row of data, among the first rows of a table."""

import re
from collections import Counter

from cachecvx.files.tables import words

Rows = list[list[str]]

_DEPTH = 30  # rows that may stand above the header
_UNITS = {*words.SECONDS, *words.METRES, "deg", "degrees", "°", "-", "count", "unit", "units"}


def used(row: list[str]) -> int:
    """The length of a row without its trailing empty cells."""
    return max((n for n, cell in enumerate(row, 1) if cell), default=0)


def usual_width(rows: Rows) -> int:
    """The commonest length of a row; of two as common, the shorter that is still a table."""
    widths = Counter(filter(None, map(used, rows)))
    return max(widths, key=lambda width: (widths[width], width > 1, -width), default=0)


def locate(rows: Rows, wanted: set[str], header: bool | None) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row after it and any title."""
    filled = [row for row in rows if any(row)]
    lower = filled[len(filled) // 2 :]
    typed = [
        n
        for n, column in enumerate(zip(*lower, strict=True))
        if 2 * sum(map(words.is_value, column)) >= sum(map(bool, column)) > 0
    ]
    need = 2 if 2 * sum(sum(map(bool, row)) > 1 for row in lower) >= len(lower) else 1
    top = [
        n for n, row in enumerate(rows[: _DEPTH + 1]) if sum(map(bool, row)) >= need and not _is_remark(row)
    ]
    if not top:
        return None, 0
    data = [n for n in top if any(words.is_value(rows[n][column]) for column in typed)]
    first = next((n for n in top if not rows[n][0].startswith("# ")), top[0])
    if header is False:
        return None, first

    def evidence(n: int) -> int:
        """How many cells of this row are column names, and not data that happens to look like them."""
        others = [row for row in filled if row != rows[n] or need == 1]
        named = [
            2 if words.folded(cell) in wanted else 1
            for column, cell in enumerate(rows[n])
            if words.folded(cell) in wanted
            or (words.is_known(cell) and sum(row[column] == cell for row in others) <= (need == 1))
        ]
        if n in data:  # such as "title,2023,2024"
            sure = {"item", "id", "title", "name", "station", "site"} & set(map(words.folded, rows[n]))
            return sum(named) if n == first and (sure or 2 in named) else 0
        if typed:
            if not any(rows[n][column] for column in typed) and len(named) < 2 and 2 not in named:
                return 0
            return sum(named) if not data or n < data[0] or sum(named) >= 2 else 0
        return sum(named) if n == first or not any(rows[n - 1]) or sum(named) >= 2 else 0

    best = max(top, key=evidence)
    if not evidence(best):
        above = [n for n in top if data and n < data[0] and any(rows[n][column] for column in typed)]
        if not above and not header:
            return None, first
        best = max(above or [first], key=lambda n: (sum(map(bool, rows[n])), not _is_units(rows[n]), n))
    return best, best + 1 + (need > 1 and bool(typed) and any(map(_is_units, rows[best + 1 : best + 2])))


def _is_remark(row: list[str]) -> bool:
    return row[0].startswith(("```", "sep="))


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return bool(cells) and all(cell in _UNITS or re.fullmatch(r"\(\D*\)|\[\D*\]", cell) for cell in cells)
