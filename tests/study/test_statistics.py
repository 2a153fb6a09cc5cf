import numpy as np
import pytest

import cfrom
from tests import helpers


def statistics(lift):
    flow, times = helpers.stirred_cavity(), np.linspace(0, 5, 1001)
    series = {
        "time": times,
        "bottom.drag": 3 + np.sin(4 * np.pi * 1.3 * times),
        "bottom.lift": lift(times),
    }
    return cfrom.force_statistics(
        cfrom.Snapshots(flow, [0], [flow.interpolate(0)], series=series), "bottom"
    )


def test_a_periodic_lift_with_ripples():
    found = statistics(
        lambda t: 2 + np.sin(2 * np.pi * 1.3 * t) + 0.05 * np.sin(2 * np.pi * 39 * t)
    )
    assert found["strouhal"] == pytest.approx(1.3, rel=1e-3)
    assert found["drag_mean"] == pytest.approx(3, abs=1e-3)
    assert (found["drag_max"], found["lift_amplitude"]) == pytest.approx((4, 1.05), abs=0.01)


@pytest.mark.parametrize(
    "lift",
    [
        lambda t: 1 - np.exp(-t),
        lambda t: 1e-13 * np.sin(50 * t),
        lambda t: 2e-3 * np.sin(4 * t),
        lambda t: 0.1 * np.random.default_rng(0).normal(size=len(t)),
        lambda t: 0.1 * (-1) ** np.arange(len(t)),
    ],
    ids=["settling", "round-off", "faint", "noise", "a solver's zigzag"],
)
def test_without_an_oscillation_the_mean_is_over_all_the_times(lift):
    found = statistics(lift)
    assert found["strouhal"] is None and found["drag_mean"] == pytest.approx(3, abs=1e-6)


def test_a_small_lift_that_oscillates_counts():
    assert statistics(lambda t: 5e-3 * np.sin(2 * np.pi * t))["strouhal"] == pytest.approx(1)


def test_peaks_between_sparse_times_are_found():
    flow, times = helpers.stirred_cavity(), (np.arange(25) + 0.5) / 8
    series = {"time": times, "bottom.drag": 3 + 0 * times, "bottom.lift": np.sin(2 * np.pi * times)}
    snapshots = cfrom.Snapshots(flow, [0], [flow.interpolate(0)], series=series)
    assert series["bottom.lift"].max() < 0.93
    assert cfrom.force_statistics(snapshots, "bottom")["lift_amplitude"] == pytest.approx(
        1, abs=0.005
    )
