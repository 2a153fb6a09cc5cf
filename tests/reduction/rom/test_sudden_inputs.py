"""Jumps and short pulses in a prediction's inputs."""

import numpy as np
import pytest

import cfrom
from tests import parametric, sudden

TIMES = np.linspace(0, 1, 21)


@pytest.mark.parametrize("name", sudden.PULSES)
@pytest.mark.parametrize("times", [TIMES, [0, 1]], ids=["at the snapshots", "at the end"])
def test_no_pulse_is_stepped_over(name, times):
    found = sudden.pushed_rom().predict(times=times, parameters={"P": sudden.PULSES[name]})
    assert found.series["inlet.u"][-1] == pytest.approx(0.6, abs=1e-4)
    assert "P" in found.warnings[0] and "leaves the range" in found.warnings[0]


@pytest.mark.parametrize(
    "jump", ["0.9 + 0.2*(t >= 0.5)", cfrom.Table([0, 0.5, 0.500001, 1], [0.9, 0.9, 1.1, 1.1])]
)
def test_the_forces_have_no_impulse_of_a_jump(jump):
    rom = parametric.two_inlets_rom()
    full = parametric.run(rom.model, step=2e-3, q=jump)
    ours = rom.predict(times=np.linspace(0, 1, 201), parameters={"q": jump})
    means = [cfrom.force_statistics(result, "top", 0.2) for result in (ours, full)]
    for key in ("drag_mean", "lift_mean"):
        assert means[0][key] == pytest.approx(means[1][key], rel=0.02)
    later = ours.times > 0.2
    largest = np.abs(full.series["top.lift"][full.series["time"] > 0.2]).max()
    assert np.abs(ours.series["top.lift"][later]).max() < 1.1 * largest
