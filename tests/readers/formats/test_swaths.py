"""Simulated swaths in TROPOMI's level-2 layout, against shapely's areas."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pyproj import Transformer

import rastersar
from rastersar import RasterSARError, RasterSARWarning

NAME, FILL, SHAPE = "nitrogendioxide_tropospheric_column", 9.96921e36, (14, 11)


def swath(path, day="2021-07-25", west=27.0):
    """Returns its (2, pixels, 4) corners, its values and their quality."""
    rng, (line, pixel) = np.random.default_rng(0), np.indices(SHAPE)
    steps = np.array([0, 1, 1 + 1j, 1j]) + (pixel + 1j * line)[..., None]
    corners = west - 24j + 0.06 * np.exp(0.3j) * steps
    lon, lat = ((corners.real + 180) % 360 - 180).astype("f4"), corners.imag.astype("f4")
    values, quality = rng.random(SHAPE).astype("f4"), rng.choice([40, 74, 75, 100, 100, 100], SHAPE)
    values[3, 4] = FILL
    with netCDF4.Dataset(path, "w") as file:
        product, dims = file.createGroup("PRODUCT"), ("time", "scanline", "ground_pixel")
        places = file.createGroup("PRODUCT/SUPPORT_DATA/GEOLOCATIONS")
        for name, size in zip((*dims, "corner"), (1, *SHAPE, 4), strict=True):
            product.createDimension(name, size)

        def add(group, name, own, over, **attrs):
            variable = group.createVariable(
                name, own.dtype, over, fill_value=attrs.pop("fill", None)
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(attrs)
            variable[...] = own

        add(product, NAME, values, dims, fill=FILL, units="mol m-2")
        add(product, f"{NAME}_precision", values / 10, dims, units="mol m-2")
        add(
            product, "qa_value", quality.astype("u1"), dims, fill=255, scale_factor=np.float32(0.01)
        )
        times = (42_300_000 + 840 * np.arange(SHAPE[0])).astype("i4")
        add(product, "delta_time", times, dims[:2], units=f"milliseconds since {day} 00:00:00")
        for name, own in ("longitude", lon), ("latitude", lat):
            add(product, name, own.mean(axis=-1), dims, standard_name=name)
            add(places, f"{name}_bounds", own, (*dims, "corner"))
    return np.reshape([lon, lat], (2, -1, 4)).astype(float), values.ravel(), quality.ravel()


def expected(layer, corners, values, good):
    x, y = Transformer.from_crs(4326, layer.rio.crs, always_xy=True).transform(*corners)
    x = x % 360 if layer["x"].max() > 180 and layer.rio.crs.is_geographic else x
    pixels = shapely.polygons(np.stack([x, y], axis=-1))[(good := good & (values < FILL / 2))]
    east, north = np.meshgrid(layer["x"], layer["y"])
    half = layer.rio.resolution()[0] / 2
    cells = shapely.box(east - half, north - half, east + half, north + half)
    shares = shapely.area(shapely.intersection(cells[..., None], pixels)) / (2 * half) ** 2
    return np.where(
        shares.sum(-1) >= 0.5, shares @ values[good] / shares.sum(-1).clip(1e-9), np.nan
    )


@pytest.mark.parametrize(
    ("west", "keys", "least", "grid"),
    [
        (27, "", 75, {}),
        (27, ",qa=0.5", 50, {"resolution": 0.11}),
        (27, "", 75, {"crs": "EPSG:32735", "resolution": 3000}),
        (179.8, "", 75, {"bounds": (179.5, -24, 180.5, -23)}),
    ],
)
def test_good_pixels_are_averaged_by_area(tmp_path, west, keys, least, grid):
    corners, values, quality = swath(tmp_path / "orbit.nc", west=west)
    layer = rastersar.load({"no2": f"{tmp_path}/orbit.nc{keys}"}, **grid)["no2"]
    assert layer.count() > 15
    np.testing.assert_allclose(layer, expected(layer, corners, values, quality > least), rtol=1e-6)
    assert layer.attrs["units"] == "mol m-2"


def test_a_file_is_a_date_and_takes_the_nearest_hour_of_the_wind(tmp_path):
    for day, west in ("2021-07-25", 27), ("2021-07-26", 27.2), ("2021-07-28", 26.9):
        swath(tmp_path / f"orbit_{west}.nc", day, west)
    hours = pd.date_range("2021-07-25", periods=60, freq="h")
    coords = {"time": hours, "lat": [-22.0, -24, -26], "lon": [25.0, 27, 29]}
    wind = xr.DataArray(np.arange(60.0)[:, None, None] + np.zeros((3, 3)), coords).rio.write_crs(
        4326
    )
    with pytest.warns(RasterSARWarning) as said:
        stack = rastersar.load({"no2": f"{tmp_path}/orbit_*.nc,time=all", "u": wind})
    assert "nearest hour of u" in str(said[0].message)
    assert "u lacks 2021-07-28" in str(said[1].message)
    assert [str(t)[:16] for t in stack["time"].values] == ["2021-07-25T11:45", "2021-07-26T11:45"]
    np.testing.assert_allclose(stack["u"][:, 0, 0], [12, 36])
    second = rastersar.load({"no2": tmp_path / "orbit_27.2.nc"})["no2"]
    assert stack["no2"][1].sum() == pytest.approx(second.sum().item())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("qa=75", "from 0 to under 1"),
        ("var=latitude_bounds", "no single variable"),
        ("var=delta_time", "not one value"),
    ],
)
def test_bad_keys(tmp_path, keys, words):
    swath(tmp_path / "orbit.nc")
    with pytest.raises(RasterSARError, match=words):
        rastersar.load(f"{tmp_path}/orbit.nc,{keys}")


def test_inspect_says_what_was_kept(run, tmp_path):
    swath(tmp_path / "orbit.nc")
    assert "qa_value is above 0.75" in " ".join(run("inspect", tmp_path / "orbit.nc").out.split())
