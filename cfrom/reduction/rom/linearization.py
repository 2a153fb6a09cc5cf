"""A ROM's dynamics at one state, and the linear system about it."""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError, InputError, unknown
from cfrom.core.formulas.parameters import Definitions, Parameters
from cfrom.reduction.dynamics.history import SampledHistory
from cfrom.reduction.dynamics.trajectory import ProjectedRun
from cfrom.reduction.rom.cautions import inherited, omissions, unseen_setting
from cfrom.reduction.rom.inputs import Setting
from cfrom.reduction.rom.instants import setting_at
from cfrom.reduction.rom.marching import Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.prediction import predictor
from cfrom.reduction.rom.series import series_along, series_names
from cfrom.reduction.rom.shapes import check_shape

_NUDGE = 1e-5  # of an input's size, for a central difference
_AT_REST = 1e-9  # of the state's size: the length of Newton's step at a root
_TRIES = 9  # training snapshots from which a state of rest is sought, after their mean


@dataclass(frozen=True, eq=False, repr=False)
class Linearization:
    """The system $x' = A x + B u$ and $y = C x + D u$, for small changes about one state.

    It unpacks into its four matrices, so `control.ss(*linear)` and
    `scipy.signal.StateSpace(*linear)` take it. Each state is the change of the flow's product with
    one mode. That is the change of the mode's coefficient, unless an input moves boundary values.

    Attributes:
        A: The matrix (states, states), which is the ROM's `jacobian`.
        B: The matrix (states, inputs).
        C: The matrix (outputs, states).
        D: The matrix (outputs, inputs).
        D_rate: What the inputs' rates add to y, as the fluid's inertia does to a force. It has the
            shape of D, and no place in a state-space system. A probe's velocity has none.
        states: The names of the states.
        inputs: The names of the inputs, which are parameters.
        outputs: The names of the outputs, which are series.
        coefficients: The coefficients (r,) about which it holds.
        input_values: The inputs there.
        output_values: The outputs there.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    D_rate: Array
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    coefficients: Array
    input_values: Array
    output_values: Array

    def __iter__(self) -> Iterator[Array]:
        return iter((self.A, self.B, self.C, self.D))

    def __repr__(self) -> str:
        return f"Linearization({len(self.states)} states, from {self.inputs} to {self.outputs})"


class OperatingPoint:
    """A ROM with the parameters that it has at one `time`, which by default is its start."""

    def __init__(self, rom: ReducedModel, changes: Definitions | None, time: float | None) -> None:
        self._rom, self._parameters = rom, rom.model.parameters.changed(changes)
        self._time = float(rom.space.runs[0].times[0] if time is None else time)
        self._time *= not rom.space.steady
        if not np.isfinite(self._time):
            raise InputError(f"time must be finite, not {time}.")
        check_shape(rom, self._parameters)

    def rates(self, coefficients: ArrayLike) -> Array:
        a, columns = self._checked(coefficients), self._columns(self._parameters)
        return self._rates(columns, a.reshape(-1, self._rom.rank)).reshape(a.shape)

    def jacobians(self, coefficients: ArrayLike) -> Array:
        a, columns = self._checked(coefficients), self._columns(self._parameters)
        z = self._coordinates(columns, a.reshape(-1, self._rom.rank))
        return self._rom.dynamics.jacobians(z).reshape(*a.shape, self._rom.rank)

    def linearization(
        self,
        coefficients: ArrayLike | None,
        inputs: Sequence[str] | None,
        outputs: Sequence[str] | None,
    ) -> tuple[Linearization, list[str]]:
        """The linear system, and the reasons not to trust it."""
        rom, given, series = self._rom, self._parameters, series_names(self._rom)
        fixed = rom.fixed_shape.keys() | {name for name in given.order if given[name].uses}
        inputs = chosen("parameter", inputs, [*given.definitions], fixed)
        outputs = chosen("series", outputs, series)
        values = dict(
            zip(given.definitions, given.at(np.array([self._time]))[0].tolist(), strict=True)
        )
        # A parameter that is made of others stays so, and follows the inputs.
        held = given.changed({n: v for n, v in values.items() if n in inputs or not given[n].uses})
        if rom.space.steady and coefficients is not None:
            raise InputError("A steady ROM finds its own coefficients. Give only its parameters.")
        a, respond, doubts = (
            self._steady(held) if rom.space.steady else self._moving(held, coefficients)
        )
        count, rows = rom.rank * (not rom.space.steady), [*map(series.index, outputs)]

        def slope(name: str) -> Array:
            column = rom.data.coverage.names.index(name)
            trained = rom.data.coverage.high[column] - rom.data.coverage.low[column]
            step = _NUDGE * (max(abs(values[name]), 0.01 * trained) or 1.0)
            above, below = (respond(held.changed({name: values[name] + s})) for s in (step, -step))
            return (above - below) / (2 * step)

        by_inputs = np.reshape([*map(slope, inputs)], (len(inputs), count + 2 * len(series))).T
        b, d, d_rate = np.split(by_inputs, [count, count + len(series)])
        a_matrix, c = np.zeros((0, 0)), np.zeros((len(series), 0))
        if count:
            columns, moves = self._columns(held), 1e-3 * rom.size * np.eye(count)
            (a_matrix,) = rom.dynamics.jacobians(self._coordinates(columns, a[None]))
            # The series are quadratic in the coefficients, so this difference is exact.
            c = (self._series(columns, a + moves) - self._series(columns, a - moves)).T / (
                2 * moves[0, 0]
            )
        names = [f"mode {i + 1}" for i in range(count)], inputs, outputs
        point = a, np.array([values[name] for name in inputs]), respond(held)[count:][rows]
        return Linearization(a_matrix, b, c[rows], d[rows], d_rate[rows], *names, *point), doubts

    def _steady(self, held: Parameters) -> tuple[Array, Callable[[Parameters], Array], list[str]]:
        """What `_moving` gives, for a ROM that has no states and answers at once."""
        rom = self._rom

        def respond(parameters: Parameters) -> Array:
            if (found := predictor(rom, Query(), parameters.definitions).run()).diverged:
                raise ComputationError(found.failure())
            values = np.concatenate([*found.series.values()][1:])
            return np.r_[values, 0 * values]

        respond(held)
        solution = predictor(rom, Query(), held.definitions).run()
        return solution.path[0, -rom.rank :], respond, solution.cautions()

    def _moving(
        self, held: Parameters, coefficients: ArrayLike | None
    ) -> tuple[Array, Callable[[Parameters], Array], list[str]]:
        """The coefficients, the response to other parameters, and the cautions.

        A response lists the states' rates, the series, and what the series gain if the parameters
        move by that much in each unit of time.
        """
        rom, count, setting = self._rom, self._rom.space.inputs, self._setting(held)
        usual = self._columns(held)
        a = self._rest(usual) if coefficients is None else self._checked(coefficients)
        if a.ndim != 1:
            raise InputError(f"linearize takes one state, of {rom.rank} coefficients.")

        def respond(parameters: Parameters) -> Array:
            columns = self._columns(parameters)
            move = (columns - usual)[:count]
            lifted = rom.inertia(usual) @ move
            # The flow's product with a mode can't jump, so its coefficient makes up for the lifts.
            moved, pushed = a[None] - lifted[: rom.rank], usual - np.r_[0 * move, lifted]
            now = self._rates(columns, moved)[0], self._series(columns, moved)[0]
            return np.r_[*now, self._series(pushed, a[None], columns - usual)[0]]

        doubts = [*inherited(rom, setting), *omissions(rom), *setting.cautions]
        if cause := unseen_setting(rom, setting):
            doubts.append(f"The linearization leaves the range of the training data: {cause}.")
        return a, respond, doubts

    def _rest(self, columns: Array) -> Array:
        """The state of rest that is nearest to the mean of the training data."""
        from scipy.optimize import root

        rom, first = self._rom, self._rom.space.inputs
        known = np.concatenate(rom.space.paths or [rom.space.bounds])[:, first:]
        mean, roots = known.mean(0), []

        def rates(a: Array) -> tuple[Array, Array]:
            z = self._coordinates(columns, a[None])
            return self._rates(columns, a[None])[0], rom.dynamics.jacobians(z)[0]

        for start in (mean, *known[:: -(-len(known) // _TRIES)]):
            with np.errstate(all="ignore"):
                left, slopes = rates(a := root(rates, start, jac=True, tol=1e-13).x)
            if np.linalg.norm(left) <= _AT_REST * rom.size * np.linalg.norm(slopes):
                roots.append(a)
        if not roots:
            raise ComputationError(
                "The ROM has no state of rest near its training data, at these parameters. Give "
                "linearize the coefficients about which it should hold."
            )
        return min(roots, key=lambda a: float(np.linalg.norm(a - mean)))

    def _checked(self, coefficients: ArrayLike) -> Array:
        if self._rom.surface:
            raise InputError("This ROM interpolates between steady runs, and has no rates.")
        a = np.asarray(coefficients, dtype=float)
        if a.shape[-1:] != (self._rom.rank,):
            raise InputError(
                f"coefficients must have the shape (..., {self._rom.rank}), not {a.shape}."
            )
        return a

    def _setting(self, parameters: Parameters) -> Setting:
        return setting_at(self._rom, parameters, self._time)

    def _columns(self, parameters: Parameters) -> Array:
        return self._setting(parameters).history.table[0, 0]

    def _coordinates(self, columns: Array, a: Array) -> Array:
        return np.hstack([np.tile(columns[: self._rom.space.inputs], (len(a), 1)), a])

    def _rates(self, columns: Array, a: Array) -> Array:
        loads = columns[self._rom.space.inputs :][: self._rom.rank]
        return self._rom.dynamics(self._coordinates(columns, a)) + loads

    def _series(self, columns: Array, a: Array, rates: Array | None = None) -> Array:
        rates = 0 * columns if rates is None else rates
        history = SampledHistory.of(np.zeros(1), columns[None], rates[None], self._rom.space.inputs)
        run = ProjectedRun(np.zeros(len(a)), self._coordinates(columns, a), history)
        return np.transpose([*series_along(self._rom, run).values()])


def chosen(
    kind: str, given: Sequence[str] | None, known: list[str], omitted: Set[str] = frozenset()
) -> list[str]:
    """The names that a user has `given`, or else all the `known` ones but the `omitted`."""
    if given is None:
        return [name for name in known if name not in omitted]
    names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for name in (name for name in names if name not in known):
        raise unknown(kind, name, known)
    return names
