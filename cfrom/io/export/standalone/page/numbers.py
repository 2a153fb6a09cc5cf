"""All that the page's script needs to predict as `Rom.predict` does. Arrays lose their shapes."""

import ast
import math
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.formulas.tables import Table
from cfrom.io.export.standalone.arrays import carrier_of, lone_polynomial, rom_arrays, sensed_data
from cfrom.reduction.dynamics.trajectory import BLOW_UP
from cfrom.reduction.inputs.interpolation import Sensor
from cfrom.reduction.inputs.projection import ProjectedData
from cfrom.reduction.rom.cautions import doubts_beside, omissions
from cfrom.reduction.rom.inputs import combined
from cfrom.reduction.rom.marching import foresight, training_times
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.series import error_gains, series_names

Json = dict[str, Any]


class Trees:
    """Turns formulas into nested lists, of which the first item names an operation.

    Attributes:
        tables: The tables that the trees so far look up.
    """

    def __init__(self, parameters: Sequence[str]) -> None:
        self._leaves: dict[str, list[Any]] = {n: ["parameter", i] for i, n in enumerate(parameters)}
        self._leaves |= {name: ["point", i] for i, name in enumerate("xyz")} | {"t": ["time"]}
        self._leaves |= {"pi": ["number", math.pi], "e": ["number", math.e]}
        self.tables: list[Table] = []

    def look_up(self, table: Table, time: list[Any]) -> list[Any]:
        if table not in self.tables:
            self.tables.append(table)
        return ["table", self.tables.index(table), time]

    def __call__(self, formula: Formula, node: ast.expr | None = None) -> list[Any]:
        def apply(op: ast.AST | str, *parts: ast.expr) -> list[Any]:
            name = op if isinstance(op, str) else type(op).__name__
            return [name, *(self(formula, part) for part in parts)]

        match node := node or formula.tree:
            case ast.Constant(value=int() | float() as value):
                return ["number", min(float(value), sys.float_info.max)]
            case ast.Name(id=name):
                return self._leaves[name]
            case ast.UnaryOp():
                return apply(node.op, node.operand)
            case ast.BinOp():
                return apply(node.op, node.left, node.right)
            case ast.BoolOp():
                return apply(node.op, *node.values)
            case ast.Compare():
                sides = [self(formula, side) for side in (node.left, *node.comparators)]
                return ["compare", [type(op).__name__ for op in node.ops], *sides]
            case ast.Call(func=ast.Name(id=name)):
                if isinstance(table := formula.meaning(name), Table):
                    return self.look_up(table, self(formula, node.args[0]))
                return apply(name, *node.args)
        raise AssertionError("A formula has nothing else.")


def rom_numbers(rom: ReducedModel) -> Json:
    data, space, parameters = sensed_data(rom), rom.space, rom.model.parameters
    cover, trees, checks = (
        data.coverage,
        Trees([*parameters.definitions]),
        data.checks * (not rom.surface),
    )
    warned = [(i, run) for i, run in enumerate(space.runs) if run.warnings or run.unstable]
    numbers = {
        "steady": space.steady,
        "outputs": series_names(rom),
        "parameters": _parameters(rom, parameters, trees),
        "order": [*map([*parameters.definitions].index, parameters.order)],
        "sensors": [_sensor(sensor, trees) for sensor in data.sensors],
        "free": [
            {"place": space.places[name], "unit": space.units[name]} for name in cover.coefficients
        ],
        "checks": [{"what": c.what, "forms": c.forms, "limit": c.limit} for c in checks],
        "missed": data.moved.missed if data.moved else 0.0,
        "warned": [{"run": i, "sentences": doubts_beside(cover, run, i)} for i, run in warned],
        "cautions": omissions(rom),
        "notes": data.approximations,
        "carrier": carrier_of(rom),
        "equations": _equations(rom, data),
        "estimate": _estimate(rom),
    }
    numbers |= _at_rest(rom, data) if space.steady else _in_time(rom, trees)
    return numbers | {"tables": [[table.times, table.values] for table in trees.tables]}


