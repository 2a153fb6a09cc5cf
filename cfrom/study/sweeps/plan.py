"""The parameters that a case's [sweep] asks for, checked before anything is computed."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.formula import names_in
from cfrom.core.formulas.parameters import Definition
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.stepping.table import check_scheme
from cfrom.io.files import naming
from cfrom.model.equation import full_model
from cfrom.reduction.inputs.interpolation import exact_interpolant, fitted_interpolant
from cfrom.reduction.inputs.sampling import Ranges, closed_points, from_unit
from cfrom.study.schema import Points, Sweep

Point = Mapping[str, float | str]  # as the case file has it
_SHAPES = 20  # for each parameter of a shape: the meshes that are checked within its ranges


@dataclass(frozen=True)
class Plan:
    """A sweep has the points to `train` at, or `ranges` in which to pick up to so many `runs`.

    `define` turns a value of a point into a parameter's definition, as by reading a table.
    """

    train: list[Point]
    ranges: Ranges
    runs: int
    test: list[Point]
    define: Callable[[float | str], Definition]

    def definitions(self, point: Point) -> dict[str, Definition]:
        return {name: self.define(value) for name, value in point.items()}

    @property
    def extremes(self) -> list[Point]:
        """Points that span what the training will."""
        ends = np.r_[
            closed_points(0, len(self.ranges)), np.eye(2, 1, -1).repeat(len(self.ranges), 1)
        ]
        return self.train or [*from_unit(self.ranges, ends)]


def plan_sweep(
    sweep: Sweep, flow: Flow, define: Callable[[float | str], Definition], scheme: str
) -> Plan:
    """The `scheme` may be "steady"."""
    train, test = listed_points("train", sweep.train or []), listed_points("test", sweep.test)
    ranges = checked_ranges(flow, sweep.ranges) if sweep.ranges else {}
    limits.check_limit("The number of runs", runs := sweep.runs or len(train), limits.SWEEP_RUNS)
    plan = Plan(train, ranges, runs, test, define)
    for point in (*plan.extremes, *test):
        _check_names(flow, point)
        with naming(f"In the sweep, at {label(point)}"):
            parts = parts_of(flow.with_parameters(plan.definitions(point)))
            check_scheme(scheme, parts.moving)
            for name in (
                parts.data.parameters.moving.intersection(point) if scheme == "steady" else ()
            ):
                raise InputError(f"A steady flow has one time, so {name} can't change in it.")
    usual = {
        name: value for name, value in flow.parameters.items() if isinstance(value, float | str)
    }
    for point in test:
        if any({**usual, **point} == {**usual, **other} for other in train):
            raise InputError(
                f"sweep.test has {label(point)}, which is a training run, and no test."
            )
    return plan


def checked_ranges(flow: Flow, ranges: Mapping[str, object]) -> Ranges:
    """Each as its two ends, if the flow has that parameter and its shapes are sound there."""
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('ranges must give a parameter its two ends, as in {"nu": (1e-3, 3e-3)}.')
    _check_names(flow, ranges)
    checked, data = ordered_ranges(ranges), parts_of(flow).data
    if motion := parts_of(flow).motion:
        for point in shape_points(checked, motion.causes(data.parameters)):
            with naming(f"In the sweep, at {label(point)}"):
                motion.moved(data.parameters.changed(point), data.probes)
    return checked


def ordered_ranges(ranges: Mapping[str, object]) -> Ranges:
    checked = {}
    for name, ends in ranges.items():
        pair = np.asarray(ends)
        numbers = pair.shape == (2,) and pair.dtype.kind in "iuf" and np.isfinite(pair).all()
        if not (numbers and pair[0] < pair[1]):
            raise InputError(
                f"The range of {name} must be two numbers, the lower first, not {ends}."
            )
        checked[name] = (float(pair[0]), float(pair[1]))
    return checked


def shape_points(ranges: Ranges, causes: set[str]) -> list[dict[str, float]]:
    """The corners of the `ranges` of a shape's `causes`, and then points all over them."""
    own = {name: ends for name, ends in ranges.items() if name in causes}
    return from_unit(own, closed_points(_SHAPES * len(own), len(own))) if own else []


def check_separable(flow: Flow, plan: Plan | None, times: Array) -> None:
    """Refuse now what the ROM could not interpolate once the runs are made."""
    data = [s for d in full_model(flow).inputs.data for s in d.signals if s.formula.parameters]
    if not (data := [signal for signal in data if exact_interpolant(signal) is None]):
        return
    usual = parts_of(flow).data.parameters
    sets = [usual.changed(plan.definitions(point)) for point in plan.extremes] if plan else [usual]
    values = np.concatenate([parameters.at(times) for parameters in sets]).T
    ranges = {name: (v.min(), v.max()) for name, v in zip(usual.definitions, values, strict=True)}
    for signal in data:
        fitted_interpolant(signal, {**ranges, "t": (times[0], times[-1])})


def label(point: Point) -> str:
    shown = (f"{n} = {v}" if isinstance(v, str) else f"{n} = {v:.6g}" for n, v in point.items())
    return ", ".join(shown) or "the default parameters"


def _check_names(flow: Flow, point: Mapping[str, object]) -> None:
    """Each must be used: by the flow, or by a formula of the same `point`."""
    for name in point.keys() - flow.parameters.keys():
        raise unknown("parameter in the sweep:", name, flow.parameters)
    used = full_model(flow).inputs.used
    texts = (value for value in point.values() if isinstance(value, str))
    hints = {word for text in texts for word in names_in(text, point)}
    for name in point.keys() - used - hints:
        raise InputError(f"The sweep changes the parameter {name}, and no formula uses it.")


def listed_points(key: str, given: Points) -> list[Point]:
    """A list of points, or every combination of some lists of values. Each counts once."""
    if isinstance(given, dict):
        count = math.prod(map(len, given.values()))
        limits.check_limit(f"The number of runs in sweep.{key}", count, limits.SWEEP_RUNS)
        rows = itertools.product(*given.values()) if given else ()
        given = [dict(zip(given, row, strict=True)) for row in rows]
    limits.check_limit(f"The number of runs in sweep.{key}", len(given), limits.SWEEP_RUNS)
    return [*{frozenset(point.items()): point for point in given}.values()]
