"""Where a table's rows lie."""

import warnings

import numpy as np
import pytest
from pyproj import Transformer
from rasterio.transform import from_origin

from rastersar import RasterSARError, RasterSARWarning
from tests import files


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("SITE_LONGITUDE,SITE_LATITUDE", "-6.75,-41.5"),
        ("LONGDD,LATDD", "-6.75,-41.5"),
        ("Station longitude,Lat. of station", "-6.75,-41.5"),
        ("lon,lat,lon_error,site_lon,site_lat", "-6.75,-41.5,1,2,3"),
        ("x,y,site_lon,site_lat", "500000,4000000,-6.75,-41.5"),
        ("lon_deg,lon_min,lat_deg,lat_min", "-6,45,-41,30"),
        ("Lon (deg),Lon (min),Lon (sec),Lat (deg),Lat (min),Lat (sec)", "-6,44,60,-41,29,60"),
        ("lon_d,lon_m,lon_s,lat_d,lat_m,lat_s", "-6,44,60,-41,29,60"),
        ("lon_deg,lon_min,lon_hem,lat_deg,lat_min,lat_hem", "6,45,W,41,30,S"),
        ("Longitude,E/W,Latitude,N/S", "6.75,W,41.5,S"),
        ("Longitude (°W),Latitude [degrees_south]", "6.75,41.5"),
        ("lon_W,lat_S", "6.75,41.5"),
        ("Longitude (W),Latitude (S)", "-6.75,-41.5"),
        ("Longitude (E/W),Latitude (N/S)", "-6.75,-41.5"),
        ("lon,lat", "6°45'00\"W,41°30'00\"S"),
        ("lon,lat", "W 6 45.0,S41º30\u2032"),
        ("lon,lat", "-6:45:00,41d30m00sS"),
        ("lon,lat", "6.75W,41.5 S"),
        ("lon,lat", "006-45-00W,-41.5°"),
        ("lon_min,lon_max,lat_min,lat_max", "-7,-6.5,-42,-41"),
    ],
)
def test_one_place_however_it_is_written(tmp_path, header, row):
    (tmp_path / "a.csv").write_text(f"name,{header},v\nMill,{row},1\n", encoding="utf-8")
    like = files.tiff(tmp_path / "a.tif", np.ones((1, 1)), from_origin(-6.751, -41.499, 2e-3, 2e-3))
    with warnings.catch_warnings(action="error", category=RasterSARWarning):
        assert files.read(f"{tmp_path}/a.csv,field=v", like=like).sum() == 1


def test_keys_name_any_columns_and_the_refusal_offers_them(on_grid):
    lines = ["site,across,up,v", "A,6.1,41.1,12"]
    with pytest.raises(RasterSARError, match=r"(?s)site, across, up, v.*lon=COLUMN,lat=COLUMN"):
        on_grid(lines)
    assert on_grid(lines, "field=v,lon=across,lat=UP") == ({(6, 41): 12}, "")
    with pytest.raises(RasterSARError, match="together"):
        on_grid(lines, "field=v,lon=across")
    with pytest.raises(RasterSARError, match="no attribute east"):
        on_grid(lines, "field=v,lon=east,lat=up")
    track = ["start_lon,start_lat,end_lon,end_lat,v", "1.5,2.5,3.5,4.5,1"]
    with pytest.raises(RasterSARError, match=r"(?s)several pairs.*lon=start_lon,lat=start_lat"):
        on_grid(track)
    assert on_grid(track, "field=v,lon=end_lon,lat=end_lat")[0] == {(3, 4): 1}


def test_a_projected_crs_takes_the_columns_in_metres(on_grid):
    x, y = Transformer.from_crs(4326, 32632, always_xy=True).transform(9.5, 48.5)
    for lines, keys in (
        (["lon,lat,x,y,v", f"0.5,0.5,{x},{y},1"], ",crs=EPSG:32632"),
        (["a,b,c,v", f"{x},{y},0,1"], ",lon=a,lat=b,crs=EPSG:32632"),
        (["x,y,EPSG,v", f"{x},{y},32632,1"], ""),
    ):
        assert on_grid(lines, f"field=v{keys}") == ({(9, 48): 1}, "")


