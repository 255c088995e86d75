"""Files whose values or places are not what they seem at first sight."""

import warnings

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import CRS, Transformer
from scipy import ndimage

import rastersar
from rastersar import RasterSARError, RasterSARWarning
from rastersar.core.classes import Legend
from tests import files
from tests.files import FIELD, LAT, LON

PLANE = {"lat": LAT, "lon": LON}
RNG = np.random.default_rng(0)
SMOOTH = ndimage.gaussian_filter(RNG.normal(size=(60, 60)), 4) * 14
CLOUDS = ndimage.gaussian_filter(RNG.normal(size=(60, 60)), 3) > 0.08


def said(layer):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rastersar.load(layer)
    return " ".join(str(w.message) for w in caught if w.category is RasterSARWarning)


def series(path, values, **attrs):
    time = {"time": (np.arange(len(values)), {"units": "hours since 2020-01-01"})}
    return files.netcdf(path, values, time | PLANE, **attrs)


def test_fill_is_put_in_before_resampling_and_only_within_the_file(tmp_path):
    people = np.where(np.arange(12) % 4 == 0, FIELD, np.nan)
    path = files.tiff(tmp_path / "a.tif", people)
    expected = np.nan_to_num(people).reshape(4, 2, 6, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(files.read(f"{path},fill=0", resolution=1), expected)
    wider = files.tiff(tmp_path / "b.tif", np.ones((8, 16)))
    assert np.isnan(
        files.read(f"{path},fill=0", like=wider).reindex(x=10.25 + np.arange(16) / 2)[:, 12:]
    ).all()
    mean = files.read(series(tmp_path / "a.nc", [people, FIELD]) + ",time=mean,fill=2")
    np.testing.assert_allclose(mean, (np.nan_to_num(people, nan=2) + FIELD) / 2)


@pytest.mark.parametrize(
    ("values", "doubted"),
    [
        (np.where(CLOUDS, 0, 295 + SMOOTH), True),
        (np.where(CLOUDS, 0, 0.55 + 0.12 * SMOOTH), True),
        (np.where(RNG.random((60, 60)) < 0.1, 0, 295 + SMOOTH), True),
        (SMOOTH.clip(0), False),
        (np.where(CLOUDS, 0, RNG.gamma(2, 3, (60, 60))), False),
        (RNG.poisson(0.7, (60, 60)).astype(float), False),
        (1.0 * CLOUDS, False),
        (np.where(RNG.random((60, 60)) < 0.15, 5000 * (1 + RNG.pareto(1, (60, 60))), 0), False),
    ],
    ids=["temperature", "greenness", "dropouts", "rain", "showers", "counts", "mask", "towns"],
)
def test_clouds_as_zeros_are_told_from_real_zeros(tmp_path, values, doubted):
    path = files.tiff(tmp_path / "a.tif", values)
    assert ("nodata=0" in said(path)) == doubted
    np.testing.assert_array_equal(files.read(path), values)


def test_directions_are_warned_of_and_other_angles_are_not(tmp_path):
    for title, doubted in (("10 m wind direction", True), ("terrain slope", False)):
        path = files.netcdf(tmp_path / "a.nc", long_name=title, units="degree")
        assert ("directions" in said(path)) == doubted
    assert "directions" in said(files.tiff(tmp_path / "aspect.tif"))


@pytest.mark.parametrize("key", ["mean", "all"])
def test_running_totals_are_told_from_amounts_and_from_growth(tmp_path, key):
    rain = np.random.default_rng(1).gamma(0.3, 1, (2, 12, *FIELD.shape))
    for values, attrs, doubted in (
        (rain.cumsum(axis=1), {}, True),
        (rain[:1].cumsum(axis=1), {"long_name": "Accumulated rain"}, True),
        (rain, {"GRIB_stepType": "accum"}, False),
        (rain[:1].cumsum(axis=1), {"long_name": "People"}, False),
    ):
        path = series(tmp_path / "a.nc", np.concatenate(values), **attrs)
        assert ("running totals" in said(f"{path},time={key}")) == doubted


def test_an_offset_that_changes_within_a_series_is_named(tmp_path):
    for day, tags in ((1, {}), (2, {"BOA_ADD_OFFSET": -1000}), (3, {"BOA_ADD_OFFSET": -1000})):
        files.tiff(tmp_path / f"2022010{day}.tif", edit=lambda f, tags=tags: f.update_tags(**tags))
    assert "BOA_ADD_OFFSET" in said(f"{tmp_path}/*.tif,time=all")
    assert not said(f"{tmp_path}/*[23].tif,time=all")


def test_coordinates_on_corners_are_moved_if_a_transform_says_so():
    attrs = {"crs": "epsg:4326", "transform": tuple(files.TRANSFORM)}
    for shift in (0, 0.25):
        layer = xr.DataArray(FIELD, {"y": LAT + shift, "x": LON - shift}, ("y", "x"), "v", attrs)
        files.assert_reads_as(layer)
        assert files.read(layer[2:, 3:]).rio.bounds() == (11.5, 46, 16, 49)
    layer = layer.drop_attrs().rio.write_crs(4326).rio.write_transform(files.TRANSFORM)
    assert "half a cell" in said(layer)


def test_cells_that_have_only_bounds(tmp_path):
    edges = {f"{n}_bounds": ((n, "two"), np.c_[c - 0.25, c + 0.25]) for n, c in PLANE.items()}
    xr.Dataset(edges | {"v": (tuple(PLANE), FIELD)}).to_netcdf(tmp_path / "a.nc")
    files.assert_reads_as(tmp_path / "a.nc")


def eos(path, definition):
    with netCDF4.Dataset(path, "w") as file:
        fields = file.createGroup("HDFEOS/GRIDS/G/Data Fields")
        dimensions = [fields.createDimension(f"phony_{n}", n).name for n in FIELD.shape]
        fields.createVariable("v", "f8", dimensions)[:] = FIELD
        text = f'GridName="G" XDim=12 YDim=8 {definition} DataFieldName="v" DimList=("YDim","XDim")'
        file.createGroup("HDFEOS INFORMATION").createVariable("StructMetadata.0", str)[...] = text
    return path


def test_hdf_eos_grids_in_degrees_and_projected(tmp_path):
    corners = "UpperLeftPointMtrs=({},{}) LowerRightMtrs=({},{})".format
    degrees = f"{corners(10e6, 50e6, 16e6, 46e6)} Projection=HE5_GCTP_GEO"
    files.assert_reads_as(eos(tmp_path / "a.h5", degrees))
    files.assert_reads_as(
        eos(tmp_path / "b.h5", f"{degrees} GridOrigin=HE5_HDFE_GD_LL"), FIELD[::-1]
    )
    modis = (
        f"{corners(0, 8e3, 12e3, 0)} Projection=HE5_GCTP_SNSOID ProjParams=(6371007.181,0,0,0,0)"
    )
    layer = files.read(eos(tmp_path / "c.h5", modis))
    assert layer.rio.bounds() == (0, 0, 12e3, 8e3)
    assert CRS(layer.rio.crs).equals(CRS("+proj=sinu +R=6371007.181"))


LAMBERT = "+proj=lcc +lat_1=40 +lat_2=60 +lat_0=50 +lon_0=10 +R=6370000"


@pytest.mark.parametrize("own_axes", ["none", "counting", "km"])
@pytest.mark.parametrize("transposed", [False, True])
def test_two_dimensional_degrees_are_placed_in_the_crs_given(tmp_path, own_axes, transposed):
    x, y = 3e5 + 9e3 * np.arange(12), 2e5 - 9e3 * np.arange(8)
    back = Transformer.from_crs(LAMBERT, CRS(LAMBERT).geodetic_crs, always_xy=True)
    lon, lat = (degrees.astype("f4") for degrees in back.transform(*np.meshgrid(x, y)))
    dims = ("y", "x") if own_axes == "counting" else ("j", "i")
    coords = {"lon": (dims, lon), "lat": (dims, lat)} | {
        "none": {},
        "counting": {"y": np.arange(8), "x": np.arange(12)},
        "km": {"j": ("j", y / 1e3, {"units": "km"}), "i": ("i", x / 1e3, {"units": "km"})},
    }[own_axes]
    dataset, path = xr.Dataset({"v": (dims, FIELD)}, coords), tmp_path / "a.nc"
    (dataset.transpose() if transposed else dataset).to_netcdf(path)
    layer = files.read(f"{path},crs={LAMBERT}")
    np.testing.assert_allclose(layer, FIELD)
    np.testing.assert_allclose(layer.rio.bounds(), (295500, 132500, 403500, 204500), atol=1)
    with pytest.raises(RasterSARError, match=r"curvilinear.*crs="):
        files.read(path)
    with pytest.raises(RasterSARError, match="not regular in EPSG:3857"):
        files.read(f"{path},crs=EPSG:3857")


def test_the_origin_decides_the_pole(tmp_path):
    mapping = {"grid_mapping_name": "polar_stereographic", "standard_parallel": 71.0}
    mapping |= {"latitude_of_projection_origin": -90.0, "straight_vertical_longitude_from_pole": 0}
    variables = {"v": (("y", "x"), FIELD, {"grid_mapping": "m"}), "m": ((), 0, mapping)}
    path = files.netcdf(tmp_path / "a.nc", variables, {"y": 1e4 * LAT, "x": 1e4 * LON})
    own, antarctic = (Transformer.from_crs(c, 4326) for c in (files.read(path).rio.crs, 3031))
    np.testing.assert_allclose(own.transform(1e5, 5e5), antarctic.transform(1e5, 5e5))


def test_a_variable_named_y_is_listed(tmp_path):
    variables = dict.fromkeys(("y", "x1"), (tuple(PLANE), FIELD, {}))
    with pytest.raises(RasterSARError, match="several variables: y, x1"):
        rastersar.load(files.netcdf(tmp_path / "a.nc", variables))


def test_an_attribute_table_is_read_by_the_usage_of_its_columns(tmp_path):
    path = files.tiff(tmp_path / "a.tif", (FIELD > 100).astype("u1") + 1)
    heads = ("ID", 0, 5), ("Remark", 2, 0), ("Type", 2, 2)
    head = "<FieldDefn><Name>{}</Name><Type>{}</Type><Usage>{}</Usage></FieldDefn>".format
    rows = "".join(
        f'<Row index="{i}"><F>{i + 1}</F><F>-</F><F>{n}</F></Row>'
        for i, n in enumerate(["wood", "town"])
    )
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable>'
        f"{''.join(head(*own) for own in heads)}{rows}"
        "</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>"
    )
    assert Legend.of(files.read(path).attrs).names == {1: "wood", 2: "town"}


