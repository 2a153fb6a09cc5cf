"""Preparing snapshots for the POD: taking off their mean and boundary values, and their units."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.dataset import Dataset
from cfrom.model.fields import Fields

# Of a field's mean. One that hardly changes, as a settled flow that carries a scalar, counts as
# changing by this much. Otherwise its last decay, or its round-off, would get half of the modes.
_SETTLED = 0.03
_ROUND_OFF = 1e-8  # of a scalar's level


def lifting(fields: Fields, runs: Dataset, center: bool | None) -> tuple[Array, Array]:
    """Weights (k, 1 + m) and vectors (1 + m, n) whose product has the snapshots' boundary values.

    The first vector is an offset, and its weight is 1. With `center` the vectors are the
    least-squares fit to the snapshots, which for constant boundary values is the mean. Without it
    they are the first field's own lifts. Each lift lies in one field. The first field's offset has
    no boundary values. Any other field has no zero of its own, so it is always fitted, and its
    offset has the boundary values that it starts with.
    """
    table, repeats = _boundary_values(runs)
    first = fields.entries[fields.first]
    signals = np.repeat(_signals(fields, table[:, fields.fixed < first.stop]), repeats, axis=0)
    if center is None:
        center = bool(signals.shape[1] or fields.others)
    weights, vectors = _first_lifting(fields, runs, signals, center)
    vectors[:, first.stop :] = 0
    for entries in map(fields.entries.__getitem__, fields.others):
        own = table[:, (entries.start <= fields.fixed) & (fields.fixed < entries.stop)]
        level = fields.sharing.group.max(np.abs(own).max(initial=0)) * len(own) ** 0.5
        signals = np.repeat(_signals(fields, own - own[0], level), repeats, axis=0)
        fitted = np.zeros((1 + signals.shape[1], vectors.shape[1]))
        fit = np.linalg.pinv(np.c_[weights[:, 0], signals])
        fitted[:, entries] = runs.combine(fit)[:, entries]
        vectors[0] += fitted[0]
        weights, vectors = np.c_[weights, signals], np.r_[vectors, fitted[1:]]
    return weights, vectors


def _first_lifting(
    fields: Fields, runs: Dataset, signals: Array, center: bool
) -> tuple[Array, Array]:
    count, lifts = signals.shape
    weights, fit = np.c_[np.ones(count), signals], np.zeros((1 + lifts, count))
    fit[1:] = np.linalg.pinv(signals)
    if center and np.abs(signals @ fit[1:].sum(1) - 1).max() > 1e-6:
        fit = np.linalg.pinv(weights)
    if not fit.any():
        return weights, np.zeros((1, fields.size))
    vectors = runs.combine(fit)
    vectors[0, fields.fixed] = 0
    for vector in () if center else vectors[1:]:
        own = vector[fields.entries[fields.first]]
        own[:] = fields.first.lift(own)
    return weights, vectors


def _boundary_values(runs: Dataset) -> tuple[Array, list[int]]:
    """Rows of boundary values, and the number of snapshots for which each row stands."""
    traces, repeats = [], []
    for run in runs:
        fields = run.model.fields
        times = run.times[:1] if fields.boundary.steady else run.times
        traces += [fields.boundary.values(time) for time in times]
        repeats += [len(run) // len(times)] * len(times)
        state, group = run.values[0], fields.sharing.group
        gap = group.max(np.abs(state[fields.fixed] - traces[-len(times)]).max(initial=0))
        if gap > 1e-7 * group.max(np.abs(state).max()):
            raise InputError(
                f"The snapshots miss the model's boundary values by {gap:.3g}. "
                "Bring them in with import_snapshots, which mends that."
            )
    return np.array(traces), repeats


def _signals(fields: Fields, table: Array, level: float = 0.0) -> Array:
    """The fewest functions of time (k, m) that give all of a table's columns, each at most 1.

    Round-off is judged by the table's own size, or by a `level` that has been taken off it.
    """
    table = np.hstack(fields.sharing.group.gather(table[:, table.any(0)]))
    left, sizes, _ = np.linalg.svd(table, full_matrices=False)
    signals = left[:, sizes > 1e-11 * sizes.max(initial=level)]
    return signals / np.take_along_axis(signals, np.abs(signals).argmax(0)[None], 0)


def balanced(fields: Fields, runs: Dataset) -> Fields:
    """The `fields` with weights that give each one as large a fluctuation as the first."""
    if not fields.others:
        return fields
    mean = runs.combine(np.full((1, runs.size), 1 / runs.size))

    def squares(states: Array) -> Array:
        products = states * fields.duals(states)
        return fields.total(np.array([products[:, entries].sum() for _, entries in fields]))

    levels = np.zeros_like(mean)
    for field in fields.others:
        volumes, entries = field.mass.sum(1), fields.entries[field]
        content, volume = fields.total(np.array([volumes @ mean[0, entries], volumes.sum()]))
        levels[:, entries] = content / volume
    sizes = _SETTLED**2 * squares(mean - levels) + _ROUND_OFF**2 * squares(levels)
    for run in runs:
        sizes += sum(squares(states - mean) for _, states in run.blocks()) / runs.size
    return fields.weighted(
        [
            float((max(sizes[0], field.stillness**2) or 1) / size if size else 1)
            for field, size in zip(fields.others, sizes[1:], strict=True)
        ]
    )
