"""The coefficients of the equations, as some runs had them.

Those of L that vary are among a ROM's inputs. So is the viscosity, if it changes within a training
run. Otherwise it has a term of its own in each polynomial.
"""

import math
from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.core.full_model import FullModel, full_model
from cfrom.core.snapshots import Snapshots


def coefficient_values(ours: FullModel, theirs: FullModel, times: Array) -> dict[str, Array]:
    """The values (k,) in one model of its viscosity, and of the terms that vary in another."""
    values = {term.name: np.full(len(times), term.value) for term in ours.dependence.terms}
    values[VISCOSITY] = np.full(len(times), theirs.viscosity)
    for name, formula in theirs.dependence.coefficients.items():
        if name in values:
            values[name][:] = formula.history(np.zeros((1, 1)), times)[:, 0]
    return values


def run_coefficients(ours: FullModel, run: Snapshots) -> dict[str, Array]:
    """The same for a run, which may have been given another viscosity than its model's."""
    theirs = full_model(run.model)
    values = coefficient_values(ours, theirs, run.times)
    own = math.isclose(run.viscosity or 0, theirs.viscosity)
    if not (own and VISCOSITY in theirs.dependence.moving):
        values[VISCOSITY][:] = run.viscosity or 0
    return values


def scaled_inputs(model: FullModel, runs: Sequence[Snapshots]) -> tuple[dict[str, float], Array]:
    """The unit of each coefficient that is an input, and its values (k, inputs) in that unit."""
    found = [run_coefficients(model, run) for run in runs]
    names = [term.name for term in model.dependence.terms]
    names += [VISCOSITY] * any(np.ptp(values[VISCOSITY]) for values in found)
    rows = [np.concatenate([values[name] for values in found]) for name in names]
    table = np.reshape(rows, (len(names), sum(map(len, runs)))).T
    scales = np.array([size or 1.0 for size in np.abs(table).max(0)])
    return dict(zip(names, scales.tolist(), strict=True)), table / scales
