"""Real MPI: whatever ends one process ends them all, with one message."""

import numpy as np
import pytest

import cfrom
from tests import helpers

pytestmark = pytest.mark.usefixtures("petsc")
START = """
import os, signal, sys
import cfrom
from cfrom.core.parallel import processes
from tests import helpers
flow, rank = helpers.stirred_cavity(), processes().rank
"""
RUN = 'cfrom.simulate(flow, step=0.1, end=1, solver="krylov")'


def launch(script, processes=2):
    return helpers.python("-c", START + script, processes=processes)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("if rank: raise ValueError(6 * 7)", "ValueError: 42"),
        ("if rank: sys.exit(3)", "Process 1 has ended"),
        pytest.param("if not rank: raise SystemExit", "Process 0 has", marks=pytest.mark.slow),
    ],
)
def test_a_fault_on_one_process_ends_them_all(fault, words):
    done = launch(f"{fault}\n{RUN}")
    assert done.returncode and done.stderr.count(words) == 1


@pytest.mark.slow
def test_an_exit_in_the_middle_of_a_run_ends_them_all():
    script = """
def lid(x, t):
    calls.append(t > 0.5)
    if rank and sum(calls) > 600:  # past the checks before the run
        sys.exit(0)
    return [x[0] * (1 - x[0]) * t, 0 * x[0]]
calls, walls = [], {**helpers.WALLS, "top": cfrom.Velocity(lid)}
flow = cfrom.NavierStokes(flow.mesh, viscosity=0.1, boundaries=walls)
cfrom.simulate(flow, step=0.002, end=1, scheme="split", solver="krylov")
"""
    done = launch(script, 3)
    assert done.returncode and done.stderr.count("has ended") == 1, done.stderr


def test_a_process_may_go_on_alone_after_the_others_have_ended():
    done = launch("if rank: sys.exit()\nimport time\ntime.sleep(0.5)\nprint('done')")
    assert (done.returncode, done.stdout, done.stderr) == (0, "done\n", "")


def test_a_sweep_needs_no_petsc_and_may_finalise_mpi_itself():
    script = """
import sys
sys.modules["petsc4py"] = None
import cfrom
from mpi4py import MPI
from tests import helpers
flow = helpers.stirred_cavity()
print(cfrom.sweep(lambda end: len(cfrom.simulate(flow, step=0.1, end=end)), [0.1, 0.3]))
MPI.Finalize()
"""
    done = helpers.python("-c", script, processes=2)
    assert (done.returncode, done.stdout) == (0, "[2, 4]\n"), done.stderr


def test_an_error_is_told_though_the_first_process_has_ended():
    done = launch("if rank: raise ValueError(6 * 7)")
    assert done.returncode and done.stderr.count("ValueError: 42") == 1


KILLED = """
from cfrom.io.store.runs import RunFile
from cfrom.study.simulation import recorders
recorders._LEAST_PAUSE, recorders._SHARE, write = 0, 1e9, RunFile._write

def write_or_die(file, name, row, stretches):
    if rank == 1 and name == "checkpoints" and file._rows > {rows}:
        os.kill(os.getpid(), signal.SIGKILL)
    write(file, name, row, stretches)

RunFile._write = write_or_die
cfrom.simulate(flow, file={path!r}, solver="krylov", **{settings!r})
"""


@pytest.mark.parametrize(
    ("scheme", "step"), [("split", 0.01), pytest.param("bdf2", "auto", marks=pytest.mark.slow)]
)
def test_a_run_that_is_killed_in_a_checkpoint_resumes_on_other_processes(
    tmp_path, capsys, scheme, step
):
    """The first process has written its stretch of that checkpoint, and the second has not."""
    path, settings = (
        tmp_path / "run.h5",
        {"step": step, "end": 0.8, "interval": 0.05, "scheme": scheme},
    )
    for processes, rows in ((2, 5), (3, 12)):
        done = launch(KILLED.format(path=str(path), settings=settings, rows=rows), processes)
        assert done.returncode and ("Resuming" in done.stderr) == (processes == 3), done.stderr
    resumed = cfrom.simulate(helpers.stirred_cavity(), file=path, **settings)
    assert "Resuming" in capsys.readouterr().err
    unbroken = cfrom.simulate(helpers.stirred_cavity(), **settings)
    assert np.abs(resumed.values[:] - unbroken.values).max() < (1e-6 if step != "auto" else 1e-3)
