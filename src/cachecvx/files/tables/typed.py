"""Formats whose cells have types: workbooks, Parquet, JSON and JSON Lines."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from cachecvx.base.errors import InputError, suggest
from cachecvx.files.tables import words
from cachecvx.files.tables.grid import SAMPLE, Grid, numbered
from cachecvx.files.tables.layout import Layout


def _spelled(number: pl.Expr, decimal: str) -> pl.Expr:
    """A float as text that reads back exactly, with 7.0 as "7"."""
    return number.cast(pl.String).str.strip_suffix(".0").str.replace(".", decimal, literal=True)


def workbook(file: Path, layout: Layout, notes: list[str]) -> Grid:
    """The chosen sheet, or the only one that holds a table."""
    import fastexcel

    try:
        book = fastexcel.read_excel(file.read_bytes())

        def load(name: str, kind: Any) -> pl.DataFrame:
            return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()

        sheets = {name: load(name, "string") for name in _sheet_names(book.sheet_names, layout.get("sheet"))}
        tables = [name for name in sheets if sheets[name].height > 1] or [
            max(sheets, key=lambda n: len(sheets[n]))
        ]
        if len(tables) > 1:
            raise InputError(
                f"several sheets hold data: {', '.join(map(repr, tables))}. Choose one with `sheet`"
            )
        (name,) = tables
        # Read as text, a number is rounded; read as a truth value, only a text cell is null.
        texts, floats, truths = sheets[name], load(name, "float"), load(name, "boolean")
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"not a readable workbook: it is damaged, locked or another archive ({reason})"
        ) from error
    if len(sheets) > 1:
        notes.append(f"took the sheet {name!r}")
    if texts.is_empty():
        raise InputError(f"the sheet {name!r} is empty")
    decimal, cells, fractions = layout.get("decimal") or ".", [], False
    for text, number, truth in zip(texts, floats, truths, strict=True):
        native = truth.is_not_null() & text.cast(pl.Float64, strict=False).is_not_null() & (number % 1 != 0)
        native |= truth.is_not_null() & (text == "0")
        fractions |= (native & (number != 0)).any()
        cells.append(pl.when(native).then(_spelled(pl.lit(number), decimal)).otherwise(pl.col(text.name)))
    rows = numbered(texts.lazy(), cells).collect().lazy()
    return Grid(rows, "row", decimal=decimal if fractions else None)


def _sheet_names(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [
        name
        for n, name in enumerate(names, 1)
        if sheet == n or words.folded(str(sheet)) == words.folded(name)
    ]
    if not found:
        raise InputError(f"there is no sheet {sheet!r}. {suggest(sheet, names)}")
    return found[:1]


def parquet(file: Path, layout: Layout) -> Grid:
    """Every column that is not nested."""
    frame, decimal = pl.scan_parquet(file, glob=False), layout.get("decimal") or "."
    cells = {}
    for n, (name, kind) in enumerate(frame.collect_schema().items()):
        if kind.is_float() or kind.is_decimal():
            cells[name] = _spelled(pl.nth(n), decimal)
        elif kind == pl.Duration:
            cells[f"{name}"] = _spelled(pl.nth(n).dt.total_nanoseconds() / 1e9, decimal)
        elif not kind.is_nested():
            cells[name] = pl.nth(n).cast(pl.String)
    return Grid(numbered(frame, cells.values()), "row", list(cells), decimal)


class _Object(dict[str, Any]):
    """A JSON object that remembers a key given twice, as an item may be."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def json_table(file: Path, head: str, layout: Layout, wanted: set[str]) -> Grid:
    """Records, one on each line or in a list; a list of rows or ids; or an object of columns or of counts."""
    decimal = layout.get("decimal") or "."
    decoder = json.JSONDecoder(
        object_pairs_hook=_Object,
        parse_int=str,
        parse_constant=str,
        parse_float=lambda text: text.removesuffix(".0").replace(".", decimal),
    )

    def parse(text: str, line: int = 1) -> Any:
        try:
            return decoder.decode(text)
        except json.JSONDecodeError as error:
            raise InputError(f"line {line + error.lineno - 1:,}: not valid JSON ({error.msg})") from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply to be a table") from None

    def records(lines: Iterable[str]) -> Iterator[Any]:
        return (parse(line.strip(), n) for n, line in enumerate(lines, 1) if line.strip())

    first, *rest = head.strip().split("\n", SAMPLE)
    if not (rest and first.rstrip()[-1] in "}]" and rest[0].strip()[:1] in (first[0], "")):
        return _shaped(parse(file.read_text("utf-8")), decimal, wanted)
    sample = list(records(head.split("\n", SAMPLE)[:-1]))
    if (
        len(rest) == SAMPLE
        and decimal == "."
        and all(isinstance(row, dict) and _flat(row) == row for row in sample)
    ):
        names = list(dict.fromkeys(key for row in sample for key in row))
        frame = pl.scan_ndjson(file.open("rb"), schema=dict.fromkeys(names, pl.String))
        return Grid(numbered(frame, map(pl.nth, range(len(names)))), "record", names, decimal)
    with file.open(encoding="utf-8") as lines:
        return _shaped(list(records(lines)), decimal, wanted)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The fields of a record, with nested ones named as in "request.path"."""
    fields = {}
    for key, value in record.items():
        fields |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return fields


def _shaped(data: Any, decimal: str, wanted: set[str]) -> Grid:
    names: list[str] | None = None
    if isinstance(data, _Object):
        lists = {key: value for key, value in data.items() if isinstance(value, list)}
        nested = [key for key, value in lists.items() if value and isinstance(value[0], dict | list)]
        if len(nested) > 1:
            raise InputError(f"the JSON holds several tables ({', '.join(nested)}): keep one in the file")
        if nested:
            data = (
                [lists["columns"], *lists["data"]] if {"columns", "data"} <= set(lists) else lists[nested[0]]
            )
        elif lists:
            if len(set(map(len, lists.values()))) > 1:
                raise InputError(f"the lists {', '.join(lists)} differ in length")
            names, data = list(lists), list(map(list, zip(*lists.values(), strict=True)))
        elif all(isinstance(value, dict) for value in data.values()):
            if len(data) == 1 and not any(map(words.is_known, inner := next(iter(data.values())))):
                return _shaped(inner, decimal, wanted)
            data = [{"key": key} | value for key, value in data.pairs]
        elif all(words.is_known(key) or words.folded(key) in wanted for key in data) and not all(
            words.is_value(str(value)) for value in data.values()
        ):
            data = [data]
        else:
            names, data = ["item", "count"], list(map(list, data.pairs))
    if any(isinstance(row, dict) for row in data):
        flat = [_flat(row) if isinstance(row, dict) else {} for row in data]
        names = list(dict.fromkeys(key for row in flat for key in row))
        data = [[row.get(name) for name in names] for row in flat]
    elif not any(isinstance(row, list) for row in data):
        names = ["item"]
    rows = [row if isinstance(row, list) else [row] for row in data]
    width = max(map(len, rows), default=0)
    if not width:
        raise InputError("the table has no rows")
    columns = {
        str(n): [None if n >= len(row) or row[n] is None else str(row[n]) for row in rows]
        for n in range(width)
    }
    frame = pl.LazyFrame(columns, schema=dict.fromkeys(columns, pl.String))
    return Grid(numbered(frame, map(pl.col, columns)), "record", names, decimal)
