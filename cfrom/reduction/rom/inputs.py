"""A ROM's inputs: its boundary values, loads and forcing, as cubic splines in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.corners import corners
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.core.full_model import FullModel
from cfrom.reduction.basis.space import ReducedSpace, TrainingRun
from cfrom.reduction.parameters.coverage import run_values
from cfrom.reduction.parameters.pieces import Pieces, fit_pieces
from cfrom.reduction.rom.model import ReducedModel

Inflow = float | str | Callable[[float], float]
_TOLERANCE = 1e-6  # of a spline against its data: about that of a step of the integrator
_HALVINGS = 6  # of even pieces, after which the data are taken to have a jump


@dataclass(frozen=True)
class Setting:
    """The parameters of a prediction.

    Attributes:
        parameters: Their definitions.
        values: Their values (knots, parameters), at the ends of the inputs' pieces.
        viscosities: Those that they give there, if the viscosity has a formula.
        missed: The share by which the ROM misses the data that they give.
    """

    parameters: Parameters
    values: Array
    viscosities: Array | None
    missed: float


@dataclass(frozen=True)
class RoughInputs:
    """Inputs that no even spline follows.

    Attributes:
        data: (1, s), the forcing, and any viscosity as one more column.
        lifted: The M products (rates and outputs, inputs) that give the lifts' inertia.
        table: As that of `Inputs`, on the pieces of the `data`. It has the impulse of each jump.
    """

    data: Pieces
    lifted: Array
    table: Array

    def __call__(self, times: Array, rate: bool) -> Array:
        """As for `Inputs`, without those impulses."""
        count, width = self.lifted.shape[1], sum(self.lifted.shape)
        values, rates = self.data(times)[:, :width], self.data.rates(times)[:, :width]
        values[:, count:] -= rates[:, :count] @ self.lifted.T
        return rates if rate else values


@dataclass(frozen=True)
class Inputs:
    """On even pieces from `start`, the coefficients (pieces, 4, columns) of 1, x, x^2 and x^3.

    The columns are the inputs (1, s), and then the load that adds to each of the ROM's rates and
    outputs: the forcing that its operators do not have, less the lifts' inertia M u0'.
    `cautions` has a sentence for data of a kind that the ROM cannot give.
    `scale` gives the factor on the model's boundary data at some times. The inputs of the ROM's
    own model have a `setting`. Where the data are `rough`, the `table` has only their means in
    time, for the fits that take fixed steps.
    """

    start: float
    spacing: float
    table: Array
    cautions: Sequence[str] = ()
    scale: Callable[[Array], Array] = np.ones_like
    setting: Setting | None = None
    rough: RoughInputs | None = None

    @property
    def steady(self) -> bool:
        return self.spacing == np.inf

    def __call__(self, times: Array, rate: bool = False) -> Array:
        """The columns (k, columns) at `times`, or their time derivatives."""
        if self.rough:
            return self.rough(times, rate)
        if self.steady:
            row = self.table[:, int(rate)]
            return row if len(times) == 1 else np.broadcast_to(row, (len(times), row.shape[1]))
        piece = np.clip((times - self.start) // self.spacing, 0, len(self.table) - 1).astype(int)
        x = (times - self.start - piece * self.spacing)[:, None]
        powers = np.arange(4) * x ** np.array([0, 0, 1, 2]) if rate else x ** np.arange(4)
        return np.einsum("kp,kpc->kc", powers, self.table[piece])


def project_inputs(
    rom: ReducedModel,
    model: FullModel,
    start: float,
    end: float,
    inflow: Inflow = 1.0,
    tolerance: float = _TOLERANCE,
    parameters: Parameters | None = None,
) -> Inputs:
    """The inputs that the data of `model` give from `start` to `end`.

    The boundary values and the loads S b of the first field are multiplied by `inflow`. The ROM's
    own model needs no work on the mesh, and may be given other `parameters`.
    """
    data, own = rom.data, model == rom.model
    parameters = model.dependence.parameters if parameters is None else parameters
    scale, constant = inflow_scale(rom, inflow, parameters)
    viscous = own and model.dependence.viscosity is not None

    def sample(times: Array) -> Array:
        """With the viscosity as a last column, if it has a formula."""
        if not own:
            return combined(rom, data.of(model, times), scale(times))
        readings = data.readings(times, parameters.at(times))
        columns = combined(rom, data.at(times, readings), scale(times))
        return np.c_[columns, readings[:, -1]] if viscous else columns

    moving = parameters.moving
    if own and not data.meshed:
        constant &= not any(_changes(sensor.formula, moving) for sensor in data.sensors)
    else:
        constant &= model.steady_boundary and model.steady_forcing and model.steady_loads
        constant &= not (moving or model.dependence.moving)
    knots = np.array([start])
    if constant:
        values = sample(knots)
        inputs = Inputs(start, np.inf, np.eye(4, 1)[None] * values[:, : len(rom.masses)])
    else:
        training = rom.space.runs[0].times
        gap = np.ptp(training) / max(1, len(training) - 1) or (end - start) or 1.0
        end = max(end, start + 1e-3 * gap)  # no further, as a table may end there
        sample(np.array([end]))
        pieces = int(np.clip((end - start) / gap, 16, 100_000))
        formulas = model.dependence.formulas
        if isinstance(inflow, str):
            formulas.append(Formula(inflow, parameters.scope))
        grid, marks = np.linspace(start, end, pieces + 1), corners(formulas, parameters, start, end)
        if not marks.size and (smooth := _resolve(sample, grid, tolerance)):
            knots, values = smooth
            inputs = spline_inputs(rom, knots, values[:, : len(rom.masses)])
        else:
            fitted = fit_pieces(sample, grid, marks, tolerance, gap)
            knots, values = fitted.knots, fitted(fitted.knots)
            inputs = _rough_inputs(rom, fitted, np.linspace(start, end, 2 * pieces + 1))
    meshed = (data.meshed or not own) and not model.steady_boundary
    doubts = _unreached(rom.space, model, start, end) if meshed else []
    if not own:
        return replace(inputs, cautions=doubts, scale=scale)
    found = parameters.at(knots)
    missed, sentences = data.doubts(data.readings(knots, found))
    setting = Setting(parameters, found, values[:, -1] if viscous else None, missed)
    return replace(inputs, cautions=doubts or sentences, scale=scale, setting=setting)


def chosen_parameters(rom: ReducedModel, changes: Definitions | None, viscous: bool) -> Parameters:
    """Those of a prediction, which is `viscous` if it is given a viscosity too."""
    dependence = rom.model.dependence
    parameters = dependence.parameters.changed(changes)
    if viscous and changes and dependence.viscosity:
        for name in dependence.viscosity.parameters & changes.keys():
            raise InputError(f"The viscosity depends on {name}. Give one of the two, not both.")
    return parameters


def combined(rom: ReducedModel, columns: Array, factors: Array | None = None) -> Array:
    """(1, s) and the loads, from the `columns` of `ProjectedData` and the factors on the inflow."""
    count = rom.space.inputs
    split = (columns.shape[1] + count) // 2
    values, loads = columns[:, :split].copy(), columns[:, split:]
    if factors is not None:
        values[:, :count] *= np.where(rom.space.scaled, factors[:, None], 1.0)
        loads = factors[:, None] * loads
    values[:, count:] += loads
    return values


def _changes(formula: Formula, moving: frozenset[str]) -> bool:
    """Whether it does in time, if these parameters do."""
    return formula.timed or bool(formula.parameters & moving)


def spline_inputs(rom: ReducedModel, knots: Array, values: Array) -> Inputs:
    """The inputs that have the `values` of (1, s) and of the forcing at some even `knots`."""
    from scipy.interpolate import CubicSpline

    table = CubicSpline(knots, values).c[::-1].swapaxes(0, 1).copy()
    table -= _inertia(rom, table)
    return Inputs(float(knots[0]), float(knots[-1] - knots[0]) / (len(knots) - 1), table)


def _rough_inputs(rom: ReducedModel, data: Pieces, knots: Array) -> Inputs:
    count, width = rom.space.inputs, len(rom.masses)
    table = data.table[:, :, :width] - _inertia(rom, data.table[:, :, :width])
    means = data.means(knots, knots[1] - knots[0])[:, :width]
    rough = RoughInputs(data, rom.masses[count:, :count], table)
    return replace(spline_inputs(rom, knots, means), rough=rough)


def mirrored(rom: ReducedModel, inputs: Inputs, count: int) -> Inputs:
    """The inputs forwards and backwards in turn, `count` times in all.

    The lifts' inertia is a rate, so on the way back it has the other sign.
    """
    h, table = inputs.spacing, inputs.table
    flip = np.array(
        [[1, h, h**2, h**3], [0, -1, -2 * h, -3 * h**2], [0, 0, 1, 3 * h], [0, 0, 0, -1]]
    )
    back = flip @ (table + _inertia(rom, table))[::-1]
    both = np.r_[table, back - _inertia(rom, back)]
    return Inputs(inputs.start, h, np.tile(both, ((count + 1) // 2, 1, 1)))


def sampled_inputs(rom: ReducedModel, run: TrainingRun) -> Inputs:
    """The inputs of a training run, from the coordinates and parameters of its snapshots alone."""
    from scipy.interpolate import CubicSpline

    assert run.path is not None
    model, data, count, times = rom.model, rom.data, rom.space.inputs, run.times
    given = np.c_[run.path[:, :count], run_values(model.dependence.parameters, run)]
    steady = model.steady_forcing and model.steady_loads
    constant = len(times) < 2 or (steady and np.ptp(given, axis=0).max() < 1e-9)
    knots = times[:1] if constant else np.linspace(times[0], times[-1], len(times))
    given = given[:1] if constant else CubicSpline(times, given)(knots)
    values = combined(rom, data.at(knots, data.readings(knots, given[:, count:])))
    values[:, :count] = given[:, :count]
    if constant:
        return Inputs(float(times[0]), np.inf, np.eye(4, 1)[None] * values)
    return spline_inputs(rom, knots, values)


def with_viscosity(inputs: Inputs, place: int, viscosities: Array) -> Inputs:
    """With one more column at a `place`, which has these values at the ends of the pieces."""
    from scipy.interpolate import CubicSpline

    if rough := inputs.rough:
        table = np.insert(rough.table, place, rough.data.table[:, :, -1], axis=2)
        return replace(inputs, rough=replace(rough, table=table))
    spline = CubicSpline(inputs.spacing * np.arange(len(viscosities)), viscosities)
    return replace(inputs, table=np.insert(inputs.table, place, spline.c[::-1].T, axis=2))


def with_constant(inputs: Inputs, place: int, value: float) -> Inputs:
    """With this value at all times in the column at a `place`."""
    table = (inputs.rough or inputs).table.copy()
    table[:, :, place] = [value, 0, 0, 0]
    if inputs.rough:
        return replace(inputs, rough=replace(inputs.rough, table=table))
    return replace(inputs, table=table)


def input_values(rom: ReducedModel, inputs: Inputs, times: Array) -> Array:
    """The `values` at `times` that `spline_inputs` would make these inputs from."""
    values, count = inputs(times).copy(), rom.space.inputs
    values[:, count:] += inputs(times, rate=True)[:, :count] @ rom.masses[count:, :count].T
    return values


def _inertia(rom: ReducedModel, table: Array) -> Array:
    """M u0' for the inputs in `table`, as a table of the same shape."""
    count, terms = rom.space.inputs, np.zeros_like(table)
    rates = np.arange(1, 4)[:, None] * table[:, 1:, :count]
    terms[:, :3, count:] = rates @ rom.masses[count:, :count].T
    return terms


def inflow_scale(
    rom: ReducedModel, inflow: Inflow, parameters: Parameters
) -> tuple[Callable[[Array], Array], bool]:
    """The function that gives the `inflow` at some times, and whether it is constant."""
    if inflow == 1.0:
        return np.ones_like, True
    if not (rom.space.scaled.any() or rom.model.scaled_loads.any()):
        raise InputError("inflow scales the boundary values, and this ROM's are all zero.")
    formula = Formula(inflow, parameters.scope) if isinstance(inflow, str) else None
    if formula and formula.variables - {"t"}:
        raise InputError(f"inflow may depend on t alone, and is {formula}.")

    def scale(times: Array) -> Array:
        if formula:
            values = formula(np.zeros((1, len(times))), times)
        else:
            values = np.array([inflow(t) if callable(inflow) else inflow for t in times], float)
        if values.shape != times.shape or not np.isfinite(values).all():
            raise InputError("inflow must give one finite number at each time.")
        return values

    return scale, not (formula.variables if formula else callable(inflow))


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
    wanted = np.array([model.boundary_values(t) for t in np.linspace(start, end, 38)])
    if gap := space.unreached(wanted):
        return [f"The boundary values take a shape that training never saw: off by {gap:.2g}."]
    return []
