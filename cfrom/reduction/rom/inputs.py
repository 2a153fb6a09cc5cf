"""The history of a ROM's inputs, from its model's boundary values, coefficients and loads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.corners import corners
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Parameters
from cfrom.model.full_model import FullModel
from cfrom.reduction.dynamics.history import InputHistory, RoughHistory
from cfrom.reduction.dynamics.pieces import fit_pieces
from cfrom.reduction.inputs.coverage import run_values
from cfrom.reduction.pod.space import ReducedSpace, TrainingRun
from cfrom.reduction.rom.model import ReducedModel

Gain = float | str | Callable[[float], float]  # a factor on the first field's boundary data
Overrides = Mapping[str, float]  # values of the model's free coefficients
_TOLERANCE = 1e-6  # of a spline against its data: about the error of one step of the integrator
_HALVINGS = 6  # of even pieces, after which the data are taken to have a jump


@dataclass(frozen=True)
class Setting:
    """What one run of a ROM is given.

    Attributes:
        history: The inputs and the loads in time.
        parameters: The parameters' definitions.
        values: Their values (knots, parameters), at the ends of the history's pieces.
        coefficients: The values there of each coefficient in z, or one value for a constant.
        gain: The function that gives the gain at some times.
        missed: The share by which the ROM misses the data.
        cautions: A sentence for each kind of data that the ROM cannot give.
    """

    history: InputHistory
    parameters: Parameters
    values: Array
    coefficients: Mapping[str, Array]
    gain: Callable[[Array], Array]
    missed: float
    cautions: Sequence[str]

    def overridden(self, space: ReducedSpace, overrides: Overrides) -> "Setting":
        if not overrides:
            return self
        held = {space.places[name]: value / space.units[name] for name, value in overrides.items()}
        coefficients = {**self.coefficients, **{n: np.array([v]) for n, v in overrides.items()}}
        return replace(self, history=self.history.holding(held), coefficients=coefficients)

    def points(self, free: Sequence[str], count: int = 1) -> Array:
        """Up to `count` rows of `values`, each with the first value of each `free` coefficient."""
        rows = self.values[:: -(-len(self.values) // count)]
        first = [self.coefficients[name][0] for name in free]
        return np.hstack([rows, [first] * len(rows)])


def project_inputs(
    rom: ReducedModel,
    model: FullModel,
    start: float,
    end: float,
    gain: Gain = 1.0,
    tolerance: float = _TOLERANCE,
    parameters: Parameters | None = None,
) -> Setting:
    """The setting that the data of a `model` give from `start` to `end`.

    The ROM's own model needs no work on the mesh, and may be given other `parameters`. The
    models of one family of shapes all count as its own.
    """
    data, own = rom.data, model.origin is rom.model.origin or rom.shape_terms is not None
    parameters = model.parameters if parameters is None else parameters
    factor, constant = gain_function(rom, gain, parameters)
    meshed = data.meshed or not own

    def sample(times: Array) -> Array:
        if not own:
            return combined(rom, data.of(model, times), factor(times))
        readings = data.readings(times, parameters.at(times))
        return combined(rom, data.at(times, readings), factor(times))

    constant &= not data.vary(parameters) if own else model.inputs.steady and not parameters.moving
    if constant:
        knots = np.array([start])
        history = InputHistory.constant(start, sample(knots)[0], rom.space.inputs)
    else:
        formulas = [formula for formula, _ in model.inputs.formulas]
        formulas += [Formula(gain, parameters.scope)] if isinstance(gain, str) else []
        knots, history = _fitted(rom, sample, formulas, parameters, (start, end), tolerance)
    doubts = _unreached(rom.space, model, start, end) if meshed else []
    values = parameters.at(knots)
    if not own:
        return Setting(history, parameters, values, {}, factor, 0.0, doubts)
    readings = data.readings(knots, values)
    missed, sentences = data.doubts(readings)
    coefficients = data.coefficients(readings)
    return Setting(history, parameters, values, coefficients, factor, missed, doubts or sentences)


def combined(rom: ReducedModel, columns: Array, gains: Array | None = None) -> Array:
    """The inputs and the loads, from the `columns` of `ProjectedData` and the gain at each row."""
    count = rom.space.inputs
    split = (columns.shape[1] + count) // 2
    values, loads = columns[:, :split].copy(), columns[:, split:]
    if gains is not None:
        values[:, :count] *= np.where(rom.space.scaled, gains[:, None], 1.0)
        loads = gains[:, None] * loads
    values[:, count:] += loads
    return values


def gain_function(
    rom: ReducedModel, gain: Gain, parameters: Parameters
) -> tuple[Callable[[Array], Array], bool]:
    """The function that gives the `gain` at some times, and whether it is constant."""
    if gain == 1.0:
        return np.ones_like, True
    name = rom.model.inputs.gain
    if not (rom.space.scaled.any() or any(load.scaled for load in rom.model.loads)):
        raise InputError(f"{name} scales the boundary values, and this ROM's are all zero.")
    formula = Formula(gain, parameters.scope) if isinstance(gain, str) else None
    if formula and formula.variables - {"t"}:
        raise InputError(f"{name} may depend on t alone, and is {formula}.")

    def factor(times: Array) -> Array:
        if formula:
            values = formula(np.zeros((1, len(times))), times)
        else:
            values = np.array([gain(t) if callable(gain) else gain for t in times], float)
        if values.shape != times.shape or not np.isfinite(values).all():
            raise InputError(f"{name} must give one finite number at each time.")
        return values

    return factor, not (formula.variables if formula else callable(gain))


def spline_inputs(rom: ReducedModel, knots: Array, values: Array) -> InputHistory:
    """The history that has these `values` of the inputs and the loads at some even `knots`."""
    from scipy.interpolate import CubicSpline

    table = CubicSpline(knots, values).c[::-1].swapaxes(0, 1).copy()
    table -= _inertia(rom, table)
    spacing = float(knots[-1] - knots[0]) / (len(knots) - 1)
    return InputHistory(float(knots[0]), spacing, table, rom.space.inputs)


def input_values(rom: ReducedModel, inputs: InputHistory, times: Array) -> Array:
    """The values at `times` from which `spline_inputs` would make this history."""
    values, count = inputs(times).copy(), rom.space.inputs
    values[:, count:] += inputs(times, rate=True)[:, :count] @ rom.inertia(inputs.first).T
    return values


def mirrored(rom: ReducedModel, inputs: InputHistory, count: int) -> InputHistory:
    """The history forwards and backwards in turn, `count` times in all.

    The lifts' inertia is a rate, so on the way back it has the other sign.
    """
    h, table = inputs.spacing, inputs.table
    flip = np.array(
        [[1, h, h**2, h**3], [0, -1, -2 * h, -3 * h**2], [0, 0, 1, 3 * h], [0, 0, 0, -1]]
    )
    back = flip @ (table + _inertia(rom, table))[::-1]
    both = np.r_[table, back - _inertia(rom, back)]
    return InputHistory(inputs.start, h, np.tile(both, ((count + 1) // 2, 1, 1)), inputs.count)


def remembered_inputs(rom: ReducedModel, run: TrainingRun) -> InputHistory:
    """A training run's history, from the coordinates and the parameters of its snapshots alone."""
    from scipy.interpolate import CubicSpline

    assert run.path is not None
    model, data, count, times = rom.model, rom.data, rom.space.inputs, run.times
    given = np.c_[run.path[:, :count], run_values(model.parameters, run)]
    steady = all(load.data.steady for load in model.loads)
    constant = len(times) < 2 or (steady and np.ptp(given, axis=0).max() < 1e-9)
    knots = times[:1] if constant else np.linspace(times[0], times[-1], len(times))
    given = given[:1] if constant else CubicSpline(times, given)(knots)
    values = combined(rom, data.at(knots, data.readings(knots, given[:, count:])))
    values[:, :count] = given[:, :count]
    if constant:
        return InputHistory.constant(float(times[0]), values[0], count)
    return spline_inputs(rom, knots, values)


