"""The part of the snapshots that is taken off before the POD: their mean and boundary values."""

from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.full_model import FullModel, full_model
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products


def lifting(
    model: FullModel, runs: Sequence[Snapshots], center: bool | None
) -> tuple[Array, Array]:
    """Weights (k, 1 + m) and vectors (1 + m, n) whose product has the snapshots' boundary values.

    The first vector is an offset with no boundary values, and its weight is 1. With `center` the
    vectors are the least-squares fit to the snapshots, which for constant boundary values is the
    mean. Without it they are the model's own lifts.
    """
    signals = _signals(runs)
    count, lifts = signals.shape
    weights, fit = np.c_[np.ones(count), signals], np.zeros((1 + lifts, count))
    if center is None:
        center = lifts > 0
    fit[1:] = np.linalg.pinv(signals)
    if center and np.abs(signals @ fit[1:].sum(1) - 1).max() > 1e-6:
        fit = np.linalg.pinv(weights)
    if not fit.any():
        return weights, np.zeros((1, model.mass.shape[0]))
    vectors = inner_products.combine(runs, fit)
    vectors[0, model.fixed] = 0
    for vector in () if center else vectors[1:]:
        vector[:] = model.lift(vector)
    return weights, vectors


def _signals(runs: Sequence[Snapshots]) -> Array:
    """The fewest functions of time (k, m) that give all the boundary values, each at most 1."""
    traces, repeats = [], []
    for run in runs:
        model = full_model(run.model)
        times = run.times[:1] if model.steady_boundary else run.times
        traces += [model.boundary_values(time) for time in times]
        repeats += [len(run) // len(times)] * len(times)
        state, group = run.values[0], model.sharing.group
        gap = group.max(np.abs(state[model.fixed] - traces[-len(times)]).max(initial=0))
        if gap > 1e-7 * group.max(np.abs(state).max()):
            raise InputError(
                f"The snapshots miss the model's boundary values by {gap:.3g}. "
                "Bring them in with import_snapshots, which mends that."
            )
    table = np.array(traces)
    table = np.hstack(group.gather(table[:, table.any(0)]))
    left, sizes, _ = np.linalg.svd(table, full_matrices=False)
    signals = left[:, sizes > 1e-11 * sizes.max(initial=0)]
    peaks = np.take_along_axis(signals, np.abs(signals).argmax(0)[None], 0)
    return np.repeat(signals / peaks, repeats, axis=0)
