"""A run that loses its sense fails with the cause, and a fast one that is sound does not."""

import numpy as np
import pytest

import cfrom
from cfrom.fem.stepping.bdf import Bdf
from cfrom.fem.stepping.blow_up import BlowUpCheck
from tests import helpers
from tests.helpers import SQUARE, WALLS

STEPS = {"bdf2": 0.025, "backward-euler": 0.025, "imex": 0.004}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", STEPS)
def test_backflow_is_named_and_open_cures_it(scheme):
    times = {"step": STEPS[scheme], "end": 8, "scheme": scheme}
    cured = cfrom.simulate(helpers.pulsed_jet("open", cells=20), **times)
    assert cured.series["energy"].max() < 0.06
    with pytest.raises(cfrom.ComputationError, match=r"backflow.*'right'.*\"open\"") as failure:
        cfrom.simulate(helpers.pulsed_jet("outflow", cells=20), **times)
    good = failure.value.snapshots
    assert 5 < good.times[-1] < 6 and good.series["energy"].max() < 0.06
    assert np.abs(good.values).max() < 1.3


@pytest.mark.parametrize("scheme", STEPS)
def test_a_mesh_that_is_too_coarse_is_named(scheme):
    flow = cfrom.NavierStokes(
        SQUARE, viscosity=1e-6, boundaries=WALLS, initial=["sin(9*y)", "cos(7*x)"]
    )
    with pytest.raises(cfrom.ComputationError, match="mesh too coarse for this viscosity"):
        cfrom.simulate(flow, step=STEPS[scheme] / 2, end=20, scheme=scheme)


@pytest.mark.slow
def test_the_stored_run_keeps_its_good_snapshots_and_says_that_it_failed(tmp_path, capsys):
    flow, path, messages = helpers.pulsed_jet("outflow"), tmp_path / "a.h5", []
    for _ in range(2):
        with pytest.raises(cfrom.ComputationError, match=r"good snapshot.*a\.h5") as failure:
            cfrom.simulate(flow, step=0.025, end=12, file=path)
        messages.append(str(failure.value))
    stored = cfrom.load(path)
    assert messages[0] == messages[1] and "because its run failed" in capsys.readouterr().err
    assert messages[0].startswith(stored.run["failure"]) and stored.final is None
    shorter = cfrom.simulate(flow, step=0.025, end=stored.times[-1], interval=0.1)
    assert stored.values[:] == pytest.approx(shorter.values, abs=1e-6)


@pytest.mark.slow
def test_a_run_that_was_stored_with_no_check_is_not_reused(tmp_path, monkeypatch):
    flow, call = helpers.pulsed_jet("outflow"), {"step": 0.025, "end": 12, "file": tmp_path / "a"}
    with monkeypatch.context() as patch:
        patch.setattr(BlowUpCheck, "check", lambda *_: None)
        assert cfrom.simulate(flow, **call).series["energy"].max() > 1
    stored = call["file"].read_bytes()
    with pytest.raises(cfrom.ComputationError, match=r"had blown up by t = 12\. Move that file"):
        cfrom.simulate(flow, **call)
    assert call["file"].read_bytes() == stored


def test_a_run_goes_on_after_a_solve_that_failed(tmp_path, monkeypatch):
    flow, call = helpers.stirred_cavity(), {"step": 0.1, "end": 1, "file": tmp_path / "a.h5"}
    advance = Bdf.advance

    def failing(self, now, before, time):
        if time > 0.55:
            raise cfrom.ComputationError("The linear solve did not converge.")
        return advance(self, now, before, time)

    with monkeypatch.context() as patch, pytest.raises(cfrom.ComputationError, match="6 good"):
        patch.setattr(Bdf, "advance", failing)
        cfrom.simulate(flow, **call)
    cfrom.simulate(flow, **call)
    assert len(stored := cfrom.load(call["file"])) == 11 and "failure" not in stored.run


def sound_flows():
    box = cfrom.box_mesh([[0, 2], [0, 1]], [8, 4])
    suction = {**WALLS, "left": cfrom.Velocity(["-(t > 0.2)", 0]), "right": "outflow"}
    yield cfrom.NavierStokes(box, viscosity=0.05, boundaries=suction)
    ends = {**WALLS, "left": "outflow", "right": "outflow"}
    for forcing in ([5, 0], ["50*(0.31 < t < 0.43)", 0], [0, -9.81]):
        yield cfrom.NavierStokes(
            box, viscosity=0.1, boundaries=ends if forcing[0] else WALLS, forcing=forcing
        )
    nozzle = cfrom.box_mesh([[0, 2], [0, 1]], [16, 4])
    nozzle.points[:, 1] *= 200.0 ** -(nozzle.points[:, 0] / 2)
    for sign in (1, -1):
        inflow = cfrom.Velocity([f"{sign}*y*(1 - y)*sin(3*t)^2", 0])
        yield cfrom.NavierStokes(nozzle, viscosity=0.1, boundaries={**ends, "left": inflow})


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_suction_forcing_and_nozzles_raise_no_alarm(tmp_path, number):
    flow = list(sound_flows())[number]
    runs = [cfrom.simulate(flow, step=0.02, end=1, file=tmp_path / "a.h5") for _ in range(2)]
    assert len(runs[0]) == len(runs[1]) == 51
    assert np.isfinite(cfrom.solve_steady(flow).final).all()
