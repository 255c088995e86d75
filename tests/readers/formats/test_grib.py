import pickle

import numpy as np
import pytest

import rastersar
from rastersar import RasterSARError
from rastersar.readers.formats import grib_fields as reader
from tests.files import FIELD, LAT, LON, assert_reads_as, read
from tests.grib import edition_1, grib, message, retemplated


@pytest.mark.parametrize("scan", range(0, 0x100, 0x10))
def test_every_order_of_scanning_gives_the_same_kelvin(tmp_path, scan):
    path = grib(tmp_path / "a", message(FIELD, scan=scan))
    assert assert_reads_as(path).attrs["units"] == "K"
    np.testing.assert_allclose(read(path, bounds=(11, 47, 13, 49)), FIELD[2:6, 2:6])


def test_variables_levels_and_times_are_chosen_as_in_netcdf(tmp_path):
    fields = [(k, p, h) for h in (6, 0) for k in ((0, 0), (1, 1)) for p in (850, 500)]
    parts = (message(FIELD + k[0] * 1000 + p + h, kind=k, hpa=p, hour=h) for k, p, h in fields)
    path = grib(tmp_path / "a.grib", *parts)
    assert_reads_as(f"{path},var=RH,level=500,time=2020-01-01T06", FIELD + 1506)
    assert_reads_as(f"{path},var=temperature,level=850,time=mean", FIELD + 853)
    assert_reads_as(f"{path},band=2", FIELD + 506)
    dated = read(f"{path},var=TMP,level=mean,time=all", chunks=4)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(dated)), [FIELD + 675, FIELD + 681])
    for keys, choices in (
        ("band=mean", "TMP .Temperature., RH"),
        ("var=TMP,band=mean", "850, 500"),
        ("var=TMP,level=850", "2 steps along 'time'"),
    ):
        with pytest.raises(RasterSARError, match=choices):
            read(f"{path},{keys}")


def test_members_of_an_ensemble_are_never_mixed_unasked(tmp_path):
    path = grib(tmp_path / "a.grib", message(FIELD), message(FIELD + 2))
    with pytest.raises(RasterSARError, match="number=mean"):
        read(path)
    assert_reads_as(f"{path},number=1", FIELD + 2)


def test_a_bitmap_and_fields_on_other_grids(tmp_path):
    holed = np.where(FIELD > 200, np.nan, FIELD)
    other = message(FIELD[:4, :5], LAT[:4] - 30, LON[:5] - 12, kind=(1, 1))
    path = grib(tmp_path / "a.grib", other, message(holed))
    assert_reads_as(f"{path},var=TMP", holed)
    assert read(f"{path},var=RH").rio.bounds() == (-2, 18, 0.5, 20)


def test_gaussian_rows_lie_at_their_latitudes(tmp_path):
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))[::-1]
    lon = np.arange(64) * 5.625
    found = read(grib(tmp_path / "a", message(100 + lat[:, None] + 0 * lon, lat, lon, template=40)))
    np.testing.assert_allclose(found[:, 0] - 100, found.y, atol=0.03 * 5.625)


def test_a_rotated_or_truncated_file_is_refused(tmp_path):
    with pytest.raises(RasterSARError, match=r"(?s)rotated.*cdo"):
        read(grib(tmp_path / "a", message(FIELD, template=1)))
    with pytest.raises(RasterSARError, match="truncated"):
        read(grib(tmp_path / "b", message(FIELD), message(FIELD)[:-9]))


def test_a_file_is_opened_once_however_many_steps_it_has(tmp_path, monkeypatch):
    path = grib(tmp_path / "a", *(message(FIELD + hour, hour=hour) for hour in range(50)))
    opened, real = [], reader._Reader
    monkeypatch.setattr(reader, "_Reader", lambda *a, **k: opened.append(a) or real(*a, **k))
    assert rastersar.load(f"{path},time=all").sizes["time"] == 50
    assert len(opened) == 1


def days_in(layer):
    return np.datetime_as_string(rastersar.load(f"{layer},time=all").time, "D").tolist()


def test_a_mean_of_january_is_dated_in_january(tmp_path):
    months = (0, (2020, 2, 1)), (31 * 24, (2020, 3, 1))
    means = (retemplated(message(FIELD, hour=hour), 8, end=end) for hour, end in months)
    assert days_in(grib(tmp_path / "a", *means)) == ["2020-01-01", "2020-02-01"]


@pytest.mark.parametrize(("template", "member"), [(72, None), (73, 4)])
def test_templates_that_gdal_does_not_know_have_their_dates(tmp_path, template, member):
    plain = {day: message(FIELD, hour=24 * day) for day in (0, 1)}
    days = (retemplated(m, template, bytes(5), member, (2020, 1, 2 + d)) for d, m in plain.items())
    with pytest.warns(rastersar.RasterSARWarning, match="dated by the end"):
        assert days_in(grib(tmp_path / "a", *days)) == ["2020-01-02", "2020-01-03"]


def test_members_go_by_their_own_numbers(tmp_path):
    path = grib(tmp_path / "a", *(retemplated(message(FIELD + n), 1, member=n) for n in (3, 1, 2)))
    assert_reads_as(f"{path},number=1", FIELD + 1)


def test_species_are_variables(tmp_path):
    plain = {code: message(FIELD + code, kind=(20, 0)) for code in (5, 8)}
    path = grib(tmp_path / "a", *(retemplated(m, 40, bytes([0, c])) for c, m in plain.items()))
    with pytest.raises(RasterSARError, match=r"several variables.*_5.*_8"):
        read(path)
    assert_reads_as(f"{path},var=MASSDEN_8", FIELD + 8)


def test_a_table_that_gdal_lacks_gives_no_other_table_s_name(tmp_path):
    """Parameter 121 is latent heat in the WMO's table, but not in ECMWF's 210 and 211."""
    for table in (210, 211):
        layer = read(grib(tmp_path / f"{table}", edition_1(table, 121)))
        assert "heat" not in layer.attrs["long_name"].lower()
        assert "W/m" not in layer.attrs.get("units", "")
    assert "heat" in read(grib(tmp_path / "wmo", edition_1(2, 121))).attrs["long_name"]


def test_inspect_lists_the_levels_and_the_times(tmp_path, run):
    messages = (message(FIELD, hour=hour, hpa=hpa) for hour in (0, 6) for hpa in (500, 850))
    shown = " ".join(run("inspect", grib(tmp_path / "a.grib", *messages)).out.split())
    assert all(part in shown for part in ("in K; level", "500", "850", "2 of time")), shown
