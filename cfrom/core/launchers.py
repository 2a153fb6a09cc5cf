"""What mpiexec, srun and their like tell a process that they start."""

import os
import sys
from typing import NamedTuple

# Each launcher's variables for this process's rank, and for the number of processes if it has one.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, and srun with PMI
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    ("PMI_ID", ""),  # MPICH with -pmi-port
    ("PMIX_RANK", ""),
    ("PALS_RANKID", ""),
    ("ALPS_APP_PE", ""),
)


class Launch(NamedTuple):
    """The `size` is None if only MPI knows it."""

    rank: int
    size: int | None


def launch() -> Launch:
    """MPI's own word counts, once it runs. But it takes long to start, and need not be installed.

    A process also inherits the variables of the launchers around its own, such as a Slurm shell's.
    So it is taken to be alone only if none of them leaves room for others.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return Launch(mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size)
    told = [(_number(rank), _number(size)) for rank, size in _LAUNCHERS]
    found = [Launch(rank or 0, size) for rank, size in told if (rank, size) != (None, None)]
    step = None if any(one.size for one in found) else _slurm_step()
    ranks, sizes = zip(*(found := [step or Launch(0, 1), *found]), strict=True)
    if several := [one for one in found if (one.size or 0) > 1]:
        return several[0]
    if any(ranks) or "PMI_PORT" in os.environ:
        return Launch(max(ranks), None)
    return Launch(0, 1 if step == (0, 1) or None not in sizes else None)


def _slurm_step() -> Launch | None:
    """A batch script or an interactive shell has Slurm's variables too, and is one process."""
    step, rank = _number("SLURM_STEP_ID", "SLURM_STEPID"), _number("SLURM_PROCID") or 0
    if (step or 0) >= 0xFFFFFFF0:  # Slurm's own steps
        return None
    if step is None and "SLURM_STEP_NUM_TASKS" not in os.environ and not rank:
        return None
    size = _number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")
    # The tasks of an srun inherit this from an interactive shell, but not the shell's terminal.
    if "SLURM_PTY_PORT" not in os.environ or rank or _number("SLURM_TASK_PID") == os.getpid():
        return Launch(rank, size)
    return None if size == 1 or os.isatty(0) or os.isatty(2) else Launch(0, None)


def _number(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)
