"""Read a log's times as seconds. Dates count from 1970, in UTC unless they give a zone."""

import re
from collections.abc import Callable
from statistics import median

import polars as pl

from cachecvx.files.tables import words
from cachecvx.files.tables.grid import ROW
from cachecvx.files.tables.layout import Column
from cachecvx.files.tables.table import Table

Parser = Callable[[pl.Series], pl.Series]

_DATES = ["%Y-%m-%d", "%d/%b/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d %B %Y", "%d-%b-%Y", "%B %d, %Y", "%a, %d %b %Y"]
_CLOCKS = ["T%H:%M:%S%.f", " %H:%M:%S%.f", ":%H:%M:%S", "T%H:%M", " %H:%M", " %I:%M:%S %p", " %I:%M %p"]
_SLASHED = r"^(\d\d?)([-/])(\d\d?)[-/](\d{4}|\d\d)\b"
_STAMP = re.compile(r"1\d{9}(\d{3}|\.\d+)?|\d{4}-\d\d-\d\d([T ].+)?")  # Unix from 2001 to 2033, or ISO
_SPREADSHEET_1970 = 25569  # days


def find(table: Table, time: Column | None, item: int) -> tuple[int, pl.Expr] | None:
    """The column of times and its text, which joins a column of dates to one of times of day."""
    others = table.others(item)
    column = None if time is False else table.given("time", time)
    if column is None:
        named = [] if time is False else table.best("time", others)
        if not named and time is not False and not table.header:
            named = [n for n in others if table.sample[n] and all(map(_STAMP.fullmatch, table.sample[n]))]
            table.notes += [f"took {table.label(n)} as the time" for n in named]
        if not named:
            table.notes.append("no column of times was taken, so the order of the rows stands for time")
            return None
        column = table.only("time", named)
    text = pl.col(str(column)).str.strip_chars()
    dates = [n for n in others if n != column and words.is_date(table.sample[n][0])]
    if len(dates) == 1 and re.match(r"\d\d?:\d\d", "".join(table.sample[column][:1])):
        table.notes.append(f"took {table.label(dates[0])} as the date")
        text = pl.col(str(dates[0])).str.strip_chars().str.strip_suffix(" 00:00:00") + " " + text
    return column, text


def parser(table: Table, column: int, text: pl.Expr) -> Parser:
    """A function from a batch of cells to seconds, with null for a cell that is not a time."""
    cells = table.rows.select(text).head(1000).collect().to_series().drop_nulls()
    sample = _plain(cells).drop_nulls()
    for compact in "%Y%m%d", "%Y%m%d%H%M%S":
        digits = 8 if compact == "%Y%m%d" else 14
        if len(cells) and cells.str.contains(rf"^(?:19|20)\d\d[01]\d[0-3]\d{{{digits - 7}}}$").all():
            table.notes.append(f"read times such as {cells[0]} as dates")
            return _dated([compact])
    if 2 * len(sample) > len(cells):
        return _counted(table, column, median(sample))
    dates = _DATES + _slashed(table, column, text) if cells.str.contains(_SLASHED).any() else _DATES
    zoned = [clock + zone for clock in _CLOCKS for zone in ("", "%#z", " %#z")]
    return _dated([date + clock for date in dates for clock in [*zoned, ""]])


def _plain(cells: pl.Series) -> pl.Series:
    number = cells.cast(pl.Float64, strict=False)
    if number.null_count():  # a decimal comma, but not 1,234
        number = cells.str.replace(r"^(\d{4,}),|,(\d{1,2}|\d{4,})$", "${1}.${2}").cast(
            pl.Float64, strict=False
        )
    return number.set(~number.is_finite().fill_null(False), None)


def _counted(table: Table, column: int, typical: float) -> Parser:
    """Numbers, whose unit the header gives or else their size does."""
    scale, origin = words.unit(table.units[column], words.SECONDS), 0
    low, high = -float("inf"), float("inf")
    if scale is None:
        sizes = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3}
        name, scale = next(((n, s) for n, s in sizes.items() if typical * s >= 1e8), ("seconds", 1.0))
        if re.search("date|day", words.plain(table.names[column])) and 20_000 < typical < 80_000:
            name, scale, origin = "spreadsheet days", 86_400.0, _SPREADSHEET_1970
        table.notes.append(f"read the times as {name}")
        if typical >= 1e8:  # Unix times: one in another unit must not pass as a far-off date
            low, high = 1e7, 1e11

    def parse(cells: pl.Series) -> pl.Series:
        seconds = (_plain(cells) - origin) * scale
        return seconds.set(~seconds.is_between(low, high).fill_null(False), None)

    return parse


def _slashed(table: Table, column: int, text: pl.Expr) -> list[str]:
    """The formats of dates such as 01/02/2024, if some date in the column shows which number is the day."""
    days = table.rows.group_by(text.str.extract(_SLASHED, 0).alias(str(column))).agg(pl.col(ROW).min())
    found = days.drop_nulls().sort(ROW).collect(engine="streaming")
    first, mark, second, year = (found[str(column)].str.extract(_SLASHED, n) for n in range(1, 5))
    day_first, month_first = ((part.cast(pl.Int32) > 12).any() for part in (first, second))
    if not day_first and not month_first:
        why = "may have the day or the month first: write dates as year-month-day, or set `time` to false"
        table.refuse(found, first.cast(pl.Int32) != second.cast(pl.Int32), column, why)
    order = ["%d", "%m"] if day_first else ["%m", "%d"]
    table.notes.append(f"read dates with the {'day' if day_first else 'month'} first")
    return [mark[0].join([*order, "%Y" if len(year[0]) == 4 else "%y"])]


def _dated(formats: list[str]) -> Parser:
    def read(cells: pl.Series, form: str) -> pl.Series:
        stamps = cells.str.to_datetime(form, time_unit="us", strict=False)
        return stamps.set(stamps.dt.year().fill_null(0) < 1000, None).dt.epoch("us") / 1e6

    def parse(cells: pl.Series) -> pl.Series:
        if cells.str.contains(r"[\[\],]|UTC|GMT").any():
            cells = cells.str.replace_all(r"^\[|\]$| ?(?:UTC|GMT)$", "").str.replace(r"(:\d\d),(\d)", "$1.$2")
        seconds = pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
        # Each round reads every cell that is written like the first one still unread.
        while len(unread := seconds.is_null().arg_true()):
            form = next((f for f in formats if read(cells[unread[:1]], f)[0] is not None), None)
            if form is None:
                break
            formats.insert(0, formats.pop(formats.index(form)))
            seconds = seconds.scatter(unread, read(cells[unread], form))
        return seconds

    return parse
