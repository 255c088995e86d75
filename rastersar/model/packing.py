"""Arrays in model.json: float32 unless said otherwise, deflated, in base 64."""

import base64
import zlib

import numpy as np

from rastersar.core.arrays import Floats


def packed(values: Floats, kind: str = "<f4") -> str:
    return base64.b64encode(zlib.compress(values.astype(kind).tobytes())).decode()


def unpacked(text: str, shape: tuple[int, ...], kind: str = "<f4") -> Floats:
    size = np.dtype(kind).itemsize * (int(np.prod(shape)) + 1)
    content = zlib.decompressobj().decompress(base64.b64decode(text), size)
    return np.asarray(np.frombuffer(content, kind).reshape(shape), float).copy()
