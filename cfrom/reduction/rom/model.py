"""The one kind of ROM: polynomial dynamics and outputs on a reduced space."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.model.full_model import FullModel
from cfrom.model.polynomial import Polynomial
from cfrom.model.shaping import coordinate_of
from cfrom.model.terms import Term
from cfrom.model.variation import Variation
from cfrom.reduction.dynamics.dynamics import Damping, Dynamics
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.inputs.error_map import ErrorMap
from cfrom.reduction.inputs.growth import GrowthMap
from cfrom.reduction.inputs.projection import ProjectedData
from cfrom.reduction.inputs.sensing import MovedData
from cfrom.reduction.inputs.starts import Starts, starts_of
from cfrom.reduction.inputs.surface import MeshShape, ResponseSurface
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.error_estimate import Drift, ErrorEstimate
from cfrom.reduction.rom.regression import Regression, stacked


@dataclass(frozen=True, eq=False)
class ShapeTerms:
    """What a ROM's shape adds to its arrays that are no polynomials, and its data on any shape."""

    energies: Variation
    readings: Variation
    inertia: Variation
    data: MovedData


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """The `dynamics` and the `outputs` of a `model` on a `space`. `Rom` is its face to users.

    The Galerkin projection makes one, and a closure gives another with other rates.

    Attributes:
        outputs: A row for each of the `output_names`.
        output_tests: The outputs' tests, (outputs, n).
        masses: The M products of the space's vectors, and then of those tests, with the vectors.
        initial_filter: (rank, rank). It takes projected coefficients to the ROM's own, and is the
            identity unless the closure evolves a filtered state.
        settings: What the closure was given, or chose.
        estimate: The estimate of the ROM's error. `calibrate` makes it anew for a closed ROM.
        omitted: The names of the sampled terms that no closure has fitted yet.
        wide: The ROM with more modes, with which a steady ROM estimates its error.
        residual_tests: A wide ROM's tests for its estimate's residual, (j, n).
        fitted_outputs: The regression of each output that has a degree.
        diagnostics: The regression of the weights of each diagnostic field's vectors.
        surface: What gives a steady ROM's answers, if it interpolates. Its rates are then zero.
        shape_terms: How it varies with its shape, if it has one. Its polynomials then do so too.
        forecaster: The dynamics before a fit to the flow's statistics, if there was one.
    """

    model: FullModel
    space: ReducedSpace
    dynamics: Dynamics
    outputs: Polynomial
    output_names: tuple[str, ...]
    output_tests: Array
    masses: Array
    initial_filter: Array
    settings: Mapping[str, float | str]
    estimate: ErrorEstimate
    omitted: tuple[str, ...] = ()
    wide: "WideRom | None" = None
    residual_tests: Array | None = None
    fitted_outputs: Mapping[str, Regression] = field(default_factory=dict)
    diagnostics: Mapping[str, Regression] = field(default_factory=dict)
    surface: ResponseSurface | None = None
    shape_terms: ShapeTerms | None = None
    forecaster: Dynamics | None = None

    @property
    def rank(self) -> int:
        return self.space.rank

    @property
    def rates(self) -> Polynomial:
        return self.dynamics.rates

    @property
    def short_term(self) -> Dynamics:
        """The dynamics for a filter's short steps, which a fit to the statistics makes worse."""
        return self.forecaster or self.dynamics

    @property
    def diagnostic_names(self) -> list[str]:
        """The diagnostic fields that it predicts."""
        return [*(self.surface or self).diagnostics]

    @cached_property
    def shape(self) -> MeshShape | None:
        cover, modes = self.data.coverage, self.space.shape
        return MeshShape(modes, cover.points[:, : len(cover.names)]) if modes else None

    @cached_property
    def fixed_shape(self) -> dict[str, float]:
        """The value of each parameter of the shape that is the same in all the runs."""
        names = self.model.shaping.values if self.model.shaping else {}
        values = self.space.coefficients_in(self.space.bounds)
        ends = {name: values[coordinate_of(name)].tolist() for name in names}
        return {name: low for name, (low, high) in ends.items() if math.isclose(low, high)}

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage(self.model.parameters, self.space.runs)

    def inertia(self, z: Array) -> Array:
        """The M products (rates and outputs, inputs) of the tests with the lifts, on z's shape."""
        own = self.masses[self.space.inputs :, : self.space.inputs]
        return own + self.shape_terms.inertia(z) if self.shape_terms else own

    @property
    def cost(self) -> int:
        """The number of products in one evaluation of the rates, at constant coefficients."""
        size = len(self.space.vectors) - len(self.space.units)
        return self.rank * size * (size + 1) // 2

    def with_rates(self, rates: Polynomial, **settings: float | str) -> "ReducedModel":
        """This ROM with other rates, and the settings that made them."""
        dynamics = replace(self.dynamics, rates=rates)
        return replace(self, dynamics=dynamics, settings=settings, forecaster=None)

    def with_damping(self, damping: Damping) -> "ReducedModel":
        return replace(self, dynamics=replace(self.dynamics, damping=damping))

    def with_drift(self, drift: Drift | None) -> "ReducedModel":
        """This ROM with the drift that its closure has measured, or with none."""
        return replace(self, estimate=replace(self.estimate, drift=drift))

    def operators(self, overrides: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """b, A and B in a' = b + A a + B(a, a), for the inputs at the start of training."""
        space, m, inputs = self.space, self.space.inputs, self._first_inputs.copy()
        rates = self.rates.at(inputs)
        for name, value in overrides.items():
            inputs[space.places[name]] = value / space.units[name]
        linear = rates.linear + rates.quadratic[:, :m].swapaxes(1, 2) @ inputs
        coupled = linear[:, m:] + rates.quadratic[:, m:, :m] @ inputs
        return linear[:, :m] @ inputs, coupled, rates.quadratic[:, m:, m:].copy()

    def tested_terms(self, model: FullModel | None = None) -> list[tuple[Term, Array]]:
        """Each term of a `model`, with its tests for the rates, the outputs and any residual."""
        further = self.output_tests[:0] if self.residual_tests is None else self.residual_tests
        tests = self.space.tests
        if len(self.output_tests) or len(further):
            tests = np.r_[tests, self.output_tests, further]
        return [*(model or self.model).tested(tests, self.output_names, self.rank)]

    @cached_property
    def data(self) -> ProjectedData:
        """The model's data with their loads. A steady ROM shares those of its wide one."""
        return self.wide.rom.data if self.wide else self.projected_data()

    def projected_data(self, approximated: bool = False) -> ProjectedData:
        tested, moved = self.tested_terms(), self.shape_terms.data if self.shape_terms else None
        given = self.model, self.space, tested, len(tested[0][1])
        return ProjectedData(*given, approximated or moved is not None, moved)

    @cached_property
    def growth(self) -> GrowthMap | None:
        """Only if some training run is unstable."""
        runs = self.space.runs
        return GrowthMap(self.data.coverage, runs) if any(run.unstable for run in runs) else None

    @cached_property
    def starts(self) -> Starts:
        return starts_of(self.model, self.space, self.data.coverage)

    @cached_property
    def divisors(self) -> Array:
        """The `outputs` are to be divided by these weights (outputs, inputs) times the inputs."""
        space = self.space
        weights = np.eye(1, space.inputs).repeat(len(self.output_names), axis=0)
        for output in self.model.outputs:
            if (divisor := output.divisor) and divisor.name in space.places:
                row = (
                    np.eye(1, space.inputs, space.places[divisor.name]) * space.units[divisor.name]
                )
                weights[np.isin(self.output_names, output.names)] = row / divisor.value
        return weights

    @cached_property
    def readings(self) -> tuple[tuple[str, ...], Array]:
        """The names of the outputs that read the state directly, and their weights on z."""
        return self.space.readings([output for output in self.model.outputs if output.direct])

    @cached_property
    def regression(self) -> Regression:
        """A row for each of the `fitted_outputs`."""
        return stacked(self.fitted_outputs.values(), self.space)

    @cached_property
    def size(self) -> float:
        """The root mean square of the coefficients' norm over the training snapshots."""
        count = sum(len(run.times) for run in self.space.runs)
        return float(np.linalg.norm(self.space.singular_values[: self.rank]) / count**0.5)

    @cached_property
    def magnitude(self) -> float:
        """The greatest norm of a whole state with which a training run starts."""
        z = np.array([path[0] for path in self.space.paths])
        return float(np.sqrt(np.sum(z @ self.masses[: z.shape[1]] * z, axis=1).max()))

    @cached_property
    def tolerance(self) -> float:
        """The relative error that a step may make. Thousands of them stay far below the floor."""
        values = self.space.singular_values
        left_out = np.linalg.norm(values[self.rank :]) / np.linalg.norm(values)
        return float(np.clip(1e-4 * left_out, 1e-9, 3e-6))

    @cached_property
    def energy_and_outputs(self) -> Polynomial:
        """A row for u' M u / 2 of the first field, and then the `outputs`."""
        linear = np.pad(self.outputs.linear, ((1, 0), (0, 0)))
        quadratic = np.r_[self.space.energies[None] / 2, self.outputs.quadratic]
        if (variation := self.outputs.variation) is not None and self.shape_terms:
            energies = self.shape_terms.energies.padded(len(variation.terms))[:, None] / 2
            variation = replace(variation, terms=np.concatenate([energies, variation.terms], 1))
        return Polynomial(linear, quadratic, variation)

    @cached_property
    def _first_inputs(self) -> Array:
        return self.space.inputs_at(self.model, self.space.runs[0].times[:1])[0]


@dataclass(frozen=True, eq=False)
class WideRom:
    """The Galerkin `rom` with all the modes of some steady runs.

    `log_gains` has the logarithm of its error for each unit of residual, near each of those runs.
    Over a family of shapes it has no residual, and an `error_map` in its place. That takes some
    `axes` of the coverage's points.
    """

    rom: ReducedModel
    log_gains: Array
    error_map: ErrorMap | None = None

    @cached_property
    def axes(self) -> Indices:
        return self.rom.coverage.axes()
