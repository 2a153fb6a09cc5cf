"""Integrating a ROM's dynamics in time."""

from dataclasses import dataclass

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.reduction.dynamics import integrators
from cfrom.reduction.dynamics.dynamics import Dynamics
from cfrom.reduction.dynamics.history import InputHistory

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
    inputs: InputHistory


def integrate(
    dynamics: Dynamics,
    inputs: InputHistory,
    times: Array,
    initial: Array,
    size: float,
    *,
    step: float | None = None,
    tolerance: float,
    bound: float = BLOW_UP,
    budget: float = limits.STEPS,
) -> Trajectory:
    """Integrate from the coefficients `initial` at `times[0]`, by Euler if a `step` is given.

    The `tolerance` of a step's error, and the `bound` on the coefficients, are times `size`.
    The run stops where it passes that bound, or has taken its `budget` of steps.
    """
    # An input that stays constant is folded into the weights, so that it costs the steps nothing.
    rough, first = inputs.rough, 1 + len(inputs.moving)
    rates = dynamics.rates.at(inputs.first)
    weights, kept = integrators.fold(rates.packed, inputs.first, inputs.moving)
    table, stops = (rough or inputs).table.take(kept, axis=2), times
    damping = dynamics.damping.packed if dynamics.damping else np.zeros(0)
    controls = (tolerance * size, float(bound * size), int(budget))
    if rough:
        knots = rough.data.knots
        stops = np.union1d(times, knots[(times[0] < knots) & (knots < times[-1])])
    path = np.empty((len(stops), len(kept)))
    path[0, first:] = initial
    if rough:
        piece = np.clip(np.searchsorted(knots, times[0], side="right") - 1, 0, len(table) - 1)
        path[0, :first] = (times[0] - knots[piece]) ** np.arange(4) @ table[piece, :, :first]
        reached, steps = integrators.piecewise(
            weights, damping, table, knots, stops, step or 0.0, *controls, path
        )
        path = path[np.searchsorted(stops, times[times <= stops[reached - 1]])]
    else:
        path[0, :first] = 1.0 if inputs.steady else inputs(times[:1])[0, kept[:first]]
        given = (weights, damping, table, float(inputs.start), inputs.spacing, times)
        if step is None:
            reached, steps = integrators.adaptive(*given, *controls, path)
        else:
            reached, steps = integrators.euler(*given, step, bound * size, path), 0
        path = path[:reached]
    return Trajectory(integrators.unfold(path, inputs.first, kept), reached == len(stops), steps)
