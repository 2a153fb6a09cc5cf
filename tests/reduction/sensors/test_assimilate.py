"""Estimates from noisy readings of runs that the ROM was not trained on."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import cfrom
from cfrom.reduction.rom.rom import reduced_model
from cfrom.reduction.sensors.disturbance import step_errors
from tests import helpers, parametric, shapes, twins
from tests.helpers import rms

PROBES = {"a": [0.45, 0.25], "b": [0.8, 0.15]}


@pytest.fixture(scope="module")
def street(wake):
    """A ROM of the wake, later snapshots, and noisy readings of two probes that it lacks."""
    rom, later = parametric.reduced(wake.model, wake.window(end=9.5), 8), wake.window(9.6)
    clean = np.array([wake.model.probe(u, [*PROBES.values()]).ravel() for u in later.values])
    noisy = clean + 0.02 * np.random.default_rng(0).normal(size=clean.shape)
    return rom, later, dict(zip(["a.u", "a.v", "b.u", "b.v"], noisy.T, strict=True))


def followed(street, rows=slice(None), **changes):
    rom, later, readings = street
    given = {name: own[rows] for name, own in (readings | changes).items()}
    return cfrom.assimilate(rom, later.times[rows], given, noise=0.02, probes=PROBES)


def test_it_finds_a_wakes_phase_and_its_forces_from_no_initial_state(street):
    found, later = followed(street), street[1].window(10)
    errors, floors = found.errors(later)
    assert rms(errors) < 1.5 * rms(floors) and not found.warnings
    assert 0.5 < rms(found.expected_errors[-len(errors) :]) / rms(errors) < 2
    lift = np.interp(later.times, later.series["time"], later.series["obstacle.lift"])
    gaps = found.series["obstacle.lift"][-len(lift) :] - lift
    assert rms(gaps) < 0.05 * lift.std()
    assert rms(gaps) < 3 * rms(found.series_errors["obstacle.lift"][-len(lift) :])


def test_gaps_and_uneven_times(street):
    rng, later = np.random.default_rng(1), street[1]
    rows = np.flatnonzero((rng.random(len(later)) < 0.4) & (abs(later.times - 10.4) > 0.2))
    holed = np.where(rng.random(len(later)) < 0.5, np.nan, street[2]["a.v"])
    found = followed(street, rows, **{"a.v": holed, "b.u": np.nan * holed})
    errors, floors = found.errors(
        cfrom.Snapshots(later.model, later.times[rows], later.values[rows])
    )
    assert rms(errors[15:]) < 2 * rms(floors) and not any(map(np.any, found.outliers.values()))


def test_spikes_and_a_stuck_sensor_are_set_aside(street):
    spiky, stuck = street[2]["a.v"].copy(), street[2]["b.u"].copy()
    spiky[[40, 41, 90]] += [0.5, -9999, 1e30]
    stuck[70:] = 0.0
    with pytest.warns(cfrom.RomWarning, match="set aside: 3 of a.v, from t = 10; 71 of b.u"):
        found = followed(street, **{"a.v": spiky, "b.u": stuck})
    assert np.flatnonzero(found.outliers["a.v"]).tolist() == [40, 41, 90]
    errors, floors = found.errors(street[1].window(9.9))
    assert rms(errors) < 1.6 * rms(floors)


def test_it_recovers_from_a_jump_of_the_real_flow(street):
    rom, later, readings = street
    rows = np.r_[:50, 65 : len(later)]  # half a period is cut out
    times, given = later.times[: len(rows)], {name: own[rows] for name, own in readings.items()}
    found = cfrom.assimilate(rom, times, given, noise=0.02, probes=PROBES)
    errors, floors = found.errors(cfrom.Snapshots(later.model, times, later.values[rows]))
    assert rms(errors[80:]) < 2 * rms(floors)


def test_readings_in_the_wrong_unit_of_time_earn_a_warning(street):
    rom, later, readings = street
    found = cfrom.assimilate(rom, 2.5 * later.times, readings, noise=0.02, probes=PROBES)
    assert any("disagree with the ROM" in sentence for sentence in found.warnings)


def test_going_on_from_an_earlier_result_gives_the_same(street):
    rom, later, readings = street
    rest = {name: own[60:] for name, own in reversed(readings.items())}
    first, whole = followed(street, slice(60)), followed(street)
    second = cfrom.assimilate(
        rom, later.times[60:], rest, noise=0.02, probes=PROBES, previous=first
    )
    assert np.allclose(
        np.r_[first.coefficients, second.coefficients], whole.coefficients, atol=1e-8
    )


@pytest.mark.slow
def test_a_chaotic_flow_is_followed_far_past_the_roms_own_horizon(chaotic):
    """An equation of one's own has no probes, so this reads a copy with the same numbers."""
    later = chaotic[1].window(end=200)
    folder, x = twins.scratch("lorenz"), np.arange(12.0)
    whole = helpers.lorenz_96().window(end=200)
    np.savez(folder / "a.npz", x=x, t=whole.times, u=np.asarray(whole.values))
    data = cfrom.read_data(folder / "a.npz", probes={f"p{i}": float(i) for i in range(0, 12, 2)})
    rom, test = (
        parametric.reduced(data.model, data.window(end=170), 12),
        data.window(later.times[0]),
    )
    readings = twins.readings(test, [f"p{i}.u" for i in range(0, 12, 2)], test.times, 0.1)
    found = cfrom.assimilate(rom, test.times, readings, noise=0.1)
    alone = rom.predict(times=test.times, start=test.times[0], initial=test.values[0])
    errors = found.errors(test)[0][50:]
    assert rms(errors) < 0.1 * rms(alone.errors(test)[0])
    assert 0.4 < rms(found.expected_errors[50:]) / rms(errors) < 2.5


