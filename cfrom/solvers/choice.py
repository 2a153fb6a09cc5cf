"""Which solver a name stands for, given what is installed and the problem's size."""

import functools

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.core.parallel import processes
from cfrom.core.terminal import note
from cfrom.solvers.base import Layout, Solver, check_superlu

SOLVERS = ("auto", "petsc", "scipy", "krylov")
# In 3D a factorisation's work grows as the square of the unknowns, so multigrid soon wins. It
# wins later if one factorisation serves the whole run.
_LARGEST_DIRECT = {1: (np.inf, np.inf), 2: (2_000_000, 2_000_000), 3: (10_000, 40_000)}
# The fewest entries in a row of the matrix, by dimension: for Burgers, and with a pressure.
_ROW_ENTRIES = {1: (0, 0), 2: (6, 14), 3: (13, 35)}
_INSTALL = (
    "Install a BLAS (on Debian: apt-get install libopenblas-dev), then run "
    "'pip install mpich mpi4py petsc' and 'pip install petsc4py'. docs/parallel.md has the "
    "details, and a quicker way."
)


@functools.cache
def _petsc_fault() -> str | None:
    """None if PETSc works, "" if it is not installed, and otherwise what is wrong with it."""
    try:
        import cfrom.solvers.petsc  # noqa: F401
    except Exception as error:  # as a ValueError, from a build for another NumPy
        if isinstance(error, ModuleNotFoundError) and error.name == "petsc4py":
            return ""
        return " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(".")
    return None


@functools.cache
def _tell_fault() -> None:
    note(f"petsc4py is installed but does not import, so SciPy is used ({_petsc_fault()}).")


def choose_solver(name: str) -> str:
    """The library that a solver's name stands for here: "petsc" or "scipy"."""
    if name not in SOLVERS:
        raise unknown("solver", name, SOLVERS)
    if name != "scipy" and _petsc_fault() is None:
        return "petsc"
    fault = f" ({_petsc_fault()})" if name != "scipy" and _petsc_fault() else ""
    if processes().size > 1:
        cure = "Leave out the choice of SciPy." if name == "scipy" else _INSTALL
        raise InputError(f"A run on several processes needs PETSc{fault}. {cure}")
    if name in ("petsc", "krylov"):
        raise InputError(
            f"The solver '{name}' needs petsc4py, which does not import{fault}. {_INSTALL}"
        )
    if fault:
        _tell_fault()
    return "scipy"


def check_entries(name: str, unknowns: float, dimension: int, has_pressure: bool) -> None:
    """Refuse a model whose matrix is sure to be too large for SciPy, before it is assembled."""
    if choose_solver(name) == "scipy":
        check_superlu(unknowns * _ROW_ENTRIES[dimension][has_pressure])


def factor_bytes(name: str, unknowns: float, dimension: int) -> float:
    """A low estimate of a solver's memory, from the fill of nested dissection."""
    if choose_solver(name) == "petsc" and _iterates(name, unknowns, dimension, constant=False):
        return 500 * dimension * unknowns
    return 12 * {1: 3 * unknowns, 2: 15 * unknowns**1.13, 3: 15 * unknowns**1.35}[dimension]


def make_solver(name: str, layout: Layout, constant: bool) -> Solver:
    """A solver for one symmetric matrix if `constant`, or else for a sequence of matrices."""
    if layout.sharing.group.size == 1 and choose_solver(name) == "scipy":
        from cfrom.solvers.superlu import SuperLu

        return SuperLu(layout, constant)
    iterate = _iterates(name, layout.sharing.total, layout.dimension, constant)
    if iterate or layout.sharing.group.size > 1:
        from cfrom.solvers.distributed import Distributed

        return Distributed(layout, constant, iterate)
    from cfrom.solvers.petsc import PetscDirect

    return PetscDirect(layout, constant)


def _iterates(name: str, unknowns: float, dimension: int, constant: bool) -> bool:
    return name == "krylov" or unknowns > _LARGEST_DIRECT[dimension][constant]
