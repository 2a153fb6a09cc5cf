"""All that the reduction sees of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError, positive
from cfrom.core.sharing import Sharing


@dataclass(frozen=True)
class Outputs:
    """Named numbers `tests @ (f + L u - nu K u + N(u, u) - M u') + nu * viscous @ u`.

    Both arrays are (outputs, n). The tests are M-orthogonal to every state with zero boundary
    values, so only the boundary values' part of u' counts.
    """

    names: tuple[str, ...]
    tests: Array
    viscous: Array


class Equation:
    """The system `M u' = f(t) + L u - viscosity * K u + N(u, u)` of n unknowns.

    `mass` M, `linear` L and `stiffness` K are (n, n), sparse or dense, and M is symmetric and
    positive definite. `nonlinear(u, v)` is bilinear and gives (n,). `forcing` is a vector (n,) or
    a function of time that gives one. A term that is left out is zero. K is kept apart from L so
    that a ROM can predict at a new viscosity, and so that the differential filters can use it.
    """

    def __init__(
        self,
        mass: Any,
        *,
        linear: Any = None,
        stiffness: Any = None,
        viscosity: float = 1.0,
        nonlinear: Callable[[Array, Array], Array] | None = None,
        forcing: ArrayLike | Callable[[float], ArrayLike] | None = None,
    ) -> None:
        self.mass = _matrix("mass", mass, None)
        size = self.mass.shape[0]
        self.linear = _matrix("linear", linear, size)
        self.stiffness = _matrix("stiffness", stiffness, size)
        self.viscosity = positive("viscosity", viscosity)
        self._nonlinear, self._forcing = nonlinear, forcing
        # The reduction also reads these, and the methods with an underscore. Flows set them.
        self._sharing = Sharing.alone(size)
        self._fixed: Array = np.zeros(0, int)
        self._steady_forcing = not callable(forcing)
        self._steady_boundary = True
        self._pressures = 0
        self._output_units: object = None
        if type(self) is Equation:
            self._check()

    def __repr__(self) -> str:
        return f"Equation({self.mass.shape[0]:,} unknowns, viscosity {self.viscosity:g})"

    def nonlinear(self, u: Array, v: Array) -> Array:
        """N(u, v), of shape (n,). In a flow, u carries v."""
        return np.zeros(len(u)) if self._nonlinear is None else self._nonlinear(u, v)

    def forcing(self, time: float) -> Array:
        """f(t), of shape (n,)."""
        if self._forcing is None:
            return np.zeros(self.mass.shape[0])
        value = self._forcing(time) if callable(self._forcing) else self._forcing
        return self._vector("forcing", value)

    def _boundary(self, time: float) -> Array:
        """The prescribed values of the entries `_fixed`."""
        return np.zeros(0)

    def _lift(self, state: Array) -> Array:
        """A plain admissible state with the same boundary values."""
        return state

    def _balance(self, u: Array, time: float, viscosity: float, rate: Array) -> tuple[Array, Array]:
        """The u' and the `_pressures` values that go with a state, given its boundary's `rate`."""
        raise NotImplementedError

    def _outputs(self) -> Outputs:
        nothing = np.zeros((0, self.mass.shape[0]))
        return Outputs((), nothing, nothing)

    def _vector(self, name: str, value: ArrayLike) -> Array:
        vector, size = np.asarray(value, dtype=float), self.mass.shape[0]
        if vector.shape != (size,) or not np.isfinite(vector).all():
            raise InputError(f"{name} must give {size} finite values, one for each unknown.")
        return vector

    def _check(self) -> None:
        mass = self.mass
        if abs(mass - mass.T).max() > 1e-10 * abs(mass).max() or mass.diagonal().min() <= 0:
            raise InputError("The mass matrix must be symmetric and positive definite.")
        self.forcing(0.0)
        u, v = np.random.default_rng(0).normal(size=(2, mass.shape[0]))
        once, scaled = (
            self._vector("nonlinear", self.nonlinear(*pair)) for pair in ((u, v), (-2 * u, 3 * v))
        )
        if np.abs(scaled + 6 * once).max() > 1e-8 * np.abs(once).max():
            raise InputError("nonlinear(u, v) must be linear in u and linear in v, as -u * v is.")


def _matrix(name: str, given: Any, size: int | None) -> Sparse:
    if given is None and size is not None:
        return sparse.csr_array((size, size))
    if np.ndim(given) != 2 or np.iscomplexobj(given):
        raise InputError(f"{name} must be a real matrix, sparse or dense.")
    matrix = sparse.csr_array(given, dtype=float)
    size = size or matrix.shape[0]
    if matrix.shape != (size, size) or not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must be finite and {size} by {size}; it is {matrix.shape}.")
    return matrix