def test_a_stored_rom_is_filtered_with_its_rates_from_before_the_statistics(chaotic, tmp_path):
    rom, later = chaotic
    cfrom.save(tmp_path / "rom.h5", rom)
    stored, series = (
        cfrom.load(tmp_path / "rom.h5", rom.model),
        rom.predict(times=later.times[:20]).series,
    )
    paths = [
        cfrom.assimilate(own, series["time"], {"energy": series["energy"]}, noise=1).coefficients
        for own in (rom, stored)
    ]
    assert np.allclose(*paths)
    kept = reduced_model(stored)
    errors = [
        rms(np.vstack([*step_errors(own, [])])) for own in (kept, replace(kept, forecaster=None))
    ]
    assert errors[0] < errors[1]


@functools.cache
def inflowing(q):
    return parametric.run(parametric.two_inlets(), q=q, nu=0.05)


@pytest.mark.parametrize("q", [1.15, "0.8 + 0.4*t", "where(t < 0.4, 0.8, 1.2)"])
def test_an_unknown_inflow(q):
    rom, run, times = parametric.two_inlets_rom(), inflowing(q), np.arange(5, 101) / 100
    readings = twins.readings(run, ["middle.u", "middle.v"], times, 0.003)
    found = cfrom.assimilate(rom, times, readings, noise=0.003, unknown=["q"])
    true = {1.15: 1.15 + 0 * times, "0.8 + 0.4*t": 0.8 + 0.4 * times}.get(q, 1.2 + 0 * times)
    gaps = (found.series["q"] - true)[55:]
    assert abs(gaps).max() < 0.02 and rms(gaps) < 3 * rms(found.series_errors["q"][55:])
    assert np.allclose(found.parameters["q"](times), found.series["q"])
    late = run.window(0.6)
    assert rms(found.errors(late)[0]) < 0.02
    # The pressure lacks what a changing inflow takes to speed up, and its error bar says so.
    lack, bar = (
        found.series["middle.p"][-1] - run.series["middle.p"][-1],
        found.series_errors["middle.p"][-1],
    )
    assert abs(lack) < 2 * bar < 0.6
    if q == 1.15:
        assert rms(found.pressure[-1] - late.pressure[-1]) < 0.03 * rms(late.pressure[-1])


def test_an_inflow_outside_the_training_and_one_that_no_sensor_sees():
    rom, times = parametric.two_inlets_rom(), np.arange(5, 101, 2) / 100
    readings = twins.readings(inflowing(1.6), ["middle.u"], times, 0.003)
    found = cfrom.assimilate(rom, times, readings, noise=0.003, unknown=["q"])
    assert any("leaves the range of the training data: q is 1.6" in s for s in found.warnings)
    found = cfrom.assimilate(rom, times, readings, noise=30, unknown=["q"])
    assert any("say little of q" in sentence for sentence in found.warnings)


def test_data_alone_in_any_units_and_after_saving(tmp_path):
    rom, later = twins.measured()
    cfrom.save(tmp_path / "rom.h5", rom)
    readings = twins.readings(later, ["a.u", "a.v", "b.u", "b.v"], later.times, 0.05)
    found = cfrom.assimilate(cfrom.load(tmp_path / "rom.h5"), later.times, readings, noise=0.05)
    assert rms(found.errors(later.window(30))[0]) < 0.04
    x, t = np.linspace(0, 3, 19), np.arange(400) / 10
    u, v = twins.waves(*np.meshgrid(x, np.linspace(0, 1, 7)), t[:, None, None])
    np.savez(
        tmp_path / "mm.npz", x=1e3 * x, y=np.linspace(0, 1e3, 7), t=1e-4 * t, u=1e7 * u, v=1e7 * v
    )
    data = cfrom.read_data(tmp_path / "mm.npz", probes={"a": [1e3, 500], "b": [2200, 800]})
    other = twins.centred(data.window(end=25.001e-4), 4)
    scaled = {name: 1e7 * own for name, own in readings.items()}
    again = cfrom.assimilate(other, 1e-4 * later.times, scaled, noise=5e5)
    assert rms(again.series["b.v"][50:] / 1e7 - found.series["b.v"][50:]) < 0.01


