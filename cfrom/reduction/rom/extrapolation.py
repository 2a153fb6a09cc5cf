"""The warning for a prediction that leaves its training data."""

import warnings
from collections.abc import Sequence

import numpy as np

from cfrom.core.errors import RomWarning
from cfrom.reduction.rom.solution import Solution

_MARGIN = 0.25  # of a coordinate's range in training, by which a prediction may pass it unwarned


def warn_outside(solutions: Sequence[Solution]) -> None:
    """One warning, if any of these leaves the viscosities, inputs or states of the training."""
    space = solutions[0].rom.space
    trained = [run.viscosity for run in space.runs]
    low, high, inputs = min(trained), max(trained), space.inputs
    bounds = space.bounds
    widths = bounds[1] - bounds[0]
    margins = _MARGIN * widths + 0.02 * widths[inputs:].max()
    margins[:inputs] = 0.02
    causes: list[str] = []
    for solution in solutions:
        outside = (solution.path < bounds[0] - margins) | (solution.path > bounds[1] + margins)
        if not low * (1 - 1e-9) <= solution.viscosity <= high * (1 + 1e-9):
            span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            causes.append(f"the viscosity is {solution.viscosity:g}, and training had {span}")
        elif outside.any():
            row, column = np.argwhere(outside)[0]
            what = "the boundary values" if column < inputs else f"mode {column - inputs + 1}"
            causes.append(f"{what} at t = {solution.times[row]:g}")
    if causes:
        who = "The prediction leaves" if len(solutions) == 1 else f"{len(causes)} predictions leave"
        warnings.warn(
            f"{who} the range of the training data: {causes[0]}.", RomWarning, stacklevel=3
        )
