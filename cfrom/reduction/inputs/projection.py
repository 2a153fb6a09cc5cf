"""A model's data as a ROM sees them, at a cost that does not depend on the mesh."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula, Values
from cfrom.core.formulas.parameters import Parameters
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import Signal
from cfrom.model.terms import Load, Term
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.inputs.interpolation import (
    ROUGHEST,
    Check,
    Interpolant,
    Sensor,
    exact_interpolant,
    fitted_interpolant,
)
from cfrom.reduction.inputs.sampling import Ranges
from cfrom.reduction.inputs.sensing import MovedData, Sensed, on_moved_points, signals_of
from cfrom.reduction.pod.space import ReducedSpace

_UNREACHED = 1e-4  # of the boundary values: less than any ROM's own error


class ProjectedData:
    """A ROM's columns: its inputs, the loads on its tests, and the loads that a gain scales.

    `tested` pairs each of the model's terms with so many `rows` of tests. The loads are what the
    model's own add to the constants in the ROM's polynomial. `of` finds the columns on the mesh,
    and `at` finds them from the readings of some `sensors`, as `constant + readings @ weights`.

    Attributes:
        sensed: The signals that the sensors read.
        checks: The checks of the data that the lifts or the sensors may miss.
        meshed: Whether some data that change in time have no sensors, so that `at` needs the mesh.
            A Python function has none. Nor has a record, or a formula with no parameter that does
            not separate, unless it may be `approximated`.
        moved: What takes the place of `constant` and `weights`, if the model has a shape.
    """

    def __init__(
        self,
        model: FullModel,
        space: ReducedSpace,
        tested: Sequence[tuple[Term, Array]],
        rows: int,
        approximated: bool = False,
        moved: MovedData | None = None,
    ) -> None:
        self._model, self._space, self._rows = model, space, rows
        self._loads = [(term, tests) for term, tests in tested if isinstance(term, Load)]
        self._start, self._names = space.runs[0].times[:1], list(model.parameters.definitions)
        self.coverage = Coverage(model.parameters, space.runs)
        data = [model.fields.boundary, *(load.data for load in model.loads)]
        signals = signals_of(model, approximated)
        found = [(s, self._interpolant(s, approximated), n) for s, n in signals]
        self.meshed = bool(model.inputs.opaque) or any(part is None for _, part, _ in found)
        self.meshed |= not approximated and any(own.records for own in data)
        self._all = [Sensed(signal, part, load) for signal, part, load in found if part]
        self.sensed = [
            one
            for one in self._all
            if len(one.interpolant.chosen) and (one.signal.formula.parameters or not self.meshed)
        ]
        self.sensors: list[Sensor] = []
        for signal, part, _ in self.sensed:
            self._add(signal.name, signal.formula, signal.points[part.chosen].T)
        self._read: dict[str, int] = {}  # the place of each variable coefficient's reading
        for name, given in model.inputs.coefficients.items():
            if given.variable:
                self._add(
                    f"The {name}", given.formula, given.point[:, None], given.kind == "positive"
                )
                self._read[name] = self.sensors[-1].place.start
        self.weights = np.concatenate([np.zeros((0, self.width)), *self._weights()])
        self._first = self.readings(self._start, model.parameters.at(self._start))
        self.constant = (self.of(model, self._start) - self._first @ self.weights)[0]
        self.moved = moved and moved.read_by(self.sensed)
        self.checks = [*self._checks()]

    @property
    def width(self) -> int:
        return self._space.inputs + 2 * self._rows

    @cached_property
    def approximations(self) -> list[str]:
        """A sentence for each formula that is not interpolated exactly."""
        return [
            f"{signal.name} is interpolated from {len(part.chosen)} points, to {part.error:.1g} of "
            "its size."
            for signal, part, _ in self.sensed
            if part.error is not None
        ]

    @cached_property
    def positive(self) -> list[int]:
        """The places of the readings that must be above zero."""
        return [sensor.place.start for sensor in self.sensors if sensor.positive]

    def vary(self, parameters: Parameters) -> bool:
        """Whether the columns may change in time, for these `parameters`."""
        if self.meshed:
            return not self._model.inputs.steady or bool(parameters.moving)
        return any(
            s.formula.timed or s.formula.parameters & parameters.moving for s in self.sensors
        )

    def of(self, model: FullModel, times: Array) -> Array:
        """The columns (k, width) of any `model` on this mesh."""
        columns, count = np.zeros((len(times), self.width)), self._space.inputs
        theirs, shares = {load.name: load.data for load in model.loads}, columns[:, count:]
        for load, tests in self._loads:
            if data := theirs.get(load.name):
                products, moments = load.shapes.T @ tests.T, times[: 1 if data.steady else None]
                shares[:, self._columns(load)] += [data.values(t) @ products for t in moments]
            shares[:, : self._rows] -= tests @ load.constant()
        columns[:, count:] = self._space.fields.total(np.ascontiguousarray(shares))
        moving = any(coefficient.moving for coefficient in model.inputs.coefficients.values())
        steady = model.fields.boundary.steady and not moving
        columns[:, :count] = self._space.inputs_at(model, times[:1] if steady else times)
        return columns

    def readings(self, times: Array, values: Array) -> Array:
        """The readings (k, j) of all the sensors, for the parameters' `values` (k, parameters)."""
        known = self._known(values)
        readings = np.empty((len(times), len(self.weights)))
        for sensor in self.sensors:
            readings[:, sensor.place] = sensor.formula.history(sensor.points, times, known)
        if not np.isfinite(readings).all() or (readings[:, self.positive] <= 0).any():
            self._refuse(times, readings)
        return readings

    def at_rest(self, parameters: Parameters) -> tuple[Array, Array]:
        """The parameters' values and the `readings` at t = 0 alone, with a fifth of the work."""
        readings = np.empty((1, len(self.weights)))
        with np.errstate(all="ignore"):
            known = parameters.known(0.0)
            for sensor in self.sensors:
                readings[0, sensor.place] = sensor.formula.term(known | sensor.coordinates)
        values, row = [known[name] for name in self._names], readings[0].tolist()
        if not (math.isfinite(sum(values) + sum(row)) and all(row[i] > 0 for i in self.positive)):
            self.readings(np.zeros(1), parameters.at(np.zeros(1)))  # which names the cause
        return np.array([values], float), readings

    def at(self, times: Array, readings: Array, inputs: Array | None = None) -> Array:
        """The columns (k, width) for these `readings`.

        Over shapes, the outputs' tests vary with the inputs. Give those if they are overridden.
        """
        if self.moved:
            table, first = self.moved.columns, self._space.inputs
            columns = (
                self.constant + readings @ self.weights
                if inputs is None
                else np.pad(inputs, ((0, 0), (0, self.width - first)))
            )
            for rows in table.basis.groups(columns):
                given = columns[rows][0]
                if inputs is None:  # the lifts' weights are right only once the shape is known
                    given = (own := table(given))[0] + readings[rows][0] @ own[1:]
                columns[rows] = (own := table(given))[0] + readings[rows] @ own[1:]
            return columns
        if not self.meshed:
            return self.constant + readings @ self.weights
        usual = self.readings(times, self._model.parameters.at(times))
        return self.of(self._model, times) + (readings - usual) @ self.weights

    def coefficients(self, readings: Array) -> dict[str, Array]:
        """The values that some `readings` give each coefficient in z. A constant has one value."""
        given = self._model.inputs.coefficients
        return {
            name: readings[:, self._read[name]]
            if name in self._read
            else np.array([given[name].value])
            for name in self._space.units
        }

    def doubts(self, readings: Array) -> tuple[float, list[str]]:
        """The greatest share by which the ROM misses the data, and the warnings that it earns."""
        shares = [(check, check.share(readings)) for check in self.checks]
        sentences = [f"{c.what}: off by {x:.2g} of their size." for c, x in shares if x > c.limit]
        if (missed := self.moved.missed if self.moved else 0.0) > ROUGHEST:
            sentences.append(
                "Between the runs' shapes, the boundary values are unlike any in training: off by "
                f"up to {missed:.2g} of their size. Train on more shapes."
            )
        return max([missed, *(share for _, share in shares)]), sentences

    def on(self, model: FullModel, space: ReducedSpace) -> "ProjectedData":
        """A copy for the `model` and the `space` of another shape, to `evaluate`."""
        other = copy.copy(self)
        vars(other).update(_model=model, _space=space)
        return other

    def on_shape(
        self, model: FullModel, space: ReducedSpace, tested: Sequence[tuple[Term, Array]]
    ) -> tuple[Array, float, bool]:
        """The `columns`, the `missed` and the `moving` of `MovedData`, for one shape."""
        other, pairs = (
            self.on(model, space),
            [*zip(self._all, signals_of(model, True), strict=True)],
        )
        sensed = (on_moved_points(one, signal, self._ranges) for one, (signal, _) in pairs)
        loads = [(term, tests) for term, tests in tested if isinstance(term, Load)]
        vars(other).update(
            sensed=[one for one in sensed if len(one.interpolant.chosen)], _loads=loads
        )
        weights = np.concatenate([self.weights[:0], *ProjectedData._weights(other)])
        first = self.readings(self._start, model.parameters.at(self._start))
        values = model.fields.boundary.values(float(self._start[0]))
        size = space.fields.sharing.group.max(np.abs(values).max(initial=0)) or 1.0
        moving = any(
            load is None and not np.array_equal(one.signal.points, signal.points)
            for one, (signal, load) in pairs
        )
        constant = other.of(model, self._start) - first @ weights
        return np.r_[constant, weights], space.unreached(values[None]) / size, moving

    def evaluate(self, z: Array, time: float, values: Array, gain: float = 1.0) -> Array:
        """The sum (n,) of the model's terms on the mesh, at the coordinates `z`.

        The loads are those of the parameters' `values`, and the `gain` multiplies the scaled ones.
        """
        model, space, known = self._model, self._space, self._known(values[None])
        then = time if self.meshed else float(self._start[0])
        state = z[None] @ space.vectors[: len(z)]
        (total,) = model.evaluate(state, then, space.coefficients_in(z[None]))
        for load in model.loads:
            data = usual = load.data.values(then)
            for signal in load.data.signals:
                wanted = signal.formula.history(signal.points.T, np.array([time]), known)[0]
                data = data + signal.matrix @ (wanted - signal.formula(signal.points.T, then))
            total[load.rows] += load.shapes @ ((gain if load.scaled else 1.0) * data - usual)
        return total

    def _columns(self, load: Load) -> slice:
        """Where a load goes among the columns that follow the inputs."""
        return slice(self._rows, None) if load.scaled else slice(self._rows)

    def _known(self, values: Array) -> Values:
        return {name: values[:, i : i + 1] for i, name in enumerate(self._names)}

    def _refuse(self, times: Array, readings: Array) -> None:
        for sensor in self.sensors:
            own = readings[:, sensor.place]
            if (bad := (~np.isfinite(own) | (sensor.positive & (own <= 0))).any(1)).any():
                wanted = "positive and finite" if sensor.positive else "finite"
                raise InputError(
                    f"{sensor.name} must be {wanted}, and {sensor.formula} is not at "
                    f"t = {times[bad.argmax()]:g} with these parameters."
                )

    def _interpolant(self, signal: Signal, approximated: bool) -> Interpolant | None:
        if (exact := exact_interpolant(signal)) or not (approximated or signal.formula.parameters):
            return exact
        return fitted_interpolant(signal, self._ranges)

    @property
    def _ranges(self) -> Ranges:
        cover, runs = self.coverage, self._space.runs
        ranges = dict(zip(cover.names, zip(cover.low, cover.high, strict=True), strict=True))
        window = min(run.times[0] for run in runs), max(run.times[-1] for run in runs)
        return {**ranges, "t": window}

    def _add(self, name: str, formula: Formula, points: Array, positive: bool = False) -> None:
        first = self.sensors[-1].place.stop if self.sensors else 0
        place = slice(first, first + points.shape[1])
        self.sensors.append(Sensor(name, formula, points, place, positive))

    def _weights(self) -> Iterator[Array]:
        """The rows of each sensor in turn."""
        space = self._space
        for sensed in self.sensed:
            shapes = sensed.shapes
            weights = np.zeros((shapes.shape[1], self.width))
            if sensed.load is None:
                weights[:, 1 : 1 + len(space.traces)] = space.fit_lifts(shapes.T)
            for load, tests in (pair for pair in self._loads if pair[0].name == sensed.load):
                shares = (load.shapes @ shapes).T @ tests.T
                weights[:, space.inputs :][:, self._columns(load)] += space.fields.total(shares)
            yield weights
        for name in self._read:
            yield np.eye(1, self.width, space.places[name]) / space.units[name]

    def _checks(self) -> Iterator[Check]:
        size = 1 + len(self.weights)
        values = np.zeros((size, len(self._space.fields.fixed)))
        for sensed, sensor in zip(self.sensed, self.sensors, strict=False):
            if sensed.load is None:
                values[1:][sensor.place] = sensed.shapes.T
            if (part := sensed.interpolant).error is not None and len(part.misses):
                own = np.eye(size)[1:][sensor.place]
                forms = np.array([m.T @ m / len(m) for m in (part.misses @ own, own)])
                what = f"{sensor.name} has values of a shape that its interpolation lacks"
                yield Check(what, forms, 10 * ROUGHEST)
        moving = self.moved and self.moved.moving
        if not moving and any(sensed.load is None for sensed in self.sensed):
            yield from self._boundary_check(values)

    def _boundary_check(self, values: Array) -> Iterator[Check]:
        """The check of the boundary `values` that each reading adds, unless the lifts have all."""
        space, boundary = self._space, self._model.fields.boundary
        values[0] = boundary.values(self._start[0]) - self._first[0] @ values[1:]
        values[0] -= space.vectors[0, space.fields.fixed]
        missed = values - space.fit_lifts(values) @ space.traces
        forms = space.fields.total(np.array([v @ v.T for v in (missed, values)]))
        if np.trace(forms[0]) > 1e-20 * np.trace(forms[1]):
            yield Check(
                "The boundary values take a shape that training never saw", forms, _UNREACHED
            )
