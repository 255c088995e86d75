"""GRIB2 messages, packed by hand from the WMO's tables."""

import numpy as np

from tests.files import LAT, LON


def _octets(*pairs):
    """Each pair is a count of octets and a number. GRIB keeps the sign in the first bit."""
    return b"".join((abs(n) + (n < 0) * 2 ** (8 * size - 1)).to_bytes(size) for size, n in pairs)


def _section(number, content):
    return _octets((4, len(content) + 5), (1, number)) + content


def message(values, lat=LAT, lon=LON, kind=(0, 0), hour=0, hpa=None, scan=0, template=0):
    """`values` are north-up with two decimals, and NaN where missing. `kind` (0, 0) is in K."""
    down, across = -1 if scan & 0x40 else 1, -1 if scan & 0x80 else 1
    lat, lon, stored = lat[::down], lon[::across], values[::down, ::across]
    stored = (stored.T if scan & 0x20 else stored).copy()
    if scan & 0x10:
        stored[1::2] = stored[1::2, ::-1].copy()
    ends = [(4, round(1e6 * v)) for v in (lat[0], lon[0] % 360, lat[-1], lon[-1] % 360)]
    steps = round(abs(lon[1] - lon[0]) * 1e6), round(abs(lat[1] - lat[0]) * 1e6)
    grid = _octets((1, 0), (4, values.size), (2, 0), (2, template), (1, 6), (15, 0))
    grid += _octets((4, len(lon)), (4, len(lat)), (8, 0), *ends[:2], (1, 48), *ends[2:])
    grid += _octets((4, steps[0]), (4, len(lat) // 2 if template == 40 else steps[1]), (1, scan))
    surface = [(1, 100), (1, 0), (4, 100 * hpa)] if hpa else [(1, 1), (5, 0)]
    product = _octets((4, 0), (1, kind[0]), (1, kind[1]), (6, 0), (1, 1), (4, hour), *surface)
    there = ~np.isnan(stored.ravel())
    bitmap = b"\xff" if there.all() else b"\0" + np.packbits(there).tobytes()
    data = np.round(100 * stored.ravel()[there]).astype(">u4").view("u1").reshape(-1, 4)[:, 1:]
    sections = {
        1: _octets((2, 7), (2, 0), (1, 2), (2, 0), (2, 2020), (1, 1), (1, 1), (5, 0)),
        3: grid,
        4: product + b"\xff" * 6,
        5: _octets((4, len(data)), (2, 0), (6, 0), (2, 2), (1, 24), (1, 0)),
        6: bitmap,
        7: data.tobytes(),
    }
    body = b"".join(_section(*pair) for pair in sections.items()) + b"7777"
    return b"GRIB" + _octets((3, 0), (1, 2), (8, len(body) + 16)) + body


def grib(path, *messages):
    path.write_bytes(b"".join(messages))
    return str(path)
