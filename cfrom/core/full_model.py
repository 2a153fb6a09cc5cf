"""All that the reduction may ask of a full-order model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import Protocol

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Mask, Sparse
from cfrom.core.equation import Equation, has_steady_forcing
from cfrom.core.formulas.dependence import Dependence
from cfrom.core.sharing import Sharing


@dataclass(frozen=True)
class Functionals:
    """Named outputs, `tests @ (f + S b + L u - nu K u + N(u, u) - M u') + nu * viscous @ u`.

    The arrays are (outputs, n). The tests are M-orthogonal to every state with zero boundary
    values, so only the boundary values' part of u' counts. Some outputs have `direct @ u` in
    them too, and what `FullModel.load_outputs` gives.
    """

    names: tuple[str, ...]
    tests: Array
    viscous: Array
    direct: Array

    def chosen(self, names: Sequence[str]) -> "Functionals":
        """Some of them, since a ROM of an earlier release may lack the others."""
        rows = [*map(self.names.index, names)]
        arrays = (self.tests, self.viscous, self.direct)
        return Functionals(tuple(names), *(array[rows] for array in arrays))


@dataclass(frozen=True)
class Readings:
    """Named values of a state itself, `matrix @ u`."""

    names: tuple[str, ...]
    matrix: Sparse


@dataclass(frozen=True)
class Scalar:
    """A further field of a state, whose unit and zero are arbitrary.

    Attributes:
        entries: Its place in a state. M does not couple it to the other fields.
        weight: The factor on its equations, and so on its share of the inner product.
        laplacian: Its own, with that weight, for the filters. It is no part of K.
        stillness: The norm below which the state's first field does nothing to this one.
    """

    entries: slice
    weight: float
    laplacian: Sparse
    stillness: float


class FullModel(Protocol):
    """The system `M u' = f(t) + S b(t) + L u - viscosity K u + N(u, u) + T(g(u), u)`.

    Some entries of u are prescribed. They and b, which acts on a boundary too, are the inputs that
    a prediction may scale. The last term is what no polynomial gives, such as a resistance that
    acts only where a flow turns back, and most models have none.

    A state has one field, or further `scalars` after it. A prediction does not scale their inputs.

    n counts this process's entries. Matrices and loads are its shares, as `Sharing` explains.
    """

    @property
    def mass(self) -> Sparse:
        """M, (n, n)."""

    @property
    def linear(self) -> Sparse:
        """L, (n, n)."""

    @property
    def stiffness(self) -> Sparse:
        """K, (n, n)."""

    @property
    def viscosity(self) -> float:
        """The one at which a ROM predicts by default."""

    @property
    def sharing(self) -> Sharing:
        """How a state is spread over the processes."""

    @property
    def scalars(self) -> tuple[Scalar, ...]:
        """The fields after the first one. Most models have none."""

    def weighted(self, weights: Sequence[float]) -> "FullModel":
        """The same system, with the equations of each of the `scalars` times a weight."""

    def nonlinear(self, u: Array, v: Array) -> Array:
        """N(u, v), (n,). In a flow, u carries v."""

    def gains(self, u: Array) -> Array:
        """g(u), (q,): any function of u. With q = 0, this process has no share of T."""

    def gated(self, gains: Array, v: Array) -> Array:
        """T(gains, v), (n,), which is linear in each argument."""

    def forcing(self, time: float) -> Array:
        """f(t), (n,)."""

    @property
    def steady_forcing(self) -> bool:
        """Whether f is the same at all times."""

    @property
    def load_shapes(self) -> Sparse:
        """S, (n, m). Most models have m = 0."""

    def load_values(self, time: float) -> Array:
        """b(t), (m,), which is whole on each process."""

    @property
    def scaled_loads(self) -> Mask:
        """Which of b (m,) act on the first field."""

    @property
    def steady_loads(self) -> bool:
        """Whether b is the same at all times."""

    @property
    def dependence(self) -> Dependence:
        """Its parameters and tables, and what changes with them or with the time."""

    @property
    def fixed(self) -> Indices:
        """The entries of a state that are prescribed."""

    def boundary_values(self, time: float) -> Array:
        """The values of the `fixed` entries."""

    @property
    def steady_boundary(self) -> bool:
        """Whether they are the same at all times."""

    def lift(self, state: Array) -> Array:
        """A plain admissible state (n,) with the same boundary values as `state`."""

    def cleaned(self, states: Array) -> Array:
        """For each of `states` (k, n) with no boundary values, the nearest admissible one."""

    def responses(self, loads: Array) -> Array:
        """For each of `loads` (k, n), the admissible u' with no boundary values and M u' = load."""

    def diffused(self, loads: Array) -> Array:
        """Likewise the states whose diffusion would balance them: roughly, viscosity K u = load."""

    @property
    def outputs(self) -> Functionals:
        """What a ROM should give besides its state, such as forces."""

    def load_outputs(self, names: Sequence[str]) -> Array:
        """What each of b adds to some of those directly, (names, m)."""

    @property
    def readings(self) -> Readings:
        """What it should give of its state, such as the values at some points."""

    @property
    def output_scales(self) -> object:
        """This is equal for two models if outputs of one name mean the same in both."""

    @property
    def pressure_sharing(self) -> Sharing | None:
        """How a pressure is spread over the processes, or None if there is no pressure."""

    def pressure(self, u: Array, forcing: Array, viscosity: float, rate: Array) -> Array:
        """The pressure for u and f + S b = `forcing`, if u' has the boundary values of `rate`."""


