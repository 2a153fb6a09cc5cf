"""One run of a ROM, from arrays to arrays."""

from dataclasses import dataclass

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.reduction.rom import integrators
from cfrom.reduction.rom.inputs import Inputs
from cfrom.reduction.rom.model import ReducedModel

BLOW_UP = 1e4  # times the size of the training data, at which a run has diverged


@dataclass(frozen=True)
class Trajectory:
    """The coordinates (k, n) at the times that were reached, and the steps that it took."""

    path: Array
    complete: bool
    steps: int


@dataclass(frozen=True)
class ProjectedRun:
    """A run to forecast, with the coordinates `z` (k, inputs + rank) of its snapshots."""

    times: Array
    z: Array
    viscosity: float
    inputs: Inputs


def integrate(
    rom: ReducedModel,
    viscosity: float,
    inputs: Inputs,
    times: Array,
    initial: Array,
    size: float,
    *,
    step: float | None = None,
    tolerance: float,
    bound: float = BLOW_UP,
    budget: float = limits.STEPS,
) -> Trajectory:
    """From the coefficients `initial` at `times[0]`: by Euler if a `step` is given.

    The `tolerance` of a step's error, and the `bound` on the coefficients, are times `size`.
    The run stops where it passes that bound, or has taken its `budget` of steps.
    """
    weights, rough = rom.rates.weights(viscosity), inputs.rough
    damping = rom.damping.packed if rom.damping else np.zeros(0)
    stops = times
    if rough:
        knots = rough.data.knots
        stops = np.union1d(times, knots[(times[0] < knots) & (knots < times[-1])])
    path = np.empty((len(stops), rom.rates.linear.shape[1]))
    count, controls = (
        path.shape[1] - len(initial),
        (tolerance * size, float(bound * size), int(budget)),
    )
    path[0, count:] = initial
    if rough:
        piece = max(int(np.searchsorted(knots, times[0], side="right")) - 1, 0)
        piece = min(piece, len(rough.table) - 1)
        path[0, :count] = (times[0] - knots[piece]) ** np.arange(4) @ rough.table[piece, :, :count]
        reached, steps = integrators.piecewise(
            weights, damping, rough.table, knots, stops, step or 0.0, *controls, path
        )
        path = path[np.searchsorted(stops, times[times <= stops[reached - 1]])]
        return Trajectory(path, reached == len(stops), steps)
    path[0, :count] = inputs(times[:1])[0, :count]
    given = (weights, damping, inputs.table, float(inputs.start), inputs.spacing, times)
    if step is None:
        reached, steps = integrators.adaptive(*given, *controls, path)
    else:
        reached, steps = integrators.euler(*given, step, bound * size, path), 0
    return Trajectory(path[:reached], reached == len(times), steps)
