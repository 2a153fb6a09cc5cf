"""The state that a prediction starts from, at parameters that no training run had."""

from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.dependence import Datum
from cfrom.core.formulas.formula import Values
from cfrom.core.full_model import FullModel
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.parameters.coverage import Coverage
from cfrom.reduction.parameters.interpolation import exact_interpolant, fitted_interpolant
from cfrom.reduction.parameters.sensors import Sensor

_PLANAR = 0.3  # of the starts' spread: a plane that leaves more of it may be fitting their phases


@dataclass(frozen=True)
class Starts:
    """The coefficients are `initials[run] + slopes @ gap + shifts[run] @ (1, s) + weights @ v`.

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
    level, shifts = (
        np.zeros((rank, len(cover.weights))),
        np.zeros((len(initials), rank, space.inputs)),
    )
    plain = Starts(cover, initials, level, shifts, np.zeros((rank, 0)))
    if not cover.names or space.steady:
        return plain
    inputs = [run.path[:, : space.inputs] for run in space.runs if run.path is not None]
    if not any(run.times[0] for run in space.runs):
        # At t = 0 a state follows from the initial field and from the boundary values.
        kept = np.array([*map(model.dependence.start.kept, space.lifts)])
        lifted = inner_products.inner(model, space.modes, kept)
        known = _with_sensors(replace(plain, shifts=shifts - lifted), model, space)
        initials += np.array([path[0] for path in inputs]) @ lifted.T
        initials -= np.array([known.weights @ known.readings(point) for point in cover.points])
        return replace(known, initials=initials, slopes=cover.slopes(initials))
    # Later on, each run may have a phase of its own. A flow with one steady inflow scales with it.
    single = space.inputs == 2 and not space.model.scalars
    if single and all(np.ptp(path[:, 1]) < 1e-6 < 1e-5 * abs(path[0, 1]) for path in inputs):
        shifts[:, :, 1] = initials / [path[0, 1:] for path in inputs]
        return replace(plain, initials=0 * initials, shifts=shifts)
    slopes = cover.slopes(initials)
    spare = len(initials) - 1 - slopes.any(0).sum()
    left, whole = (np.var(part, 0).sum() for part in (initials - cover.points @ slopes.T, initials))
    planar = left * (len(initials) - 1) < _PLANAR**2 * whole * spare
    return replace(plain, slopes=slopes) if planar else plain


def _with_sensors(starts: Starts, model: FullModel, space: ReducedSpace) -> Starts:
    start, sensors, weights = model.dependence.start, list[Sensor](), [starts.weights]
    tests = np.array([*map(start.kept, inner_products.weighted(model, space.modes))])
    for datum in start.data:
        assert datum.entries is not None
        entries, nodes = datum.entries
        shares = np.zeros((space.rank, len(datum.points)))
        shares[:, nodes] = tests[:, entries]
        chosen, own = _sensed(datum, inner_products.total(model, shares), starts.cover)
        first = sum(part.shape[1] for part in weights)
        place = slice(first, first + len(chosen))
        sensors.append(Sensor(datum.name, datum.formula, chosen.T, place))
        weights.append(own)
    return replace(starts, weights=np.hstack(weights), sensors=tuple(sensors))


def _sensed(datum: Datum, weights: Array, cover: Coverage) -> tuple[Array, Array]:
    """The points to read a field at, and their weights, from those of all its points.

    A field that no few shapes give, such as a step that a parameter moves, is read at them all.
    """
    ranges = dict(zip(cover.names, zip(cover.low, cover.high, strict=True), strict=True))
    try:
        found = exact_interpolant(datum) or fitted_interpolant(datum, ranges)
    except InputError:
        return datum.points, weights
    return datum.points[found.chosen], weights @ found.shapes
