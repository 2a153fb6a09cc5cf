"""A ROM's series along a path, and how much of its error shows in each."""

from collections.abc import Mapping, Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.dynamics.integrators import evaluate_along
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.model import ReducedModel

_SAMPLES = 256  # snapshots, at which the series' gains are taken


def series_names(rom: ReducedModel) -> list[str]:
    """The names of a prediction's series, without the time."""
    if rom.surface:
        return [*rom.surface.output_names]
    return ["energy", *rom.output_names, *rom.readings[0], *rom.fitted_outputs]


def series_along(rom: ReducedModel, run: ProjectedRun) -> dict[str, Array]:
    """The energy, the outputs and the probes (k,), by their names."""
    names, path, inputs = ("energy", *rom.output_names), run.z, rom.space.inputs
    loads = np.zeros((len(path), len(names)))
    loads[:, 1:] = run.inputs(run.times)[:, path.shape[1] :]
    if rom.shape_terms:
        values = (rom.energy_and_outputs(path) + loads).T
    else:
        values = evaluate_along(rom.energy_and_outputs.packed, path, loads).T
    if rom.output_names:
        values[1:] /= rom.divisors @ path[:, :inputs].T
    read, weights = rom.readings
    probes = weights @ path.T
    if read and (terms := rom.shape_terms):
        for rows in terms.readings.basis.groups(path):
            probes[:, rows] += terms.readings(path[rows][0]) @ path[rows].T
    found = dict(zip((*names, *read), (*values, *probes), strict=True))
    if rom.fitted_outputs:
        fitted = rom.regression(path, run.inputs(run.times, rate=True)[:, :inputs])
        found |= zip(rom.fitted_outputs, fitted.T, strict=True)
    return found


def series_misfits(
    rom: ReducedModel, runs: Sequence[ProjectedRun], records: Sequence[Mapping[str, Array]]
) -> Array:
    """How far each series is from the `records` of some `runs`, at their own snapshots.

    It is NaN for one that they lack. A run's first snapshot is left out, as it may have the impulse
    of a sudden start.
    """
    gaps = [
        [
            (own - record.get(name, np.nan))[len(own) > 1 :]
            for name, own in series_along(rom, run).items()
        ]
        for run, record in zip(runs, records, strict=True)
    ]
    return np.sqrt(np.mean(np.hstack(gaps) ** 2, axis=1))


def error_gains(rom: ReducedModel, path: Array) -> tuple[Array, Array, Array]:
    """How much each series shows of an error: of one within the modes, of one like the floor, and
    of one of phase. An older file lacks the first, which is then found along a `path`."""
    estimate, count = rom.estimate, len(series_names(rom))
    gains, misfits, turning = estimate.gains, estimate.misfits, estimate.phase_gains
    if len(gains) != count:
        gains, turning = series_gains(rom, path) if len(path) else np.zeros(count), turning[:0]
    seen = misfits / (estimate.floor or 1) if len(misfits) == count else gains
    return (
        gains,
        np.where(np.isnan(seen), gains, seen),
        np.maximum(gains, turning if len(turning) else 0),
    )


def series_gains(rom: ReducedModel, z: Array, gaps: Array | None = None) -> Array:
    """The change of each series for each unit of an error within the modes, near the states `z`.

    That error is taken to be like some `gaps` (k, rank), or else like the flow's own motion.
    """
    first, rows = rom.space.inputs, np.arange(_SAMPLES) * len(z) // _SAMPLES
    if gaps is None or not gaps.any():
        gaps = np.roll(z[:, first:] - z[:, first:].mean(0), len(z) // 3, axis=0)
    z, moves = z[rows], gaps[rows] / (np.abs(gaps).max() or 1)
    moves = np.pad(1e-4 * rom.size * moves, ((0, 0), (first, 0)))
    still = InputHistory.constant(0.0, np.zeros(len(rom.masses)), first)
    below, above = (
        np.array([*series_along(rom, ProjectedRun(np.zeros(len(z)), path, still)).values()])
        for path in (z, z + moves)
    )
    return np.linalg.norm(above - below, axis=1) / (np.linalg.norm(moves) or 1)
