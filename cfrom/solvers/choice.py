"""Which solver a name stands for, given what is installed and the problem's size."""

import functools
import importlib.util
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from cfrom.core import limits
from cfrom.core.arrays import Sparse
from cfrom.core.errors import InputError, unknown
from cfrom.core.parallel import ALONE, Group, processes
from cfrom.core.sharing import Halo, Sharing
from cfrom.core.terminal import note
from cfrom.solvers.base import Layout, Solver, check_superlu
from cfrom.solvers.definite import Cholesky, Definite, SciPyGradients
from cfrom.solvers.multigrid import LaplaceSolver, Multigrid
from cfrom.solvers.options import has_options, option_names
from cfrom.solvers.relaxation import Relaxed

if TYPE_CHECKING:
    from cfrom.solvers.definite_ksp import KspLaplaceSolver

# What a run solves with: a coupled matrix that changes or is constant, or only scalar ones.
Matrices = Literal["changing", "constant", "scalar"]
SOLVERS = ("auto", "petsc", "scipy", "krylov")
# In 3D a factorisation's work grows as the square of the unknowns, so multigrid soon wins. It
# wins later if one factorisation serves the whole run.
_LARGEST_DIRECT = {1: (np.inf, np.inf), 2: (2_000_000, 2_000_000), 3: (10_000, 40_000)}
_LARGEST_REPEATED = {1: np.inf, 2: 2_000_000, 3: 150_000}
_PEAK = 1100  # bytes times unknowns^1.35, while SuperLU factorises such a matrix in 3D
_LARGEST_SCALAR = {2: 2_000_000, 3: 40_000}  # unknowns, for the split scheme's matrices
# Iterating costs some 15 times as much as substituting, or twice as much with the split scheme. So
# it takes this many processes to win.
_BREAK_EVEN = {"changing": 16, "constant": 16, "scalar": 4}
_LEAST_SHARE = 50_000  # unknowns on a process: with fewer, its exchanges cost as much as its work
# The fewest entries in a row of the matrix, by dimension: for Burgers, and with a pressure.
_ROW_ENTRIES = {1: (0, 0), 2: (6, 14), 3: (13, 35)}
_INSTALL = (
    "Run 'conda env create -f environment.yml' in cfrom's folder, or on Linux for x86-64 "
    "'pip install dolfinx-solver-real'. docs/parallel.md has the details, and other ways."
)


@functools.cache
def _petsc_fault() -> str | None:
    """What is wrong with PETSc: "" if it is not installed, and None if it works."""
    try:
        import cfrom.solvers.library  # noqa: F401
    except Exception as error:  # as a ValueError, from a build for another NumPy
        if isinstance(error, ModuleNotFoundError) and error.name == "petsc4py":
            return ""
        return " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(".")
    return None


@functools.cache
def _tell_fault() -> None:
    note(f"petsc4py is installed but does not import, so SciPy is used ({_petsc_fault()}).")


def check_solver(name: str) -> None:
    """Refuse a solver that can't be had. For "auto" on one process, PETSc is not started."""
    if name != "auto" or processes().size > 1:
        choose_solver(name)
    elif importlib.util.find_spec("petsc4py"):
        try:
            import petsc4py  # noqa: F401
        except Exception:
            choose_solver(name)  # which says what is wrong


def choose_solver(name: str, small: bool = False) -> str:
    """The library that a solver's name stands for here: "petsc" or "scipy".

    A problem is `small` if one process factorises it. SciPy is then the faster.
    """
    if name not in SOLVERS:
        raise unknown("solver", name, SOLVERS)
    if name == "auto" and small and not has_options():
        return "scipy"
    if (group := processes()).size > 1:
        if name == "scipy":
            raise InputError(
                "A run on several processes needs PETSc. Leave out the choice of SciPy."
            )
        require_petsc(group)
    if name != "scipy" and _petsc_fault() is None:
        return "petsc"
    fault = f" ({_petsc_fault()})" if name != "scipy" and _petsc_fault() else ""
    if name in ("petsc", "krylov"):
        raise InputError(
            f"The solver '{name}' needs petsc4py, which does not import{fault}. {_INSTALL}"
        )
    if fault:
        _tell_fault()
    return "scipy"


def is_small(name: str, unknowns: float, dimension: int, matrices: Matrices) -> bool:
    """Whether one process does best to factorise a model's matrices."""
    if matrices == "scalar":
        return not _needs_ksp(name, ALONE) and unknowns <= _LARGEST_SCALAR[dimension]
    return not _iterates(name, unknowns, dimension, matrices == "constant")


def gains_by_splitting(
    name: str, unknowns: float, dimension: int, matrices: Matrices, count: int
) -> bool:
    """Whether `count` processes that share a model beat one that has all of it."""
    if has_options() or not is_small(name, unknowns, dimension, matrices):
        return True
    if name == "petsc" and matrices != "scalar" and unknowns > _LEAST_SHARE * count:
        return True  # it may have a parallel factorisation, and that was asked for
    return count >= _BREAK_EVEN[matrices] and unknowns > _LEAST_SHARE * count


def check_entries(name: str, unknowns: float, dimension: int, has_pressure: bool) -> None:
    """Refuse a model whose matrix is sure to be too large for SciPy, before it is assembled."""
    entries = unknowns * _ROW_ENTRIES[dimension][has_pressure]
    if entries > limits.SUPERLU_ENTRIES and choose_solver(name) == "scipy":
        check_superlu(entries)