def _fitted(
    rom: ReducedModel,
    sample: Callable[[Array], Array],
    formulas: Sequence[Formula],
    parameters: Parameters,
    span: tuple[float, float],
    tolerance: float,
) -> tuple[Array, InputHistory]:
    """The knots and the history of data that change in time. Uneven pieces follow any corners."""
    (start, end), training = span, rom.space.runs[0].times
    gap = np.ptp(training) / max(1, len(training) - 1) or (end - start) or 1.0
    end = max(end, start + 1e-3 * gap)  # no further, as a table may end there
    sample(np.array([end]))
    pieces = int(np.clip((end - start) / gap, 16, 100_000))
    grid, marks = np.linspace(start, end, pieces + 1), corners(formulas, parameters, start, end)
    if not marks.size and (smooth := _resolve(sample, grid, tolerance)):
        return smooth[0], spline_inputs(rom, *smooth)
    data = fit_pieces(sample, grid, marks, tolerance, gap)
    even = np.linspace(start, end, 2 * pieces + 1)
    lifted = rom.inertia(data.table[0, 0])
    rough = RoughHistory(data, lifted, data.table - _inertia(rom, data.table))
    means = spline_inputs(rom, even, data.means(even, even[1] - even[0]))
    return data.knots, replace(means, rough=rough)


def _inertia(rom: ReducedModel, table: Array) -> Array:
    """M u0' for the inputs in `table`, as a table of the same shape."""
    count, terms = rom.space.inputs, np.zeros_like(table)
    rates = np.arange(1, 4)[:, None] * table[:, 1:, :count]
    terms[:, :3, count:] = rates @ rom.inertia(table[0, 0]).T
    return terms


def _resolve(
    sample: Callable[[Array], Array], knots: Array, tolerance: float
) -> tuple[Array, Array] | None:
    """Knots and values, if halving the pieces makes a spline meet the data between its knots."""
    from scipy.interpolate import CubicSpline

    values = sample(knots)
    for _ in range(_HALVINGS):
        middles, gaps = (knots[1:] + knots[:-1]) / 2, np.arange(1, len(knots))
        between = sample(middles)
        miss = np.abs(CubicSpline(knots, values)(middles) - between).max(0)
        knots, values = np.insert(knots, gaps, middles), np.insert(values, gaps, between, axis=0)
        sizes = np.abs(values).max(0)
        if (miss <= tolerance * (sizes + 1e-6 * sizes.max())).all():
            return knots, values
        if len(knots) > 100_000:
            break
    return None


def _unreached(space: ReducedSpace, model: FullModel, start: float, end: float) -> list[str]:
    if (boundary := model.fields.boundary).steady:
        return []
    if end - boundary.end > 1e-3 * (end - start):
        return [
            f"The recorded boundary values end at t = {boundary.end:g}, and are taken to stay as "
            'they were then. For others, give a formula or a table in the place of "recorded".'
        ]
    if gap := space.unreached(np.array([boundary.values(t) for t in np.linspace(start, end, 38)])):
        return [f"The boundary values take a shape that training never saw: off by {gap:.2g}."]
    return []
