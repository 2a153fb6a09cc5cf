"""Further runs to fit to, from a Fourier series or from a ROM with many more modes.

One run shows the closure a few frequencies of the inputs and one path through the states, and a fit
to it learns those by heart. A wide ROM needs little closure, so it stays right where the run never
went. It is too slow to be the answer, and fast enough to make examples.
"""

from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.closures.fitting.training import Training, training_inputs
from cfrom.reduction.closures.forecasting.fit import Descent, Fit, Ridge
from cfrom.reduction.closures.forecasting.forecasts import WORK, Tracks, longest_step, work
from cfrom.reduction.closures.forecasting.harmonics import FourierSeries
from cfrom.reduction.closures.forecasting.judge import LEAD, Judge
from cfrom.reduction.closures.forecasting.motion import blended
from cfrom.reduction.closures.forecasting.scaling import Scaling
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.pod.decomposition import widened
from cfrom.reduction.rom.inputs import input_values, spline_inputs
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.projection import project
from cfrom.reduction.rom.shapes import over_shapes

# The most modes, and the most for their square times a state's values, which a projection costs.
WIDE_RANK, _PROJECTION = 64, 2e9
_LEFT_OUT = 0.15  # of the floor: what the wide ROM may leave out. That adds 1% to the error.
_MOST_SNAPSHOTS = 600  # for finding the further modes, which costs their square
# A wide ROM leans on the model, and has little more than its frequencies set right.
_WIDE_FIT = Descent(60, 16, 20.0, Ridge(0.3, 20), move=0.1, shake=0.0)
_EXAMPLES = 64  # runs of the wide ROM. Three times as many gain nothing.
_BAND = 0.99  # of the inputs' power, which lies below the highest frequency of the new ones
_TONES = 24  # in each new signal: enough for it to be nearly Gaussian


@dataclass(frozen=True)
class Teacher:
    """Some `examples` to fit to with the `data`, at one of these `ridges`, and a `judge` of others.

    The `note` and the `settings` tell the user of it.
    """

    data: Training
    examples: Training
    ridges: list[Ridge]
    judge: Judge
    note: str
    settings: dict[str, float]


def periodic_teacher(data: Training, series: FourierSeries | None) -> Teacher | None:
    """The `series`, for many periods, if the data come round again and it misses them by little."""
    if not series or series.misfit > data.floor / 2 or series.periods < 1.25:
        return None
    run = data.runs[0]
    times = series.start + np.arange(0, 6 * LEAD, 0.1) / series.frequency
    z = np.c_[np.tile(run.z[0, : data.inputs], (len(times), 1)), series(times)]
    runs, rates = [ProjectedRun(times, z, run.inputs)], series(times, 1)
    # If the flow still settles, the series' misfit grows on through a long forecast.
    doubt = series.misfit * 4 * LEAD / (2 * np.pi * series.periods)
    made, tests = (data.with_runs(runs, rates, np.hypot(data.floor, own)) for own in (0, doubt))
    # Its rates are exact, so a ridge is only there to keep the orbit stable.
    ridges = [Ridge(strength, 3) for strength in (0.03, 0.003, 0.0003)]
    data, judge = data.with_velocities(series(run.times, 1)), Judge(tests, lead=4 * LEAD)
    return Teacher(data, made, ridges, judge, "The data are periodic. ", {})


