"""The CF-ROMs: closures that are fitted to the subfilter stress by least squares."""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import unknown
from cfrom.reduction.closures.fitting.ansatz import linear_terms, quadratic_terms, viscous_terms
from cfrom.reduction.closures.fitting.selection import simplest_good
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.rom import Rom

STRENGTHS = tuple(10.0 ** (-k / 2) for k in range(-2, 17))
_FILTERS = {
    "tikhonov": lambda sizes, strength: sizes**2 / (sizes**2 + strength**2),
    "truncated-svd": lambda sizes, strength: sizes > strength,
}


def check_regularization(name: str, value: str) -> None:
    if value not in _FILTERS:
        raise unknown(name, value, _FILTERS)


def fit(data: Training, terms: Array, target: Array, ridge: float = 0.0) -> Array:
    """Weights for `Polynomial.plus`, from the SVD of the terms' values at the snapshots."""
    left, sizes, right = np.linalg.svd(data.features @ terms.T, full_matrices=False)
    damping = (ridge * data.size) ** 2 * len(left)
    inverse = np.divide(sizes, sizes**2 + damping, out=0 * sizes, where=sizes > 1e-11 * sizes[0])
    return (target.T @ left * inverse) @ right @ terms


def linear(rom: Rom, data: Training) -> Rom:
    """G ~ c + A a, with the constant only where there is an offset."""
    return rom._closed(rom._rates.plus(fit(data, linear_terms(data), data.stress[:, : rom.rank])))


def quadratic(
    rom: Rom, data: Training, *, regularization: str = "tikhonov", strength: float | None = None
) -> Rom:
    """G ~ c + A a + B(a, a). Only B is regularised, so a large strength gives the linear fit."""
    start, (terms, sizes) = linear(rom, data)._rates, quadratic_terms(data, 1e-11)
    # These terms are orthogonal over the data, to each other and to the linear ones.
    weights = data.stress[:, : rom.rank].T @ (data.features @ terms.T)
    weights /= len(data.z) * (data.size * sizes) ** 2

    def build(value: float) -> Rom:
        rates = start.plus(weights * _FILTERS[regularization](sizes, value) @ terms)
        return rom._closed(rates, regularization=regularization, strength=value)

    if strength is not None:
        return build(strength)
    return simplest_good(data, map(build, STRENGTHS))[0]


def with_outputs(rom: Rom, data: Training) -> Rom:
    """The same ROM, with the stress in its forces fitted too.

    The ridge is the one that best predicts each snapshot's stress from all the others.
    """
    if not rom._names:
        return rom
    terms = np.r_[linear_terms(data), viscous_terms(data)]
    terms = np.r_[terms, quadratic_terms(data, 0.01)[0][: min(rom.rank, len(data.z) // 8)]]
    left, sizes, _ = np.linalg.svd(data.features @ terms.T, full_matrices=False)

    def left_out(target: Array, ridge: float) -> float:
        kept = left * sizes**2 / (sizes**2 + (ridge * data.size) ** 2 * len(left))
        leverage = np.sum(kept * left, axis=1)
        return float(np.sum(((target - kept @ (left.T @ target)) / (1 + 1e-9 - leverage)) ** 2))

    weights = [
        fit(data, terms, target, min(STRENGTHS[:9], key=lambda ridge: left_out(target, ridge)))
        for target in data.output_stress.T
    ]
    return replace(rom, _outputs=rom._outputs.plus(np.array(weights)))