@dataclass(frozen=True)
class EquationModel:
    """An `Equation` as a `FullModel`: on one process, with no boundary, outputs or pressure."""

    equation: Equation

    @property
    def mass(self) -> Sparse:
        return self.equation.mass

    @property
    def linear(self) -> Sparse:
        return self.equation.linear

    @property
    def stiffness(self) -> Sparse:
        return self.equation.stiffness

    @property
    def viscosity(self) -> float:
        return self.equation.viscosity

    @property
    def sharing(self) -> Sharing:
        return self._alone

    @cached_property
    def _alone(self) -> Sharing:
        return Sharing.alone(self.mass.shape[0])

    @property
    def scalars(self) -> tuple[Scalar, ...]:
        return ()

    def weighted(self, weights: Sequence[float]) -> FullModel:
        return self

    def nonlinear(self, u: Array, v: Array) -> Array:
        return self.equation.nonlinear(u, v)

    def gains(self, u: Array) -> Array:
        return np.zeros(0)

    def gated(self, gains: Array, v: Array) -> Array:
        return np.zeros(len(v))

    def forcing(self, time: float) -> Array:
        return self.equation.forcing(time)

    @property
    def steady_forcing(self) -> bool:
        return has_steady_forcing(self.equation)

    @property
    def load_shapes(self) -> Sparse:
        return sparse.csr_array((self.mass.shape[0], 0))

    def load_values(self, time: float) -> Array:
        return np.zeros(0)

    @property
    def scaled_loads(self) -> Mask:
        return np.ones(self.load_shapes.shape[1], bool)

    @property
    def steady_loads(self) -> bool:
        return True

    @property
    def dependence(self) -> Dependence:
        return Dependence()

    @property
    def fixed(self) -> Indices:
        return np.zeros(0, int)

    def boundary_values(self, time: float) -> Array:
        return np.zeros(0)

    @property
    def steady_boundary(self) -> bool:
        return True

    def lift(self, state: Array) -> Array:
        return state

    def cleaned(self, states: Array) -> Array:
        return states

    def responses(self, loads: Array) -> Array:
        from scipy.sparse.linalg import cg

        # Scaled by its diagonal, a mass matrix has a condition number of a few.
        inverse = sparse.diags_array(1 / self.mass.diagonal())
        return np.array([cg(self.mass, b, rtol=1e-8, maxiter=200, M=inverse)[0] for b in loads])

    def diffused(self, loads: Array) -> Array:
        return self.responses(loads)  # K may be anything, or zero

    @property
    def outputs(self) -> Functionals:
        nothing = np.zeros((0, self.mass.shape[0]))
        return Functionals((), nothing, nothing, nothing)

    def load_outputs(self, names: Sequence[str]) -> Array:
        return np.zeros((len(names), self.load_shapes.shape[1]))

    @property
    def readings(self) -> Readings:
        return Readings((), sparse.csr_array((0, self.mass.shape[0])))

    @property
    def output_scales(self) -> object:
        return None

    @property
    def pressure_sharing(self) -> Sharing | None:
        return None

    def pressure(self, u: Array, forcing: Array, viscosity: float, rate: Array) -> Array:
        return np.zeros(0)


def first_field(model: FullModel) -> slice:
    """Its place in a state."""
    return slice(0, model.scalars[0].entries.start if model.scalars else model.mass.shape[0])


def weighted_as(model: FullModel, equation: Equation) -> FullModel:
    """The reduction's view of an `equation`, with the weights that `model` has."""
    return full_model(equation).weighted([scalar.weight for scalar in model.scalars])


def whole_forcing(model: FullModel, time: float, scale: float = 1.0) -> Array:
    """f(t) + scale S b(t), (n,)."""
    factors = np.where(model.scaled_loads, scale, 1.0)
    return model.forcing(time) + model.load_shapes @ (factors * model.load_values(time))


def constant_forcing(model: FullModel) -> Array:
    """Those of f and S b that do not change in time, (n,). They go into a ROM's operators."""
    loads = model.load_shapes @ model.load_values(0.0)
    return model.forcing(0.0) * model.steady_forcing + loads * model.steady_loads


def constant_outputs(model: FullModel, names: Sequence[str]) -> Array:
    """Likewise, what such a b adds to some outputs directly."""
    return model.load_outputs(names) @ model.load_values(0.0) * model.steady_loads


def nonlinear_terms(model: FullModel, u: Array) -> Array:
    """N(u, u) + T(g(u), u), (n,)."""
    terms, gains = model.nonlinear(u, u), model.gains(u)
    return terms + model.gated(gains, u) if gains.any() else terms


@singledispatch
def full_model(equation: Equation) -> FullModel:
    """The reduction's view of a public model. A subclass that has more to offer registers here."""
    return EquationModel(equation)
