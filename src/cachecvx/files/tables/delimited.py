"""Split lines of UTF-8 text into cells: delimited tables, lists of ids and access logs."""

import csv
import re
from collections import Counter
from itertools import dropwhile
from pathlib import Path

import polars as pl

from cachecvx.base.errors import InputError
from cachecvx.files.tables import words
from cachecvx.files.tables.grid import ROW, SAMPLE, Grid, numbered
from cachecvx.files.tables.layout import Layout

_ACCESS = re.compile(r'[^"\[]+ \[\d\d/\w{3}/\d{4}:[^\]]+\] "')
_LINE = pl.col("line")


def grid(file: Path, head: str, scratch: Path, layout: Layout, wanted: set[str], notes: list[str]) -> Grid:
    """The cells of a file that begins with `head`."""
    lines = [line.rstrip("\r") for line in head.split("\n", SAMPLE)[:SAMPLE] if line.strip()]
    delimiter = layout.get("delimiter")
    if delimiter is None and 2 * sum(bool(_ACCESS.match(line)) for line in lines) >= len(lines) > 0:
        return _access_log(file)
    masked = [re.sub('"([^"]*)"', _masked, line) for line in lines]
    delimiter = delimiter or _sniff(list(dropwhile(re.compile("# |```").match, masked)), wanted)
    whole = pl.scan_lines(file, glob=False)
    if delimiter == "none":
        unquoted = _LINE.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        quoted = _LINE.str.starts_with('"') & _LINE.str.ends_with('"')
        return Grid(numbered(whole, [pl.when(quoted).then(unquoted).otherwise(_LINE)]), "line")
    # Two spare columns catch what spills over from a row with too many fields.
    width = max((len(_split(line, delimiter)) for line in masked), default=1) + 2
    return Grid(_cells(file, delimiter, width, scratch, notes), "line", delimiter=delimiter)


def _masked(quoted: re.Match[str]) -> str:
    """Quoted text without its delimiters, which say nothing of the layout."""
    return re.sub(r"[\s,;|:]+", "_", quoted[1]) or "_"


def _split(line: str, delimiter: str) -> list[str]:
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _sniff(lines: list[str], wanted: set[str]) -> str:
    """The delimiter that reveals a header, or else that splits the most lines the most evenly."""
    if not lines:
        return "none"
    if declared := re.fullmatch("sep=(.)", lines[0]):
        return declared[1]

    def score(delimiter: str) -> tuple[bool, float, int]:
        rows = [row for line in lines if len(row := _split(line, delimiter)) > 1]
        named = any(
            sum(words.is_known(cell) or words.folded(cell) in wanted for cell in row) > 1
            and not any(map(words.is_value, row))
            for row in rows[:10]
        )
        even = max(Counter(map(len, rows)).values(), default=0)
        return named and even > min(1, len(lines) - 1), round(len(rows) / len(lines), 1), even

    best = max(["::", "\t", ";", "|", ","], key=score)
    named, share, _ = score(best)
    lone_name = words.rank(lines[0], "item") is not None and len(_split(lines[0], best)) == 1
    if named or (share > 0.5 and not lone_name):
        return best
    if lone_name and not score(" ")[0]:
        return "none"
    return " " if _in_columns(lines, score(" ")[0], lone_name) else "none"


def _in_columns(lines: list[str], named: bool, lone_name: bool) -> bool:
    """Titles hold spaces too, so blanks delimit only where they give a header or a column of numbers."""
    rows = [line.split() for line in lines]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    full = [row for row in rows if len(row) == width]
    numeric = any(all(map(words.is_value, column)) for column in zip(*full[len(full) > 1 :], strict=True))
    below_title = rows[-len(full) :] == full and len(full) > len(rows) / 2
    even = len(full) >= 0.9 * len(rows) or below_title
    return width > 1 and ((numeric and (even or named)) or (named and not lone_name))


def _scan(file: Path, separator: str, width: int, quote: str | None) -> pl.LazyFrame:
    return pl.scan_csv(
        file,
        has_header=False,
        separator=separator,
        quote_char=quote,
        schema={str(n): pl.String for n in range(width)},
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
        glob=False,
    )


def _cells(file: Path, delimiter: str, width: int, scratch: Path, notes: list[str]) -> pl.LazyFrame:
    """Use polars' CSV reader where it is exact, and slower means where it is not."""
    lines = pl.scan_lines(file, glob=False)

    def anywhere(condition: pl.Expr) -> bool:
        return bool(lines.select(condition.any()).collect(engine="streaming").item())

    single = len(delimiter.encode()) == 1
    ragged = delimiter == " " and anywhere(_LINE.str.contains("^ |  |\t"))
    if single and _holds_quote(file):
        mark = f"\\x{ord(delimiter):02x}"
        cell = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
        if not ragged and not anywhere(~_LINE.str.contains(f"^{cell}(?:{mark}{cell})*$")):
            return _scan(file, delimiter, width, '"').with_row_index(ROW, 1)
        try:
            return _requoted(file, delimiter, width, scratch / "requoted")
        except InputError:
            if delimiter != "\t":
                raise
            notes.append("the quotation marks do not pair up, so they were kept as part of the text")
    if single and not ragged:
        return _scan(file, delimiter, width, None).with_row_index(ROW, 1)
    line = _LINE.str.strip_chars().str.replace_all("[ \t]{2,}|\t", " ") if ragged else _LINE
    parts = lines.select(line.str.split_exact(delimiter, width - 1)).unnest("line")
    return numbered(parts, map(pl.nth, range(width)))


def _holds_quote(file: Path) -> bool:
    with file.open("rb") as stream:
        return any(b'"' in chunk for chunk in iter(lambda: stream.read(2**20), b""))


def _requoted(file: Path, delimiter: str, width: int, target: Path) -> pl.LazyFrame:
    """Rewrite a file with loose quotes or multi-line cells as strict CSV that keeps its line numbers."""
    with file.open(encoding="utf-8") as source, target.open("w", encoding="utf-8", newline="") as out:
        if delimiter == " ":
            lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in source)
        else:
            padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
            lines = (padding.sub('"', line) for line in source)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        writer, line = csv.writer(out), 1
        try:
            for row in reader:
                writer.writerow([line, *row])
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"line {line:,}: a quotation mark is not closed where its field ends. "
                "Quote the whole field, and double each quotation mark inside it"
            ) from None
    cells = (pl.nth(n + 1).alias(str(n)) for n in range(width))
    return _scan(target, ",", width + 1, '"').select(pl.nth(0).cast(pl.UInt32).alias(ROW), *cells)


def _access_log(file: Path) -> Grid:
    """The common and combined formats of Apache and nginx. A line that is no request has no path."""

    def part(field: str, by: str, position: int) -> pl.Expr:
        return pl.col(field).str.split_exact(by, position).struct[position]

    cells = {
        "host": part("0", " ", 0),
        "time": part("0", "[", 1).str.strip_suffix("] "),
        "method": part("1", " ", 0),
        "path": part("1", " ", 1),
        "status": part("2", " ", 1),
        "bytes": part("2", " ", 2),
    }
    return Grid(numbered(_scan(file, '"', 3, None), cells.values()), "line", list(cells))
