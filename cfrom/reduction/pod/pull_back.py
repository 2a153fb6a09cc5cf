"""Runs on other shapes, as states on the shape of one model."""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.model.dataset import Dataset, Run
from cfrom.model.fields import Carry, Fields
from cfrom.model.snapshots import LazyArray
from cfrom.reduction.pod.lifting import lifting
from cfrom.reduction.pod.randomised import leading_spectrum
from cfrom.reduction.pod.spectrum import Fluctuations, Truncation, whole_spectrum

# The share of a state that may be lost on the way there and back: for steady runs, and in time.
_LOST = {True: 1e-10, False: 1e-4}
_ROUNDS = 12
_FAINT = 1e-12  # of a run's energy: what its compression may always leave out


def pulled_back(fields: Fields, runs: Dataset, wanted: Truncation) -> tuple[Dataset, float]:
    """The runs with states of the `fields`, and the sum of the squares that they leave out.

    Carried to its own shape, each state is the snapshot again. That costs some solves, so a long
    run is first compressed to clearly more modes than are `wanted`.
    """
    left = max((1 - (wanted.energy or 1)) / 30, _FAINT)
    finer = Truncation(wanted.most and 2 * wanted.most + 8, 1 - left)
    found = []
    for run in runs:
        # The next run's map shares this one's solver, since this one still lives when it is made.
        back = fields.carry_from(run.model.fields)
        moved = run.model.fields.shape != fields.shape
        found.append(_pulled(fields, run, finer, back) if moved else (run, 0.0))
    return Dataset(run for run, _ in found), sum(lost for _, lost in found)


def _pulled(fields: Fields, run: Run, wanted: Truncation, back: Carry) -> tuple[Run, float]:
    own = run.model.fields.weighted(fields.weights)
    path, vectors, lost = (
        (np.ones((1, 1)), run.values[:], 0.0) if len(run) == 1 else _compressed(own, run, wanted)
    )
    there = own.carry_from(fields)
    found, sizes = back(vectors), own.norms(vectors)
    for _ in range(_ROUNDS):
        if (own.norms(gaps := vectors - there(found)) <= _LOST[run.steady] * sizes).all():
            break
        found += back(gaps)

    def read(rows: Indices, columns: Indices | None) -> Array:
        return path[rows] @ (found if columns is None else found[:, columns])

    return replace(run, values=LazyArray(read, np.arange(len(run)), fields.size)), lost


def _compressed(fields: Fields, run: Run, wanted: Truncation) -> tuple[Array, Array, float]:
    """Weights and vectors whose product is nearly the run, and has its boundary values."""
    alone = Dataset([run])
    data = Fluctuations(fields, alone, *lifting(fields, alone, center=True))
    sizes, mix, _ = leading_spectrum(data, wanted) or whole_spectrum(data, wanted)
    mix = mix[: min(wanted.rank(sizes), len(mix))]
    lost = float(np.sum(sizes[len(mix) :] ** 2))
    return np.c_[data.weights, mix.T], np.r_[data.lifts, data.combine(mix)], lost
