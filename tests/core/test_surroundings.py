"""Launchers and caches that are not as one would wish."""

import pytest

from cfrom.core.launchers import launch
from tests import helpers

SRUN = "SLURM_NTASKS=4 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4"


def variables(text):
    return dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize(
    ("given", "rank", "size"),
    [
        ("", 0, 1),
        ("PMI_RANK=1 PMI_SIZE=2 SLURM_NTASKS=8 SLURM_STEP_ID=0 SLURM_PROCID=0", 1, 2),
        ("PMIX_RANK=0", 0, None),
        ("PALS_RANKID=5", 5, None),
        (f"{SRUN} SLURM_PROCID=3", 3, 4),
        (f"{SRUN} SLURM_PROCID=0 PMIX_RANK=0", 0, 4),
        ("SLURM_NTASKS=4 SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 PMIX_RANK=0", 0, 1),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", 0, 1),  # a batch script
        (f"{SRUN} SLURM_PROCID=0 SLURM_PTY_PORT=4000 TERMINAL=1", 0, 1),  # an interactive shell
        (f"{SRUN} SLURM_PROCID=2 SLURM_PTY_PORT=4000", 2, 4),  # an srun from that shell
        (f"{SRUN} SLURM_PROCID=0 SLURM_PTY_PORT=4000 SLURM_TASK_PID=77", 0, 4),
        (f"{SRUN} SLURM_PROCID=0 SLURM_PTY_PORT=4000", 0, None),
        ("PMI_PORT=node:4000 PMI_ID=0", 0, None),
        ("PMI_RANK=0 PMI_SIZE=1 OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=3", 0, 3),
        ("PMI_RANK=0 PMI_SIZE=1 PMIX_RANK=0", 0, None),
        ("PMI_RANK=0 PMI_SIZE=1", 0, 1),
    ],
)
def test_launchers_are_recognised(monkeypatch, given, rank, size):
    monkeypatch.setattr("os.environ", variables(given))
    monkeypatch.setattr("os.isatty", lambda _: "TERMINAL" in given)
    with monkeypatch.context() as patch:
        patch.setattr("os.getpid", lambda: 77)
        assert launch() == (rank, size)


def test_processes_that_mpi_does_not_join_refuse_to_run_alone(tmp_path):
    arguments = ("-m", "cfrom", "run", helpers.write_case(tmp_path), "--out", tmp_path / "out")
    done = helpers.python(*arguments, environment=variables(f"{SRUN} SLURM_PROCID=0"))
    assert done.returncode == 2 and "srun" in done.stderr and not (tmp_path / "out").exists()


KERNEL = """
import resource, signal, sys
import numpy as np
if len(sys.argv) > 1:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
from cfrom.core.arrays import dot
print(dot(np.arange(4.0), np.arange(4.0)), sum(dot.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_full_or_corrupt_cache_costs_only_a_compilation(tmp_path):
    pytest.importorskip("resource")

    def run(*full):
        done = helpers.python(
            "-B", "-c", KERNEL, *full, environment={"NUMBA_CACHE_DIR": str(tmp_path)}
        )
        return done.stdout.strip() + done.stderr

    assert [run("full"), run(), run()] == ["14.0 0", "14.0 0", "14.0 1"]
    for pattern, spoil in (
        ("*.nbi", lambda d: d[:40]),
        ("*.nbc", lambda d: d[:900] + b"\xcc" * 99 + d[999:]),
    ):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(spoil(file.read_bytes()))
        assert [run(), run()] == ["14.0 0", "14.0 1"]


@pytest.mark.slow
def test_an_edit_to_a_kernel_in_another_file_is_compiled_anew(tmp_path):
    head = "from cfrom.core.arrays import compiled\n"
    (folder := tmp_path / "kernels").mkdir()
    (folder / "__init__.py").touch()
    outer = "from kernels.inner import inner\n@compiled\ndef outer():\n    return inner()\n"
    (folder / "outer.py").write_text(head + outer)

    def run(value, version="1"):
        (folder / "inner.py").write_text(f"{head}@compiled\ndef inner():\n    return {value}\n")
        script = (
            f"import cfrom.core.version as v; v.VERSION = '{version}'\n"
            "from kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        )
        return helpers.python("-B", "-c", script, cwd=tmp_path).stdout.strip()

    assert [run(1), run(1), run(2), run(2, "2")] == ["1 0", "1 1", "2 0", "2 0"]
