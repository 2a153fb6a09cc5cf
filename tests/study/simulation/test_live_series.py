import numpy as np
import pytest

from cfrom.study.folder import LiveSeries
from tests import helpers


def test_the_series_are_on_the_disk_before_the_run_ends(tmp_path, monkeypatch):
    file, seen, write = tmp_path / "out/series.csv", [], LiveSeries.__call__

    def watched(*arguments):
        write(*arguments)
        seen.append(np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2))

    monkeypatch.setattr(LiveSeries, "__call__", watched)
    monkeypatch.setattr("cfrom.study.simulation.recorders._LEAST_PAUSE", 0)
    case = helpers.write_case(tmp_path, helpers.SMALL_CASE.split("[rom]")[0])
    changes = ("output.pictures=false", "output.frames=0")
    assert helpers.command("run", case, "--out", file.parent, "--set", *changes) == 0
    whole = np.loadtxt(file, delimiter=",", skiprows=1)
    assert seen and len(seen[0]) < len(whole) == 101
    for rows in seen:
        assert rows == pytest.approx(whole[: len(rows)])
