"""The Leray ROM, on the differential filter F."""

from dataclasses import replace

from cfrom.reduction.closures.fitting.differential_filter import DifferentialFilter
from cfrom.reduction.closures.fitting.selection import search
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel


def leray(rom: ReducedModel, data: Training, *, radius: float | None = None) -> ReducedModel:
    """The filtered field does the convecting: B(F a, a)."""
    smooth, rates = DifferentialFilter(rom, data), rom.rates

    def build(radius: float) -> ReducedModel:
        quadratic = smooth.on_z(smooth(radius)) @ rates.quadratic
        return rom.with_rates(replace(rates, quadratic=quadratic), radius=radius)

    return search(data, build, [smooth.radii(radius, 0.01, 100)])
