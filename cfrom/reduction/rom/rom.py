"""A ROM and its prediction as users see them. Each names the other, so they share a file."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import ComputationError, InputError, RomWarning
from cfrom.core.formulas.parameters import Definition, Definitions
from cfrom.model.dataset import Dataset
from cfrom.model.equation import Equation, full_model, moved_model
from cfrom.model.inputs import VISCOSITY
from cfrom.model.snapshots import LazyArray, Snapshots
from cfrom.reduction.pod.basis import Basis
from cfrom.reduction.rom.inputs import Gain, Overrides
from cfrom.reduction.rom.linearization import Linearization, OperatingPoint
from cfrom.reduction.rom.marching import MarchedSolution, Query
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.prediction import initial_coefficients, predictor, run_all
from cfrom.reduction.rom.solution import Solution, warn_of


@dataclass(frozen=True, eq=False, repr=False)
class Rom:
    """The ODE $a' = b + A a + B(a, a)$ for the state $u = u_0 + Φ a$.

    Get one from `galerkin`, `calibrate` or `load`.

    Attributes:
        model: The full model.
        basis: The basis, which may have more modes than the ROM uses.
        method: The name of its closure.
        settings: What that closure was given, or chose.
    """

    model: Equation
    basis: Basis
    method: str
    settings: Mapping[str, Any]
    _reduced: ReducedModel

    def __repr__(self) -> str:
        shown = (
            f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}"
            for k, v in self.settings.items()
            if k != "reason"
        )
        return f"Rom({', '.join([self.method, f'rank {self.rank}', *shown])})"

    @property
    def rank(self) -> int:
        """r, the number of modes that it uses."""
        return self._reduced.rank

    @property
    def approximations(self) -> list[str]:
        """A sentence with the error of each formula that its predictions interpolate in space."""
        return list(self._reduced.data.approximations)

    def damping(self, coefficients: ArrayLike) -> Array:
        """The cubic term of a' that `auto` may add to keep the ROM bounded, at these (..., r).

        It is zero for most ROMs, and for all of them near the mean of the training data.
        """
        a, term = np.asarray(coefficients, dtype=float), self._reduced.dynamics.damping
        if a.shape[-1:] != (self.rank,):
            raise InputError(f"coefficients must have the shape (..., {self.rank}), not {a.shape}.")
        return term(a) if term else np.zeros_like(a)

    def operators(self, viscosity: float | None = None) -> tuple[Array, Array, Array]:
        """b (r,), A (r, r) and B (r, r, r), where $B(a, a)_i$ is the sum of $B_{ijk} a_j a_k$.

        They hold for the boundary values at the start of training. Data that change in time add
        terms that are not in them, and so does the ROM's `damping`.
        """
        if self._reduced.surface:
            raise InputError("This ROM interpolates between steady runs, and has no operators.")
        return self._reduced.operators({VISCOSITY: viscosity or self.model.viscosity})

    def rates(
        self,
        coefficients: ArrayLike,
        parameters: Definitions | None = None,
        *,
        time: float | None = None,
    ) -> Array:
        """a' (..., r) at some `coefficients` (..., r), with the loads and the `damping`.

        Args:
            coefficients: One state of the ROM, or many.
            parameters: Other values for some of the model's, as for `predict`.
            time: When formulas and tables are read. By default it is the start of the training.
        """
        return OperatingPoint(self._reduced, parameters, time).rates(coefficients)

    def jacobian(
        self,
        coefficients: ArrayLike,
        parameters: Definitions | None = None,
        *,
        time: float | None = None,
    ) -> Array:
        """The derivatives (..., r, r) of the `rates` by the coefficients. Each rate has a row."""
        return OperatingPoint(self._reduced, parameters, time).jacobians(coefficients)

    def linearize(
        self,
        coefficients: ArrayLike | None = None,
        parameters: Definitions | None = None,
        *,
        time: float | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Linearization:
        """The linear system for small changes about one state, with the parameters as its inputs.

        A steady ROM has no states, and gives only D, the slopes of its outputs.

        Args:
            coefficients: The state (r,). By default it is the state of rest that is nearest to the
                mean of the training data, whether that is stable or not.
            parameters: Other values for some of the model's. Each is held at its value at `time`.
            time: By default, the start of the training.
            inputs: The names of some parameters. By default, all that are not made of others.
            outputs: The names of some series. By default, all.

        Raises:
            ComputationError: No state was given, and the ROM has no state of rest.

        Warns:
            RomWarning: There is a reason not to trust it.
        """
        point = OperatingPoint(self._reduced, parameters, time)
        linear, doubts = point.linearization(coefficients, inputs, outputs)
        for sentence in doubts:
            warnings.warn(sentence, RomWarning, stacklevel=2)
        return linear

    def predict(
        self,
        end: float | None = None,
        *,
        times: ArrayLike | None = None,
        start: float | None = None,
        initial: ArrayLike | None = None,
        viscosity: float | None = None,
        inflow: Gain = 1.0,
        integrator: str = "adaptive",
        step: float | None = None,
        parameters: Definitions | None = None,
    ) -> "Prediction":
        """Run the ROM. By default it runs over the training times, from the first snapshot.

        If the training began at t = 0, it starts from the model's initial field at the given
        parameters. Otherwise it makes a guess from the nearest runs, whose error is in the
        expected one. A steady ROM takes no times and no initial state, and its prediction has
        one time.

        Args:
            end: The last time. The outputs are then spaced as the training snapshots were.
            times: In the place of `end`: the increasing times (k,) to give.
            start: The time at which it starts.
            initial: What it starts from: a state (n,) or coefficients (r,).
            viscosity: A viscosity other than the model's.
            inflow: A factor on the given velocities and pressures: a number, a formula of t or a
                function of t.
            integrator: "adaptive", which picks its own steps, or "euler".
            step: The step for "euler".
            parameters: Other values for some of the model's: numbers, formulas of t or tables.

        Raises:
            ComputationError: The ROM blew up, or has no steady state.

        Warns:
            RomWarning: There is a reason not to trust it. `Prediction.warnings` lists them.
        """
        rom, query = self._reduced, Query(end, times, start, integrator, step, inflow)
        runner = predictor(rom, query, parameters, [_overrides(viscosity)])
        solution = runner.run(0, initial_coefficients(rom, initial, parameters))
        if isinstance(solution, MarchedSolution) and solution.diverged:
            reached = solution.times[-1] if len(solution.times) else solution.start
            raise ComputationError(
                f"The {self.method} ROM of rank {self.rank} blew up after t = {reached:g}. "
                f"Try {'a smaller step, ' if step else ''}another rank or the method 'auto'."
            )
        if solution.diverged:
            raise ComputationError(solution.failure())
        warn_of([solution])
        return as_prediction(self, solution)

    def predict_batch(
        self,
        end: float | None = None,
        *,
        times: ArrayLike | None = None,
        start: float | None = None,
        initials: Sequence[ArrayLike] | Array | None = None,
        viscosities: Sequence[float] | Array | None = None,
        inflow: Gain = 1.0,
        integrator: str = "adaptive",
        step: float | None = None,
        parameters: Definitions | Sequence[Definitions] | None = None,
    ) -> list["Prediction"]:
        """`predict` for each of `viscosities`, of `initials` or of a list of `parameters`.

        Several of those lists are taken side by side. The members run on all the cores.

        A member that blows up is marked `diverged`, and ends at the last time that it reached.
        """
        listed = parameters if isinstance(parameters, Sequence) else None
        given = [len(values) for values in (initials, viscosities, listed) if values is not None]
        if len(set(given)) != 1 or not given[0]:
            raise InputError(
                "A batch needs viscosities or initials or a list of parameters, and equally many "
                "of each that it has."
            )
        rom, query = self._reduced, Query(end, times, start, integrator, step, inflow)
        chosen = [*map(_overrides, [None] * given[0] if viscosities is None else viscosities)]
        if isinstance(parameters, Sequence):
            pairs = zip(parameters, chosen, strict=True)
            members = [(predictor(rom, query, own, [one]), 0) for own, one in pairs]
        else:
            shared = predictor(rom, query, parameters, chosen)
            members = [(shared, i) for i in range(given[0])]
        starts = [None] * given[0] if initials is None else initials
        each = parameters if isinstance(parameters, Sequence) else [parameters] * given[0]
        solutions = run_all(rom, members, [*map(partial(initial_coefficients, rom), starts, each)])
        warn_of(solutions)
        return [as_prediction(self, solution) for solution in solutions]


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """A ROM's answer. Its fields are built only when they are asked for.

    Attributes:
        rom: The ROM that made it.
        times: The times (k,) that it reached.
        viscosity: The viscosity that it was made for, or the first if that changes in time.
        diverged: Whether it blew up before its last time, or has no steady state.
    """

    rom: Rom
    times: Array
    viscosity: float
    diverged: bool
    _solution: Solution

    def __repr__(self) -> str:
        span = f"t = {self.times[0]:g} to {self.times[-1]:g}" if len(self.times) else "no times"
        state = ", diverged" if self.diverged else ""
        return f"Prediction({self.rom!r}, {span}, viscosity {self.viscosity:g}{state})"

    @cached_property
    def model(self) -> Equation:
        """The ROM's full model. If the runs differ in their shape, it is on this one's own mesh."""
        if self._solution.rom.shape_terms:
            return self._solution.equation
        shape, values = self._solution.rom.shape, self._solution.shape_values
        return moved_model(self.rom.model, shape(values)) if shape else self.rom.model

    @property
    def parameters(self) -> dict[str, Definition]:
        """The number, the formula or the table that each parameter had."""
        return dict(self._solution.setting.parameters.definitions)

    @property
    def coefficients(self) -> Array:
        """a, of shape (k, r)."""
        return self._solution.path[:, -self.rom.rank :]

    @property
    def series(self) -> Mapping[str, Array]:
        """The "time", the "energy", and the model's outputs and probes, named as in a full run."""
        return self._solution.series

    @property
    def values(self) -> LazyArray:
        """The states (k, n). Index it, or make it an array with `numpy.asarray`."""
        return self._solution.states()

    @property
    def pressure(self) -> LazyArray | None:
        """The pressures (k, vertices) that balance the states, or None if the model has none.

        Each one costs a full-size linear solve. On finite volumes, they are the field p.
        """
        return (
            self.fields["p"]
            if "p" in self._solution.rom.diagnostic_names
            else self._solution.multipliers()
        )

    @property
    def fields(self) -> Mapping[str, LazyArray]:
        """The fields (k, m) that are no part of the state, as the snapshots' `fields` are."""
        return self._solution.diagnostics()

    @property
    def expected_errors(self) -> Array:
        """The ROM's own estimate (k,) of its L2 errors. It is an estimate, and not a bound."""
        return self._solution.expected_errors

    @property
    def series_errors(self) -> Mapping[str, Array]:
        """The expected error (k,) of each of the `series`. It is an estimate, and not a bound."""
        return self._solution.series_errors

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust it, as sentences. The list is empty if there are none."""
        return self._solution.cautions()

    @property
    def outliers(self) -> Mapping[str, Mask]:
        """For each name that `assimilate` has read: which readings (k,) it set aside as faulty."""
        return self._solution.outliers

    def errors(self, snapshots: Snapshots) -> tuple[Array, Array]:
        """The L2 errors (k,) against `snapshots`, and their floors: the errors of the projection.

        The prediction must have each snapshot's time: make it with `times=snapshots.times`.
        """
        moved = (
            self._solution.rom.space.shape
            and snapshots.model.mass.shape == self.rom.model.mass.shape
        )
        (run,) = Dataset.of(snapshots, snapshots.model if moved else self.rom.model)
        if self._solution.rom.shape_terms and not np.allclose(
            run.model.fields.shape, full_model(self.model).fields.shape, 1e-9, 0
        ):
            raise InputError("The snapshots are of another shape than the prediction.")
        coordinates, floors = self._solution.rom.space.decompose(run)
        times = snapshots.times * (not self._solution.rom.space.steady)  # they may count iterations
        return self._solution.errors(times, coordinates, floors), floors


def as_rom(model: Equation, basis: Basis, method: str, reduced: ReducedModel) -> Rom:
    return Rom(model, basis, method, reduced.settings, reduced)


def reduced_model(rom: Rom) -> ReducedModel:
    return rom._reduced  # noqa: SLF001


def solution_of(prediction: Prediction) -> Solution:
    return prediction._solution  # noqa: SLF001


def as_prediction(rom: Rom, solution: Solution) -> Prediction:
    viscosity = float(solution.setting.coefficients[VISCOSITY][0])
    return Prediction(rom, solution.times, viscosity, solution.diverged, solution)


def _overrides(viscosity: float | None) -> Overrides:
    return {} if viscosity is None else {VISCOSITY: viscosity}
