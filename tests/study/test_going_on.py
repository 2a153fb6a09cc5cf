"""A later end, and a start from another run."""

import numpy as np
import pytest

import cfrom
from cfrom.io.store.runs import RunFile
from tests import helpers
from tests.fem.spaces.test_pressure import channel
from tests.study.test_resuming import TOLERANCE, run


def check_equal(found, wanted):
    assert found.times == pytest.approx(wanted.times)
    assert np.abs(found.values[:] - wanted.values[:]).max() < TOLERANCE
    assert np.abs(found.pressure[:] - wanted.pressure[:]).max() < 1e-5
    for name, values in wanted.series.items():
        assert found.series[name] == pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize("scheme", ["imex", "bdf2", "backward-euler"])
def test_a_later_end_equals_an_unbroken_run(tmp_path, capsys, scheme):
    for end in (0.002, 0.106, 0.2):
        found = run(tmp_path / "a.h5", scheme, end=end)
    assert "checkpoint at t = 0.106" in capsys.readouterr().err
    check_equal(found, run(scheme=scheme, end=0.2))
    assert [file.name for file in tmp_path.glob("*.h5")] == ["a.h5"]


@pytest.mark.slow
@pytest.mark.parametrize("later", [{"interval": 0.02}, {"start": 0.04}, {"start": 0.11}])
def test_snapshots_that_the_later_run_does_not_want_are_kept_aside(tmp_path, capsys, later):
    first = run(tmp_path / "a.h5", end=0.1).values[:]
    check_equal(run(tmp_path / "a.h5", end=0.2, **later), run(end=0.2, **later))
    assert "checkpoint at t = 0.1." in capsys.readouterr().err
    assert np.array_equal(cfrom.load(tmp_path / "a.old1.h5").values[:], first)


@pytest.mark.slow
@pytest.mark.parametrize("other", [{"interval": 0.004}, {"step": 1e-3}, {"end": 0.05}])
def test_a_run_that_needs_what_is_not_stored_starts_anew(tmp_path, capsys, other):
    run(tmp_path / "a.h5", end=0.1)
    settings = {"end": 0.2, **other}
    check_equal(run(tmp_path / "a.h5", **settings), run(**settings))
    assert "other settings" in capsys.readouterr().err


def test_the_default_interval_gives_way(tmp_path, capsys):
    for end in (0.4, 0.6, 0.6):
        found = run(tmp_path / "a.h5", end=end, interval=None)
    told = capsys.readouterr().err
    assert "checkpoint at t = 0.4" in told and "0.004 apart" in told and "Reusing" in told
    check_equal(found, run(interval=0.004))


def test_rows_may_be_added_to_a_table_but_not_changed(tmp_path, capsys):
    def pumped(values, end, file=tmp_path / "a.h5"):
        table = cfrom.Table(np.arange(len(values)) / 10, values)
        return run(file, flow=channel("rate(t)", tables={"rate": table}), end=end)

    pumped([0, 1], 0.1)
    check_equal(pumped([0, 1, -1], 0.2), pumped([0, 1, -1], 0.2, None))
    assert "checkpoint at t = 0.1" in capsys.readouterr().err
    check_equal(pumped([0, 2, -1, 0], 0.3), pumped([0, 2, -1, 0], 0.3, None))


def test_the_stored_run_survives_a_failed_copy(tmp_path, monkeypatch):
    run(tmp_path / "a.h5", end=0.1)
    before = (tmp_path / "a.h5").read_bytes()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(RunFile, "commit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "a.h5", end=0.2)
    assert (tmp_path / "a.h5").read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new"), [("triangle", "quad"), ("quad", "quad"), ("tetra", "tetra")]
)
def test_a_quadratic_field_is_carried_over_exactly(old, new):
    dim = 3 if old == "tetra" else 2
    field = ["x*y", "1 - y^2/2", "x^2"][:dim]

    def flow(kind, cells, initial, grading):
        mesh = cfrom.box_mesh([[0, 1]] * dim, [cells] * dim, kind, grading)
        walls = helpers.everywhere(mesh, "outflow")
        return cfrom.Burgers(mesh, viscosity=1, boundaries=walls, initial=initial, degree=2)

    first = flow(old, 3, 0, 20)
    second = flow(new, 4, cfrom.Snapshots(first, [0], [first.interpolate(field)]), 1)
    assert second.error(cfrom.simulate(second, step=1, end=1).values[0], field) < 1e-8


def test_a_case_starts_from_a_steady_result_on_another_mesh(tmp_path, capsys):
    case = helpers.write_case(tmp_path, helpers.SMALL_CASE.split("[rom]")[0])
    shared = ["boundaries.left={velocity=['4*y*(1 - y)', 0]}", "output.pictures=false"]

    def command(out, *changes):
        return helpers.command("run", case, "--out", tmp_path / out, "--set", *shared, *changes)

    assert command("steady", "time.steady=true") == 0
    other = ["model.viscosity=0.01", "model.mesh.cells=[5, 7]", "time.end=0.08"]
    for name in ("steady", "steady/snapshots.h5"):
        assert command("later", f"model.initial={name}", *other) == 0
    assert "Reusing" in capsys.readouterr().err
    assert command("steady", "model.initial=steady", *other) == 2
    assert "another --out" in capsys.readouterr().err
    assert command("far", "model.initial=steady", "model.mesh.box=[[0, 200], [0, 1]]") == 2
    assert "outside" in capsys.readouterr().err
    assert command("typo", "model.initial=results/stedy") == 2
    assert "names no stored run" in capsys.readouterr().err
    (tmp_path / "steady/snapshots.h5").unlink()
    later = cfrom.load(tmp_path / "later/snapshots.h5")
    assert later.model.error(later.values[0], ["4*y*(1 - y)", 0]) < 1e-8
