"""The ROM differential filter, which several closures are built on."""

import numpy as np
from scipy import linalg, sparse

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.reduction.closures.fitting.selection import search_range
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


class DifferentialFilter:
    """Called with a radius, it gives F = (I + radius^2 Phi' K Phi)^-1, of shape (rank, rank)."""

    def __init__(self, rom: ReducedModel, data: Training) -> None:
        self._inputs = data.inputs
        fields, modes, tests = rom.model.fields, rom.space.modes, rom.space.tests
        laplacian = sparse.block_diag([field.stiffness for field, _ in fields], format="csr")
        stiffness = fields.total(tests @ (laplacian @ modes.T))
        self._squares, self._vectors = np.linalg.eigh((stiffness + stiffness.T) / 2)
        if not self._squares[-1] > 0:
            raise InputError("The differential filter needs an equation with a stiffness matrix.")
        self._squares = np.maximum(self._squares, 0)

    def __call__(self, radius: float) -> Array:
        return self._vectors / (1 + radius**2 * self._squares) @ self._vectors.T

    def on_z(self, matrix: Array) -> Array:
        """The `matrix` as a map of the whole z, which leaves the inputs as they are."""
        return linalg.block_diag(np.eye(self._inputs), matrix)

    def radii(self, given: float | None, low: float, high: float) -> tuple[float, float]:
        """From `low` to `high` times the finest length in the modes, unless one is given."""
        finest = float(self._squares[-1] ** -0.5)
        return search_range(given, low * finest, high * finest)
