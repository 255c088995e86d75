"""One covariate during the estimation: its columns, its prior, and its kernel so far."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.linalg import block_diag

from rastersar.core.arrays import Floats
from rastersar.covariance.vecchia import side_by_side
from rastersar.fitters.footprints.bases import Departure
from rastersar.fitters.footprints.design import Design
from rastersar.fitters.footprints.library import Library
from rastersar.fitters.footprints.posterior import KernelColumns
from rastersar.fitters.footprints.priors import ROUND, Prior, discrepancy_shapes, shapes_at
from rastersar.terms.ground import window_of
from rastersar.terms.kernels import Kernels
from rastersar.terms.plumes import plume_kernels

_BROAD_SHARE = 0.3  # Of an envelope, which then also covers where the fitted plumes do not go.
# A short round plume, a middling one and a broad one, as points of the prior's cube.
_ROUND_PLUMES = np.c_[[0.15, 0.5, 0.8], [0.35, 0.35, 0], np.zeros((3, 2)), [ROUND] * 3]


class Covariate:
    """Three vectors over the sample tell where its kernel may err.

    `envelope` is how much of its plumes lies on a cell, whatever their sign. `unknown_sd` is what
    its regional level adds where it has no values, and `unknown_variance` what its detail does.
    `plumes` is what its plumes add to a cell. With a `departure`, that is its layer.
    """

    def __init__(self, library: Library, departure: Departure | None, linked: bool) -> None:
        self.library, design = library, library.design
        self.window = window_of(design.ground, design.sample.reach)
        shapes = shapes_at(_ROUND_PLUMES, self.window.radius)
        self.round_kernels = plume_kernels(shapes, self.window, self.window.radius)
        self._take(design)
        unit = 1 / max(float(self.middling_plume.std()), 1e-4)
        self.prior = Prior(unit, unit, linked, design.sample.network is not None)
        self.kernel, self.envelope = np.zeros(self.window.cells.shape), unit * self._broad
        self.unknown_sd = design.guessed_share(self.round_kernels[1])
        self.unknown_variance, self.plumes = np.zeros((2, len(self.unknown_sd)))
        self.departure = departure

    def _take(self, design: Design) -> None:
        self.design, self.near = design, design.near()
        self.round_plumes = self.library.columns_at(_ROUND_PLUMES)
        self.middling_plume = self.round_plumes[:, 1]
        self._broad = design.envelope(self.round_kernels[2])

    def depart(self, departure: Departure, design: Design) -> None:
        """Go on with another layer, whose `design` this is."""
        self.library.redesign(design)
        self._take(design)
        self.departure, self.kernel = departure, departure.kernel

    @property
    def shifts(self) -> Floats:
        """Columns for a change of the kernel: its near field, round plumes, and its own plumes."""
        return np.asarray(side_by_side([self.near, self.round_plumes, self.plumes[:, None]], float))

    @property
    def shift_root(self) -> Floats:
        """A root of the prior covariance of their coefficients."""
        plumes = self.prior.plume_sds[1] * np.eye(self.round_plumes.shape[1])
        return np.asarray(
            block_diag(self.prior.centre_sd, self.prior.outer_cells[-1][0], plumes, 1)
        )

    def kernels(self, columns: KernelColumns, coefficients: Floats) -> Kernels:
        """One for each row of a regression's `coefficients`."""
        reach, near = self.window.radius, coefficients[:, np.r_[columns.centre, columns.outer]]
        shapes = np.r_[self.library.shapes, discrepancy_shapes(reach)[: len(columns.discrepancy)]]
        amplitudes = coefficients[:, np.r_[columns.plumes, columns.discrepancy]]
        return Kernels(near, amplitudes, shapes, reach)[:]

    def move_to(self, columns: KernelColumns, coefficients: Floats) -> tuple[Floats, Floats]:
        """Take one row as the kernel. Returns what its near field and its plumes add to a cell."""
        own, amplitudes = self.kernels(columns, coefficients[None]), coefficients[columns.plumes]
        near, far = abs(own.near.sum()), np.abs(amplitudes).sum()
        parts = self.near @ own.near[0], self.library.added_by(amplitudes)
        self.prior = replace(self.prior, size=max(far, near))
        self.kernel = own.values(self.window)[0]
        shares = np.abs(self.kernel - self.window.with_near(own.near[0]))
        shares += near * (self.window.cells == 0)
        shares /= shares.sum()
        fitted = self.design.envelope(ndimage.gaussian_filter(shares, 1))
        self.envelope = far * ((1 - _BROAD_SHARE) * fitted + _BROAD_SHARE * self._broad)
        guessed = self.design.guessed_share(shares)
        self.unknown_sd = guessed * (near + far) / self.prior.unit
        self.unknown_variance = guessed**2 * np.add(*parts).var()
        self.plumes = parts[1]
        if self.departure:
            moves = coefficients[columns.departure] - self.departure.variates
            return parts[0] + self.departure.columns @ moves, parts[1]
        return parts