def wide_teacher(data: Training) -> Teacher | None:
    """A ROM with more modes, unless the data have too few, or most of its runs go astray."""
    if (wide := _wide_data(data)) is None:
        return None
    fit = Fit(wide := wide if wide.rom.model.exact else blended(wide))
    rates = fit.descent(fit.regression(_WIDE_FIT.ridge), _WIDE_FIT)
    made, fresh = (_runs(data, wide, rates, count) for count in (_EXAMPLES, _EXAMPLES // 5))
    if not (made and fresh):
        return None
    # An example's start does not suit its inputs, so its first quarter is no fair test.
    judge = Judge(fresh, np.concatenate([run.times > run.times[-1] / 4 for run in fresh.runs]))
    note = f"A ROM of rank {wide.rom.rank} made {len(made.runs)} further runs to fit to. "
    return Teacher(data, made, [Ridge(0.03, 3)], judge, note, {"surrogate_rank": wide.rom.rank})


def _wide_data(data: Training) -> Training | None:
    rank, values, count = data.rom.rank, data.space.singular_values, len(data.z)
    needed = int((np.cumsum(values[::-1] ** 2) / count > (_LEFT_OUT * data.floor) ** 2).sum())
    # A closure is well determined with eight snapshots for each mode, and barely with four.
    determined = max(count // 8, min(2 * rank, count // 4))
    affordable = int((_PROJECTION / data.space.fields.sharing.total) ** 0.5)
    wanted = min(needed, determined, affordable, WIDE_RANK)
    if wanted <= rank + rank // 4:
        return None
    if data.space.rank >= wanted:
        space = data.space.truncated(wanted)
    else:
        every = -(-len(data.z) // _MOST_SNAPSHOTS)
        z = np.concatenate([run.z[::every] for run in data.runs])
        space = widened(data.rom.space, data.dataset.thinned(every), z, wanted)
    rom, inputs = over_shapes(project(data.rom.model, space, folded=True)), []
    for snapshots, known in zip(data.dataset, (run.inputs for run in data.runs), strict=True):
        if known.steady or rom.model.loads:
            inputs.append(training_inputs(rom, snapshots))
        else:  # The boundary values are slow to sample again.
            knots = known.start + known.spacing * np.arange(len(known.table) + 1)
            columns = np.zeros((len(knots), len(rom.masses)))
            columns[:, : data.inputs] = known(knots)[:, : data.inputs]
            inputs.append(spline_inputs(rom, knots, columns))
    return Training(rom, space, data.dataset, "d", inputs)


def _runs(data: Training, wide: Training, rates: Polynomial, count: int) -> Training | None:
    """Runs of a wide ROM from new states and under new inputs, on the modes of the `data`.

    Those that go twice as far as the data are left out.
    """
    scaling, random, first = Scaling(wide), np.random.default_rng(count), wide.inputs
    step, resting = longest_step(wide, scaling, rates), []
    span = min(LEAD / scaling.frequency, max(np.ptp(run.times) for run in wide.runs))
    if work(wide, _EXAMPLES * span / step) > WORK:
        return None
    times = np.linspace(0, span, 1 + int(np.ceil(span / step)))
    for i in range(count):
        run, other = wide.runs[i % len(wide.runs)], wide.runs[random.integers(len(wide.runs))]
        inputs = _new_inputs(wide.rom, run.inputs, other.inputs, times, random)
        # The flow could be between a snapshot and one up to a period on, with another amplitude.
        row, (ahead, share) = random.integers(len(run.z)), random.random(2)
        later = np.searchsorted(
            run.times[:-1], run.times[row] + 2 * np.pi * ahead / scaling.frequency
        )
        a = (run.z[row] + share * (run.z[later] - run.z[row]))[first:]
        z = np.c_[inputs(times)[:, :first], np.tile(a, (len(times), 1))]
        resting.append(ProjectedRun(times, z, inputs))
    # The gaps to a run that rests at its start are the moves from that start.
    tracks, runs, velocities, floors = Tracks(scaling, times[1], resting, rates), [], [], []
    starts = np.array([rows[0] for rows in tracks.starts])
    moves = tracks.forecast(scaling.weights(rates), starts, len(times) - 1).gaps
    kept, last = rates[: data.rom.rank], first + data.rom.rank
    every = int(np.clip(0.3 / tracks.turn, 1, len(times) - 1))  # twenty snapshots in a period
    for run, move in zip(resting, moves.transpose(2, 0, 1), strict=True):
        run.z[1:, first:] += scaling.length * move
        reach = np.linalg.norm(scaling.coordinates(run.z)[:, scaling.inputs :], axis=1).max()
        if reach < 2 * scaling.radius and (move[-1] != move[-2:][0]).any():
            own, z = times[::every], run.z[::every]
            runs.append(ProjectedRun(own, z[:, :last].copy(), run.inputs))
            velocities.append(kept(z) + run.inputs(own)[:, first:last])
            floors.append(np.mean(np.sum(z[:, last:] ** 2, axis=1)))
    if 2 * len(runs) <= count:
        return None
    floor = max(data.floor, float(np.median(floors) + wide.floor**2) ** 0.5)
    return data.with_runs(runs, np.concatenate(velocities), floor)


def _new_inputs(
    rom: ReducedModel,
    known: InputHistory,
    other: InputHistory,
    times: Array,
    random: np.random.Generator,
) -> InputHistory:
    """Noise with the mean and the covariance of the `known` inputs, even over their whole band.

    Constant inputs are moved up to a little over half way to those of an `other` run.
    """
    if known.steady:
        gap = other.table - known.table if other.steady else 0
        return replace(known, table=known.table + 0.6 * random.random() * gap)
    count = len(known.table)
    values = input_values(rom, known, known.start + known.spacing * np.arange(count))
    signals, sizes, shapes = np.linalg.svd(values - values.mean(0), full_matrices=False)
    real, sizes = sizes > 1e-6 * sizes[0], np.copysign(sizes, signals[0])  # no sign is by chance
    power = np.abs(np.fft.rfft(signals[:, real] * np.hanning(count)[:, None], axis=0)) ** 2
    top = 1 + np.searchsorted(np.cumsum(power.sum(1)), _BAND * power.sum())
    band = 2 * np.pi * top / (count * known.spacing)
    tones, phases = random.random((2, real.sum(), _TONES))
    knots = np.linspace(0, times[-1], 4 + max(len(times), int(2 * band * times[-1])))
    noise = np.cos(knots[:, None, None] * band * tones + 2 * np.pi * phases).sum(2)
    amplitudes = (sizes[:, None] * shapes)[real] * np.sqrt(2 / _TONES / count)
    return spline_inputs(rom, knots, values.mean(0) + noise @ amplitudes)
