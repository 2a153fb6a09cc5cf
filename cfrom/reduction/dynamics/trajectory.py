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
    return Integrator(dynamics, inputs)(times, initial, size, step, tolerance, bound, budget)


class Integrator:
    """`integrate` for many starts or spans, which share the work on the `inputs`."""

    def __init__(self, dynamics: Dynamics, inputs: InputHistory) -> None:
        # An input that stays constant is folded into the weights, and so costs the steps nothing.
        self._inputs, rates = inputs, dynamics.rates.at(inputs.first)
        self._weights, self._kept = integrators.fold(rates.packed, inputs.first, inputs.moving)
        self._table = (inputs.rough or inputs).table.take(self._kept, axis=2)
        self._damping = dynamics.damping.packed if dynamics.damping else np.zeros(0)

    def __call__(
        self,
        times: Array,
        initial: Array,
        size: float,
        step: float | None,
        tolerance: float,
        bound: float = BLOW_UP,
        budget: float = limits.STEPS,
    ) -> Trajectory:
        inputs, kept, table, stops = self._inputs, self._kept, self._table, times
        rough, first = inputs.rough, 1 + len(inputs.moving)
        controls = (tolerance * size, float(bound * size), int(budget))
        if rough:
            knots = rough.data.knots
            after, last = (
                np.searchsorted(knots, times[0], "right"),
                np.searchsorted(knots, times[-1]),
            )
            stops, piece = (
                np.union1d(times, knots[after:last]),
                min(max(after - 1, 0), len(table) - 1),
            )
        path = np.empty((len(stops), len(kept)))
        path[0, first:] = initial
        if rough:
            path[0, :first] = (times[0] - knots[piece]) ** np.arange(4) @ table[piece, :, :first]
            reached, steps = integrators.piecewise(
                self._weights,
                self._damping,
                table[piece:],
                knots[piece:],
                stops,
                step or 0.0,
                *controls,
                path,
            )
            path = path[np.searchsorted(stops, times[times <= stops[reached - 1]])]
        else:
            path[0, :first] = 1.0 if inputs.steady else inputs(times[:1])[0, kept[:first]]
            given = (
                self._weights,
                self._damping,
                table,
                float(inputs.start),
                inputs.spacing,
                times,
            )
            if step is None:
                reached, steps = integrators.adaptive(*given, *controls, path)
            else:
                reached, steps = integrators.euler(*given, step, bound * size, path), 0
            path = path[:reached]
        return Trajectory(
            integrators.unfold(path, inputs.first, kept), reached == len(stops), steps
        )