def factor_bytes(name: str, unknowns: float, dimension: int, matrices: Matrices) -> float:
    """A low estimate of a solver's memory, from the fill of nested dissection."""
    if matrices == "scalar":
        return 100 * dimension * unknowns
    if _iterates(name, unknowns, dimension, constant=False) and choose_solver(name) == "petsc":
        return 500 * dimension * unknowns
    return 12 * {1: 3 * unknowns, 2: 15 * unknowns**1.13, 3: 15 * unknowns**1.35}[dimension]


def make_solver(name: str, layout: Layout, constant: bool) -> Solver:
    """A solver for one symmetric matrix if `constant`, or else for a sequence of matrices."""
    iterate = _iterates(name, layout.sharing.total, layout.dimension, constant)
    return _solver(name, layout, constant, iterate)


def repeated_solver(name: str, layout: Layout) -> Solver:
    """A solver for a few matrices, each of which serves hundreds of exact solves."""
    solver = _solver(name, layout, False, not factorises_repeated(name, layout))
    solver.repeated = True
    return solver


def factorises_repeated(name: str, layout: Layout) -> bool:
    """Whether a `repeated_solver` is a direct one."""
    unknowns, group = layout.sharing.total, layout.sharing.group
    if name == "krylov" or unknowns > _LARGEST_REPEATED[layout.dimension]:
        return False
    if layout.dimension == 3 and group.any(_PEAK * unknowns**1.35 > limits.memory_bytes() / 2):
        return False
    if group.size == 1:
        return True
    from cfrom.solvers.distributed import direct_package

    return direct_package() is not None


def _solver(name: str, layout: Layout, constant: bool, iterate: bool) -> Solver:
    alone = layout.sharing.group.size == 1
    if alone and choose_solver(name, small=not iterate) == "scipy":
        from cfrom.solvers.superlu import SuperLu

        return SuperLu(layout, constant)
    if iterate or not alone:
        from cfrom.solvers.distributed import Distributed

        return Distributed(layout, constant, iterate)
    from cfrom.solvers.petsc import PetscDirect

    return PetscDirect(layout, constant)


def definite_solver(
    name: str, matrix: Sparse, sharing: Sharing, width: int, role: str, direct: bool
) -> Definite:
    """A solver for this process's share of a matrix. Its `role`, such as "velocity" or "pressure",
    is the prefix of its options for PETSc."""

    def multigrid() -> Definite:
        if sharing.group.size == 1 and choose_solver(name) == "scipy":
            return Multigrid(matrix, width)
        from cfrom.solvers.definite_ksp import KspMultigrid

        return KspMultigrid(matrix, sharing, width, role)

    if direct:
        return Cholesky(matrix, width)
    if role in ("pressure", "shape"):
        return multigrid()
    if not _needs_ksp(name, sharing.group):
        return SciPyGradients(Relaxed(matrix, sharing, width), multigrid)
    if any(option.startswith(f"{role}_pc_") for option in option_names()):
        return multigrid()  # which has an assembled matrix, as any preconditioner needs
    from cfrom.solvers.definite_ksp import KspGradients

    return KspGradients(matrix, sharing, width, role, multigrid)


def laplace_solver(
    name: str, shares: Sparse, rows: Sharing, columns: Sharing, dimension: int
) -> "LaplaceSolver | KspLaplaceSolver":
    """A solver for B B', from this process's `shares` of a divergence B on a mesh."""
    if not _needs_ksp(name, rows.group):
        return LaplaceSolver(sparse.csr_array(shares @ shares.T), dimension)
    from cfrom.solvers.definite_ksp import KspLaplaceSolver

    return KspLaplaceSolver(shares, rows, columns)


def connect(sharing: Sharing) -> Halo:
    """The exchange for entries that several processes hold."""
    from cfrom.solvers.halo import StarForest

    return StarForest(sharing)


def model_group() -> Group:
    """The processes that a new model is spread over.

    With no PETSc each has the whole model. It can't be simulated then, but `sweep` can use it.
    """
    if (group := processes()).size > 1:
        try:
            require_petsc(group)
        except InputError:
            return ALONE
    return group


def require_petsc(group: Group) -> None:
    """Refuse to go on with a `group` of several processes, unless PETSc joins them too."""
    if (fault := _petsc_fault()) is not None:
        cause = f" ({fault})" * bool(fault)
        raise InputError(f"A run on several processes needs PETSc{cause}. {_INSTALL}")
    from cfrom.solvers.library import PETSc

    if PETSc.COMM_WORLD.size != group.size:
        raise InputError(
            f"There are {group.size} processes, and PETSc sees {PETSc.COMM_WORLD.size}. It was "
            f"built with no MPI, or with another one than mpi4py. {_INSTALL}"
        )


def _needs_ksp(name: str, group: Group) -> bool:
    """Whether the iterations must be PETSc's. One process is otherwise spared its start."""
    if group.size > 1 or name == "krylov":
        return True
    return name != "scipy" and has_options() and _petsc_fault() is None


def _iterates(name: str, unknowns: float, dimension: int, constant: bool) -> bool:
    return name == "krylov" or unknowns > _LARGEST_DIRECT[dimension][constant]
