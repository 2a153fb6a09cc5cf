"""Jumps and short pulses in the data."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.fem.stepping.table import SCHEMES
from tests import helpers, sudden

JUMPS = {
    "at a step's end": "1 + 0.1*t + 0.2*(t > 0.5)",
    "within a step": "1 + 0.1*t - 0.3*(t >= 0.4321)",
    "in a table": cfrom.Table([0, 0.5, 0.500001, 1], [1, 1.05, 1.25, 1.3]),
    "at the start": "0.1*t + (t > 0)",
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("name", "step"), [*((n, 0.01) for n in JUMPS), ("within a step", "auto")])
def test_the_impulse_of_a_jump_is_in_no_series(scheme, name, step):
    series = cfrom.simulate(sudden.plug(JUMPS[name]), step=step, end=1, scheme=scheme).series
    assert series["inlet.p"] == pytest.approx(0.2, abs=2e-3)


@given(
    st.sampled_from([0.001, 0.003, 0.01, 0.07]), st.integers(1, 70), st.sampled_from([">", ">="])
)
def test_a_jump_at_a_round_time_whatever_the_last_bit(step, count, sign):
    flow = sudden.plug(f"0.5 + 0.1*t + 0.2*(t {sign} {count * step:.3f})")
    series = cfrom.simulate(flow, step=step, end=70 * step, scheme="imex").series
    assert series["inlet.p"] == pytest.approx(0.2, abs=2e-3)


@pytest.mark.parametrize("scheme", ["imex", "split"])
def test_a_steep_ramp_is_no_jump(scheme):
    flow = sudden.plug(cfrom.Table([0, 0.5, 0.6, 1], [1, 1, 2, 2]))
    series = cfrom.simulate(flow, step=0.01, end=1, scheme=scheme).series
    assert np.trapezoid(series["inlet.p"], series["time"]) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("scheme", ["bdf2", "split"])
@pytest.mark.parametrize("name", sudden.PULSES)
def test_the_automatic_step_follows_a_pulse(scheme, name):
    ours = cfrom.simulate(sudden.pushed(sudden.PULSES[name]), end=1, start=1, scheme=scheme)
    assert ours.series["inlet.u"][-1] == pytest.approx(0.6, abs=2e-3)
    assert ours.run["steps"] < 5000 and not ours.run.get("warnings")


@pytest.mark.parametrize("name", sudden.PULSES)
def test_a_fixed_step_that_misses_one_says_so(name):
    ours = cfrom.simulate(sudden.pushed(sudden.PULSES[name]), step=0.02, end=1, scheme="imex")
    assert ours.series["inlet.u"][-1] == pytest.approx(0.5)
    assert "is too short for the step 0.02" in ours.run["warnings"][0]


def test_a_smooth_signal_with_many_rows_has_no_pulse():
    times = np.linspace(0, 1, 5001)
    flow = sudden.pushed(cfrom.Table(times, np.round(1 + np.sin(9 * times), 6)))
    assert not cfrom.simulate(flow, step=0.02, end=1, scheme="imex").run.get("warnings")


def test_a_jump_in_a_walls_temperature_has_no_impulse_either():
    def peak(step):
        walls = helpers.everywhere(helpers.SQUARE, "insulated")
        flow = helpers.side_heated(
            helpers.SQUARE,
            100,
            thermal_boundaries=walls | {"left": cfrom.Temperature("t > 0.01")},
            nusselt={"left": cfrom.Nusselt(1, 1)},
        )
        series = cfrom.simulate(flow, step=step, end=0.02, scheme="imex").series
        return np.abs(series["left.nusselt"]).max()

    assert peak(2e-4) == pytest.approx(peak(1e-3), rel=0.1)
