"""The wide ROM of some steady runs, and the terms of its error estimate."""

import contextlib
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError, MachineError
from cfrom.core.terminal import note
from cfrom.model.full_model import FullModel
from cfrom.reduction.dynamics.dynamics import Dynamics
from cfrom.reduction.dynamics.history import InputHistory
from cfrom.reduction.dynamics.newton import root
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.inputs.sampling import closed_points, from_unit, unit_points
from cfrom.reduction.pod.decomposition import separated
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.defect import state_error
from cfrom.reduction.rom.inputs import combined
from cfrom.reduction.rom.model import ReducedModel, WideRom
from cfrom.reduction.rom.output_tests import OutputTests, smooth_tests
from cfrom.reduction.rom.projection import project
from cfrom.reduction.rom.roots import Condition, residual_norm, steady_state
from cfrom.reduction.rom.series import series_gains, series_misfits
from cfrom.reduction.rom.shapes import cut_from, over_shapes

MOST_MODES = 60  # of a wide ROM, unless a ROM itself has more. Its tensor grows with their cube.
_SAMPLES = 16  # states of each kind whose residuals give the directions. Each costs two solves.
_NOISE = 1e-9  # of the states' size: the full model's own solves are no more accurate
_ALIKE = 1e-4  # of the states' size: the spread that runs with the same state are taken to have
_known: WeakKeyDictionary[ReducedSpace, dict[tuple[object, int], WideRom]] = WeakKeyDictionary()


def steady_galerkin(model: FullModel, space: ReducedSpace, rank: int) -> ReducedModel:
    """The ROM of the first modes. All the ROMs of one `space` share its wide ROM."""
    key = (model.origin, min(space.rank, max(rank, MOST_MODES)))
    known = _known.setdefault(space, {})
    if (wide := known.get(key)) is None:
        fit = _over_shapes if model.shaping else _fitted
        wide = known[key] = fit(model, separated(space.truncated(key[1])))
    rom = project(model, space.truncated(rank), output_tests=wide.rom.output_tests)
    rom = cut_from(wide.rom, rom)
    estimate = replace(rom.estimate, fluctuation=wide.rom.estimate.fluctuation)
    return replace(rom, wide=wide, estimate=estimate)


def conditions(rom: ReducedModel, points: Array) -> tuple[list[Condition], Array]:
    """Some conditions within the training's range, and their parameters (k, parameters).

    `points` lie in the unit cube of the swept parameters. If the runs differ in no parameter, each
    condition lies between those of two runs.
    """
    data, runs, parameters = rom.data, rom.space.runs, rom.model.parameters
    cover, start = data.coverage, np.zeros(1)
    values = np.concatenate(
        [parameters.changed(p).at(start) for p in from_unit(cover.swept, points)]
    )
    times = np.zeros(len(values))
    readings = data.readings(times, values)
    inputs, loads = np.hsplit(combined(rom, data.at(times, readings)), [rom.space.inputs])
    first, second, share = unit_points(len(values), 3).T
    ends = [(len(runs) * x).astype(int) for x in (first, second)]
    known, space = _paths(rom)[:, : rom.space.inputs], rom.space
    between = known[ends[0]] + share[:, None] * (known[ends[1]] - known[ends[0]])
    # The parameters give the inputs, but for a free coefficient that has no formula.
    given = rom.model.inputs.coefficients
    loose = [space.places[name] for name in cover.coefficients if not given[name].variable]
    inputs = inputs if cover.swept else between
    inputs[:, loose] = between[:, loose]
    coefficients = space.coefficients_in(inputs)
    starts = np.column_stack([values, *(coefficients[name] for name in cover.coefficients)])
    rows = zip(inputs, loads, map(cover.nearest, starts), strict=True)
    return [Condition(own.copy(), load.copy(), run) for own, load, run in rows], values


def spread_conditions(rom: ReducedModel, count: int) -> tuple[list[Condition], Array]:
    """About `count` conditions, spread all over the training's range."""
    swept = len(rom.data.coverage.swept)
    return conditions(rom, closed_points(count, swept) if swept else np.zeros((count, 0)))


