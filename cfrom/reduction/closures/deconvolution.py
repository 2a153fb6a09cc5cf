"""The approximate deconvolution ROM, on the differential filter F."""

from dataclasses import replace

import numpy as np

from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.differential_filter import DifferentialFilter
from cfrom.reduction.closures.fitting.selection import search, search_range
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


def deconvolution(
    rom: ReducedModel, data: Training, *, radius: float | None = None, strength: float | None = None
) -> ReducedModel:
    """The filtered state w evolves with F B(D w, D w), where D = (F + strength I)^-1."""
    smooth, rates = DifferentialFilter(rom, data), rom.rates

    def build(radius: float, strength: float) -> ReducedModel:
        matrix = smooth(radius)
        sharpen = smooth.on_z(np.linalg.inv(matrix + strength * np.eye(rom.rank)).astype(float))
        linear = np.c_[matrix @ rates.linear[:, :1], rates.linear[:, 1:]]
        # A coefficient times a linear term is no convection, so it is not filtered.
        convection = rates.mapped(matrix, sharpen).quadratic
        filtered = Polynomial(
            linear, np.where(rom.space.spatial[:, None], convection, rates.quadratic)
        )
        return replace(
            rom.with_rates(filtered, radius=radius, strength=strength), initial_filter=matrix
        )

    return search(data, build, [smooth.radii(radius, 0.02, 20), search_range(strength, 1e-4, 1)])
