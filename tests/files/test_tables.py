import bz2
import gzip
import io
import json
import lzma
import random
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from cachecvx.base import limits
from cachecvx.base.errors import InputError
from cachecvx.files.tables import read_links, read_log, read_popularity, read_positions, read_values

CLEAN = "title,views\nCafé,1234567\n007,1500\n7,12.5\n"
COUNTS = [("Café", 1234567), ("007", 1500), ("7", 12.5)]
RECORDS = [{"title": title, "views": views} for title, views in COUNTS]
ACCESS = (
    '10.0.0.1 - - [14/Mar/2024:12:00:00 +0200] "GET /a.mp4 HTTP/1.1" 200 5 "-" "Mozilla/5.0 (X11, \\"x\\")"\n'
    '10.0.0.2 - - [14/Mar/2024:10:00:05 +0000] "-" 408 0\n'
    '::1 - ann [14/Mar/2024:09:59:00 +0000] "GET /b?q=1 HTTP/2.0" 304 -\n'
    '10.0.0.1 - - [14/Mar/2024:10:00:30 +0000] "GET /a.mp4 HTTP/1.1" 200 5\n'
)
TEN = datetime(2024, 3, 14, 10, tzinfo=UTC).timestamp()


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "table [1]*.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


def parquet(**columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns, strict=False).write_parquet(buffer)
    return buffer.getvalue()


def counts(popularity):
    return list(zip(popularity.items, (popularity.weights * popularity.total).round(6), strict=True))


def short(value):
    return "bytes" if isinstance(value, bytes) else ascii(value)[:40]


