import errno
import json
import os
import socket

import pytest

import cfrom
from cfrom.io.locks import lock_beside, locked
from tests import helpers

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_run_needs_no_flock_and_still_has_its_folder_to_itself(tmp_path, no_flock, capsys):
    run = (
        "run",
        helpers.write_case(tmp_path),
        "--out",
        tmp_path,
        "--set",
        "rom.methods=[galerkin]",
    )
    with locked(tmp_path / ".cfrom.lock", "it"):
        assert helpers.command(*run) == 2
    assert "Another run is writing" in capsys.readouterr().err
    assert helpers.command(*run) == 0
    assert not list(tmp_path.glob("*.claim"))


@pytest.mark.parametrize(
    ("here", "age", "free"), [(True, 0, True), (False, 0, False), (False, 999, True)]
)
def test_the_claim_of_a_killed_run_lapses(tmp_path, no_flock, here, age, free):
    claim = tmp_path / "a.claim"
    claim.write_text(json.dumps({"host": socket.gethostname() * here, "process": 2**22 + 1}))
    os.utime(claim, (claim.stat().st_mtime - age,) * 2)
    try:
        with locked(tmp_path / "a.lock", "it"):
            owner = json.loads(claim.read_text())["process"]
    except cfrom.InputError:
        owner = None
    assert owner == (os.getpid() if free else None)


def test_snapshots_that_a_run_is_writing_are_in_use(tmp_path):
    path = tmp_path / "a.h5"
    path.write_bytes((helpers.ROOT / "tests/data/format-1/unfinished.h5").read_bytes())
    with locked(lock_beside(path), "it"), pytest.raises(cfrom.InputError, match="in use"):
        cfrom.load(path)
