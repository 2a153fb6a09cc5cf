"""The closures that are built on the differential filter F."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.reduction.closures.fitting.ansatz import least_squares, linear_terms
from cfrom.reduction.closures.fitting.selection import search, search_range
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
        """The radii from `low` to `high` times the modes' finest length, unless one is `given`."""
        finest = float(self._squares[-1] ** -0.5)
        return search_range(given, low * finest, high * finest)


def differential(rom: ReducedModel, data: Training, *, radius: float | None = None) -> ReducedModel:
    """The CF-ROM for w = F a. Its stress is F times the exact rates, less the Galerkin ones at w.

    It is written for a = F^-1 w, so that its fields are the unfiltered ones.
    """
    smooth, terms = DifferentialFilter(rom, data), linear_terms(data)
    exact = rom.rates(data.z) + data.stress

    def build(radius: float) -> ReducedModel:
        matrix = smooth(radius)
        rates = rom.rates.mapped(np.linalg.inv(matrix).astype(float), smooth.on_z(matrix))
        rates.linear[:] = rom.rates.linear
        stress = exact - rates(data.z)
        return rom.with_rates(rates.plus(least_squares(data, terms, stress)), radius=radius)

    return search(data, build, [smooth.radii(radius, 0.02, 5)])


def leray(rom: ReducedModel, data: Training, *, radius: float | None = None) -> ReducedModel:
    """The Leray ROM, in which the filtered field does the convecting: B(F a, a)."""
    smooth, rates = DifferentialFilter(rom, data), rom.rates

    def build(radius: float) -> ReducedModel:
        quadratic = smooth.on_z(smooth(radius)) @ rates.quadratic
        return rom.with_rates(replace(rates, quadratic=quadratic), radius=radius)

    return search(data, build, [smooth.radii(radius, 0.01, 100)])


def evolve_filter(
    rom: ReducedModel, data: Training, *, radius: float | None = None, step: float | None = None
) -> ReducedModel:
    """a <- F (a + step a'), as the ODE a' <- F a' + (F - I) a / step that Euler turns into it.

    Only radius^2 / step matters for a short step, so `step` is by default a short one.
    """
    smooth, size = DifferentialFilter(rom, data), data.z.shape[1]
    length = 1e-3 / data.frequency if step is None else step

    def build(radius: float) -> ReducedModel:
        matrix = smooth(radius)
        rates = rom.rates.mapped(matrix, np.eye(size))
        rates.linear[:, data.inputs :] += (matrix - np.eye(rom.rank)) / length
        return rom.with_rates(rates, radius=radius, step=length)

    unit = (length * data.frequency) ** 0.5
    return search(data, build, [smooth.radii(radius, 0.01 * unit, 10 * unit)])


def deconvolution(
    rom: ReducedModel, data: Training, *, radius: float | None = None, strength: float | None = None
) -> ReducedModel:
    """Approximate deconvolution: w evolves with F B(D w, D w), for D = (F + strength I)^-1."""
    smooth, rates = DifferentialFilter(rom, data), rom.rates

    def build(radius: float, strength: float) -> ReducedModel:
        matrix = smooth(radius)
        sharpen = smooth.on_z(np.linalg.inv(matrix + strength * np.eye(rom.rank)).astype(float))
        linear = np.c_[matrix @ rates.linear[:, :1], rates.linear[:, 1:]]
        # A coefficient times a linear term is no convection, so it is not filtered.
        convection = rates.mapped(matrix, sharpen).quadratic
        quadratic = np.where(rom.space.spatial[:, None], convection, rates.quadratic)
        filtered = replace(rates, linear=linear, quadratic=quadratic)
        return replace(
            rom.with_rates(filtered, radius=radius, strength=strength), initial_filter=matrix
        )

    return search(data, build, [smooth.radii(radius, 0.02, 20), search_range(strength, 1e-4, 1)])
