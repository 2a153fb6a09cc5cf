"""What a solver is, and when it pays to factorise again."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cfrom.core import limits
from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import ComputationError, InputError, MachineError
from cfrom.core.sharing import Sharing
from cfrom.solvers.options import WHERE

Order = Literal["NATURAL", "MMD_AT_PLUS_A"]
SINGULAR = "The linear system is singular. Check the boundary conditions and the mesh."
_CHECK_EVERY = 25  # routine solves between two checks of the residual


class LibraryError(MachineError):
    """A fault in a solver's library. It says nothing of the flow, and may hit one process alone."""


def out_of_memory(library: str, cure: str = "") -> LibraryError:
    return LibraryError(
        f"{library} ran out of memory while it factorised the matrix. Use --solver krylov, more "
        f"machines or a coarser mesh.{cure}"
    )


def check_superlu(entries: float) -> None:
    if entries > limits.SUPERLU_ENTRIES:
        raise InputError(
            f"The matrix has at least {entries / 1e6:,.0f} million entries, and SciPy's solver "
            f"SuperLU takes at most {limits.SUPERLU_ENTRIES / 1e6:,.0f} million. Use PETSc, as "
            "docs/parallel.md describes, or a coarser mesh."
        )


def superlu(matrix: sparse.csc_array, order: "Order | None" = None) -> "SuperLU[np.float64]":
    """SuperLU's factors. With an `order` of the columns, it keeps the pivots on the diagonal."""
    try:
        if order is None:
            return splu(matrix)
        return splu(matrix, order, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except (RuntimeError, MemoryError, SystemError) as error:
        # Its other faults are an allocation that failed, or a count of bytes that overflowed.
        if "singular" in str(error):
            raise ComputationError(SINGULAR) from None
        raise out_of_memory("SuperLU") from None


@dataclass(frozen=True)
class Layout:
    """The local unknowns: first the `velocities`, then any pressures."""

    sharing: Sharing
    velocities: int
    dimension: int


class Levels(NamedTuple):
    """The closed regions. One pressure of each is pinned, and is no unknown of the system.

    Attributes:
        members: (pressures, regions), with a one for each pressure's region.
        masses: The pinned pressures' own entries of the mass matrix.
        convection: This process's share of their columns of the convection.
    """

    members: Sparse
    masses: Array
    convection: Sparse


@dataclass(frozen=True)
class Blocks:
    """This process's shares of the operators that precondition a flow's saddle-point system.

    The Schur complement's inverse is taken as `Mp^-1 viscosity + Lp^-1 (inertia + Cp Mp^-1)`,
    the pressure convection-diffusion form, with the pressure's mass, laplacian and convection.
    """

    velocity: Sparse  # the velocity block, without Newton's coupling of the components
    prolongation: Sparse  # whole rows, from the unknowns on the vertices to all the velocities
    vertices: Sharing
    mass: Sparse
    laplacian: Sparse
    convection: Sparse
    viscosity: float
    inertia: float
    levels: Levels


def no_blocks() -> NoReturn:
    """What a solver of a scalar's matrix is given in the place of its `Blocks`."""
    raise AssertionError("Only a system with a pressure is preconditioned by blocks.")


class Solver(ABC):
    """Solves with matrices of one pattern. A factorisation is kept as long as that pays.

    Attributes:
        repeated: Whether each matrix serves hundreds of solves, and so gets its own factorisation.
    """

    repeated = False

    def __init__(self, layout: Layout, constant: bool) -> None:
        self.layout, self.constant = layout, constant
        self.factorisations = self.solves = self.iterations = self._last = 0
        self._cost = 0.0  # of a factorisation, in iterations
        self._spent, self._served = 0.0, 0  # iterations and solves since the last one
        self._fresh = self._direct = self._trusted = self._keep = False

    def update(self, matrix: Sparse, blocks: Callable[[], Blocks]) -> None:
        """Take this process's share of the next matrix."""
        self._matrix, self._blocks, self._fresh = matrix, blocks, False
        self._trusted &= not self.repeated
        self._load()

    def solve(self, rhs: Array, tolerance: float, guess: Array | None = None) -> Array:
        """The solution, to a residual below `tolerance`, from this process's share of `rhs`."""
        self.solves += 1
        if not rhs.size and self.layout.sharing.group.size == 1:
            return rhs
        if not self._fresh and self._keep and not (self.constant or self.repeated):
            solution, count = self._iterate(rhs, tolerance, guess, int(self._cost) + self._last)
            if solution is not None:
                return self._account(solution, count)
        if not self._fresh:
            self._cost = self._factorise()
            self.factorisations += 1
            self._spent, self._served, self._fresh = self._cost, 0, True
        if self._direct:
            # Steps with one matrix are all alike, and a band solve's caller is Newton's own test.
            alike = guess is not None if self.constant else self.layout.dimension == 1
            routine = (alike or self.repeated) and self.solves % _CHECK_EVERY
            guess = self._substitute(rhs, guess)
            if not (routine and self._trusted):
                self._trusted = self.layout.sharing.norm(rhs - self._matrix @ guess) <= tolerance
            if self._trusted:
                return self._account(guess, 1)
            guess = guess if np.isfinite(guess).all() else None
        solution, count = self._iterate(rhs, tolerance, guess, None)
        if solution is None:
            raise ComputationError(
                f"The linear solve did not converge ({self._failure(count)}). The system may be "
                f"singular: check the boundary conditions, the mesh and any {WHERE}."
            )
        return self._account(solution, count)

    def _account(self, solution: Array, iterations: int) -> Array:
        # The mean cost of a solve is least if we factorise as soon as one costs more than it.
        self.iterations, self._last = self.iterations + iterations, iterations
        self._spent, self._served = self._spent + iterations, self._served + 1
        self._keep = self._cost > 2 and iterations * self._served <= self._spent
        return solution

    def _failure(self, iterations: int) -> str:
        return f"after {iterations} iterations"

    def _substitute(self, rhs: Array, guess: Array | None) -> Array:
        """Apply the factorisation once. Only called where `_factorise` has set `_direct`."""
        raise NotImplementedError

    @abstractmethod
    def _load(self) -> None:
        """Take up `_matrix`."""

    @abstractmethod
    def _factorise(self) -> float:
        """Build the factorisation or preconditioner, and give its cost in iterations."""

    @abstractmethod
    def _iterate(
        self, rhs: Array, tolerance: float, guess: Array | None, limit: int | None
    ) -> tuple[Array | None, int]:
        """The solution, or None if `limit` iterations do not reach it, and how many were made."""
