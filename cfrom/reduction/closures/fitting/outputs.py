"""The closure of a ROM's outputs, such as its forces."""

from dataclasses import replace
from functools import partial

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.closures.fitting.ansatz import (
    STRENGTHS,
    least_squares,
    linear_terms,
    parametric_terms,
    quadratic_terms,
)
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.rom.model import ReducedModel

_USELESS = 10.0  # times an output's own size: no fit would cancel a stress that is larger


def close_outputs(rom: ReducedModel, data: Training) -> ReducedModel:
    """The ROM with the stress in its outputs fitted too.

    The ridge is the one that best predicts each snapshot's stress from all the others. An output
    that the model can't give, as an imported wall gradient with no diffusion, is fitted whole.
    """
    if not rom.output_names:
        return rom
    terms = np.r_[linear_terms(data), parametric_terms(data)]
    terms = np.r_[terms, quadratic_terms(data, 0.01)[0][: min(rom.rank, len(data.z) // 8)]]
    left, sizes, _ = np.linalg.svd(data.features @ terms.T, full_matrices=False)

    def left_out(target: Array, ridge: float) -> float:
        kept = left * sizes**2 / (sizes**2 + (ridge * data.size) ** 2 * len(left))
        leverage = np.sum(kept * left, axis=1)
        return float(np.sum(((target - kept @ (left.T @ target)) / (1 + 1e-9 - leverage)) ** 2))

    stress, own = data.output_stress, rom.outputs(data.z)
    useful = np.linalg.norm(stress, axis=0) <= _USELESS * np.linalg.norm(stress + own, axis=0)
    outputs = rom.outputs
    if not useful.all():
        outputs = outputs.mapped(np.diag(1.0 * useful), np.eye(data.z.shape[1]))
    targets = (stress + own * ~useful).T
    # Between the runs of a sweep the coefficients are off by about the floor, which no snapshot
    # shows. A weaker ridge would learn the runs by heart, and magnify that error.
    least = data.floor / data.size * (len(data.runs) > 1)
    ridges = [max(least, min(STRENGTHS[:9], key=partial(left_out, own))) for own in targets]
    weights = [least_squares(data, terms, *pair) for pair in zip(targets, ridges, strict=True)]
    return replace(rom, outputs=outputs.plus(np.array(weights)))