def test_the_rasters_of_a_geopackage(tmp_path):
    path = tmp_path / "a.gpkg"
    for name, more in (("LOW", 0), ("HIGH", 1)):
        options = {"raster_table": name, "append_subdataset": "YES" if more else "NO"}
        plain = files.tiff(tmp_path / "plain.tif", (FIELD + more).astype("f4"))
        rasterio.shutil.copy(plain, path, driver="GPKG", **options)
    files.assert_reads_as(f"{path},var=HIGH", FIELD + 1)
    with pytest.raises(RasterSARError, match="the rasters LOW, HIGH"):
        files.read(path)


def test_a_label_cannot_steer_the_terminal(tmp_path, run):
    path = files.netcdf(tmp_path / "a.nc", units="K\x1b[2J\nError: none", long_name="\x1b]0;x\x07")
    shown = run("inspect", path).out
    assert "\x1b" not in shown
    assert r"K\x1b[2J Error: none" in shown


@pytest.mark.filterwarnings("error::rastersar.RasterSARWarning")
@pytest.mark.usefixtures("blank_figures")
def test_zeros_that_were_asked_for_draw_no_warning_now_or_when_they_are_read_back(tmp_path):
    stack = rastersar.simulate({(1, 0): 0.5}, shape=(40, 40))
    land = np.hypot(stack.y, stack.x) < 15_000
    for name, sea in (("gaps", np.nan), ("zeros", 0)):
        folder = tmp_path / name
        folder.mkdir()
        response, people = files.layers_of(
            stack.assign(x1=(stack["x1"] + 50).where(land, sea)), folder
        )
        filled = rastersar.load([response, f"{people},fill=0"])
        with warnings.catch_warnings(action="ignore"):
            out = rastersar.export(
                rastersar.fit(filled, "response", bootstrap=0), filled, folder / "out"
            )
        for again in (
            out / "results.nc",
            out / "aligned/x1.tif",
            rastersar.load(out / "results.nc"),
        ):
            rastersar.load(again)
    with pytest.warns(RasterSARWarning, match="exactly 0"):
        rastersar.load(people)