def _parameters(rom: ReducedModel, parameters: Parameters, trees: Trees) -> list[Json]:
    cover, found = rom.data.coverage, []
    for i, (name, given) in enumerate(parameters.definitions.items()):
        if isinstance(given, Table):
            tree, text = trees.look_up(parameters.signals[name], ["time"]), "its table"
        elif isinstance(given, str):
            tree, text = trees(parameters.formulas[name]), given
        else:
            tree, text = ["number", given], None
        found.append(
            {
                "name": name,
                "tree": tree,
                "follows": text,
                "trained": [cover.low[i], cover.high[i]],
                "limits": cover.limits[:, i].tolist(),
                "swept": name in cover.swept,
                "fixed": name in rom.fixed_shape,
                "shapes": bool(rom.model.shaping and name in rom.model.shaping.values),
            }
        )
    return found


def _sensor(sensor: Sensor, trees: Trees) -> Json:
    points = np.pad(sensor.points.T, ((0, 0), (0, 3 - len(sensor.points))))
    return {
        "name": sensor.name,
        "tree": trees(sensor.formula),
        "points": points,
        "positive": sensor.positive,
    }


def _equations(rom: ReducedModel, data: ProjectedData) -> Json:
    arrays = rom_arrays(rom, data, weighted=True)
    sizes = {"inputs": rom.space.inputs, "rank": rom.rank, "rows": len(arrays["DIVISORS"])}
    return {**arrays, **sizes, "magnitude": rom.magnitude if rom.space.paths else 0}


def _estimate(rom: ReducedModel) -> Json:
    """The fields of the `ErrorEstimate`, with the gains that each series has in its place."""
    estimate = rom.estimate
    own: Json = {f.name: getattr(estimate, f.name) for f in fields(estimate)}
    gains = error_gains(rom, np.concatenate(rom.space.paths or [rom.space.bounds]))
    own |= dict(zip(("gains", "seen", "turning"), gains, strict=True))
    own |= {"drift": estimate.drift and vars(estimate.drift), "residual": None}
    return own | {"spatial": rom.space.spatial, "energies": rom.space.energies}


def _in_time(rom: ReducedModel, trees: Trees) -> Json:
    times, starts = training_times(rom, {}), rom.starts
    return {
        "times": times,
        "size": rom.size,
        "tolerance": rom.tolerance,
        "blowUp": BLOW_UP,
        "damped": rom.dynamics.damping is not None,
        "bounds": rom.space.bounds,
        "foresight": foresight(rom, float(times[0])),
        "residual": _residual(rom),
        "startSensors": [_sensor(sensor, trees) for sensor in starts.sensors],
        "startWeights": rom.initial_filter @ starts.weights,
    }


def _at_rest(rom: ReducedModel, data: ProjectedData) -> Json:
    if rom.surface:
        return {"errorMap": rom.surface.errors.arrays()}
    assert rom.wide is not None
    wide = rom.wide.rom
    own: Json = {
        "wide": _equations(wide, data),
        "wideSizes": [wide.estimate.floor, wide.estimate.fluctuation],
        "wideMisfits": wide.estimate.misfits,
        "wideGains": error_gains(wide, np.concatenate(wide.space.paths))[0],
    }
    if rom.wide.error_map:
        return own | {"errorMap": rom.wide.error_map.arrays(), "axes": rom.wide.axes}
    columns = combined(rom, np.r_[[data.constant], data.weights]).T
    loads = columns[len(columns) - len(wide.estimate.residual.linear) :]
    own |= {"residual": _residual(wide), "residualLoads": loads, "logGains": rom.wide.log_gains}
    return own | {"wideInitials": wide.starts.initials}


def _residual(rom: ReducedModel) -> Json:
    residual = rom.estimate.residual
    return {"rows": len(residual.linear), **lone_polynomial(residual)}
