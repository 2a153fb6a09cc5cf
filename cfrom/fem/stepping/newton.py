"""Newton's method, for an implicit time step or a steady flow."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.core.sharing import Sharing
from cfrom.fem.equations.linear.system import System

_TOLERANCE = 1e-11  # of the residual, against the size of the terms in it
_ITERATIONS = 25  # from a guess that is near enough, it converges long before


class NewtonError(ComputationError):
    pass


class Linearised(Protocol):
    """A Jacobian with its solver, for unknowns that are spread as `sharing` says."""

    sharing: Sharing

    def update(self, state: Array, /) -> None: ...

    def correct(self, rhs: Array, tolerance: float) -> tuple[Array, Array]: ...


def residual(system: System, load: Array, u: Array, p: Array) -> tuple[Array, Array, float]:
    """What is left of A u + C(u) u + B' p = load and B u = 0, C(u) u, and the terms' size."""
    operators = system.operators
    carried = operators.convection.vector(u, u)
    left, divergence = load - system.apply(u) - carried, p
    if len(p):
        left -= operators.gradient @ p
        divergence = -(operators.divergence @ u)
    size = operators.space.sharing.norm(
        np.abs(load) + np.abs(system.diagonal * u) + np.abs(carried)
    )
    return system.pack(left, divergence), carried, size


def newton(system: System, load: Array, u: Array, p: Array) -> tuple[Array, Array, Array]:
    """u, p and C(u) u, from a guess that has the boundary values."""
    return iterate(system, partial(residual, system, load), u, p)


def iterate(
    system: Linearised,
    equations: Callable[[Array, Array], tuple[Array, Array, float]],
    u: Array,
    p: Array,
) -> tuple[Array, Array, Array]:
    """Newton's method for any `equations`, which give the three results that `residual` gives."""
    norms: list[float] = []
    while True:
        rhs, carried, size = equations(u, p)
        norms.append(system.sharing.norm(rhs))
        # One correction is always made, or a slow drift would never be followed.
        if norms[-1] <= (_TOLERANCE if len(norms) > 1 else 1e-16) * size < np.inf:
            return u, p, carried
        stalled = len(norms) > 5 and norms[-1] > norms[-5]
        if len(norms) > _ITERATIONS or stalled or not norms[-1] <= 1e4 * norms[0] + size < np.inf:
            left = f"{norms[-1] / size:.1e}" if np.isfinite(norms[-1] + size) else "not finite"
            raise NewtonError(
                f"Newton's method did not converge: after {len(norms) - 1} iterations the "
                f"relative residual is {left}."
            )
        system.update(u)
        tolerance = max(1e-4 * norms[-1], min(0.3 * _TOLERANCE * size, 0.1 * norms[-1]))
        du, dp = system.correct(rhs, tolerance)
        u, p = u + du, p + dp
