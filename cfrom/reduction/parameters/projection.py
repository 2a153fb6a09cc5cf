"""A model's data as a ROM sees them, at a cost that does not depend on the mesh."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.dependence import VISCOSITY, Datum
from cfrom.core.formulas.formula import Formula, Values
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.full_model import FullModel, whole_forcing
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.parameters.coverage import Coverage
from cfrom.reduction.parameters.interpolation import (
    ROUGHEST,
    Interpolant,
    exact_interpolant,
    fitted_interpolant,
)
from cfrom.reduction.parameters.sensors import Check, Sensor

_UNREACHED = 1e-4  # of the boundary values: less than any ROM's own error


class ProjectedData:
    """The columns (1, s, c), then the loads on some `tests`, then those that an inflow scales.

    The loads are what f + S b adds past the `constant_forcing`. `load_tests` has what each of b
    adds. `of` finds the columns on the mesh. `at` finds them from the readings of some `sensors`,
    as `constant + readings @ weights`.

    Attributes:
        checks: Those of the data that the lifts or the sensors may miss.
        meshed: Whether some data that change in time have no sensors, so that `at` needs the mesh.
            That is so for a function. It is so for a formula with no parameter that does not
            separate, unless that may be `approximated`.
    """

    def __init__(
        self,
        model: FullModel,
        space: ReducedSpace,
        tests: Array,
        load_tests: Array,
        approximated: bool = False,
    ) -> None:
        self._model, self._space, self._tests, self._load_tests = model, space, tests, load_tests
        self._start, dependence = space.runs[0].times[:1], model.dependence
        self._names = list(dependence.parameters.definitions)
        self.coverage = Coverage(dependence.parameters, space.runs)
        found = [(datum, self._interpolant(datum, approximated)) for datum in dependence.data]
        self.meshed = bool(dependence.opaque) or any(part is None for _, part in found)
        self._data = [
            (datum, part)
            for datum, part in found
            if part and len(part.chosen) and (datum.formula.parameters or not self.meshed)
        ]
        self.sensors: list[Sensor] = []
        for datum, part in self._data:
            self._add(datum.name, datum.formula, datum.points[part.chosen].T)
        for term in dependence.terms:
            self._add(f"The {term.name}", term.formula, np.zeros((1, 1)), term.positive)
        if dependence.viscosity:
            self._add("The viscosity", dependence.viscosity, np.zeros((1, 1)), positive=True)
        self.weights = np.concatenate([np.zeros((0, self.width)), *self._weights()])
        self._first = self.readings(self._start, dependence.parameters.at(self._start))
        self.constant = (self.of(model, self._start) - self._first @ self.weights)[0]
        self.checks = [*self._checks()]

    @property
    def width(self) -> int:
        return self._space.inputs + 2 * len(self._tests)

    @cached_property
    def approximations(self) -> list[str]:
        """A sentence for each formula that is not interpolated exactly."""
        return [
            f"{datum.name} is interpolated from {len(part.chosen)} points, to {part.error:.1g} of "
            "its size."
            for datum, part in self._data
            if part.error is not None
        ]

    def of(self, model: FullModel, times: Array) -> Array:
        """The columns (k, width) of any `model` on this mesh."""
        ours, count = self._model, self._space.inputs
        columns = np.zeros((len(times), self.width))
        inputs, loads, scaled = np.hsplit(columns, [count, count + len(self._tests)])
        steady = model.steady_boundary and not model.dependence.moving
        inputs[:] = self._space.inputs_at(model, times[:1] if steady else times)
        if not model.steady_forcing or (model != ours and ours.dependence.parameters):
            moments = times[:1] if model.steady_forcing else times
            kept = ours.forcing(0.0) if ours.steady_forcing else 0.0
            shares = np.array([self._tests @ (model.forcing(t) - kept) for t in moments])
            loads += inner_products.total(model, shares)
        if model.load_shapes.shape[1] == len(self._load_tests) > 0:
            moments = times[:1] if model.steady_loads else times
            kinds = np.array([model.scaled_loads, ~model.scaled_loads])
            parts = np.array([(kinds * model.load_values(t)) @ self._load_tests for t in moments])
            scaled += parts[:, 0]
            loads += parts[:, 1]
            if ours.steady_loads:
                loads -= ours.load_values(0.0) @ self._load_tests
        return columns

    def readings(self, times: Array, values: Array) -> Array:
        """Those (k, j) of all the sensors, for the parameters' `values` (k, parameters)."""
        known = self._known(values)
        readings = np.empty((len(times), len(self.weights)))
        for sensor in self.sensors:
            readings[:, sensor.place] = sensor.formula.history(sensor.points, times, known)
        if not np.isfinite(readings).all() or (readings[:, self.positive] <= 0).any():
            self._refuse(times, readings)
        return readings

    def at_rest(self, parameters: Parameters) -> tuple[Array, Array]:
        """The `values` and their `readings` at t = 0 alone, with a fifth of the work."""
        readings = np.empty((1, len(self.weights)))
        with np.errstate(all="ignore"):
            known = parameters.known(0.0)
            for sensor in self.sensors:
                readings[0, sensor.place] = sensor.formula.term(known | sensor.coordinates)
        values, row = [known[name] for name in self._names], readings[0].tolist()
        if not (math.isfinite(sum(values) + sum(row)) and all(row[i] > 0 for i in self.positive)):
            self.readings(np.zeros(1), parameters.at(np.zeros(1)))  # which names the cause
        return np.array([values], float), readings

    def at(self, times: Array, readings: Array) -> Array:
        """The columns (k, width) for these `readings`."""
        if not self.meshed:
            return self.constant + readings @ self.weights
        usual = self.readings(times, self._model.dependence.parameters.at(times))
        return self.of(self._model, times) + (readings - usual) @ self.weights

    def doubts(self, readings: Array) -> tuple[float, list[str]]:
        """The share by which the data are missed at the worst of these, and why, if it matters."""
        shares = [(check, check.share(readings)) for check in self.checks]
        sentences = [f"{c.what}: off by {x:.2g} of their size." for c, x in shares if x > c.limit]
        return max((share for _, share in shares), default=0.0), sentences

    def forcing(self, time: float, values: Array, scale: float, u: Array) -> Array:
        """f + scale S b (n,) on the mesh for the parameters' `values`, with their change to L u."""
        model, then = self._model, time if self.meshed else float(self._start[0])
        known, forcing = self._known(values[None]), whole_forcing(model, then, scale)

        def change(formula: Formula, points: Array) -> Array:
            return formula.history(points, np.array([time]), known)[0] - formula(points, then)

        for datum in model.dependence.data:
            if datum.forcing:
                forcing += datum.forcing(change(datum.formula, datum.points.T))
            elif at := datum.loads:
                factors = np.where(model.scaled_loads[at], scale, 1.0)
                forcing += model.load_shapes[:, at] @ (
                    factors * change(datum.formula, datum.points.T)
                )
        for term in model.dependence.terms:
            value = term.formula.history(np.zeros((1, 1)), np.array([time]), known)[0, 0]
            forcing += (value - term.value) * (term.matrix @ u)
        return forcing

    def _known(self, values: Array) -> Values:
        return {name: values[:, i : i + 1] for i, name in enumerate(self._names)}

    @cached_property
    def positive(self) -> list[int]:
        """The places of the readings that must be above zero."""
        return [sensor.place.start for sensor in self.sensors if sensor.positive]

    def _refuse(self, times: Array, readings: Array) -> None:
        for sensor in self.sensors:
            own = readings[:, sensor.place]
            if (bad := (~np.isfinite(own) | (sensor.positive & (own <= 0))).any(1)).any():
                wanted = "positive and finite" if sensor.positive else "finite"
                raise InputError(
                    f"{sensor.name} must be {wanted}, and {sensor.formula} is not at "
                    f"t = {times[bad.argmax()]:g} with these parameters."
                )

    def _interpolant(self, datum: Datum, approximated: bool) -> Interpolant | None:
        if (exact := exact_interpolant(datum)) or not (approximated or datum.formula.parameters):
            return exact
        cover, runs = self.coverage, self._space.runs
        ranges = dict(zip(cover.names, zip(cover.low, cover.high, strict=True), strict=True))
        window = min(run.times[0] for run in runs), max(run.times[-1] for run in runs)
        return fitted_interpolant(datum, {**ranges, "t": window})

    def _add(self, name: str, formula: Formula, points: Array, positive: bool = False) -> None:
        first = self.sensors[-1].place.stop if self.sensors else 0
        place = slice(first, first + points.shape[1])
        self.sensors.append(Sensor(name, formula, points, place, positive))

    def _weights(self) -> Iterator[Array]:
        """The rows of each sensor in turn."""
        model, space, rows = self._model, self._space, len(self._tests)
        for datum, part in self._data:
            weights = np.zeros((len(part.chosen), self.width))
            inputs, loads, scaled = np.hsplit(weights, [space.inputs, space.inputs + rows])
            if datum.boundary is not None:
                inputs[:, 1 : 1 + len(space.traces)] = space.fit_lifts(
                    (datum.boundary @ part.shapes).T
                )
            elif datum.forcing:
                shares = np.array([self._tests @ datum.forcing(shape) for shape in part.shapes.T])
                loads[:] = inner_products.total(model, shares)
            elif at := datum.loads:
                (scaled if model.scaled_loads[at].any() else loads)[:] = (
                    part.shapes.T @ self._load_tests[at]
                )
            yield weights
        for name in model.dependence.coefficients:
            if name == VISCOSITY and name not in space.scales:
                yield np.zeros((1, self.width))
            else:
                yield np.eye(1, self.width, space.term_place(name)) / space.scales[name]

    def _checks(self) -> Iterator[Check]:
        size = 1 + len(self.weights)
        values = np.zeros((size, len(self._model.fixed)))
        for (datum, part), sensor in zip(self._data, self.sensors, strict=False):
            if datum.boundary is not None:
                values[1:][sensor.place] = (datum.boundary @ part.shapes).T
            if part.error is not None and len(part.misses):
                own = np.eye(size)[1:][sensor.place]
                forms = np.array([m.T @ m / len(m) for m in (part.misses @ own, own)])
                what = f"{datum.name} has values of a shape that its interpolation lacks"
                yield Check(what, forms, 10 * ROUGHEST)
        if any(datum.boundary is not None for datum, _ in self._data):
            yield from self._boundary_check(values)

    def _boundary_check(self, values: Array) -> Iterator[Check]:
        """For the boundary `values` that each reading adds, unless the lifts have them all."""
        model, space = self._model, self._space
        values[0] = model.boundary_values(self._start[0]) - self._first[0] @ values[1:]
        values[0] -= space.vectors[0, model.fixed]
        missed = values - space.fit_lifts(values) @ space.traces
        forms = inner_products.total(model, np.array([v @ v.T for v in (missed, values)]))
        if np.trace(forms[0]) > 1e-20 * np.trace(forms[1]):
            yield Check(
                "The boundary values take a shape that training never saw", forms, _UNREACHED
            )
