"""A user's own system of equations, and the base class of the flows."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError, positive
from cfrom.core.formulas.parameters import Coefficient, Definitions
from cfrom.model.fields import Field, Fields
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import VISCOSITY, Data
from cfrom.model.terms import Bilinear, Linear, Load, Sampled, Term

MatrixLike = ArrayLike | sparse.sparray | sparse.spmatrix


class Equation:
    """The system $M u' = f(t) + L u - ν K u + N(u, u) + R(u)$ of n unknowns.

    A term that is left out is zero. K is kept apart from L so that a ROM can predict at a new
    viscosity, and so that the differential filters can use it.

    Args:
        mass: M, of shape (n, n), symmetric and positive definite. Any of the matrices may be
            sparse or dense.
        linear: L, of shape (n, n).
        stiffness: K, of shape (n, n).
        viscosity: The number ν.
        nonlinear: The function N(u, v). It is linear in u and in v, and gives shape (n,).
        forcing: f, as a vector (n,) or as a function of the time that gives one.
        remainder: The function R(u), which gives shape (n,). It may be of any form, such as an
            Arrhenius rate. The Galerkin ROM leaves it out, and `calibrate` fits it from its
            values at the snapshots.
    """

    def __init__(
        self,
        mass: MatrixLike,
        *,
        linear: MatrixLike | None = None,
        stiffness: MatrixLike | None = None,
        viscosity: float = 1.0,
        nonlinear: Callable[[Array, Array], Array] | None = None,
        forcing: ArrayLike | Callable[[float], ArrayLike] | None = None,
        remainder: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        self.mass = _matrix("mass", mass, None)
        size = self.mass.shape[0]
        self.linear = _matrix("linear", linear, size)
        self.stiffness = _matrix("stiffness", stiffness, size)
        self.viscosity = positive("viscosity", viscosity)
        self._nonlinear, self._forcing, self._remainder = nonlinear, forcing, remainder
        if remainder is not None and not callable(remainder):
            raise InputError("remainder must be a function of the state, as lambda u: u**3 is.")
        if type(self) is Equation:
            self._check()

    def __repr__(self) -> str:
        return f"Equation({self.mass.shape[0]:,} unknowns, viscosity {self.viscosity:g})"

    def nonlinear(self, u: Array, v: Array) -> Array:
        """N(u, v), of shape (n,)."""
        return np.zeros(len(u)) if self._nonlinear is None else self._nonlinear(u, v)

    def forcing(self, time: float) -> Array:
        """f(t), of shape (n,)."""
        if self._forcing is None:
            return np.zeros(self.mass.shape[0])
        value = self._forcing(time) if callable(self._forcing) else self._forcing
        return finite_vector("forcing", value, self.mass.shape[0])

    def _full_model(self) -> FullModel:
        size, viscosity = self.mass.shape[0], Coefficient(VISCOSITY, self.viscosity)
        terms: list[Term] = [
            Linear("linear", self.linear),
            Linear("diffusion", self.stiffness, factor=-1, coefficient=viscosity),
        ]
        if self._nonlinear is not None or type(self).nonlinear is not Equation.nonlinear:
            terms.append(Bilinear("nonlinear", self.nonlinear))
        steady = not callable(self._forcing)
        if not steady or self.forcing(0.0).any():
            data = Data(self.forcing, steady, opaque=() if steady else ("The forcing",))
            terms.append(Load("forcing", sparse.eye_array(size, format="csr"), data, shared=True))
        if remainder := self._remainder:
            # The copy keeps a function that writes into its argument from changing a snapshot.
            def rate(u: Array) -> Array:
                return finite_vector("remainder", remainder(u.copy()), size)

            terms.append(Sampled("remainder", rate))
        return FullModel(self, Fields([Field("state", self.mass, self.stiffness)]), terms)

    def _check(self) -> None:
        mass = self.mass
        if abs(mass - mass.T).max() > 1e-10 * abs(mass).max() or mass.diagonal().min() <= 0:
            raise InputError("The mass matrix must be symmetric and positive definite.")
        self.forcing(0.0)
        u, v = np.random.default_rng(0).normal(size=(2, mass.shape[0]))
        once, scaled = (
            finite_vector("nonlinear", self.nonlinear(*pair), len(u))
            for pair in ((u, v), (-2 * u, 3 * v))
        )
        if np.abs(scaled + 6 * once).max() > 1e-8 * np.abs(once).max():
            raise InputError("nonlinear(u, v) must be linear in u and linear in v, as -u * v is.")


def full_model(equation: Equation) -> FullModel:
    """The reduction's view of a public model: its fields, its terms and its outputs."""
    return equation._full_model()  # noqa: SLF001


def moved_model(equation: Equation, points: Array) -> Equation:
    """The model on its mesh with other `points`, which are flattened."""
    if (move := full_model(equation).move) is None:
        raise InputError("This model's mesh can't be moved.")
    return cast(Equation, move(points))


def reshaped(model: FullModel, parameters: Definitions) -> FullModel:
    """A model that has a shape, at other `parameters`."""
    assert model.shaping is not None
    return full_model(cast(Equation, model.shaping.equation(parameters)))


def finite_vector(name: str, value: ArrayLike, size: int) -> Array:
    """`value` as an array, if it has `size` finite entries."""
    vector = np.asarray(value, dtype=float)
    if vector.shape != (size,) or not np.isfinite(vector).all():
        raise InputError(f"{name} must give {size} finite values, one for each unknown.")
    return vector


def _matrix(name: str, given: MatrixLike | None, size: int | None) -> Sparse:
    if given is None and size is not None:
        return sparse.csr_array((size, size))
    values = given if sparse.issparse(given) else np.asarray(given)
    if values.ndim != 2 or values.dtype.kind == "c":
        raise InputError(f"{name} must be a real matrix, sparse or dense.")
    matrix: Sparse = sparse.csr_array(values, dtype=np.float64)
    size = size or matrix.shape[0]
    if matrix.shape != (size, size) or not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must be finite and {size} by {size}; it is {matrix.shape}.")
    return matrix
