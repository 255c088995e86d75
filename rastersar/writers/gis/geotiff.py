"""Cloud-optimised GeoTIFFs, written band of rows by band of rows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio._err import CPLE_BaseError
from rasterio.windows import Window

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.runtime.parallel import MOST_AT_ONCE, workers
from rastersar.version import __version__
from rastersar.writers.sheets import Sheet

_CACHE_BYTES = 128 * 2**20  # GDAL would take a twentieth of the machine's memory.
_DEFLATED = {"compress": "DEFLATE", "level": 1, "predictor": "YES"}
_SERIES = {
    "interleave": "band",
    "compress": "deflate",
    "zlevel": 1,
    "predictor": 3,
    "bigtiff": "IF_SAFER",
}


class GeoTiff:
    """GDAL makes a COG only as a copy, so the rows go to a plain file first.

    With a band a date it is no COG, whose tiles would hold all dates at once.
    """

    def __init__(self, sheet: Sheet, folder: Path, tags: Mapping[str, str]) -> None:
        self.sheet, self.path = sheet, folder / f"{sheet.stem}.tif"
        self.plain = folder / f"{sheet.stem}.plain"
        self.path.parent.mkdir(exist_ok=True)
        grid = sheet.grid
        self.file = rasterio.open(
            self.plain,
            "w",
            driver="GTiff",
            height=grid.rows,
            width=grid.columns,
            count=len(sheet.dates or [0]),
            dtype=sheet.dtype,
            crs=grid.crs.to_wkt(),
            transform=grid.transform,
            nodata=np.nan,
            **(_SERIES if sheet.dates else {}),
        )
        own = {
            key: sheet.attrs[key]
            for key in (*metadata.STORED, metadata.DOUBTS)
            if key in sheet.attrs
        }
        self.file.update_tags(**software_tags(), **tags)
        if sheet.dates:
            self.file.update_tags(calendar=sheet.dates.calendar)
            for band, date in enumerate(sheet.dates.labels, 1):
                self.file.update_tags(band, **own, time=date)
                self.file.set_band_description(band, date)
                self.file.set_band_unit(band, sheet.units)
            return
        self.file.update_tags(1, **own, **_statistics(sheet))
        # QGIS shows a band's description, but not its units.
        units = f" ({sheet.shown_units})" if sheet.shown_units else ""
        self.file.set_band_description(1, sheet.title + units)
        self.file.set_band_unit(1, sheet.units)

    def write(self, values: Floats, rows: range, date: int) -> None:
        window = Window(0, rows.start, values.shape[1], len(rows))
        self.file.write(values.astype(self.sheet.dtype), date + 1, window=window)

    def close(self) -> None:
        self.file.close()

    def finish(self) -> None:
        if self.sheet.dates:
            self.plain.rename(self.path)
        else:
            self._optimise()
        # GDAL keeps a CRS beside the file if GeoTIFF's keys cannot hold it.
        if (sidecar := Path(f"{self.plain}.aux.xml")).exists():
            sidecar.replace(f"{self.path}.aux.xml")
        # GDAL only logs some failures to write, such as a disk that fills as a file closes.
        with rasterio.open(self.path) as file:
            windows = [None] if self.sheet.dates else [w for _, w in file.block_windows(1)]
            blocks = (file.read(band, window=w) for band in file.indexes for w in windows)
            if sum(np.count_nonzero(~np.isnan(b)) for b in blocks) != self.sheet.survey.count:
                raise OSError(f"{self.path.name} came out incomplete")

    def _optimise(self) -> None:
        rasterio.shutil.copy(
            self.plain,
            self.path,
            driver="COG",
            overview_resampling="MODE" if metadata.CLASSES in self.sheet.attrs else "AVERAGE",
            bigtiff="IF_SAFER",
            num_threads=workers(None, MOST_AT_ONCE),
            **(_DEFLATED if self.sheet.compressible else {"compress": "NONE"}),
        )
        self.plain.unlink()


def software_tags() -> dict[str, str]:
    return {"TIFFTAG_SOFTWARE": f"rastersar {__version__}"}


@contextmanager
def gdal_writing() -> Iterator[None]:
    """Bounds GDAL's memory, and reports its failures as those of a file."""
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
            yield
    except CPLE_BaseError as error:
        raise OSError(str(error)) from error


def _statistics(sheet: Sheet) -> dict[str, float]:
    survey = sheet.survey
    if not survey.count:
        return {}
    low, high = np.array([survey.low, survey.high], sheet.dtype).tolist()
    return {
        "STATISTICS_MINIMUM": low,
        "STATISTICS_MAXIMUM": high,
        "STATISTICS_MEAN": survey.mean,
        "STATISTICS_STDDEV": survey.sd,
        "STATISTICS_VALID_PERCENT": 100 * survey.count / sheet.grid.rows / sheet.grid.columns,
    }
