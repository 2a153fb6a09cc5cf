"""The automatic step, and the advice after an instability."""

import re

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.fem.stepping import schedule
from cfrom.fem.stepping.control.advice import fitting_step
from cfrom.fem.stepping.table import SCHEMES
from tests import helpers
from tests.helpers import SQUARE, WALLS


def steps_of(run):
    return np.diff(run.series["time"])


def holds(flow, scheme, step, end):
    try:
        cfrom.simulate(flow, step=step, end=step * round(end / step), scheme=scheme)
    except cfrom.ComputationError:
        return False
    return True


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_lands_on_the_snapshots_and_is_accurate(stirred, scheme):
    run = cfrom.simulate(stirred.model, end=2, start=0.325, interval=0.175, scheme=scheme)
    assert run.times == pytest.approx(0.325 + 0.175 * np.arange(10), abs=1e-12)
    assert np.isin(run.times, run.series["time"]).all() and run.series["time"][-1] == 2
    assert run.run["steps"] == len(steps_of(run))
    gap = run.values - stirred.values[13::7]
    assert helpers.rms(gap) < (1e-2 if scheme == "backward-euler" else 2e-3) * helpers.rms(
        run.values
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["split", "imex"])
def test_it_and_the_advice_are_near_the_limit_of_stability(wake, scheme):
    with pytest.raises(cfrom.ComputationError, match='step = "auto"') as failure:
        cfrom.simulate(wake.model, step=0.01, end=6, scheme=scheme)
    advised = float(re.search(r"Try step = ([\d.e-]+),", str(failure.value))[1])
    assert holds(wake.model, scheme, advised, 6)
    assert not holds(wake.model, scheme, 1.3 * advised, 6)
    run = cfrom.simulate(wake.model, end=6, start=6, scheme=scheme)
    assert not holds(wake.model, scheme, 1.3 * steps_of(run).mean(), 6)
    settled = run.series["energy"][run.series["time"] > 5].mean()
    assert settled == pytest.approx(wake.series["energy"][5000:6000].mean(), rel=5e-3)


@pytest.mark.slow
def test_it_goes_back_when_the_flow_speeds_up():
    lid = cfrom.Velocity(["sin(pi*x)*(1 + 9*(t > 3))", 0])
    mesh = cfrom.box_mesh([[0, 1]] * 2, [12] * 2)
    flow = cfrom.NavierStokes(mesh, viscosity=0.01, boundaries={**WALLS, "top": lid})
    run = cfrom.simulate(flow, end=4, interval=0.5, scheme="split")
    fine = cfrom.simulate(flow, step=2e-4, end=4, interval=0.5, scheme="split")
    assert helpers.rms(run.values - fine.values) < 5e-3 * helpers.rms(fine.values)
    slow, fast = np.interp([2.5, 3.5], run.series["time"][1:], steps_of(run))
    assert slow > 4 * fast and not holds(flow, "split", slow, 4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["split", "bdf2"])
def test_a_brief_pulse_is_not_stepped_over(scheme):
    lid = cfrom.Velocity(["sin(pi*x)*exp(-((t - 7.03)/0.01)^2)", 0])
    flow = cfrom.NavierStokes(SQUARE, viscosity=0.01, boundaries={**WALLS, "top": lid})
    run, fine = (
        cfrom.simulate(flow, step=step, end=8, start=8, scheme=name)
        for step, name in (("auto", scheme), (5e-4, "split"))
    )
    assert helpers.rms(run.final - fine.final) < 0.02 * helpers.rms(fine.final)


@pytest.mark.slow
def test_the_unit_of_time_does_not_matter():
    def steps(unit):
        lid = cfrom.Velocity([f"sin(pi*x)*sin(3*t/{unit})/{unit}", 0])
        flow = cfrom.NavierStokes(SQUARE, viscosity=0.01 / unit, boundaries={**WALLS, "top": lid})
        return cfrom.simulate(flow, end=20 * unit, scheme="split").run["steps"]

    assert [steps(1e-4), steps(1e4)] == pytest.approx([steps(1)] * 2, rel=0.05)


def test_burgers_front_and_a_flow_at_rest():
    exact, mesh = "0.5 - 0.5*tanh((x - 0.3 - 0.5*t)/0.04)", cfrom.box_mesh([[0, 1]], [256])
    walls = helpers.everywhere(mesh, cfrom.Velocity(exact))
    model = cfrom.Burgers(mesh, viscosity=0.01, boundaries=walls, initial=exact, degree=2)
    for scheme in ("bdf2", "split"):
        assert model.error(cfrom.simulate(model, end=1, scheme=scheme).final, exact, 1) < 5e-4
    still = cfrom.simulate(cfrom.NavierStokes(SQUARE, viscosity=1, boundaries=WALLS), end=5)
    assert not still.values.any() and still.run["steps"] < 1000


@pytest.mark.parametrize("scheme", ["split", "bdf2"])
def test_a_stored_run_goes_on_and_its_series_may_grow(stirred, scheme, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_SPARE_ROWS", 10)
    options = {"interval": 0.25, "scheme": scheme, "file": tmp_path / "a.h5"}
    first = cfrom.simulate(stirred.model, end=1, **options).values[:]
    run = cfrom.simulate(stirred.model, end=2, **options)
    assert (run.values[:5] == first).all() and (steps_of(run) > 0).all()
    assert helpers.rms(run.values[:] - stirred.values[::10]) < 2e-3 * helpers.rms(first)
    assert (cfrom.load(tmp_path / "a.h5").series["energy"] == run.series["energy"]).all()


def test_a_flow_that_blows_up_at_any_step_says_why():
    with pytest.raises(cfrom.ComputationError, match="backflow") as failure:
        cfrom.simulate(helpers.pulsed_jet("outflow"), end=12, scheme="split")
    assert np.abs(failure.value.snapshots.values).max() < 10


@given(st.floats(1.1, 300), st.integers(1, 50), st.integers(0, 9), st.sampled_from([1e-3, 0.25, 7]))
def test_the_advised_step_fits_the_cases_times(shorter, every, first, step):
    times = (step * 10 * every, step * first, step * every)
    advised = fitting_step(step / shorter, schedule.plan(step, *times), flexible=False)
    assert 0.5 < advised * shorter / step <= 1 + 1e-12
    assert schedule.plan(float(f"{advised:.9g}"), *times).end == pytest.approx(times[0])


@pytest.mark.parametrize("size", [5e-4, 0.5])
def test_a_jump_in_a_settled_flow_does_not_stall_it(size):
    inflow = cfrom.Velocity([f"4*y*(1 - y)*(1 + {size}*(t > 7.7731))", 0])
    walls = {**WALLS, "left": inflow, "right": "outflow"}
    flow = cfrom.NavierStokes(SQUARE, viscosity=0.1, boundaries=walls)
    run = cfrom.simulate(flow, end=15, scheme="split")
    assert flow.error(run.final, [f"4*y*(1 - y)*(1 + {size})", 0]) < 1e-5
    assert run.run["steps"] < 5000