def trained_conditions(rom: ReducedModel) -> list[Condition]:
    """The conditions of the training runs themselves."""
    data, points, count = rom.data, rom.data.coverage.points, rom.space.inputs
    times = np.zeros(len(points))
    columns = combined(
        rom, data.at(times, data.readings(times, points[:, : len(data.coverage.names)]))
    )
    rows = zip(_paths(rom), columns, strict=True)
    return [Condition(z[:count], loads[count:], i) for i, (z, loads) in enumerate(rows)]


def _fitted(model: FullModel, space: ReducedSpace) -> WideRom:
    plain, first = project(model, space, folded=True), space.inputs
    states, trained = _paths(plain)[:, first:], trained_conditions(plain)
    left_out = {c.run: z for c in trained if (z := _left_out(plain, c)) is not None}
    wanted, values = spread_conditions(plain, _SAMPLES)
    samples = [(steady_state(plain, c), c, p) for c, p in zip(wanted, values, strict=True)]
    for run in list(left_out)[:: 1 + len(left_out) // _SAMPLES]:
        samples.append(
            (left_out[run], trained[run], plain.data.coverage.points[run, : values.shape[1]])
        )
    tests = _residual_tests(plain, samples)
    rom = replace(project(model, space, tests, True, smooth_tests(model)), residual_tests=tests)
    fluctuation = max((_variance(rom) + rom.estimate.floor**2) ** 0.5, _ALIKE * rom.magnitude)
    log_gains, gaps = np.full(len(states), np.nan), 0 * states
    for condition in trained_conditions(rom):
        if (z := left_out.get(condition.run)) is not None:
            error = np.hypot(
                np.linalg.norm(gap := z[first:] - states[condition.run]), rom.estimate.floor
            )
            if error > _NOISE * rom.magnitude and (norm := residual_norm(rom, z, condition)):
                log_gains[condition.run], gaps[condition.run] = np.log(error / norm), gap / error
    gains = series_gains(rom, _paths(rom), gaps)
    rom = replace(rom, estimate=replace(rom.estimate, fluctuation=fluctuation, gains=gains))
    usual = np.nanmedian(log_gains) if np.isfinite(log_gains).any() else 0.0
    return WideRom(rom, np.where(np.isfinite(log_gains), log_gains, usual))


def _over_shapes(model: FullModel, space: ReducedSpace) -> WideRom:
    """A prediction's residual would need its shape's mesh, so the errors are mapped beforehand.

    The errors at the runs themselves are those of the interpolation between the shapes.
    """
    plain = project(model, space, folded=True)
    try:
        rom = over_shapes(plain, tests=OutputTests(plain, adjoint=True))
    except MachineError:
        raise
    except ComputationError as error:
        note(f"Warning: The outputs go without their adjoints, and so are less accurate. {error}")
        rom = over_shapes(plain, tests=OutputTests(plain, adjoint=False))
    z, first, trained = _paths(rom), space.inputs, trained_conditions(rom)
    fluctuation = max((_variance(rom) + rom.estimate.floor**2) ** 0.5, _ALIKE * rom.magnitude)
    lost = z + np.eye(1, z.shape[1], first) * fluctuation
    roots, left_out = (
        np.array([lost[c.run] if (own := solve(rom, c)) is None else own for c in trained])
        for solve in (steady_state, _left_out)
    )
    errors, gaps = np.linalg.norm(left_out - z, axis=1), (left_out - z)[:, first:]
    columns = (np.r_[c.inputs, c.loads[: len(rom.masses) - first]] for c in trained)
    histories = [InputHistory.constant(0.0, own, first) for own in columns]

    def misfits(states: Array) -> Array:
        runs = [
            ProjectedRun(np.zeros(1), *pair)
            for pair in zip(states[:, None], histories, strict=True)
        ]
        return series_misfits(rom, runs, [run.series for run in space.runs])

    # An output with an adjoint hardly feels a small error, but it does feel one of this size.
    slight = series_gains(rom, z, gaps / (errors[:, None] + _NOISE * rom.magnitude))
    seen = misfits(left_out) / (np.sqrt(np.mean(errors**2)) + _NOISE * rom.magnitude)
    estimate = replace(
        rom.estimate,
        floor=float(np.hypot(rom.estimate.floor, np.median(np.linalg.norm(roots - z, axis=1)))),
        fluctuation=fluctuation,
        gains=np.fmax(slight, seen),
        misfits=misfits(roots),
    )
    return WideRom(replace(rom, estimate=estimate), np.zeros(len(z)), _error_map(rom, errors))


def _error_map(rom: ReducedModel, left_out: Array) -> ErrorMap | None:
    """The errors at the runs that are `left_out` give its form, and some residuals its level."""
    cover, swept = rom.coverage, len(rom.coverage.swept)
    if not (axes := cover.axes()).size:
        return None
    found = ErrorMap.fitted(cover.points[:, axes], left_out, _paths(rom)[:, rom.space.spatial])
    points, errors = [], []
    wanted, values = conditions(rom, unit_points(min(_SAMPLES, 4 + 4 * swept), swept, skip=1000))
    for condition, own in zip(wanted, values, strict=True):
        with contextlib.suppress(InputError):  # a box round some listed runs may have bad shapes
            if (z := steady_state(rom, condition)) is not None:
                errors.append(state_error(rom, z, own))
                given = rom.space.coefficients_in(z[None])
                points.append(np.r_[own, [given[name][0] for name in cover.coefficients]][axes])
    return found.through(np.array(points), np.array(errors)) if errors else found


def _paths(rom: ReducedModel) -> Array:
    return np.concatenate(rom.space.paths)


def _variance(rom: ReducedModel) -> float:
    """The training states' variance, with the lifts, in which a steady flow changes most."""
    z = _paths(rom) - _paths(rom).mean(0)
    return abs(float(np.sum(z @ rom.masses[: z.shape[1]] * z))) / len(z)


def _left_out(rom: ReducedModel, condition: Condition) -> Array | None:
    """The state for one run's `condition`, within the span of the other runs' differences."""
    first, z = rom.space.inputs, _paths(rom)
    others = np.delete(np.arange(len(z)), condition.run)
    if len(others) < 2:
        return None
    near = others[
        np.linalg.norm((z[others] - z[condition.run])[:, rom.space.spatial], axis=1).argmin()
    ]
    _, sizes, modes = np.linalg.svd(z[others, first:] - z[near, first:], full_matrices=False)
    # One direction goes in any case, or a basis that was cut short would have nothing left out.
    modes = modes[sizes > _NOISE * rom.magnitude][: rom.rank - 1]
    if not len(modes):
        return None
    columns = np.zeros((z.shape[1], first + len(modes)))
    columns[:first, :first], columns[first:, first:] = np.eye(first), modes.T
    columns[first:, 0] = z[near, first:]
    known, load = np.r_[z[near, :first], np.zeros(len(modes))], modes @ condition.loads[: rom.rank]
    found = root(
        Dynamics(rom.rates.at(condition.inputs).mapped(modes, columns)),
        known,
        condition.inputs,
        load,
        rom.magnitude,
    )
    return None if found is None else columns @ found


def _residual_tests(
    rom: ReducedModel, samples: list[tuple[Array | None, Condition, Array]]
) -> Array:
    """Vectors (j, n) whose products with a residual have the norm of the flow that it would drive.

    That holds for the residuals of some states, each with its condition and parameters.
    """
    solve, fields, loads = rom.model.fields.solve_diffusion, rom.space.fields, []
    for z, condition, values in samples:
        # Where there is no root, the nearest run's state shows what the modes lack.
        z = np.r_[condition.inputs, rom.space.runs[condition.run].initial] if z is None else z
        loads.append(rom.data.evaluate(z, 0.0, values))
    flows = solve(np.array(loads))
    flows = flows / np.maximum(fields.norms(flows), _NOISE * rom.magnitude)[:, None]
    found = fields.directions(flows, 1e-3)
    return solve(fields.duals(found)) if len(found) else found
