import numpy as np
from scipy import signal

from rastersar.core.patches import Box, Patch
from rastersar.terms.convolution import Convolver, KernelOperator, convolved_alike
from rastersar.terms.sources import extrapolated


def test_planes_that_share_the_kernels_are_each_convolved():
    rng = np.random.default_rng(0)
    planes, kernels = rng.normal(size=(3, 30, 41)), rng.normal(size=(2, 9, 9))
    found = list(convolved_alike([Convolver(plane, 4) for plane in planes], kernels))
    expected = [[signal.convolve2d(p, kernel, "valid") for kernel in kernels] for p in planes]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_kernels_with_the_same_tails_are_split_and_restored():
    rng = np.random.default_rng(0)
    kernels = np.tensordot(rng.normal(size=(12, 2)), rng.random((2, 33, 33)), 1)
    kernels[:, 12:21, 12:21] += rng.normal(size=(12, 9, 9))
    parts, weights = KernelOperator(kernels.astype("f4"), np.ones(5)).split()
    assert [(len(part), part.reach) for part in parts] == [(12, 4), (2, 16)]
    patch = Patch(rng.normal(size=(5, 6)), Box.of((5, 6)))
    boxes = [patch.box.grown(part.reach) for part in parts]
    fields = [
        Patch(field, box).on(boxes[1])
        for part, box in zip(parts, boxes, strict=True)
        for field in part.convolved(patch, box, False)
    ]
    expected = [signal.convolve2d(patch.values, kernel) for kernel in kernels]
    np.testing.assert_allclose(np.tensordot(weights, fields, 1), expected, atol=1e-4)


def test_kernels_with_tails_of_their_own_stay_whole():
    whole = KernelOperator(np.random.default_rng(0).random((12, 33, 33)), np.ones(5))
    assert whole.split()[0] == [whole]


def test_planes_are_carried_on_together_as_each_is_alone():
    planes = np.random.default_rng(0).normal(size=(3, 13, 18))
    planes[:, 9:] = planes[:, :4, :5] = np.nan
    means, fading = np.array([0.0, 1, -2]), np.array([0.9, 0.8, 0.5, 0.2, 0])
    alone = [extrapolated(*pair, fading) for pair in zip(planes, means, strict=True)]
    np.testing.assert_allclose(extrapolated(planes, means[:, None, None], fading), alone)