FORMS = {
    "clean": CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "tabs": CLEAN.replace(",", "\t"),
    "double colons": CLEAN.replace(",", "::"),
    "aligned": "  title   views\n  Café \t1234567\n  007      1500  \n  7        12.5\n",
    "count first": "1234567 Café\n   1500 007\n   12.5 7\n",
    "german": "Titel;Aufrufe\r\nCafé;1.234.567\r\n007;1.500\r\n7;12,5\r\n".encode("cp1252"),
    "french": "title;views\nCafé;1\u202f234\u202f567\n007;1\xa0500\n7;12,5\n",
    "grouped": 'title,views\nCafé,"1,234,567"\n007,"1,500"\n7,12.5\n',
    "indian": 'title,views\nCafé,"12,34,567"\n007,"1,500"\n7,12.5\n',
    "title": "Views, March\nExported,2024-04-01\n\n" + CLEAN,
    "title, no header": "Report\n\n" + CLEAN.partition("\n")[2],
    "comments": "# made by export, version 2\n# title views\nCafé 1234567\n007 1500\n7 12.5\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,\n  \n"),
    "extra fields": "title,views\nCafé,1234567,new,,x\n007,1500,\n7,12.5\n",
    "reordered": " VIEWS , likes, Title \n1234567, 1, Café\n1500, 2, 007\n12.5, 3, 7\n",
    "padded quotes": '"title", "views"\n"Café" , "1,234,567"\n"007", 1500\n"7", 12.5\n',
    "repeats": "title,views\nCafé,1234560\n007,750\n7,12.5\nCafe\u0301 ,7\n007,750\n",
    "joined files": "title,views\nCafé,1234567\n\ufefftitle,views\n007,1500\n7,12.5\n",
    "total": CLEAN + "Total,1236079.5\n",
    "total first": CLEAN.replace("views\n", "views\nTotal,1236079.5\n"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "json": json.dumps(RECORDS, indent=1),
    "json wrapped": json.dumps({"page": 1, "results": RECORDS}),
    "json mapping": json.dumps(dict(COUNTS)),
    "json wrapped mapping": json.dumps({"views": dict(COUNTS)}),
    "json columns": json.dumps({"title": ["Café", "007", 7], "views": [1234567, 1500, 12.5]}),
    "json rows": json.dumps(COUNTS),
    "json fenced": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "xlsx": workbook(
        About=[["Read me"], ["Exported"]], Data=[["March"], [], ["title", "views"], *COUNTS[:2], [7, 12.5]]
    ),
    "parquet": parquet(title=["Café", "007", "7"], views=[1234567, 1500, 12.5], tags=[[1], [], [2]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(save, form):
    assert counts(read_popularity(save(FORMS[form]))) == COUNTS


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("b\n007\nb\n7\n", {}, {"b": 2, "007": 1, "7": 1}),
        ("x\ny\n", {}, {"x": 1, "y": 1}),
        ("5\n3\n5\n", {}, {"5": 2, "3": 1}),
        ("Video title\nToy Story\nUp, again\nToy Story\n", {}, {"Toy Story": 2, "Up, again": 1}),
        ("Toy Story\nThe Matrix\nRocky 2\nToy Story\n", {}, {"Toy Story": 2, "The Matrix": 1, "Rocky 2": 1}),
        ("video\naudio\nvideo\n", {}, {"video": 2, "audio": 1}),
        ("video,5\naudio,3\n", {}, {"video": 5, "audio": 3}),
        ("10,5\n11,5\n12,0\n", {}, {"10": 5, "11": 5, "12": 0}),
        ("a,5\nb,3\na,1\n", {}, {"a": 6, "b": 3}),
        ("a,5\n", {}, {"a": 5}),
        ("time,user,item,bytes\n1,u,a,9\n2,u,b,9\n3,v,a,9\n", {}, {"a": 2, "b": 1}),
        ("user,video\nann,a\nbob,b\n", {}, {"a": 1, "b": 1}),
        ("1700000000,a\n1700000001,b\n", {}, {"a": 1, "b": 1}),
        ("109 26 1\n139 3 2\n158 3 2\n", {"item": 2}, {"26": 1, "3": 2}),
        ("1::0104::7::1365029107\n2::0104::8::1366576639\n", {"item": 2}, {"0104": 2}),
        ("1::Alien: 3::7\n2::Up::8\n", {"item": 2, "count": 3}, {"Alien: 3": 7, "Up": 8}),
        ("title,views\na,5\nb,3\na,1\n", {"count": False}, {"a": 2, "b": 1}),
        ("title,2023,2024\na,1,2\nb,3,4\n", {"count": "2024"}, {"a": 2, "b": 4}),
        ("title,2023,2024\na,1,2\nb,3,4\n", {"count": 2}, {"a": 1, "b": 3}),
        ("Wer,Was\nann,a\nbob,a\n", {"item": " was"}, {"a": 2}),
        ("Ware\na\na\n", {"header": True}, {"a": 2}),
        ("item\na\n", {"header": False}, {"item": 1, "a": 1}),
        ("Rocky 2\nRocky 2\n", {"delimiter": "none"}, {"Rocky 2": 2}),
        ("a~5\nb~3\n", {"delimiter": "~"}, {"a": 5, "b": 3}),
        ("a;1.234\nb;5\n", {"decimal": ","}, {"a": 1234, "b": 5}),
        ("a;1.234\nb;5\n", {"decimal": "."}, {"a": 1.234, "b": 5}),
        ('a,"1,234"\nb,5\n', {}, {"a": 1234, "b": 5}),
        ("a,60%\nb,40 %\n", {}, {"a": 0.6, "b": 0.4}),
        ("Łódź,5\n".encode("cp1250"), {"encoding": "cp1250"}, {"Łódź": 5}),
        ('title,views\n12" mix,5\n7" mix,3\n"a,\n""b""",1\n', {}, {'12" mix': 5, '7" mix': 3, 'a,\n"b"': 1}),
        ('title\tviews\n"Weird Al" live\t5\n', {}, {'"Weird Al" live': 5}),
        ('title views\n"Toy Story" 5\nUp 3\n', {}, {"Toy Story": 5, "Up": 3}),
        ("title,views\na,50\nTotal,3\nNA,1\nnull,2\n", {}, {"a": 50, "Total": 3, "NA": 1, "null": 2}),
        ("item,user\na,u\na,v\nTotal,2\n", {}, {"a": 2}),
        (ACCESS, {}, {"/a.mp4": 2, "/b?q=1": 1}),
        ('["a", 7, "a", 7.0]', {}, {"a": 2, "7": 2}),
        ('{"a": 1, "b": 2, "a": 3}', {}, {"a": 4, "b": 2}),
        ('{"request": {"path": "/a"}}\n{"request": {"path": "/a"}}\n', {}, {"/a": 2}),
        (parquet(id=[7.0, 8.0], n=[1, 2]), {}, {"7": 1, "8": 2}),
        (workbook(A=[["a", 1]], B=[["b", 1.234]]), {"sheet": "b", "decimal": ","}, {"b": 1.234}),
        (workbook(A=[["a", 1]], B=[["b", 2]]), {"sheet": 1}, {"a": 1}),
    ],
    ids=short,
)
def test_inference_and_keys(save, content, keys, expected):
    assert counts(read_popularity(save(content), **keys)) == list(expected.items())


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "is empty"),
        ("title,views\n", {}, "no rows below its header"),
        ("[]", {}, "no rows"),
        ("<html><body>Sign in</body></html>", {}, "HTML"),
        ("title,views\na,0\n", {}, "all zero"),
        ("title,views\na,1\n\nb,-2\n", {}, "line 4: '-2' in column 'views' is negative"),
        ("a,NaN\nb,1\nc,2\n", {}, "line 1: 'NaN' in column 2 is not a finite number"),
        ('title,views\n"a\nb",1\nc,many\n', {}, "line 4: 'many'"),
        ("title,views\na,1e999\n", {}, "line 2: '1e999'"),
        ("title;views\na;5\nb;1.234\n", {}, "line 3: '1.234'.*`decimal`"),
        ("title\tviews\na\t1,234\n", {}, "line 2: '1,234'.*`decimal`"),
        ("title;views\na;1.5\nb;2,5\n", {}, "line 3: '2,5'.*decimal mark"),
        ("title,views\na,5\nb,1,234\n", {}, "line 3: '1'.*in quotes"),
        ("views,title\n12,34,567,a\n5,b\n", {}, "line 2: '12'.*in quotes"),
        ("a,1200000000\nb,1500000000\n", {}, "column 2.*`count`.*false"),
        ('title,views\na,5\n"b,1\nc,2\n', {}, "line 3: a quotation mark"),
        ("title,march,april\na,1,2\nb,3,4\n", {}, "'march'.*'april'.*`count`"),
        ("title,march,april\na,1,2\nb,3,4\na,1,1\n", {}, "'march'.*'april'.*`count`"),
        ("title,views,hits\na,1,2\n", {}, "'views'.*'hits'.*`count`"),
        ("rank,title\n1,a\n2,b\n", {}, "'rank'.*`count`"),
        ("title,genre\na,x\nb,y\n", {}, "no count column"),
        ("a,5\na,5\nb,9\na,5\n", {}, "column 2.*`count`.*false"),
        ("109 26 1\n139 3 2\n", {}, "column 1.*column 2.*column 3.*`item`"),
        ("Toy Story 5\nUp 3\nThe Big Sleep 4\n", {}, "several fields.*`delimiter`"),
        ("0.5\n0.3\n0.2\n", {}, "holds weights"),
        ("title,views\na,5\nb,3\nTotal,20\n", {}, "line 4: 'Total'.*sum to 8"),
        ("title,views,views\na,1,2\n", {"count": "views"}, "columns 2 and 3"),
        (CLEAN, {"count": "veiws"}, "Did you mean 'views'"),
        (CLEAN, {"count": 3}, "from 1 to 2"),
        (CLEAN, {"item": 0}, "from 1 to 2"),
        (CLEAN, {"count": True}, "count must be a column"),
        (CLEAN, {"item": 2, "count": 2}, "two purposes"),
        (CLEAN, {"delimeter": ","}, "Did you mean 'delimiter'"),
        (CLEAN, {"header": "yes"}, "header must be true or false"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"encoding": "klingon"}, "unknown encoding"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"sheet": 1}, "not a workbook"),
        ('{"item": "a"}\n{"item": "b"}\n{"ite', {}, "line 3: not valid JSON"),
        (workbook(March=COUNTS, April=COUNTS), {}, "'March', 'April'.*`sheet`"),
        (workbook(March=COUNTS), {"sheet": "Marsh"}, "Did you mean 'March'"),
        (workbook(A=[[], [], ["title", "views"], ["a", -1]]), {}, "row 4: '-1'"),
        (workbook(A=[]), {}, "is empty"),
        (parquet(title=["a", "b"], views=[1.0, float("nan")]), {}, "row 2: 'NaN'"),
        (FORMS["gzip"][:-12], {}, "cut short"),
        (FORMS["xlsx"][:-99], {}, "not a readable workbook"),
        (FORMS["parquet"][:-9], {}, "damaged"),
    ],
    ids=short,
)
def test_what_is_refused(save, content, keys, message):
    with pytest.raises(InputError, match=message):
        read_popularity(save(content), **keys)


