"""The HDF5 library under NetCDF is not safe to call from two threads, readers or writers."""

from typing import Any


def netcdf_lock() -> Any:
    """xarray's own, so that its lazy layers and ours wait for each other. It is not reentrant."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK
