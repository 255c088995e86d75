"""Tables of x, y and values."""

import random

import numpy as np
import pytest

from rastersar import RasterSARError, RasterSARWarning, limits
from tests.files import FIELD, LAT, LON, assert_reads_as, read

ROWS = [(str(x), str(y), str(FIELD[i, j])) for i, y in enumerate(LAT) for j, x in enumerate(LON)]


def table(path, header, rows=ROWS, separator=",", encoding="utf-8", before="", after=""):
    text = "\r\n".join(separator.join(row) for row in [header, *rows] if row)
    path.write_bytes(f"{before}{text}\r\n{after}".encode(encoding))
    return str(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ","), ("  ", ".")])
def test_any_order_separator_decimal_mark_and_encoding(tmp_path, separator, mark, encoding):
    rows = [(v, str(n), y, x) for n, (x, y, v) in enumerate(random.Random(0).sample(ROWS, 96))]
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    header = "NO2[µg/m³]", "id", "Latitude", "LON"
    path = table(
        tmp_path / "a.txt", header, rows, separator, encoding, "Monthly means\n\n", "Source: us"
    )
    found = assert_reads_as(path)
    assert (found.name, found.attrs["units"]) == ("a", "µg/m³")


def test_missing_values_rows_and_whole_lines_are_nodata(tmp_path):
    rows, expected = [list(row) for row in ROWS], FIELD.copy()
    rows[0][2], rows[1][2], rows[2][2] = "", "NA", "-9999"
    expected[0, :3] = expected[3] = np.nan
    assert_reads_as(table(tmp_path / "a.csv", ("lon", "lat", "v"), rows[:36] + rows[48:]), expected)


def test_columns_and_dates_are_chosen_as_in_netcdf(tmp_path):
    rows = [
        (f"2020-01-0{d}", x, y, str(float(v) + d), "1", "text") for d in (2, 1) for x, y, v in ROWS
    ]
    path = table(tmp_path / "a.csv", ("date", "lon", "lat", "no2", "flag", "name"), rows)
    with pytest.raises(RasterSARError, match="several variables: no2, flag"):
        read(path)
    np.testing.assert_array_equal(read(f"{path},var=no2,time=all"), [FIELD + 1, FIELD + 2])


def test_without_a_header_it_is_x_y_z_and_says_so(tmp_path):
    with pytest.warns(RasterSARWarning, match="taken as x, y"):
        assert_reads_as(table(tmp_path / "a.xyz", None, separator=" "))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (("15.75", "46.25", "12 ppb"), "line 97: '12 ppb'"),
        (("15.75", "46.25", "12", "5"), "line 97: it has 4 fields"),
        (("10.25", "49.75", "0"), "lines 2 and 97 give one cell two values"),
        (("15.7371", "46.2213", "1"), "scattered points"),
    ],
)
def test_what_is_wrong_is_named_with_its_line(tmp_path, last, message):
    with pytest.raises(RasterSARError, match=message):
        read(table(tmp_path / "a.csv", ("lon", "lat", "v"), [*ROWS[:-1], last]))


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 1000)
    with pytest.raises(RasterSARError, match="over the limit"):
        read(table(tmp_path / "a.csv", ("x", "y", "z")))


def test_mangled_tables_end_in_a_result_or_a_clear_error(tmp_path):
    rng, path, outcomes = random.Random(0), tmp_path / "a.csv", set()
    pieces = [
        b",",
        b";",
        b"\n",
        b'"',
        b"\0",
        b"\xff",
        b"1e999",
        b"-",
        b".",
        b"nan",
        b" ",
        b"x",
        b"9" * 30,
    ]
    pieces += [b"time", b"level", b"(", b"\r", b"1e300", b"#", b"\t", b"2020-13-01"]
    for _ in range(600):
        header = rng.choice([("lon", "lat", "v"), ("x", "y", "z", "time"), None])
        rows = [
            (*row, "2020-01-01")[: len(header or row)] for row in ROWS[: rng.choice([1, 3, 26])]
        ]
        table(path, header, rows, rng.choice(",; "))
        content = bytearray(path.read_bytes())
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randrange(6)] = rng.choice(pieces)
        path.write_bytes(content)
        try:
            outcomes.add(read(path).ndim)
        except RasterSARError:
            outcomes.add("refused")
    assert outcomes == {2, "refused"}
