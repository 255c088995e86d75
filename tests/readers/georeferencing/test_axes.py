"""Every way to store the axes gives the same stack."""

import gzip
import zipfile

import numpy as np
import pytest
import xarray as xr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from rasterio.transform import from_origin

import rastersar
from rastersar import RasterSARError
from tests.files import FIELD, LAT, LON, TRANSFORM, netcdf, tiff
from tests.grib import grib, message


def assert_is_the_field(layer, expected=FIELD, **options):
    [found] = rastersar.load(layer, **options).values()
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert found.rio.transform().almost_equals(TRANSFORM, 1e-5)
    assert found.rio.crs == "EPSG:4326"


@pytest.mark.parametrize(("down", "across"), [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_any_direction_of_the_axes(tmp_path, down, across):
    stored = FIELD[::down, ::across]
    transform = Affine(across / 2, 0, 13 - 3 * across, 0, -down / 2, 48 + 2 * down)
    assert_is_the_field(tiff(tmp_path / "a.tif", stored, transform))
    assert_is_the_field(
        netcdf(tmp_path / "a.nc", stored, {"lat": LAT[::down], "lon": LON[::across]})
    )


@pytest.mark.parametrize(
    ("y", "x"), [("latitude", "longitude"), ("Y", "X"), ("iy", "ix"), ("LAT", "Lon")]
)
def test_longitude_first_under_any_usual_name(tmp_path, y, x):
    assert_is_the_field(netcdf(tmp_path / "a.nc", FIELD.T, {x: LON, y: LAT}))


def test_cf_attributes_outrank_names(tmp_path):
    axes = {"x": (LAT, {"units": "degrees_north"}), "y": (LON, {"standard_name": "longitude"})}
    assert_is_the_field(netcdf(tmp_path / "a.nc", FIELD, axes))


@pytest.mark.parametrize("start", [0, -180, 100])
@pytest.mark.parametrize(
    "box", [(-20, 0, 20, 30), (160, 0, -160, 30), (160, 0, 200, 30), (-105, 0, -85, 30)]
)
def test_neighbours_stay_neighbours_across_every_seam(tmp_path, start, box):
    lon = start + 2.5 + 5 * np.arange(72)
    values = np.tile(lon % 360, (6, 1))
    wrapping = (lon + 180) % 360 - 180 if start == 100 else lon
    layers = {
        "a": netcdf(tmp_path / "a.nc", values, {"lat": 27.5 - 5 * np.arange(6), "lon": wrapping}),
        "b": tiff(tmp_path / "b.tif", values, from_origin(start, 30, 5, 5)),
    }
    stack = rastersar.load(layers, bounds=box)
    expected = np.arange(box[0] + 2.5, box[0] + (box[2] - box[0]) % 360, 5)
    np.testing.assert_allclose(stack.x, expected)
    np.testing.assert_allclose(stack.to_dataarray()[:, 0], [expected % 360] * 2)


def test_float32_jitter_and_tiny_offsets_cause_no_resampling(tmp_path):
    lon, lat = -104.95 + np.arange(12) / 10, 26.95 - np.arange(8) / 10
    layers = {
        "a": netcdf(tmp_path / "a.nc", FIELD, {"lat": np.float32(lat), "lon": np.float32(lon)}),
        "b": tiff(tmp_path / "b.tif", FIELD, from_origin(-105 + 1e-9, 27 - 1e-9, 0.1, 0.1)),
    }
    stack = rastersar.load(layers)
    np.testing.assert_array_equal(stack.to_dataarray(), [FIELD, FIELD])
    np.testing.assert_allclose(stack.x, lon, atol=1e-9, rtol=0)


def test_no_crs_means_degrees_only_if_the_axes_could_be(tmp_path):
    with pytest.warns(rastersar.RasterSARWarning, match="taken as EPSG:4326"):
        assert_is_the_field(tiff(tmp_path / "a.tif", crs=None))
    metres = tiff(tmp_path / "b.tif", FIELD, from_origin(5e5, 4e6, 30, 30), crs=None)
    for layer in (metres, netcdf(tmp_path / "b.nc", FIELD, {"y": LAT * 1e5, "x": LON * 1e5})):
        with pytest.raises(RasterSARError, match=r"has no CRS.*crs=EPSG:CODE"):
            rastersar.load(layer)
        assert rastersar.load(f"{layer},crs=EPSG:32614").rio.crs == "EPSG:32614"


def test_cf_mapping_without_wkt_in_km_beside_2d_coordinates(tmp_path):
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": [25.0, 60.0],
        "longitude_of_central_meridian": -100.0,
        "latitude_of_projection_origin": 42.5,
    }
    x, y = 100.5 + np.arange(12), -200.5 - np.arange(8)
    lambert = CRS("+proj=lcc +lat_1=25 +lat_2=60 +lon_0=-100 +lat_0=42.5 +ellps=WGS84")
    lon, lat = Transformer.from_crs(lambert, 4326, always_xy=True).transform(
        *np.meshgrid(x * 1e3, y * 1e3)
    )
    variables = {
        "prcp": (("y", "x"), FIELD, {"grid_mapping": "lcc", "coordinates": "lat lon"}),
        "lat": (("y", "x"), lat, {"units": "degrees_north"}),
        "lon": (("y", "x"), lon, {"units": "degrees_east"}),
        "lcc": ((), 0, mapping),
    }
    axes = {"y": (y, {"units": "km"}), "x": (x, {"units": "km"})}
    stack = rastersar.load(netcdf(tmp_path / "daymet.nc", variables, axes))
    np.testing.assert_array_equal(stack["prcp"], FIELD)
    assert stack.rio.transform() == from_origin(100_000, -200_000, 1000, 1000)
    corner = Transformer.from_crs(stack.rio.crs, 4326, always_xy=True).transform(100_500, -200_500)
    assert corner == pytest.approx((lon[0, 0], lat[0, 0]), abs=1e-7)


def test_pixel_is_point_is_not_shifted_twice(tmp_path):
    path = tiff(tmp_path / "a.tif", edit=lambda file: file.update_tags(AREA_OR_POINT="Point"))
    assert_is_the_field(path)


def test_grids_that_are_not_regular_are_refused_with_a_cure(tmp_path):
    lon, lat = np.meshgrid(LON, LAT)
    index = {"j": np.arange(8), "i": np.arange(12)}
    mesh = {"lat": (("j", "i"), lat + lon / 9, {}), "lon": (("j", "i"), lon + lat / 9, {})}
    places = {"lat": (("j",), LAT, {}), "lon": (("j",), LON[:8], {})}
    field = {"field": (("j", "i"), FIELD, {})}
    for layer, cure in (
        (tiff(tmp_path / "a.tif", FIELD, TRANSFORM * Affine.rotation(20)), "rotated.*gdalwarp"),
        (netcdf(tmp_path / "b.nc", field | mesh, index), "curvilinear.*cdo remapbil"),
        (netcdf(tmp_path / "c.nc", field | places, index), "stations.*gdal_grid"),
        (netcdf(tmp_path / "d.nc", FIELD, {"rlat": LAT, "rlon": LON}), "rotated-pole.*cdo"),
        (netcdf(tmp_path / "e.nc", FIELD, {"lat": LAT**2 / 50, "lon": LON}), "uneven steps.*cdo"),
    ):
        with pytest.raises(RasterSARError, match=f"(?s){cure}"):
            rastersar.load(layer)


FORMS = (
    "geotiff", "south-up", "east to west", "transposed", "float32 axes", "a turn further",
    "packed", "declared fill", "time axis", "classic", "zipped", "misnamed",
    "grib", "zarr", "table", "gzip", "valid range", "on corners", "in memory",
)  # fmt: skip


@settings(max_examples=150)
@given(forms=st.fixed_dictionaries(dict.fromkeys(FORMS, st.booleans())))
def test_random_combinations_of_forms_give_the_same_stack(tmp_path_factory, forms):
    path = tmp_path_factory.mktemp("forms") / ("a.dat" if forms["misnamed"] else "a.nc")
    expected = FIELD.copy()
    expected[2, 3] = np.nan
    scale, offset = (0.25, 20.0) if forms["packed"] else (1.0, 0.0)
    dtype = "int16" if forms["packed"] else "float32"
    down, across = (-1 if forms[form] else 1 for form in ("south-up", "east to west"))
    stored = np.nan_to_num((expected - offset) / scale, nan=-9999).astype(dtype)[::down, ::across]
    turn, fill = -360 * forms["a turn further"], -9999 if forms["declared fill"] else None
    if forms["grib"] and forms["geotiff"]:
        scan = 0x40 * forms["south-up"] + 0x80 * forms["east to west"] + 0x20 * forms["transposed"]
        grib(path, message(expected, scan=scan + 0x10 * forms["classic"]))
    elif forms["table"] and forms["geotiff"]:
        axes = {"lat": LAT[::down], "lon": LON[::across] + turn}
        rows = xr.DataArray(expected[::down, ::across], axes, name="v").to_dataframe()
        (rows.swaplevel() if forms["transposed"] else rows).to_csv(path, sep=";", decimal=",")
    elif forms["geotiff"]:
        transform = Affine(across / 2, 0, 13 - 3 * across + turn, 0, -down / 2, 48 + 2 * down)

        def pack(file):
            file.scales, file.offsets = [scale], [offset]

        tiff(path, stored, transform, nodata=fill, edit=pack)
    else:
        real = "float32" if forms["float32 axes"] else "float64"
        axes = {"lat": LAT[::down].astype(real), "lon": (LON[::across] + turn).astype(real)}
        attrs = {"scale_factor": scale, "add_offset": offset, "_FillValue": fill}
        attrs |= {"valid_min": np.array(0, dtype)} if forms["valid range"] else {}
        variables = {}
        if forms["on corners"]:
            variables["edges"] = ("lon", "two"), axes["lon"][:, None] + [-0.25, 0.25], {}
            axes["lon"] = axes["lon"] - 0.25, {"bounds": "edges"}
        if forms["transposed"]:
            stored, axes = stored.T, dict(reversed(axes.items()))
        if forms["time axis"]:
            stored, axes = stored[None], {"time": np.zeros(1)} | axes
        model = "NETCDF3_CLASSIC" if forms["classic"] else "NETCDF4"
        variables["field"] = tuple(axes), stored, attrs
        netcdf(path, variables, axes | {"two": np.zeros(2)}, model)
        if forms["zarr"] or (forms["in memory"] and not forms["on corners"]):
            with xr.open_dataset(path, decode_cf=not forms["zarr"], engine="netcdf4") as own:
                if forms["zarr"]:
                    own.to_zarr(path.with_name("z"), zarr_format=2, consolidated=False)
                if fill or forms["zarr"] or not forms["packed"]:
                    layer = path.with_name("z") if forms["zarr"] else own["field"]
                    assert_is_the_field(layer, expected)
    if forms["gzip"]:
        path.write_bytes(gzip.compress(path.read_bytes()))
    elif forms["zipped"] and not (forms["table"] and forms["geotiff"]):
        with zipfile.ZipFile(path.with_name("b.nc"), "w") as archive:
            archive.write(path, f"inner/{path.name}")
        path = path.with_name("b.nc")
    assert_is_the_field(path, expected)