@pytest.mark.parametrize(
    "place", [",", "NA,NA", "6.5,", "unknown,withheld", "-999,-999", "-999.9,41", "999.99,99.999"]
)
def test_a_row_without_a_place_is_named_and_left_out(on_grid, place):
    found, said = on_grid(["n,lon,lat,v", "A,6.1,41.1,1", f"B,{place},5", "C,7.1,42.1,2"])
    assert found == {(6, 41): 1, (7, 42): 2}
    assert "line 3 has no coordinates" in said


def test_places_that_cannot_be_are_named(on_grid):
    with pytest.raises(RasterSARError, match=r"line 3: .* latitude -120.5 .*swapped"):
        on_grid(["lon,lat,v", "36.5,-80.5,1", "36.5,-120.5,1"])
    with pytest.raises(RasterSARError, match=r"line 3: '6°75'.*degrees, minutes"):
        on_grid(["lon,lat,v", "6.1,41,1", "6°75,41,1"])
    assert "line 3 lies at exactly 0, 0" in on_grid(["lon,lat,v", "36.5,40.5,1", "0,0,1"])[1]


def test_each_row_is_moved_from_its_own_datum(tmp_path):
    """In California a place in NAD27 lies some 90 m west of the same numbers in WGS 84."""
    like = files.tiff(tmp_path / "a.tif", np.ones((1, 4)), from_origin(-120.5, 36.5005, 5e-4, 1e-3))

    def read(*datums):
        rows = (f"36.5,-120.49825,{datum},{10**i}" for i, datum in enumerate(datums))
        (tmp_path / "a.csv").write_text("\n".join(["lat,lon,Datum,v", *rows]))
        return files.read(f"{tmp_path}/a.csv,field=v,where=Datum:*", like=like).values[0].tolist()

    with warnings.catch_warnings(action="error", category=RasterSARWarning):
        assert read("NAD27", "WGS 84", "NAD83", "EPSG:4267") == [0, 1001, 0, 110]
        assert read("NAD 27") == [0, 1, 0, 0]
        assert read("01.05.2021", "02.05.2021") == [0, 0, 0, 11]
    with pytest.warns(RasterSARWarning, match="the column Datum has UNKNOWN"):
        assert read("UNKNOWN") == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("above", "header", "shift"),
    [
        ("Coordinates are those of the lower left corner of each cell", "lon;lat", (-1, -1)),
        ("# lat and lon: NW corner of a pixel, not its centre", "lon;lat", (-1, 1)),
        ("Positions: bottom-left of the grid cells", "lon;lat", (-1, -1)),
        ("Coordinates are cell centres, not the lower left corner", "lon;lat", (0, 0)),
        ("Cell size 0.5, lower left corner: 10 46", "lon;lat", (0, 0)),
        ("Rain in south-west Germany, by grid cell", "lon;lat", (0, 0)),
        ("", "lon_min;lat_min", (-1, -1)),
        ("", "Upper left longitude;Upper left latitude", (-1, 1)),
    ],
)
def test_corners_of_cells_are_moved_to_their_centres(tmp_path, above, header, shift):
    rows = [
        f"{x + shift[0] / 4};{y + shift[1] / 4};{files.FIELD[i, j]}"
        for i, y in enumerate(files.LAT)
        for j, x in enumerate(files.LON)
    ]
    (path := tmp_path / "a.txt").write_text("\n".join([above, f"{header};v", *rows]))
    with warnings.catch_warnings(action="error", category=RasterSARWarning):
        files.assert_reads_as(str(path))
    files.assert_reads_as(f"{path},field=v", like=files.tiff(tmp_path / "a.tif"))


@pytest.mark.parametrize(
    "header",
    ["Lon (min),Lon (max),Lat (min),Lat (max)", "west,east,south,north", "xmin,xmax,ymin,ymax"],
)
def test_cells_by_their_edges(tmp_path, header):
    rows = [
        f"{x - 0.25},{x + 0.25},{y - 0.25},{y + 0.25},{files.FIELD[i, j]}"
        for i, y in enumerate(files.LAT)
        for j, x in enumerate(files.LON)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join([f"{header},v", *rows]))
    files.assert_reads_as(str(path))


@pytest.mark.parametrize(
    "title", ["Rain by longitude, latitude, month", "lon, lat, and rain", "Columns: lat, lon, rain"]
)
def test_a_title_that_names_coordinates_is_no_header(on_grid, title):
    assert on_grid([title, "lat,lon,v", "41.1,6.1,12"]) == ({(6, 41): 12}, "")
