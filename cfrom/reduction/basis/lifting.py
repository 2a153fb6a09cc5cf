"""The part of the snapshots that is taken off before the POD: their mean and boundary values."""

from collections.abc import Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.full_model import FullModel, first_field, full_model
from cfrom.core.snapshots import Snapshots
from cfrom.reduction.basis import inner_products


def lifting(
    model: FullModel, runs: Sequence[Snapshots], center: bool | None
) -> tuple[Array, Array]:
    """Weights (k, 1 + m) and vectors (1 + m, n) whose product has the snapshots' boundary values.

    The first vector is an offset, and its weight is 1. With `center` the vectors are the
    least-squares fit to the snapshots, which for constant boundary values is the mean. Without it
    they are the model's own lifts. Each lift lies in one field. The first field's offset has no
    boundary values. A scalar has no zero of its own, so it is always fitted, and its offset has the
    boundary values that it starts with.
    """
    table, repeats = _boundary_values(runs)
    first = first_field(model)
    signals = np.repeat(_signals(model, table[:, model.fixed < first.stop]), repeats, axis=0)
    if center is None:
        center = bool(signals.shape[1] or model.scalars)
    weights, vectors = _first_lifting(model, runs, signals, center)
    vectors[:, first.stop :] = 0
    for entries in (scalar.entries for scalar in model.scalars):
        own = table[:, (entries.start <= model.fixed) & (model.fixed < entries.stop)]
        level = model.sharing.group.max(np.abs(own).max(initial=0)) * len(own) ** 0.5
        signals = np.repeat(_signals(model, own - own[0], level), repeats, axis=0)
        fitted = np.zeros((1 + signals.shape[1], vectors.shape[1]))
        fit = np.linalg.pinv(np.c_[weights[:, 0], signals])
        fitted[:, entries] = inner_products.combine(runs, fit)[:, entries]
        vectors[0] += fitted[0]
        weights, vectors = np.c_[weights, signals], np.r_[vectors, fitted[1:]]
    return weights, vectors


def _first_lifting(
    model: FullModel, runs: Sequence[Snapshots], signals: Array, center: bool
) -> tuple[Array, Array]:
    count, lifts = signals.shape
    weights, fit = np.c_[np.ones(count), signals], np.zeros((1 + lifts, count))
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


def _boundary_values(runs: Sequence[Snapshots]) -> tuple[Array, list[int]]:
    """Rows of them, and for how many snapshots each stands."""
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
    return np.array(traces), repeats


def _signals(model: FullModel, table: Array, level: float = 0.0) -> Array:
    """The fewest functions of time (k, m) that give all of a table's columns, each at most 1.

    Round-off is judged by the table's own size, or by a `level` that has been taken off it.
    """
    table = np.hstack(model.sharing.group.gather(table[:, table.any(0)]))
    left, sizes, _ = np.linalg.svd(table, full_matrices=False)
    signals = left[:, sizes > 1e-11 * sizes.max(initial=level)]
    return signals / np.take_along_axis(signals, np.abs(signals).argmax(0)[None], 0)
