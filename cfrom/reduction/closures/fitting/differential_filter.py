"""Closures on the ROM differential filter F = (I + radius^2 Phi' K Phi)^-1.

A setting that is not given is searched for, on the training snapshots.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.reduction.closures.fitting.ansatz import linear_terms
from cfrom.reduction.closures.fitting.least_squares import fit
from cfrom.reduction.closures.fitting.selection import search
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom


class _Filter:
    def __init__(self, rom: Rom, data: Training) -> None:
        self._inputs = data.inputs
        stiffness = -rom._rates.viscous[:, data.inputs :]
        self.squares, self._vectors = np.linalg.eigh((stiffness + stiffness.T) / 2)
        if not self.squares[-1] > 0:
            raise InputError("The differential filter needs an equation with a stiffness matrix.")
        self.squares = np.maximum(self.squares, 0)

    def __call__(self, radius: float) -> Array:
        return self._vectors / (1 + radius**2 * self.squares) @ self._vectors.T

    def on_z(self, matrix: Array) -> Array:
        """The same map for z = (1, s, a). The offset and the lifts are not filtered."""
        return block_diag(np.eye(self._inputs), matrix)

    def radii(self, given: float | None, low: float, high: float) -> tuple[float, float]:
        """From `low` to `high` times the finest length in the modes, unless one is given."""
        finest = float(self.squares[-1] ** -0.5)
        return _range(given, low * finest, high * finest)


def _range(given: float | None, low: float, high: float) -> tuple[float, float]:
    return (low, high) if given is None else (given, given)


def leray(rom: Rom, data: Training, *, radius: float | None = None) -> Rom:
    """The filtered field does the convecting: B(F a, a)."""
    smooth, rates = _Filter(rom, data), rom._rates

    def build(radius: float) -> Rom:
        quadratic = smooth.on_z(smooth(radius)) @ rates.quadratic
        return rom._closed(replace(rates, quadratic=quadratic), radius=radius)

    return search(data, build, [smooth.radii(radius, 0.01, 100)])


def evolve_filter(
    rom: Rom, data: Training, *, radius: float | None = None, step: float | None = None
) -> Rom:
    """a <- F (a + step a'), as the ODE a' <- F a' + (F - I) a / step that Euler turns into it.

    Only radius^2 / step matters for a short step, so `step` is by default a short one.
    """
    smooth, size = _Filter(rom, data), data.z.shape[1]
    length = 1e-3 / data.pace if step is None else step

    def build(radius: float) -> Rom:
        matrix = smooth(radius)
        rates = rom._rates.mapped(matrix, np.eye(size))
        rates.linear[:, data.inputs :] += (matrix - np.eye(rom.rank)) / length
        return rom._closed(rates, radius=radius, step=length)

    unit = (length * data.pace) ** 0.5
    return search(data, build, [smooth.radii(radius, 0.01 * unit, 10 * unit)])


def deconvolution(
    rom: Rom, data: Training, *, radius: float | None = None, strength: float | None = None
) -> Rom:
    """The filtered state w evolves with F B(D w, D w), where D = (F + strength I)^-1."""
    smooth, rates = _Filter(rom, data), rom._rates

    def build(radius: float, strength: float) -> Rom:
        matrix = smooth(radius)
        sharpen = smooth.on_z(np.linalg.inv(matrix + strength * np.eye(rom.rank)))
        linear = np.c_[matrix @ rates.linear[:, :1], rates.linear[:, 1:]]
        filtered = Polynomial(linear, rates.viscous, rates.mapped(matrix, sharpen).quadratic)
        return replace(rom._closed(filtered, radius=radius, strength=strength), _entry=matrix)

    return search(data, build, [smooth.radii(radius, 0.02, 20), _range(strength, 1e-4, 1)])


def differential(rom: Rom, data: Training, *, radius: float | None = None) -> Rom:
    """The CF-ROM for w = F a, whose stress is F Phi' F(u_m) less the Galerkin rates at w.

    It is written for a = F^-1 w, so that its fields are the unfiltered ones.
    """
    smooth, terms = _Filter(rom, data), linear_terms(data)
    exact = rom._rates(data.z, data.viscosities) + data.stress[:, : rom.rank]

    def build(radius: float) -> Rom:
        matrix = smooth(radius)
        rates = rom._rates.mapped(np.linalg.inv(matrix), smooth.on_z(matrix))
        rates.linear[:] = rom._rates.linear
        stress = exact - rates(data.z, data.viscosities)
        return rom._closed(rates.plus(fit(data, terms, stress)), radius=radius)

    return search(data, build, [smooth.radii(radius, 0.02, 5)])
