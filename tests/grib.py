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


def retemplated(
    plain, template, prefix=b"", member=None, end=None, suffix=b"", statistic=0, hours=24
):
    """A `message` in another product template. `end` is the year, month and day of a period's."""
    at = 16 + 21 + 72
    product = plain[at + 5 : at + 7] + _octets((2, template)) + plain[at + 9 : at + 11] + prefix
    product += plain[at + 11 : at + 34] + (b"" if member is None else bytes([3, member, 9]))
    product += suffix
    if end:
        product += _octets((2, end[0]), (1, end[1]), (1, end[2]), (3, 0), (1, 1), (4, 0))
        product += _octets((1, statistic), (1, 2), (1, 1), (4, hours), (1, 255), (4, 0))
    body = plain[16:at] + _section(4, product) + plain[at + 34 :]
    return plain[:8] + _octets((8, len(body) + 16)) + body


def edition_1(table, parameter):
    """ECMWF's, on the cells of `FIELD`, with the value 0 throughout."""
    product = _octets((3, 28), (1, table), (1, 98), (1, 1), (1, 255), (1, 0x80), (1, parameter))
    product += _octets((1, 1), (2, 0), (1, 20), (1, 1), (1, 1), (2, 0), (1, 1), (6, 0), (1, 21))
    ends = [(3, round(1000 * degrees)) for degrees in (LAT[0], LON[0], LAT[-1], LON[-1])]
    grid = _octets((3, 32), (1, 0), (1, 255), (1, 0), (2, len(LON)), (2, len(LAT)), *ends[:2])
    grid += _octets((1, 0x80), *ends[2:], (2, 500), (2, 500), (5, 0))
    data = _octets((3, 108), (1, 8), (6, 0), (1, 8), (97, 0))
    body = product + bytes(3) + grid + data + b"7777"
    return b"GRIB" + _octets((3, len(body) + 8), (1, 1)) + body


def grib(path, *messages):
    path.write_bytes(b"".join(messages))
    return str(path)
