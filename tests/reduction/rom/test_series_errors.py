"""The expected error of each force, probe and Nusselt number, against the full model's values."""

import functools
import itertools

import numpy as np
import pytest
from scipy.stats import qmc

import cfrom
from tests import helpers, parametric
from tests.helpers import rms

POINTS = [{"nu": 0.02 + 0.06 * a, "q": 0.6 + 0.8 * b, "j": 0.1 + 0.5 * c}
          for a, b, c in qmc.Halton(3, seed=0).random(46)]  # fmt: skip


def ratios(pairs, names):
    """Each series' expected error over its true one, for some predictions and their runs."""

    def ratio(name):
        true = [np.interp(p.times, run.series["time"], run.series[name]) for p, run in pairs]
        gaps = np.hstack([p.series[name] for p, _ in pairs]) - np.hstack(true)
        return rms(np.hstack([p.series_errors[name] for p, _ in pairs])) / rms(gaps)

    return {name: ratio(name) for name in names}


def misses(pairs, names):
    return {name: ratio for name, ratio in ratios(pairs, names).items() if not 1 / 3 < ratio < 3}


@functools.cache
def steady_runs():
    return [parametric.steady(parametric.two_inlets(), **point) for point in POINTS]


def steady_pairs(rom):
    """A series' error at one point is a single draw, so it takes many to show their size."""
    return [(rom.predict(parameters=run.model.parameters), run) for run in steady_runs()[16:]]


@pytest.mark.parametrize("method", ["galerkin", "cf-linear", "auto"])
def test_the_wakes_forces_past_its_training(wake, method):
    training = wake.window(8, 8.7)
    rom = parametric.reduced(wake.model, training, 6, method)
    prediction = rom.predict(times=wake.window(8.71).times)
    assert misses([(prediction, wake)], ["obstacle.drag", "obstacle.lift"]) == {}


@pytest.mark.slow
def test_a_wake_between_only_two_viscosities_knows_its_drift_of_phase(wake):
    options = {"step": 1e-3, "end": 8.8, "start": 8, "interval": 0.01, "scheme": "imex"}
    flows = (helpers.channel(wake.model.mesh, 1.5, nu) for nu in (8e-4, 1.25e-3))
    runs = [cfrom.simulate(flow, **options, solver="scipy") for flow in flows]
    plain = cfrom.galerkin(wake.model, cfrom.pod(runs[0].model, runs, rank=12))
    given = {"times": wake.times, "initials": wake.values[:1]}
    (prediction,) = cfrom.calibrate(plain, runs).predict_batch(**given)
    assert 1 / 3 < rms(prediction.expected_errors) / rms(prediction.errors(wake)[0]) < 3
    assert misses([(prediction, wake)], ["obstacle.lift"]) == {}


@pytest.mark.slow
def test_heat_and_a_dye_at_new_parameters():
    flow, points = parametric.cooled(), itertools.product((0.1, 0.8), (288, 296), (0.08, 0.2))
    runs = [parametric.run(flow, **dict(zip("hak", point, strict=True))) for point in points]
    rom, test = parametric.reduced(flow, runs, 6, "cf-linear"), parametric.run(flow, h=0.4, a=293)
    prediction = rom.predict(parameters=test.model.parameters, times=test.times[1:], start=0)
    names = ["left.nusselt", "top.nusselt", "inside.T", "inside.dye"]
    assert misses([(prediction, test)], names) == {}
    assert prediction.series["left.nusselt"][-1] == pytest.approx(
        test.series["left.nusselt"][-1], rel=0.05
    )


def test_a_pressure_at_a_kink_of_the_inflow_has_half_its_jump_as_its_error():
    """The pump's table bends at t = 0.4. The full model reports the value from before that."""
    test = parametric.run(parametric.two_inlets(), j="pump(t)")
    given = {"parameters": test.model.parameters, "times": test.times}
    prediction = parametric.two_inlets_rom().predict(**given)
    kink = np.abs(test.times - 0.4).argmin()
    true = np.interp(0.4, test.series["time"], test.series["top.lift"])
    errors, gap = prediction.series_errors["top.lift"], prediction.series["top.lift"][kink] - true
    assert errors[kink] == pytest.approx(abs(gap), rel=0.2)
    assert errors[kink] > 3 * errors[kink + 1]


@pytest.mark.parametrize("rank", [3, 16])
def test_a_steady_rom_with_few_modes_and_with_all(rank):
    rom = parametric.reduced(parametric.two_inlets(), steady_runs()[:16], rank, "galerkin")
    assert misses(steady_pairs(rom), ["top.drag", "top.lift", "middle.u", "middle.p"]) == {}


def test_a_rom_that_interpolates():
    rom = cfrom.interpolate(steady_runs()[:16])
    assert misses(steady_pairs(rom), ["top.drag", "top.lift", "middle.u", "middle.p"]) == {}


def test_a_force_in_other_units_has_its_error_in_those(stirred):
    """The same snapshots are read with a reference length that is a thousand times as great."""
    found = []
    for length in (1, 1000):
        flow = helpers.stirred_cavity(length=length)
        run = cfrom.Snapshots(flow, stirred.times, stirred.values)
        rom = parametric.reduced(flow, run, 3, "cf-linear")
        found.append(rom.predict().series_errors["bottom.drag"])
    assert found[0].min() > 0 and found[0] == pytest.approx(1000 * found[1], rel=1e-3)


@pytest.mark.parametrize("made", [parametric.two_inlets_rom, parametric.everything_steady_rom])
def test_a_stored_rom_has_the_same_errors(tmp_path, made):
    cfrom.save(tmp_path / "rom.h5", made())
    ours, theirs = (
        rom.predict().series_errors for rom in (made(), cfrom.load(tmp_path / "rom.h5"))
    )
    assert [*ours] == [*theirs] == [*made().predict().series]
    assert np.array([*theirs.values()]) == pytest.approx(np.array([*ours.values()]), rel=1e-6)


@pytest.mark.filterwarnings("ignore::cfrom.RomWarning")
def test_the_roms_of_each_older_format_have_them():
    files = (f for f in helpers.ROOT.glob("tests/data/format-*/*.h5") if f.stem != "unfinished")
    roms = [item for item in map(cfrom.load, files) if isinstance(item, cfrom.Rom)]
    assert len(roms) > 6
    for prediction in (rom.predict() for rom in roms):
        errors = np.array([prediction.series_errors[name] for name in prediction.series])
        assert errors.shape[1] == len(prediction.times) and np.isfinite(errors).all()
        assert errors.min() >= 0 < errors.max()
