"""Measuring the terms of a ROM's error estimate, on its training data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.full_model import FullModel
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.dynamics.trajectory import ProjectedRun, integrate
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate, residual_norms
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.series import series_gains, series_misfits

_DIRECTIONS = 16  # of the residual. Its size is wanted within a factor, and each costs a solve.
_FEWEST, _VALUES = 4, 12e6  # A large model has fewer, so that they have at most so many values.
# Radians of the flow's motion. A residual that turns with the flow adds up for half a period, and
# so moves the state by twice its size over the frequency.
_MEMORY = 2.0
_SELDOM = 0.9  # the quantile that gives the residual's later peaks, past any sudden start
_STARTS, _WORK = 5, 3e7  # forecasts, and the most for their number times snapshots times weights
_ASTRAY = 10.0  # times the data's size, where a forecast counts as blown up
_HELD = 0.1  # of the fluctuation. An arc of any path fits a linear map more roughly than this.
_LEADS = 64  # in the table of the drift
_NEW = 0.5  # of the fluctuation: a state this far from all the earlier ones is new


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
    speeds = [_onward_speed(run, first, floor, fluctuation) for run in runs]
    unsettled, usual = runs[np.argmax(speeds)], np.sqrt(np.mean(np.minimum(norms, seldom) ** 2))
    estimate = replace(
        estimate,
        residual=residual,
        usual=float(usual),
        peaks=np.array([leads, [*peaks, seldom]]),
        memory=float(memory),
        drift=drift or _training_drift(rom, runs),
        speed=max(speeds),
        origin=np.mean([run.z[0, :first] for run in runs], axis=0),
        recovery=min(_recovery(rom, run) for run in runs[:_STARTS]),
        start=float(unsettled.times[0]),
        end=float(unsettled.times[-1]),
    )
    # What is left outside the modes for each unit of residual is known from the floor.
    replays = [_replay(rom, estimate, run) for run in runs[:_STARTS]]
    response, gaps = min(own for own, _ in replays), np.concatenate([own for _, own in replays])
    lags = np.concatenate([estimate.lag(run.times[0], run.times, run.z) for run in runs])
    return replace(
        estimate,
        response=min(response, floor / usual) if usual and floor else response,
        gains=series_gains(rom, np.concatenate([run.z for run in runs[:_STARTS]]), gaps),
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
    residual, scales = (
        residual.mapped(np.eye(len(residual.linear)), held),
        np.abs(z).max(0) + 1e-300,
    )
    fit = np.linalg.lstsq(z * fitted / scales, residual(z), rcond=1e-8)[0].T / scales
    return replace(residual, linear=residual.linear - fit)


def _recovery(rom: ReducedModel, run: ProjectedRun) -> float:
    """The rate at which a start that is moved along its path comes back, if it does."""
    a = run.z[:, rom.space.inputs :]
    move, size = a[1] - a[0], np.linalg.norm(a, axis=1).max()
    move *= 0.01 * size / (np.linalg.norm(move) or 1)
    one, other = (followed(rom, run, run.times, start, size, 2e4) for start in (a[0], a[0] + move))
    if min(len(one), len(other)) < len(a):
        return 0.0
    apart = np.flatnonzero(np.linalg.norm(one - other, axis=1) > 0.1 * np.linalg.norm(move))
    if not apart.size or apart[-1] + 1 == len(a):
        return 0.0
    return float(np.log(10) / (run.times[apart[-1] + 1] - run.times[0]))


@dataclass(frozen=True)
class Forecast:
    """Its `gaps` (k,) to some data at the `leads` since its start, and the `slip` of its phase."""

    leads: Array
    gaps: Array
    slip: float


def forecast(
    rom: ReducedModel, run: ProjectedRun, rows: slice, size: float, budget: float = 1e6
) -> Forecast:
    """The forecast of some `rows` of a run, from the first of them."""
    times, a = run.times[rows], run.z[rows, rom.space.inputs :]
    path = followed(rom, run, times, a[0], size, budget)[:, rom.space.inputs :]
    gaps, leads, ahead = (
        path - a[: len(path)],
        times - times[0],
        np.gradient(a, axis=0)[: len(path)],
    )
    # An error of phase is a gap along the path, which grows in proportion to the time.
    along = np.sum(gaps * ahead, axis=1) / (np.linalg.norm(ahead, axis=1) + 1e-300)
    norms = np.r_[np.linalg.norm(gaps, axis=1), np.full(len(a) - len(path), _ASTRAY * size)]
    return Forecast(leads, norms, float(abs(along @ leads[: len(path)]) / (leads @ leads)))


def measured_drift(forecasts: Sequence[Forecast]) -> Drift:
    """The mean of their gaps. In that of the squares, one bad start would stand for all."""
    ends = np.array([one.leads[-1] for one in forecasts])
    leads = ends.max() * np.linspace(0, 1, _LEADS + 1) ** 2
    gaps = [np.interp(leads, one.leads, one.gaps) for one in forecasts]
    typical = np.average(gaps, axis=0, weights=leads <= ends[:, None])
    slip = np.average([one.slip for one in forecasts], weights=ends**2)
    return Drift(leads, np.maximum.accumulate(typical), float(slip))


def _training_drift(rom: ReducedModel, runs: Sequence[ProjectedRun]) -> Drift:
    """The drift of forecasts to a run's end, from even distances through its first half."""
    count = int(np.clip(_WORK / (max(len(run.times) for run in runs) * rom.cost), 1, _STARTS))
    size, found = (
        max(np.linalg.norm(run.z[:, rom.space.inputs :], axis=1).max() for run in runs),
        [],
    )
    for which, part in (divmod(i * len(runs), count) for i in range(count)):
        row = part * (len(runs[which].times) - 1) // (2 * count)
        found.append(forecast(rom, runs[which], slice(row, None), size))
    return measured_drift(found)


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


