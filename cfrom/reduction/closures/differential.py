"""The CF-ROM with the differential filter F in the place of the projection."""

import numpy as np

from cfrom.reduction.closures.fitting.ansatz import linear_terms
from cfrom.reduction.closures.fitting.differential_filter import DifferentialFilter
from cfrom.reduction.closures.fitting.least_squares import least_squares
from cfrom.reduction.closures.fitting.selection import search
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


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