def test_notes_say_what_was_assumed_and_skipped(save):
    content = "Report\ntitle,views\nCafé,5\n,3\n\nb,\nCafé,1,new\nc,2\nTotal,8\n".encode("cp1252")
    assert read_popularity(save(content)).notes == (
        "the text is not UTF-8 and was read as cp1252: set `encoding` if names look wrong",
        "skipped 1 row of titles or units above the data",
        "took column 'title' as the item",
        "took column 'views' as the count",
        "ignored the extra fields of 1 row (first: line 7)",
        "skipped 2 rows with no item (first: line 4)",
        "skipped 1 row with no count (first: line 6)",
        "skipped 1 row holding a total (first: line 9)",
        "summed the counts of repeated items (1 of 2)",
    )


@pytest.mark.parametrize("form", ["gzip", "xlsx", "parquet", "json", "json lines", "german", "padded quotes"])
def test_damage_is_an_input_error_or_harmless(save, form):
    rng, content = random.Random(0), FORMS[form]
    whole, refused = content.encode() if isinstance(content, str) else content, 0
    for _ in range(12):
        cut = rng.randrange(len(whole))
        try:
            read_popularity(save(whole[:cut] + rng.choice([b"", rng.randbytes(3) + whole[cut + 3 :]])))
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "line", ["{0},{1}\n", "{0}::{1}\n", '"{0}" "{1}"\n', '{{"time": {0}, "request": {{"path": "{1}"}}}}\n']
)
def test_a_long_log_keeps_order_counts_and_times(save, line):
    rng = np.random.default_rng(0)
    ids = [f"{n:04}" for n in rng.zipf(1.3, 80_000) % 5000] + ["Café"]
    times = 1_700_000_000 + rng.integers(0, 10**6, len(ids))
    path = save("".join(map(line.format, times.tolist(), ids)).encode("cp1252"))
    log, popularity = read_log(path, item=2, time=1), read_popularity(path, item=2)
    assert log.items == popularity.items == tuple(dict.fromkeys(ids))
    assert [log.items[n] for n in log.requests] == ids
    np.testing.assert_array_equal(log.times, times)
    np.testing.assert_allclose(popularity.weights * popularity.total, log.counts())


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("1710410400", "1710410399.5", [TEN, TEN - 0.5]),
        ("1710410400000", "1710410400250", [TEN, TEN + 0.25]),
        ("1710410400000000000", "1710410401000000000", [TEN, TEN + 1]),
        ("109", "0", [109, 0]),
        ("2024-03-14T10:00:00Z", "2024-03-14T12:00:01.5+02:00", [TEN, TEN + 1.5]),
        ("2024-03-14 10:00:00", "2024-03-14", [TEN, TEN - 36000]),
        ("2024-03-14 10:00 UTC", "2024-03-14 05:00:00 -0500", [TEN, TEN]),
        ("14/03/2024 10:00", "01/03/2024 10:00", [TEN, TEN - 13 * 86400]),
        ("3/1/2024 10:00 AM", "3/14/2024 1:00 PM", [TEN - 13 * 86400, TEN + 10800]),
        ("14.03.2024 10:00:00", "14 Mar 2024 10:00", [TEN, TEN]),
        ("20240314", "20240315", [TEN - 36000, TEN + 50400]),
    ],
)
def test_times(save, first, second, expected):
    log = read_log(save(f"Timestamp,item\n{first},a\n{second},b\n"))
    np.testing.assert_allclose(log.times, expected, rtol=0, atol=1e-6)


