"""From a file's coordinates and attributes to a regular grid and its CRS. Start at `axes.py`."""