def followed(
    rom: ReducedModel, run: ProjectedRun, times: Array, a: Array, size: float, budget: float = 1e6
) -> Array:
    """The path from the coefficients `a` at `times[0]`, as far as it does not go astray."""
    given = (run.inputs, times, rom.initial_filter @ a, size)
    return integrate(
        rom.dynamics, *given, tolerance=rom.tolerance, bound=_ASTRAY, budget=budget
    ).path


def _onward_speed(run: ProjectedRun, first: int, floor: float, fluctuation: float) -> float:
    """The speed at the run's end, if the flow was then developing, and else 0.

    It was if it had not come back to where it had been, and at that speed would soon be far from
    there. A flow that has gone round many times is taken to have shown its range.
    """
    a = run.z[:, first:]
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(a, axis=0), axis=1))]
    speed = (lengths[-1] - lengths[-2]) / (run.times[-1] - run.times[-2])
    # The nearest point on each chord of the path, up to where it was last a fluctuation away.
    count = np.searchsorted(lengths, lengths[-1] - fluctuation)
    chords, offsets = np.diff(a, axis=0)[:count], a[-1] - a[:count]
    shares = np.sum(chords * offsets, axis=1) / (np.sum(chords**2, axis=1) + 1e-300)
    distances = np.linalg.norm(offsets - np.clip(shares, 0, 1)[:, None] * chords, axis=1)
    # A chord cuts its curve by this.
    slack = np.linalg.norm(chords, axis=1) ** 2 / (4 * fluctuation)
    new = (distances - slack).min(initial=np.inf) > _NEW * fluctuation
    moving, brief = speed * np.ptp(run.times) > _NEW * fluctuation, lengths[-1] < 30 * fluctuation
    if not (run.inputs.steady and new and moving and brief):
        return 0.0
    return float(min([speed, *_linear_speeds(run.times, a, floor, fluctuation)]))


def _linear_speeds(times: Array, a: Array, floor: float, fluctuation: float) -> Iterator[float]:
    """How fast a path leaves a linear map of its leading modes, for each such map that holds.

    A wave that only fades has one. The map is fitted to three quarters of the path, must meet its
    end within a few floors, and must not grow for twice as long again.
    """
    from scipy.interpolate import make_interp_spline

    count, seen = min(len(a), 400), 3 * min(len(a), 400) // 4
    even = make_interp_spline(times, a, min(3, len(a) - 1))(np.linspace(*times[[0, -1]], count))
    for rank in range(1, min(a.shape[1], seen // 2 - 1) + 1):
        left, x = (
            np.hypot(floor, a[:, rank:].var(0).sum() ** 0.5),
            np.c_[np.ones(count), even[:, :rank]],
        )
        step = np.linalg.lstsq(x[:seen], x[1 : seen + 1])[0]
        with np.errstate(all="ignore"):
            end, far = (
                x[seen] @ np.linalg.matrix_power(step, n - seen) for n in (count - 1, 3 * count)
            )
            gap, reach = np.linalg.norm(end - x[-1]), np.linalg.norm(far - x.mean(0))
        if gap < 3 * left + 1e-6 * fluctuation < _HELD * fluctuation and reach < 3 * fluctuation:
            yield float(4 * gap / np.ptp(times))
