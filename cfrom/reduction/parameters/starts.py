"""The state that a prediction starts from, at parameters that no training run had."""

from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.parameters.coverage import Coverage


class Starts(NamedTuple):
    """The coefficients are `initials[run] + slopes @ gap + shifts[run] @ (1, s)`.

    Here `run` is the nearest one, and `gap` the way from its parameters to those that are wanted.
    """

    initials: Array
    slopes: Array
    shifts: Array

    def at(self, cover: Coverage, point: Array, inputs: Array) -> Array:
        run = cover.nearest(point)
        return (
            self.initials[run]
            + self.slopes @ (point - cover.points[run])
            + self.shifts[run] @ inputs
        )


def starts_of(space: ReducedSpace, cover: Coverage, lifted: Array) -> Starts:
    """`lifted` (rank, inputs) has the modes' M products with the offset and the lifts."""
    initials = np.array([run.initial for run in space.runs])
    level, shifts = (
        np.zeros((space.rank, len(cover.weights))),
        np.zeros((len(initials), *lifted.shape)),
    )
    if not cover.names or space.steady:
        return Starts(initials, level, shifts)
    inputs = [run.path[:, : space.inputs] for run in space.runs if run.path is not None]
    if not any(run.times[0] for run in space.runs):
        # At t = 0 a state follows from the parameters. Other boundary values change it by a field
        # that is orthogonal to the modes.
        initials += np.array([path[0] for path in inputs]) @ lifted.T
        return Starts(initials, cover.slopes(initials), shifts - lifted)
    # Later on, each run has a phase of its own. But a flow with one steady inflow scales with that.
    single = space.inputs == 2 and not space.model.scalars
    if single and all(np.ptp(path[:, 1]) < 1e-6 < 1e-5 * abs(path[0, 1]) for path in inputs):
        shifts[:, :, 1] = initials / [path[0, 1:] for path in inputs]
        return Starts(0 * initials, level, shifts)
    return Starts(initials, level, shifts)
