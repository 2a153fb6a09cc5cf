"""The eigenmodes of a steady flow, as users see them."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array, Complex
from cfrom.core.errors import ComputationError, InputError, positive, whole
from cfrom.core.limits import EIGENMODES, check_limit
from cfrom.core.terminal import note, working
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.stability.caveats import UNSETTLED, search_notices, search_warnings
from cfrom.fem.stability.modes import USUAL, disturbed, least_stable
from cfrom.fem.stepping.scheme import Problem, State, restored
from cfrom.fem.stepping.start import pose
from cfrom.model.snapshots import Snapshots, is_steady
from cfrom.solvers.choice import check_solver


@dataclass(frozen=True, eq=False, repr=False)
class Eigenmodes:
    """The least stable modes of a steady flow. Each is the disturbance Re(exp(λ t) mode).

    Attributes:
        steady: The steady state.
        eigenvalues: λ (k,), the least stable first: the growth rate, plus i times the angular
            frequency. A conjugate pair has one entry, and so has a multiple eigenvalue.
        modes: The complex states (n, k). The largest component of each one's velocity has the
            size 1. In a mode with no velocity, the largest value of a scalar has.
        pressures: The modes' pressures (vertices, k).
        residuals: What each mode leaves of its equation (k,), as a share of the size of λ.
        stable: Whether no mode grows.
        warnings: The reasons to doubt that.
        notices: What the search has left open.
    """

    steady: Snapshots
    eigenvalues: Complex
    modes: Complex
    pressures: Complex
    residuals: Array
    stable: bool
    warnings: list[str]
    notices: list[str]

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        return (
            f"Eigenmodes({len(self.eigenvalues)}, {verdict}, the first {self.eigenvalues[0]:.4g})"
        )

    def disturbed(self, amplitude: float = 0.05) -> Snapshots:
        """The steady state plus its first mode, as a flow's `initial` takes it.

        The mode changes no field by more than the share `amplitude` of its scale. That is the
        greatest speed, or a scalar's range.
        """
        problem, state = _posed(self.steady, "auto")
        values = disturbed(problem, state, self.modes[:, 0], positive("amplitude", amplitude))
        return Snapshots(self.steady.model, np.zeros(1), values[None])


def eigenmodes(steady: Snapshots, count: int = USUAL, *, solver: str = "auto") -> Eigenmodes:
    """The least stable modes of a steady flow. It needs no hint of their frequencies.

    Args:
        steady: A result of `solve_steady`.
        count: The number of modes.
        solver: "auto", "petsc", "scipy" or "krylov".

    Raises:
        ComputationError: If not even the first mode converges.
    """
    check_limit("The number of eigenmodes", whole("count", count), EIGENMODES)
    check_solver(solver)
    with working("Finding the eigenmodes"):
        found = least_stable(*_posed(steady, solver), count)
    if found.stable is None or not found.modes:
        raise ComputationError(UNSETTLED)
    warnings, notices = search_warnings(found), search_notices(found, count)
    for sentence in (*notices, *(f"Warning: {text}" for text in warnings)):
        note(sentence)
    parts = (np.array(part).T for part in zip(*found.modes, strict=True))
    values, states, pressures, residuals = parts
    return Eigenmodes(steady, values, states, pressures, residuals, found.stable, warnings, notices)


def _posed(steady: Snapshots, solver: str) -> tuple[Problem, State]:
    if not (isinstance(steady, Snapshots) and isinstance(steady.model, Flow) and is_steady(steady)):
        raise InputError(
            "eigenmodes takes a result of solve_steady. For a state from elsewhere, first solve "
            "a flow that has it as its initial field."
        )
    parts = parts_of(steady.model)
    state = restored(parts.operators, steady.values[0], np.zeros(parts.space.pressure_size))
    return pose(steady.model, solver), state