WHEN = [datetime(2024, 3, 14, 10), datetime(2024, 3, 14, 9, 59), datetime(2024, 3, 14, 10, 0, 30)]


@pytest.mark.parametrize(
    "content",
    [
        ACCESS,
        "date,time,item\n2024-03-14,10:00:00,a\n\n2024-03-14,09:59:00,b\n2024-03-14,10:00:30, a\n",
        workbook(A=[["time", "item"], *zip(WHEN, "aba", strict=True)]),
        parquet(item=[7, 8, 7], time=WHEN),
        parquet(
            item=[7, 8, 7],
            time=pl.Series(WHEN).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
        ),
    ],
    ids=short,
)
def test_logs_in_other_formats(save, content):
    log = read_log(save(content))
    assert log.requests.tolist() == [0, 1, 0]
    assert log.times.tolist() == [TEN, TEN - 60, TEN + 30]


def test_a_log_needs_no_times(save):
    log = read_log(save("b\na\nb\n"))
    assert (log.items, log.requests.tolist(), log.times) == (("b", "a"), [0, 1, 0], None)
    assert read_log(save("time,item,hits\nsoon,a,5\n"), time=False, count=False).times is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,item\n01/02/2024,a\n03/02/2024,b\n", "line 2: '01/02/2024'.*day or the month"),
        ("time,item\n13/02/2024,a\n02/13/2024,b\n", "line 3: '02/13/2024'"),
        ("time,item\n2024-02-01,a\n2024-02-30,b\n", "line 3: '2024-02-30'"),
        ("time,item\n1,a\n2,a\n,b\n", "line 4: the empty cell"),
        ("time,item\n1710410400,a\n1710410400,a\n1710410400000,b\n", "line 4: '1710410400000'"),
        (CLEAN, "'views' holds counts"),
        ("a,500\nb,3\n", "column 2 holds counts"),
    ],
    ids=short,
)
def test_logs_that_are_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_log(save(content))


