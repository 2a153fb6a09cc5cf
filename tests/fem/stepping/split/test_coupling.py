"""Slow, viscous flows, in which a pressure correction lags behind."""

import h5py
import numpy as np
import pytest

import cfrom
from tests import helpers


def pumped(reynolds, width=1.0, speed=1.0):
    """A channel with a bump in its inflow, which swings twice in the time that the run takes."""
    mesh = cfrom.box_mesh([[0, 3 * width], [0, width]], [9, 3])
    y, t = f"(y/{width})", f"(t*{speed / width})"
    inflow = cfrom.Velocity([f"{speed}*12*{y}^2*(1 - {y})*(1 + 0.5*sin(2*pi*{t}))", 0])
    return cfrom.NavierStokes(
        mesh,
        viscosity=speed * width / reynolds,
        boundaries={**helpers.WALLS, "left": inflow, "right": "outflow"},
        forces={"top": cfrom.Force(speed, width)},
        probes={"inside": [width, 0.4 * width]},
    )


def run(flow, unit=1.0, **options):
    settings = {"end": 2 * unit, "start": 0.1 * unit, "interval": 0.1 * unit, "scheme": "split"}
    return cfrom.simulate(flow, **settings | options)


def worst_gap(ours, theirs):
    """In the velocity, the pressure and the drag, at all the snapshots."""
    drags = [np.interp(r.times, r.series["time"], r.series["top.drag"]) for r in (ours, theirs)]
    pairs = (ours.values[:], theirs.values[:]), (ours.pressure[:], theirs.pressure[:]), drags
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs)


@pytest.mark.parametrize(
    ("reynolds", "width", "speed"), [(0.01, 1, 1), (0.1, 1e-4, 1e-3), (1, 30, 0.2), (10, 1, 1)]
)
def test_the_automatic_step_meets_a_converged_run_in_any_units(reynolds, width, speed):
    flow, unit = pumped(reynolds, width, speed), width / speed
    ours = run(flow, unit)
    assert worst_gap(ours, run(flow, unit, scheme="imex", step=2e-3 * unit)) < 0.01
    assert not ours.run.get("warnings")


def test_a_model_that_is_too_large_to_factorise_is_coupled_by_iterating(solver, monkeypatch):
    options = {"unit": 0.1, "solver": solver}
    factorised = run(pumped(0.01), **options)
    monkeypatch.setattr("cfrom.fem.stepping.split.correction.is_small", lambda *_: False)
    assert worst_gap(run(pumped(0.01), **options), factorised) < 1e-5


def test_a_fixed_step_that_lags_is_warned_of_and_the_warning_is_stored(tmp_path, capsys):
    flow, file = pumped(0.1), tmp_path / "run.h5"
    ours = run(flow, step=0.01, file=file)
    (warning,) = ours.run["warnings"]
    assert "too long for the split scheme" in warning and warning in capsys.readouterr().err
    assert worst_gap(ours, run(flow, step=0.01, scheme="imex")) > 0.01
    for again in (run(flow, step=0.01, file=file), cfrom.load(file)):
        assert again.run["warnings"] == [warning]


def test_so_is_such_a_run_of_a_release_that_stored_no_warnings(tmp_path):
    run(pumped(0.1), step=0.01, file=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5", "r+") as store:
        del store["warnings"]
    (warning,) = run(pumped(0.1), step=0.01, file=tmp_path / "run.h5").run["warnings"]
    assert "An earlier release computed this run, and its splitting leaves an error" in warning


def test_a_fixed_step_that_keeps_up_is_not():
    flow = pumped(100)
    ours = run(flow, step=2e-3)
    assert worst_gap(ours, run(flow, step=2e-3, scheme="imex")) < 0.01
    assert not ours.run.get("warnings")


def test_a_later_end_goes_on_as_accurately(tmp_path):
    flow, file = pumped(0.01), tmp_path / "run.h5"
    run(flow, end=1, file=file)
    assert worst_gap(run(flow, file=file), run(flow, scheme="imex", step=2e-3)) < 0.01
