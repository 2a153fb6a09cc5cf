"""Which solver a name stands for, given what is installed and the problem's size."""

import functools

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.core.parallel import processes
from cfrom.solvers.base import Layout, Solver

SOLVERS = ("auto", "petsc", "scipy", "krylov")
# In 3D a factorisation's work grows as the square of the unknowns, so multigrid soon wins. It
# wins later if one factorisation serves the whole run.
_LARGEST_DIRECT = {1: (np.inf, np.inf), 2: (2_000_000, 2_000_000), 3: (10_000, 40_000)}
_INSTALL = (
    "Install a BLAS (on Debian: apt-get install libopenblas-dev), then run "
    "'pip install mpich mpi4py petsc' and 'pip install petsc4py'. docs/parallel.md has the "
    "details, and a quicker way."
)


@functools.cache
def _has_petsc() -> bool:
    try:
        import cfrom.solvers.petsc  # noqa: F401
    except (ImportError, RuntimeError):
        return False
    return True


def choose_solver(name: str) -> str:
    """The library that a solver's name stands for here: "petsc" or "scipy"."""
    if name not in SOLVERS:
        raise unknown("solver", name, SOLVERS)
    if name != "scipy" and _has_petsc():
        return "petsc"
    if processes().size > 1:
        cure = "Leave out the choice of SciPy." if name == "scipy" else _INSTALL
        raise InputError(f"A run on several processes needs PETSc. {cure}")
    if name in ("petsc", "krylov"):
        raise InputError(f"The solver '{name}' needs petsc4py, which does not import. {_INSTALL}")
    return "scipy"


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
