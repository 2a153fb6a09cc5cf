"""The implicit equations of a time step or a steady flow."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import ComputationError
from cfrom.fem.equations.flow import Flow
from cfrom.fem.equations.system import System

_TOLERANCE = 1e-11  # of the residual, against the size of the terms in it
_ITERATIONS = 25


class NewtonError(ComputationError):
    pass


def residual(system: System, load: Array, u: Array, p: Array) -> tuple[Array, Array, float]:
    """What is left of A u + C(u) u + B' p = load and B u = 0, C(u) u, and the terms' size."""
    flow = system.flow
    carried = flow._convection.vector(u, u)
    left, divergence = load - system.apply(u) - carried, p
    if len(p):
        left -= flow._gradient @ p
        divergence = -(flow._divergence @ u)
    size = flow._sharing.norm(np.abs(load) + np.abs(system.diagonal * u) + np.abs(carried))
    return system.pack(left, divergence), carried, size


def newton(system: System, load: Array, u: Array, p: Array) -> tuple[Array, Array, Array]:
    """u, p and C(u) u, from a guess that has the boundary values."""
    norms: list[float] = []
    while True:
        rhs, carried, size = residual(system, load, u, p)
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
        du, dp = system.unpack(system.solver.solve(rhs, tolerance))
        u, p = u + du, p + dp


def steady_state(flow: Flow, solver: str) -> tuple[Array, Array, Array]:
    """u, p and the load f + N(u, u). Where Newton fails, the viscosity is approached from above."""
    system = System(flow, solver, 0.0, flow.viscosity, "newton")
    free, load = flow._constraints, flow.forcing(0.0)
    u = free.extend(free.restrict(flow._nodal(flow._initial, 0.0)))
    if not flow._sharing.group.max(np.abs(u).max()):
        # From rest, the first step gives the Stokes flow.
        system.update(u)
        boundary = flow._boundary_field(0.0)
        rhs = system.pack(load - system.apply(boundary), -(flow._divergence @ boundary))
        u = system.unpack(system.solver.solve(rhs, 1e-4 * system.sharing.norm(rhs)))[0]
    u, p = u + flow._boundary_field(0.0), np.zeros(flow._pressures)
    viscosity, solved = flow.viscosity, None
    for _ in range(40):
        system.set_coefficients(0.0, viscosity)
        try:
            u, p, carried = newton(system, load, u, p)
        except ComputationError as error:
            hopeless = viscosity > (0.98 * solved if solved else 1e6 * flow.viscosity)
            if hopeless or not (isinstance(error, NewtonError) or system.solver.iterations):
                raise _no_steady_state(flow, solved, error) from None
            viscosity = (viscosity * solved) ** 0.5 if solved else 4 * viscosity
            continue
        if viscosity == flow.viscosity:
            return u, p, load - carried
        ratio = min(3.0, (solved / viscosity) ** 1.5) if solved else 2.0
        solved, viscosity = viscosity, max(flow.viscosity, viscosity / ratio)
    raise _no_steady_state(flow, solved, NewtonError("Newton's method did not converge."))


def _no_steady_state(flow: Flow, solved: float | None, error: Exception) -> ComputationError:
    reached = f" Continuation got down to {solved:.3g}." if solved else ""
    return ComputationError(
        f"No steady state was found at viscosity {flow.viscosity:g}. {error}{reached} "
        "Refine the mesh, or run the flow in time."
    )
