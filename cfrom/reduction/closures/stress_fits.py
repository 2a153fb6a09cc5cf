"""The CF-ROM of the paper, with a linear or a quadratic fit to the subfilter stress."""

from collections.abc import Callable

from cfrom.core.errors import unknown
from cfrom.reduction.closures.fitting.ansatz import (
    STRENGTHS,
    least_squares,
    linear_terms,
    quadratic_terms,
)
from cfrom.reduction.closures.fitting.selection import simplest_good
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel

# The share of each singular direction that a regularisation keeps.
_FILTERS = {
    "tikhonov": lambda sizes, strength: sizes**2 / (sizes**2 + strength**2),
    "truncated-svd": lambda sizes, strength: sizes > strength,
}


def linear(rom: ReducedModel, data: Training) -> ReducedModel:
    """Add the least-squares fit G ~ c + A a. The constant is there only with an offset."""
    return rom.with_rates(rom.rates.plus(least_squares(data, linear_terms(data), data.stress)))


def check_regularization(name: str, value: str) -> None:
    if value not in _FILTERS:
        raise unknown(name, value, _FILTERS)


def quadratic(
    rom: ReducedModel,
    data: Training,
    *,
    regularization: str = "tikhonov",
    strength: float | None = None,
) -> ReducedModel:
    """G ~ c + A a + B(a, a). Only B is regularised, so a large strength gives the linear fit."""
    build = quadratic_fits(rom, data, regularization)
    if strength is not None:
        return build(strength)
    return simplest_good(data, map(build, STRENGTHS))[0]


def quadratic_fits(
    rom: ReducedModel, data: Training, regularization: str = "tikhonov"
) -> Callable[[float], ReducedModel]:
    """A function that gives the fit for any strength, from one decomposition of the data."""
    start, (terms, sizes) = linear(rom, data).rates, quadratic_terms(data, 1e-11)
    # These terms are orthogonal over the data, to each other and to the linear ones.
    weights = data.stress.T @ (data.features @ terms.T)
    weights /= len(data.z) * (data.size * sizes) ** 2

    def build(value: float) -> ReducedModel:
        rates = start.plus(weights * _FILTERS[regularization](sizes, value) @ terms)
        return rom.with_rates(rates, regularization=regularization, strength=value)

    return build
