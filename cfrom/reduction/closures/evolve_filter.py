"""The evolve-then-filter ROM, on the differential filter F."""

import numpy as np

from cfrom.reduction.closures.fitting.differential_filter import DifferentialFilter
from cfrom.reduction.closures.fitting.selection import search
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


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