@pytest.mark.parametrize(
    ("content", "keys", "names", "coordinates", "geographic"),
    [
        ("SITE_ID,LATITUDE,LONGITUDE,NAME\n007,-37.8,144.9,x\n", {}, ["007"], [[144.9, -37.8]], True),
        ("Lat;Lng\n−37,815;144,974\n", {}, ["1"], [[144.974, -37.815]], True),
        ("name,y (km),x (km)\nA,1,2.5\n", {}, ["A"], [[2500, 1000]], False),
        ("name,x,y\nA,1,2\nA,3,4\n", {}, ["1", "2"], [[1, 2], [3, 4]], False),
        ("A 10 20\nB 30 -40\n", {}, ["A", "B"], [[10, 20], [30, -40]], False),
        ("-37.815,144.974\n", {"latitude": 1, "longitude": 2}, ["1"], [[144.974, -37.815]], True),
    ],
    ids=short,
)
def test_positions(save, content, keys, names, coordinates, geographic):
    found = read_positions(save(content), **keys)
    assert (list(found.names), found.coordinates.tolist(), found.geographic) == (
        names,
        coordinates,
        geographic,
    )


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("lat,lon\n144.9,-37.8\n", {}, "line 2: '144.9'.*±90"),
        ("-37.815,144.974\n", {}, "metres or degrees"),
        ("1,2,3\n4,5,6\n", {}, "cannot tell the coordinates"),
        ("x,y\n1,2\n3,\n", {}, "line 3: the empty cell in column 'y'"),
        ("x,height\n1,2\n", {}, "no y column"),
        ("x,y\n1,2\n", {"x": 1, "latitude": 2}, "either"),
        ("name,x,y\nA,1,2\nA,3,4\n", {"name": "name"}, "line 3: 'A'.*twice"),
    ],
    ids=short,
)
def test_positions_that_are_refused(save, content, keys, message):
    with pytest.raises(InputError, match=message):
        read_positions(save(content), **keys)


@pytest.mark.parametrize(
    "content",
    [
        "station,user,delay\nA,01,0.5\nB,01,0.25\n",
        "A 01 0.5\nB 01 0.25\n",
        "UE;Latency (ms);Cell ID\n01;500;A\n01;250;B\n",
        "station,user,delay\n,,ms\nA,01,500\nB,01,250\nTotal,,750\n",
    ],
    ids=short,
)
def test_links(save, content):
    links = read_links(save(content))
    assert (links.stations, links.users, links.delays.tolist()) == (("A", "B"), ("01", "01"), [0.5, 0.25])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,u,1\nA,u,2", "line 3.*twice"),
        ("A,u,-1", "line 2.*negative"),
        ("A,u,1\n,v,1", "line 3.*needs a name"),
    ],
)
def test_links_that_are_refused(save, rows, message):
    with pytest.raises(InputError, match=message):
        read_links(save("station,user,delay\n" + rows))


def test_values(save):
    items, values, _ = read_values(save("item;Low;High\n007;0,5;1\n7;-2;1.000\n"), columns=["high", 2])
    assert (items, values.tolist()) == (["007", "7"], [[1, 1000], [0.5, -2]])
    assert read_values(save(workbook(A=[["a", 1e-12], ["b", 1 / 3]])), columns=[2])[1].tolist() == [
        [1e-12, 1 / 3]
    ]
    with pytest.raises(InputError, match="line 3: 'a' in column 'item' comes twice"):
        read_values(save("item,size\na,1\na,2\n"), columns=["size"])


@pytest.mark.parametrize(
    ("limit", "read", "content"),
    [
        ("FILES", read_popularity, CLEAN),
        ("FILES", read_popularity, "a\nb\nc\n"),
        ("SAMPLES", read_log, "a\na\na\n"),
        ("USERS", read_positions, "x,y\n1,1\n2,2\n3,3\n"),
        ("STATIONS", read_links, "A,u,1\nB,u,1\nC,u,1\n"),
    ],
)
def test_limits(save, monkeypatch, limit, read, content):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit of 2"):
        read(save(content))


def test_importing_the_readers_loads_no_heavy_library():
    code = "import sys, cachecvx.files.tables; print({'polars', 'fastexcel', 'charset_normalizer'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
