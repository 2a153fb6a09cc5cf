import errno
import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import cfrom
from cfrom.io.store.runs import RunFile
from cfrom.study.simulation import recorders
from tests import helpers

# A solve is right only to its tolerance, which is 1e-10 at worst. Where it lands within that
# depends on its first guess and on the age of its factorisation, and a checkpoint holds neither.
# So two runs may part by that much at each of 300 steps. A resumed run that had lost the state
# before the last one would be off by 1e-5 or more.
TOLERANCE = 300 * 1e-10
# Checkpoints at every step. The run waits to be killed once a given number of rows is safe.
RUN = """
import signal, sys, time
import cfrom
from cfrom.io.store.runs import RunFile
from cfrom.study.simulation import recorders
from tests import helpers

path, scheme, rows = sys.argv[1:]
commit = RunFile.commit

def commit_or_wait(file, checkpoint, series):
    if checkpoint.rows > int(rows):
        print("waiting", flush=True)
        while True:
            time.sleep(0.01)
    commit(file, checkpoint, series)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
RunFile.commit, recorders._LEAST_PAUSE, recorders._SHARE = commit_or_wait, 0, 1e9
flow = helpers.stirred_cavity()
cfrom.simulate(flow, step=2e-3, end=0.6, interval=0.01, scheme=scheme, file=path)
"""


def run(file=None, scheme="imex", flow=None, **options):
    settings = {"step": 2e-3, "end": 0.6, "interval": 0.01, **options}
    return cfrom.simulate(flow or helpers.stirred_cavity(), scheme=scheme, file=file, **settings)


def rows_done(path):
    checkpoint = RunFile(path).last_checkpoint(verify=False) if path.exists() else None
    return checkpoint.rows if checkpoint else 0


def assert_same(ours, theirs):
    assert np.abs(ours.values[:] - theirs.values[:]).max() <= TOLERANCE
    # A force has the velocity's time derivative in it.
    gaps = ours.series["bottom.drag"] - theirs.series["bottom.drag"]
    assert np.abs(gaps).max() <= TOLERANCE / 2e-3


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("scheme", ["imex", "bdf2"])
def test_a_killed_run_resumes_to_the_unbroken_result(tmp_path, capsys, scheme):
    path = tmp_path / "run.h5"
    for rows, kill in ((1, signal.SIGKILL), (60, signal.SIGINT), (122, signal.SIGKILL)):
        command = [sys.executable, "-c", RUN, path, scheme, str(rows)]
        with subprocess.Popen(command, cwd=helpers.ROOT, stdout=subprocess.PIPE) as child:
            try:
                assert child.stdout.readline() == b"waiting\n"
                with pytest.raises(cfrom.InputError, match="Another run"):
                    run(path, scheme)
            finally:
                child.send_signal(kill)
        assert (child.returncode, rows_done(path)) == (-kill, rows)
    with pytest.raises(cfrom.InputError, match="not finished"):
        cfrom.load(path)
    assert_same(run(path, scheme), run(None, scheme))
    assert "Resuming from the checkpoint at t = 0.242" in capsys.readouterr().err


@pytest.mark.parametrize("writes", [10, 11, 12, 13, 14, 17, 18, 55])
def test_a_disk_that_fills_in_the_middle_of_a_write_loses_no_checkpoint(
    tmp_path, monkeypatch, writes
):
    class Filling:
        def __init__(self, file):
            self.file, self.left = file, writes

        def __getattr__(self, name):
            return getattr(self.file, name)

        def write(self, data):
            self.left -= 1
            if self.left < 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return self.file.write(data if self.left else data[: len(data) // 2])

    def opened(*arguments, **options):
        file = RunFile(*arguments, **options)
        file._file = Filling(file._file)
        return file

    path, short = tmp_path / "run.h5", {"end": 0.04, "interval": 2e-3}
    with monkeypatch.context() as patch:
        for name, value in (("RunFile", opened), ("_LEAST_PAUSE", 0), ("_SHARE", 1e9)):
            patch.setattr(recorders, name, value)
        with pytest.raises(cfrom.ComputationError, match=r"No space left.*checkpoint is safe"):
            run(path, **short)
    assert rows_done(path) == (writes - 1) // 9
    assert_same(run(path, **short), run(**short))


def test_only_the_same_run_is_reused_and_no_other_is_lost(tmp_path, capsys):
    def model(shift=0.0, viscosity=0.1, value=1.0):
        mesh = cfrom.box_mesh([[0, 1]], [10])
        mesh.points[5] += shift
        walls = {"left": cfrom.Velocity(lambda x, t: value * t), "right": "no-slip"}
        return cfrom.Burgers(mesh, viscosity=viscosity, boundaries=walls)

    changes = [{"flow": model(1e-9)}, {"flow": model(viscosity=0.2)}, {"flow": model(value=2)}]
    changes += [{"scheme": "bdf2"}, {"step": 1e-3}, {"start": 0.004}]
    for i, change in enumerate(changes):
        path, base = tmp_path / f"{i}.h5", {"flow": model(), "end": 0.02}
        first = run(path, **base)
        assert run(path, **base).run["seconds"] == first.run["seconds"]
        assert "Reusing" in capsys.readouterr().err
        run(path, **{**base, **change})
        assert "Reusing" not in capsys.readouterr().err
        assert (cfrom.load(tmp_path / f"{i}.old1.h5", model()).final == first.final).all()


def test_a_file_that_is_not_ours_is_left_alone(tmp_path):
    (tmp_path / "run.h5").write_text("my notes")
    with pytest.raises(cfrom.InputError, match="Move it away"):
        run(tmp_path / "run.h5")
    assert (tmp_path / "run.h5").read_text() == "my notes"


def test_memory_does_not_grow_with_the_snapshots(tmp_path):
    mesh = cfrom.box_mesh([[0, 1]], [5000])
    model = cfrom.Burgers(
        mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "no-slip"), initial="x"
    )

    def peak(count):
        tracemalloc.start()
        cfrom.simulate(
            model,
            step=1e-5,
            end=count * 1e-5,
            interval=1e-5,
            scheme="imex",
            file=tmp_path / f"{count}",
        )
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    assert peak(400) - peak(20) < 0.05 * 400 * 8 * 5000