def test_finite_volumes_get_their_other_fields():
    rom, run = twins.volumes()
    v = np.array([run.model.probe(u, [[0.9, 0.45]])[0, 1] for u in run.values])
    noisy = v + 0.002 * np.random.default_rng(0).normal(size=len(v))
    found = cfrom.assimilate(rom, run.times, {"a.v": noisy}, noise=0.002, probes={"a": [0.9, 0.45]})
    for name in ("p", "k", "nut"):
        true = np.asarray(run.fields[name])[30:]
        assert rms(np.asarray(found.fields[name])[30:] - true) < 0.1 * rms(true - true.mean(0))


def test_a_heated_cube():
    rom = twins.cube()
    run = parametric.run(rom.model, q="1 + 0.4*cos(5*t)")
    readings = twins.readings(run, ["inside.u", "inside.T"], run.times, 1e-3)
    options = {
        "noise": {"inside.u": 1e-3, "inside.T": 1e-3},
        "parameters": {"q": "1 + 0.4*cos(5*t)"},
    }
    errors, floors = cfrom.assimilate(rom, run.times, readings, **options).errors(run.window(0.3))
    assert rms(errors) < 3 * rms(floors)


@pytest.mark.parametrize("kind", ["elements", "list", "shape"])
def test_a_steady_rom_finds_its_parameters(kind):
    if kind == "list":
        rom, true = twins.listed(), {"U": 2.6, "w": 0.85}
        exact = {"mid.u": twins.jet(2, 0, 2.6, 0.85)[0], "side.u": twins.jet(1, 0.5, 2.6, 0.85)[0]}
    else:
        rom = shapes.steady_rom() if kind == "shape" else parametric.everything_steady_rom()
        true = {"H": 1.03, "q": 0.9} if kind == "shape" else {"b": 1.2, "c": 0.7}
        series = parametric.steady(rom.model, **true).series
        exact = {name: series[name][-1] for name in [*series][2:]}
    noise, rng = (
        {name: 2e-3 * min(abs(y), 1) + 1e-4 for name, y in exact.items()},
        np.random.default_rng(0),
    )
    readings = {name: y + noise[name] * rng.normal(size=20) for name, y in exact.items()}
    found = cfrom.assimilate(rom, np.arange(20), readings, noise=noise, unknown=[*true])
    for name, value in true.items():
        assert abs(found.series[name][-1] - value) < min(4 * found.series_errors[name][-1], 0.03)
    there = rom.predict(parameters={name: found.series[name][-1] for name in true})
    assert np.allclose(found.values[-1], there.values[0], atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"readings": {"midle.u": [1, 2]}}, "Unknown series 'midle.u'. Did you mean 'middle.u'"),
        ({"readings": {"q": [1, 2]}}, "q is a parameter"),
        ({"readings": {"middle.u": [1, 2, 3]}}, "There are 2 times"),
        ({"readings": {"middle.u": ["a", "b"]}}, "must be a list of numbers"),
        ({"readings": {}}, "There are no readings"),
        ({"times": [0.2, 0.1]}, "out of order: 0.1 follows 0.2"),
        ({"times": [0.1, np.nan]}, "finite"),
        ({"times": [0, 1e9]}, "model's unit"),
        ({"noise": 0}, "noise must be positive"),
        ({"noise": {"middle.v": 1}}, "Unknown sensor 'middle.v'"),
        ({"noise": {}}, "no value for middle.u"),
        ({"unknown": ["Q"]}, "Unknown parameter 'Q'"),
        ({"unknown": ["q"], "parameters": {"q": 1}}, "both given and unknown"),
        ({"probes": {"far": [9, 9]}}, "lies outside the mesh"),
        ({"probes": {"middle": [1, 0.5]}}, "already"),
        ({"previous": 3}, "previous must be a result"),
    ],
)
def test_bad_input(changes, words):
    given = {"times": [0.1, 0.2], "readings": {"middle.u": [1, 1]}, "noise": 0.1} | changes
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.assimilate(parametric.two_inlets_rom(), **given)
