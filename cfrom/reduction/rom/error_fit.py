"""Measuring the terms of a ROM's error estimate, on its training data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.full_model import FullModel
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.developing import onward_speed
from cfrom.reduction.rom.drift import followed, recovery, training_drift
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate, residual_norms
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.series import series_gains, series_misfits

_DIRECTIONS = 16  # of the residual. Its size is wanted within a factor, and each costs a solve.
_FEWEST, _VALUES = 4, 12e6  # A large model has fewer, so that they have at most so many values.
# Radians of the flow's motion. A residual that turns with the flow adds up for half a period, and
# so moves the state by twice its size over the frequency.
_MEMORY = 2.0
_SELDOM = 0.9  # the quantile that gives the residual's later peaks, past any sudden start
_LEADS = 64  # in the table of the peaks
_REPLAYS = 5  # training runs that are replayed. More add little, and each costs a prediction.


def residual_tests(model: FullModel, space: ReducedSpace) -> Array:
    """Tests (j, n) for the directions outside the modes, along which the full model would leave
    them.

    They come from states all over the training data's range, since the residual matters most for
    states that those data do not have.
    """
    (low, high), fields = space.bounds[:, space.spatial], space.fields
    count = int(np.clip(_VALUES / fields.sharing.total, _FEWEST, _DIRECTIONS))
    z = np.zeros((count, len(space.vectors)))
    z[:, space.spatial] = low + (high - low) * np.random.default_rng(0).random((count, len(low)))
    start = float(space.runs[0].times[0])
    rates = model.fields.solve_mass(model.evaluate(z @ space.vectors, start, {}))
    whole = fields.norms(rates).max()
    rates -= fields.inner(rates, space.modes) @ space.modes
    return fields.directions(rates, 1e-6 * whole) * fields.entry_weights


def lag_products(model: FullModel, space: ReducedSpace) -> Array:
    """The `lags` of an `ErrorEstimate`. Only an exact model says how its flow meets a change."""
    lacking, fields = 0 * space.lifts, space.fields
    moving = np.flatnonzero(space.spatial[: space.inputs] & model.exact)[1:]
    if len(moving):
        lacking[moving] = model.fields.solve_mass(model.fields.duals(space.lifts[moving]))
        lacking -= fields.inner(lacking, space.modes) @ space.modes
    return fields.inner(lacking, lacking)


def bare_estimate(space: ReducedSpace, residual: Polynomial | None = None) -> ErrorEstimate:
    """What the singular values alone say: the floor."""
    values = space.singular_values / sum(len(run.times) for run in space.runs) ** 0.5
    residual = residual or Polynomial.zero(0, len(space.vectors))
    floor, whole = (float(np.linalg.norm(part)) for part in (values[space.rank :], values))
    return ErrorEstimate(residual, floor, whole)


def fit_estimate(
    rom: ReducedModel,
    runs: Sequence[ProjectedRun],
    records: Sequence[Mapping[str, Array]],
    floor: float,
    drift: Drift | None = None,
) -> ErrorEstimate:
    """The estimate for `rom`, from some `runs` and the `records` of their series at the snapshots.

    Its `drift` is measured on them too, unless that is given.
    """
    first, z = rom.space.inputs, np.concatenate([run.z for run in runs])
    fluctuation = float(np.sqrt(z[:, first:].var(0).sum() + floor**2)) or rom.size
    estimate = ErrorEstimate(rom.estimate.residual, floor, fluctuation, lags=rom.estimate.lags)
    estimate = replace(
        estimate, misfits=series_misfits(rom, runs, records), gains=series_gains(rom, z)
    )
    runs = [run for run in runs if len(run.times) > 1]
    moves = [np.linalg.norm(np.diff(run.z[:, first:], axis=0), axis=1).sum() for run in runs]
    if not any(moves):
        return estimate
    memory = _MEMORY * fluctuation * sum(np.ptp(run.times) for run in runs) / sum(moves)
    residual = _unusual(rom, runs)
    norms = np.concatenate([residual_norms(residual, run.times, run.z, memory) for run in runs])
    ages, seldom = np.concatenate([r.times - r.times[0] for r in runs]), np.quantile(norms, _SELDOM)
    leads = np.linspace(0, ages.max(), _LEADS)
    peaks = [norms[ages >= lead - leads[1]].max(initial=seldom) for lead in leads[:-1]]
    speeds = [onward_speed(run, first, floor, fluctuation) for run in runs]
    unsettled, usual = runs[np.argmax(speeds)], np.sqrt(np.mean(np.minimum(norms, seldom) ** 2))
    estimate = replace(
        estimate,
        residual=residual,
        usual=float(usual),
        peaks=np.array([leads, [*peaks, seldom]]),
        memory=float(memory),
        drift=drift or training_drift(rom, runs),
        speed=max(speeds),
        origin=np.mean([run.z[0, :first] for run in runs], axis=0),
        recovery=min(recovery(rom, run) for run in runs[:_REPLAYS]),
        start=float(unsettled.times[0]),
        end=float(unsettled.times[-1]),
    )
    # What is left outside the modes for each unit of residual is known from the floor.
    replays = [_replay(rom, estimate, run) for run in runs[:_REPLAYS]]
    response, gaps = min(own for own, _ in replays), np.concatenate([own for _, own in replays])
    lags = np.concatenate([estimate.lag(run.times[0], run.times, run.z) for run in runs])
    return replace(
        estimate,
        response=min(response, floor / usual) if usual and floor else response,
        gains=series_gains(rom, np.concatenate([run.z for run in runs[:_REPLAYS]]), gaps),
        phase_gains=estimate.gains,
        usual_lag=float(lags.max()),
    )


def _unusual(rom: ReducedModel, runs: Sequence[ProjectedRun]) -> Polynomial:
    """The residual less its linear part, which keeps the floor as it is. What is new stands out.

    A coefficient that differs between the runs counts as its mean, or those in the middle would
    seem to have the least floor.
    """
    space, residual, z = rom.space, rom.estimate.residual, np.concatenate([run.z for run in runs])
    fitted, held = space.spatial.copy(), np.eye(z.shape[1])
    for name, j in space.places.items():
        # A load may grow with a tied coefficient, as a cooled wall's does. The residual lacks it.
        fitted[j] = name not in rom.model.inputs.free and np.ptp(z[:, j]) > 0
        if np.ptp(z[:, j]) > 0 == max(np.ptp(run.z[:, j]) for run in runs):
            held[j], fitted[j] = z[:, j].mean() * held[0], False
    residual = residual.mapped(np.eye(len(residual.linear)), held)
    scales = np.abs(z).max(0) + 1e-300
    fit = np.linalg.lstsq(z * fitted / scales, residual(z), rcond=1e-8)[0].T / scales
    return replace(residual, linear=residual.linear - fit)


def _replay(rom: ReducedModel, estimate: ErrorEstimate, run: ProjectedRun) -> tuple[float, Array]:
    """The estimate's response on a training run, and the ROM's gaps (k, rank) to that run.

    The response is the memory, or less if that would overstate the known error. It would
    where the viscosity damps what leaves the modes sooner than the flow carries it off.
    The residual is taken between the snapshots, where its linear fit does not hide it.
    """
    a = run.z[:, rom.space.inputs :]
    times = np.interp(np.arange(2 * len(a) - 1) / 2, np.arange(len(a)), run.times)
    path = followed(rom, run, times, a[0], np.linalg.norm(a, axis=1).max() or rom.size)
    if len(path) < len(times):
        return estimate.memory, 0 * a
    gaps = path[::2, rom.space.inputs :] - a
    _, excess = estimate.residuals(times[0], times[1::2], path[1::2])
    # An excess that is only round-off must not count, so the integrator's own error is in this.
    known = np.sum(gaps**2, axis=1).mean() + estimate.floor**2 + (rom.tolerance * rom.size) ** 2
    implied = estimate.memory**2 * np.mean(excess**2)
    return estimate.memory * (float(np.sqrt(known / implied)) if implied > known else 1.0), gaps
