"""The state that a prediction starts from, at parameters that no training run had."""

from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Values
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import Signal
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.inputs.interpolation import Sensor, exact_interpolant, fitted_interpolant
from cfrom.reduction.pod.space import ReducedSpace

_PLANAR = 0.3  # of the starts' spread: a plane that leaves more of it may be fitting their phases


@dataclass(frozen=True)
class Starts:
    """The coefficients are `initials[run] + slopes @ gap + shifts[run] @ inputs + weights @ v`.

    Here `run` is the nearest one, and `gap` the way from its parameters to those that are wanted.
    v has the readings of the `sensors`, which know the model's own initial field.
    """

    cover: Coverage
    initials: Array
    slopes: Array
    shifts: Array
    weights: Array
    sensors: tuple[Sensor, ...] = ()

    def at(self, point: Array, inputs: Array) -> tuple[Array, Array]:
        """The coefficients at a `point` of the parameters, and their likely error.

        That error is how far a second run's guess is from the nearest run's, in proportion to
        how much of the way between those two runs lies behind the point.
        """
        cover, nearest = self.cover, self.cover.nearest(point)
        guesses = self.initials + (point - cover.points) @ self.slopes.T + self.shifts @ inputs
        start = guesses[nearest] + self.weights @ self.readings(point)
        way, others = ((p - cover.points[nearest]) * cover.weights for p in (point, cover.points))
        if not (way.any() and others.any()):
            return start, np.zeros(len(start))
        lengths = np.where(others.any(1), np.linalg.norm(others, axis=1), np.inf)
        second = int(np.argmax((abs(others @ way) + 1e-9 * (way @ way)) / lengths**2))
        return start, (guesses[second] - guesses[nearest]) * np.linalg.norm(way) / lengths[second]

    def readings(self, point: Array) -> Array:
        known: Values = dict(zip(self.cover.names, point.tolist(), strict=False))
        values = [np.zeros(0)]
        for sensor in self.sensors:
            values.append(sensor.formula.history(sensor.points, np.zeros(1), known)[0])
            if not np.isfinite(values[-1]).all():
                raise InputError(f"{sensor.name} is not finite with these parameters.")
        return np.concatenate(values)


def starts_of(model: FullModel, space: ReducedSpace, cover: Coverage) -> Starts:
    initials, rank = np.array([run.initial for run in space.runs]), space.rank
    level = np.zeros((rank, len(cover.weights)))
    shifts = np.zeros((len(initials), rank, space.inputs))
    plain = Starts(cover, initials, level, shifts, np.zeros((rank, 0)))
    if not cover.names or space.steady:
        return plain
    inputs = [path[:, : space.inputs] for path in space.paths]
    if not any(run.times[0] for run in space.runs):
        # At t = 0 a state follows from the initial field and from the boundary values.
        lifted = space.fields.inner(space.modes, model.fields.free_part(space.lifts))
        known = _with_sensors(replace(plain, shifts=shifts - lifted), model, space)
        initials += np.array([path[0] for path in inputs]) @ lifted.T
        initials -= np.array([known.weights @ known.readings(point) for point in cover.points])
        return replace(known, initials=initials, slopes=cover.slopes(initials))
    # Later on, each run may have a phase of its own. A flow with one steady lift scales with it.
    single = len(space.traces) == 1 and not (
        space.fields.others or any(map(space.moves, space.units))
    )
    if single and all(np.ptp(path[:, 1]) < 1e-6 < 1e-5 * abs(path[0, 1]) for path in inputs):
        shifts[:, :, 1] = initials / [path[0, 1:2] for path in inputs]
        return replace(plain, initials=0 * initials, shifts=shifts)
    slopes = cover.slopes(initials)
    spare = len(initials) - 1 - slopes.any(0).sum()
    left, whole = (np.var(part, 0).sum() for part in (initials - cover.points @ slopes.T, initials))
    planar = left * (len(initials) - 1) < _PLANAR**2 * whole * spare
    return replace(plain, slopes=slopes) if planar else plain


def _with_sensors(starts: Starts, model: FullModel, space: ReducedSpace) -> Starts:
    sensors, weights = list[Sensor](), [starts.weights]
    tests = model.fields.free_part(space.fields.duals(space.modes))
    for signal in model.inputs.initial:
        chosen, own = _sensed(
            signal, space.fields.total((signal.matrix.T @ tests.T).T), starts.cover
        )
        first = sum(part.shape[1] for part in weights)
        place = slice(first, first + len(chosen))
        sensors.append(Sensor(signal.name, signal.formula, chosen.T, place))
        weights.append(own)
    return replace(starts, weights=np.hstack(weights), sensors=tuple(sensors))


def _sensed(signal: Signal, weights: Array, cover: Coverage) -> tuple[Array, Array]:
    """The points to read a field at, and their weights, from those of all its points.

    A field that no few shapes give, such as a step that a parameter moves, is read at them all.
    """
    ranges = dict(zip(cover.names, zip(cover.low, cover.high, strict=True), strict=True))
    try:
        found = exact_interpolant(signal) or fitted_interpolant(signal, ranges)
    except InputError:
        return signal.points, weights
    return signal.points[found.chosen], weights @ found.shapes
