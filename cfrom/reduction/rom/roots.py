"""A steady ROM's state, and the estimate of its error.

The estimate has two orthogonal parts. The first is the distance to the state of the wide ROM, which
has all the modes of the training runs. The second is the wide ROM's own error, which is judged by
its residual. `wide.py` measures how much error a unit of residual makes. Over a family of
shapes, a map of the errors at left-out runs takes the residual's place.
"""

import math
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.dynamics.newton import root
from cfrom.reduction.rom.model import ReducedModel, WideRom


class Condition(NamedTuple):
    """What a steady state is wanted for.

    `loads` has the loads on the wide ROM's modes, on its outputs and on its residual's tests. `run`
    is the number of the training run to set out from.
    """

    inputs: Array
    loads: Array
    run: int


def steady_state(rom: ReducedModel, condition: Condition) -> Array | None:
    """The coordinates (inputs + rank,), or None if Newton's method finds none."""
    run = rom.space.runs[condition.run]
    assert run.path is not None
    return root(
        rom.dynamics, run.path[0], condition.inputs, condition.loads[: rom.rank], rom.magnitude
    )


def residual_norm(wide: ReducedModel, z: Array, condition: Condition) -> float:
    """The error that the residual would make if diffusion alone held it back."""
    values = wide.estimate.residual.symmetric.dot(z).dot(z)
    values += condition.loads[len(condition.loads) - len(values) :]
    return float(values @ values) ** 0.5


def expected_error(
    wide: WideRom, z: Array, condition: Condition, point: Array, same: bool
) -> tuple[float, Array | None]:
    """The expected error of `z`, and the wide ROM's root, which is `z` if they are the `same`.

    The `point` has the parameters, as the coverage does.
    """
    rom, first = wide.rom, len(condition.inputs)
    if (better := z if same else steady_state(rom, condition)) is None:
        return rom.estimate.fluctuation, None
    gaps = better.copy()
    gaps[: len(z)] -= z
    if wide.error_map:
        own = min(wide.error_map(point[None, wide.axes])[0], 10 * rom.estimate.fluctuation)
    else:
        offsets = rom.starts.initials - better[first:]
        nearness = 1 / (np.vecdot(offsets, offsets) + (1e-8 * rom.magnitude) ** 2)
        gain = math.exp(nearness @ wide.log_gains / nearness.sum())
        own = gain * residual_norm(rom, better, condition)
    return float(gaps @ gaps + own**2 + rom.estimate.floor**2) ** 0.5, better
