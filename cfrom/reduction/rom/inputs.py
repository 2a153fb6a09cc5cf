"""A ROM's inputs: its boundary values, loads and forcing, as cubic splines in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula, Tables
from cfrom.core.full_model import FullModel
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.rom.model import ReducedModel

Inflow = float | str | Callable[[float], float]
_TOLERANCE = 1e-6  # of a spline against its data: about that of a step of the integrator
_HALVINGS = 6  # of the pieces; data with a jump would never meet the tolerance


@dataclass(frozen=True)
class Inputs:
    """On even pieces from `start`, the coefficients (pieces, 4, columns) of 1, x, x^2 and x^3.

    The columns are the inputs (1, s), and then the load that adds to each of the ROM's rates and
    outputs: the forcing that its operators do not have, less the lifts' inertia M u0'.
    `caution` is a sentence, if the boundary values are of a kind that the lifts cannot give.
    `scale` gives the factor on the model's boundary data at some times.
    """

    start: float
    spacing: float
    table: Array
    caution: str | None = None
    scale: Callable[[Array], Array] = np.ones_like

    @property
    def steady(self) -> bool:
        return self.spacing == np.inf

    def __call__(self, times: Array, rate: bool = False) -> Array:
        """The columns (k, columns) at `times`, or their time derivatives."""
        if self.steady:
            return np.broadcast_to(self.table[0, int(rate)], (len(times), self.table.shape[2]))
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
) -> Inputs:
    """The inputs that the data of `model` give from `start` to `end`.

    The boundary values and the loads S b of the first field are multiplied by `inflow`.
    """
    space, count = rom.space, rom.space.inputs
    scale, constant = _scale(inflow, model.tables)
    if inflow != 1.0 and not (space.scaled.any() or rom.model.scaled_loads.any()):
        raise InputError("inflow scales the boundary values, and this ROM's are all zero.")
    steady = (
        rom.first_inputs if model == rom.model else space.inputs_at(model, np.array([start]))[0]
    )

    def sample(times: Array) -> Array:
        values = np.zeros((len(times), count + rom.rank + len(rom.output_names)))
        values[:, :count] = steady if model.steady_boundary else space.inputs_at(model, times)
        factors = scale(times)
        values[:, np.flatnonzero(space.scaled)] *= factors[:, None]
        values[:, count:] = _loads(rom, model, times, factors)
        return values

    caution = None if model.steady_boundary else _unreached(space, model, start, end)
    if constant and model.steady_boundary and model.steady_forcing and model.steady_loads:
        table = np.eye(4, 1)[None] * sample(np.array([start]))
        return Inputs(start, np.inf, table, scale=scale)
    training = space.runs[0].times
    gap = np.ptp(training) / max(1, len(training) - 1) or (end - start) or 1.0
    end = max(end, start + 1e-3 * gap)  # no further, as a table may end there
    sample(np.array([end]))
    pieces = int(np.clip((end - start) / gap, 16, 100_000))
    knots, values = _resolve(sample, np.linspace(start, end, pieces + 1), tolerance)
    return replace(spline_inputs(rom, knots, values), caution=caution, scale=scale)


def spline_inputs(rom: ReducedModel, knots: Array, values: Array) -> Inputs:
    """The inputs that have the `values` of (1, s) and of the forcing at some even `knots`."""
    from scipy.interpolate import CubicSpline

    table = CubicSpline(knots, values).c[::-1].swapaxes(0, 1).copy()
    table -= _inertia(rom, table)
    return Inputs(float(knots[0]), float(knots[-1] - knots[0]) / (len(knots) - 1), table)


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


def sampled_inputs(rom: ReducedModel, times: Array, z: Array) -> Inputs:
    """The inputs of a training run, from the coordinates `z` of its snapshots alone."""
    from scipy.interpolate import CubicSpline

    model, count = rom.space.model, rom.space.inputs
    values = np.zeros((len(times), len(rom.masses)))
    steady = model.steady_forcing and model.steady_loads
    if len(times) < 2 or (steady and np.ptp(z[:, :count], axis=0).max() < 1e-9):
        values[:1] = np.c_[z[:1, :count], _loads(rom, model, times[:1], np.ones(1))]
        return Inputs(float(times[0]), np.inf, np.eye(4, 1)[None] * values[:1])
    knots = np.linspace(times[0], times[-1], len(times))
    values[:, :count] = CubicSpline(times, z[:, :count])(knots)
    values[:, count:] = _loads(rom, model, knots, np.ones(len(knots)))
    return spline_inputs(rom, knots, values)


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


def _loads(rom: ReducedModel, model: FullModel, times: Array, factors: Array) -> Array:
    """What f + factor S b adds to the rates and the outputs, past the `constant_forcing`."""
    loads, ours = np.zeros((len(times), rom.rank + len(rom.output_names))), rom.model
    if not model.steady_forcing:
        tests = np.r_[rom.space.modes, rom.output_tests]
        loads += inner_products.total(model, np.array([tests @ model.forcing(t) for t in times]))
    if model.load_shapes.shape[1] == len(rom.load_tests) > 0:
        moments = times[:1] if model.steady_loads else times
        kinds = np.array([model.scaled_loads, ~model.scaled_loads])
        parts = np.array([(kinds * model.load_values(t)) @ rom.load_tests for t in moments])
        loads += factors[:, None] * parts[:, 0] + parts[:, 1]
        if ours.steady_loads:
            loads -= ours.load_values(0.0) @ rom.load_tests
    return loads


def _scale(inflow: Inflow, tables: Tables) -> tuple[Callable[[Array], Array], bool]:
    formula = Formula(inflow, tables) if isinstance(inflow, str) else None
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
) -> tuple[Array, Array]:
    """Knots and values. The pieces are halved until a spline meets the data between its knots."""
    from scipy.interpolate import CubicSpline

    values = sample(knots)
    for _ in range(_HALVINGS):
        middles, gaps = (knots[1:] + knots[:-1]) / 2, np.arange(1, len(knots))
        between = sample(middles)
        miss = np.abs(CubicSpline(knots, values)(middles) - between).max(0)
        knots, values = np.insert(knots, gaps, middles), np.insert(values, gaps, between, axis=0)
        sizes = np.abs(values).max(0)
        if (miss <= tolerance * (sizes + 1e-6 * sizes.max())).all() or len(knots) > 100_000:
            break
    return knots, values


def _unreached(space: ReducedSpace, model: FullModel, start: float, end: float) -> str | None:
    wanted = np.array([model.boundary_values(t) for t in np.linspace(start, end, 38)])
    if gap := space.unreached(wanted):
        return f"The boundary values take a shape that training never saw: off by {gap:.2g}."
    return None
