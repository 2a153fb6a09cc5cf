"""What mpiexec, srun and their like tell a process that they start."""

import os
from typing import NamedTuple

# The variables for the number of processes and for this one's rank. PMIx gives only the rank.
_SIZES = (
    "PMI_SIZE",  # MPICH, Intel MPI, and srun with PMI
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "FLUX_JOB_SIZE",
)
_RANKS = (
    "PMI_RANK",
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMIX_RANK",
    "FLUX_TASK_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)


class Launch(NamedTuple):
    """The `size` is None if only MPI knows it."""

    rank: int
    size: int | None


def launch() -> Launch:
    """Found without MPI, which takes long to start and need not be installed."""
    rank, size = _number(*_RANKS), _number(*_SIZES)
    if size is None and _is_srun():
        rank = _number("SLURM_PROCID") if rank is None else rank
        size = _number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")
    if rank and size == 1:
        size = None  # srun started only the one launcher that then started us
    return Launch(rank or 0, 1 if rank is None and size is None else size)


def _is_srun() -> bool:
    """A batch script or an interactive shell has Slurm's variables too, and is one process."""
    step = _number("SLURM_STEP_ID", "SLURM_STEPID")
    if "SLURM_PTY_PORT" in os.environ or (step or 0) >= 0xFFFFFFF0:  # Slurm's own steps
        return False
    return step is not None or "SLURM_STEP_NUM_TASKS" in os.environ or bool(_number("SLURM_PROCID"))


def _number(*names: str) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)
