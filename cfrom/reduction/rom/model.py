"""The one kind of ROM: a polynomial ODE for the coefficients in a reduced space."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.core.full_model import FullModel
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.parameters.projection import ProjectedData
from cfrom.reduction.parameters.starts import Starts, starts_of
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate
from cfrom.reduction.rom.polynomial import Polynomial

_MARGIN = 0.25  # of a coordinate's range in training, by which a prediction may pass it unwarned


@dataclass(frozen=True, eq=False)
class Damping:
    """The term `-(rate * past(|d| / radius) + mode_rates * past(d / ranges)) * d` of a'.

    Here `d = a - centre` and `past(x) = max(x^2 - 1, 0)`. It is cubic, so far enough out it wins
    against any quadratic term, and no run can blow up.
    """

    rate: float
    radius: float
    centre: Array
    mode_rates: Array
    ranges: Array

    @classmethod
    def outside(cls, radius: float, centre: Array, rate: float) -> "Damping":
        """That of the distance alone."""
        return cls(rate, radius, centre, np.zeros_like(centre), np.full_like(centre, radius))

    @cached_property
    def packed(self) -> Array:
        return np.r_[self.rate, self.radius, self.centre, self.mode_rates, self.ranges]

    def __call__(self, a: Array) -> Array:
        d = a - self.centre
        past = np.maximum(np.sum(d**2, axis=-1, keepdims=True) / self.radius**2 - 1, 0)
        return -(self.rate * past + self.mode_rates * np.maximum((d / self.ranges) ** 2 - 1, 0)) * d


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """`a' = rates(z) + load(t)` for the coordinates z = (1, s, a). `Rom` is its face to users.

    The Galerkin projection makes one, and a closure gives another with other `rates`.

    Attributes:
        model: The full model.
        space: Its reduced space, with as many modes as the ROM has.
        rates: A row for each mode.
        outputs: A row for each of `output_names`.
        output_tests: The outputs' test vectors, (outputs, n).
        masses: The M products of the space's vectors, and then of those tests, with the vectors.
        initial_filter: (rank, rank). It takes projected coefficients to the ROM's own, and is the
            identity unless the closure evolves a filtered state.
        settings: What the closure was given, or chose.
        estimate: That of its error. `calibrate` makes it anew for a closed ROM.
        damping: A further term of a', which keeps the ROM bounded. Most ROMs have none.
        wide: What a steady ROM estimates its error with.
        residual_tests: A wide ROM's tests for its estimate's residual, (j, n).
    """

    model: FullModel
    space: ReducedSpace
    rates: Polynomial
    outputs: Polynomial
    output_names: tuple[str, ...]
    output_tests: Array
    masses: Array
    initial_filter: Array
    settings: Mapping[str, float | str]
    estimate: ErrorEstimate
    damping: Damping | None = None
    wide: "WideRom | None" = None
    residual_tests: Array | None = None

    @property
    def rank(self) -> int:
        return self.space.rank

    def with_rates(self, rates: Polynomial, **settings: float | str) -> "ReducedModel":
        """This ROM with other rates, and the settings that made them."""
        return replace(self, rates=rates, settings=settings)

    def with_drift(self, drift: Drift | None) -> "ReducedModel":
        """This ROM with the drift that its closure has measured, or with none."""
        return replace(self, estimate=replace(self.estimate, drift=drift))

    def operators(self, viscosity: float) -> tuple[Array, Array, Array]:
        """b, A and B in a' = b + A a + B(a, a), for the `first_inputs`."""
        rates, inputs, m = self.rates, self.first_inputs.copy(), self.space.inputs
        if unit := self.space.scales.get(VISCOSITY):
            inputs[self.space.term_place(VISCOSITY)] = viscosity / unit
        linear = rates.linear + viscosity * rates.viscous
        both = rates.quadratic[:, :m].swapaxes(1, 2) @ inputs
        constant = (linear + both)[:, :m] @ inputs
        coupled = linear[:, m:] + both[:, m:] + rates.quadratic[:, m:, :m] @ inputs
        return constant, coupled, rates.quadratic[:, m:, m:].copy()

    @cached_property
    def first_inputs(self) -> Array:
        """(1, s) at the start of training."""
        return self.space.inputs_at(self.model, self.space.runs[0].times[:1])[0]

    @cached_property
    def data(self) -> ProjectedData:
        """The model's data, with their loads on the rates, the outputs and any residual.

        A steady ROM has those of its wide one.
        """
        return self.wide.rom.data if self.wide else self.projected_data()

    def projected_data(self, approximated: bool = False) -> ProjectedData:
        further = self.output_tests[:0] if self.residual_tests is None else self.residual_tests
        tests = np.r_[self.space.modes, self.output_tests, further]
        shares = self.model.load_shapes.T @ tests.T
        direct = self.model.load_outputs(self.output_names).T
        shares[:, self.rank : self.rank + len(self.output_names)] += direct
        load_tests = inner_products.total(self.model, shares)
        return ProjectedData(self.model, self.space, tests, load_tests, approximated)

    @cached_property
    def starts(self) -> Starts:
        return starts_of(self.model, self.space, self.data.coverage)

    @cached_property
    def divisors(self) -> Array | None:
        """If not None, the `outputs` are to be divided by this (outputs, inputs) times (1, s)."""
        weights = np.eye(1, self.space.inputs).repeat(len(self.output_names), axis=0)
        for term in self.model.dependence.terms:
            unit = self.space.scales[term.name] / (term.value or 1)
            place = self.space.term_place(term.name)
            weights[np.isin(self.output_names, term.divides)] = unit * np.eye(
                1, self.space.inputs, place
            )
        return weights if weights[:, 1:].any() else None

    @cached_property
    def readings(self) -> tuple[tuple[str, ...], Array]:
        """The names of the model's readings, and their weights (names, inputs + rank) on z."""
        readings = self.model.readings
        used = np.unique(readings.matrix.indices)
        shares = readings.matrix[:, used] @ self.space.vectors[:, used].T
        return readings.names, inner_products.total(self.model, shares)

    @cached_property
    def trusted(self) -> Array:
        """The least and the greatest z (2, n) that a prediction may have with no warning.

        Steady runs are too few to show the range of a mode.
        """
        bounds, inputs = self.space.bounds, self.space.inputs
        widths = bounds[1] - bounds[0]
        margins = _MARGIN * widths + 0.02 * widths[inputs:].max() + (np.inf if self.wide else 0)
        margins[:inputs] = 0.02
        return np.array([bounds[0] - margins, bounds[1] + margins])

    @cached_property
    def size(self) -> float:
        """The root mean square of the coefficients' norm over the training snapshots."""
        count = sum(len(run.times) for run in self.space.runs)
        return float(np.linalg.norm(self.space.singular_values[: self.rank]) / count**0.5)

    @cached_property
    def magnitude(self) -> float:
        """The greatest norm of a whole state with which a training run starts."""
        z = np.array([run.path[0] for run in self.space.runs if run.path is not None])
        return float(np.sqrt(np.sum(z @ self.masses[: z.shape[1]] * z, axis=1).max()))

    @cached_property
    def tolerance(self) -> float:
        """Of a step's error: far below what the modes leave out, even over thousands of steps."""
        values = self.space.singular_values
        left_out = np.linalg.norm(values[self.rank :]) / np.linalg.norm(values)
        return float(np.clip(1e-4 * left_out, 1e-9, 3e-6))

    @cached_property
    def energy_and_outputs(self) -> Polynomial:
        """A row for u' M u / 2 of the first field, and then the `outputs`."""
        outputs, size = self.outputs, self.masses.shape[1]
        linear, viscous = (np.r_[np.zeros((1, size)), p] for p in (outputs.linear, outputs.viscous))
        return Polynomial(linear, viscous, np.r_[self.energies[None] / 2, outputs.quadratic])

    @property
    def energies(self) -> Array:
        """The M products of the vectors' first fields."""
        return self.space.energies if self.model.scalars else self.masses[: self.masses.shape[1]]


@dataclass(frozen=True, eq=False)
class WideRom:
    """The Galerkin `rom` with all the modes of some steady runs.

    `log_gains` has the logarithm of its error for each unit of residual, near each of those runs.
    """

    rom: ReducedModel
    log_gains: Array
