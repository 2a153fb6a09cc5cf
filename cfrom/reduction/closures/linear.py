"""The paper's CF-ROM."""

from cfrom.reduction.closures.fitting.ansatz import linear_terms
from cfrom.reduction.closures.fitting.least_squares import least_squares
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


def linear(rom: ReducedModel, data: Training) -> ReducedModel:
    """Add the least-squares fit G ~ c + A a. The constant is there only with an offset."""
    return rom.with_rates(rom.rates.plus(least_squares(data, linear_terms(data), data.stress)))
