"""Starting PETSc, and ending it."""

import atexit
import contextlib
import sys

import numpy as np

from cfrom.core import ending
from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group

with contextlib.suppress(Exception):
    import mpi4py.MPI  # noqa: F401  (some builds of PETSc find their MPI only through it)
import petsc4py

if "petsc4py.PETSc" not in sys.modules:
    petsc4py.init(["cfrom", "-no_signal_handler"])  # or a closed pipe would read as a crash
from petsc4py import PETSc as PETSc

if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError("cfrom needs a PETSc that is built for real double precision.")

_used: dict[int, PETSc.Comm] = {}  # a sweep's processes may not all have come here


def communicator(group: Group) -> PETSc.Comm:
    """PETSc's for a `group`, whose processes are about to make something on it together.

    From 3.18 on, PETSc keeps the objects that Python drops until all the processes ask it not to.
    """
    group.begin()
    comm = _used[group.size] = PETSc.COMM_SELF if group.size == 1 else PETSc.COMM_WORLD
    getattr(PETSc, "garbage_cleanup", lambda _: None)(comm)
    return comm


def indices(numbers: Indices) -> Indices:
    """The `numbers` in PETSc's type, if they fit."""
    if numbers.size and numbers.max() > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"The problem needs indices up to {numbers.max():,}, and this PETSc counts in 32 bits. "
            "Use one that is configured --with-64-bit-indices, or a coarser mesh."
        )
    return numbers.astype(PETSc.IntType, copy=False)


@atexit.register
def _shut_down() -> None:
    ending.leave()
    for comm in () if PETSc.Sys.isFinalized() else _used.values():
        getattr(PETSc, "garbage_cleanup", lambda _: None)(comm)
