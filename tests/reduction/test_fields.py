"""ROMs of a state that has several fields."""

import re

import numpy as np
import pytest

import cfrom
from cfrom import HeatFlux, Temperature
from cfrom.reduction.closures.table import METHODS
from tests import helpers

STEADY = {"top": "insulated", "bottom": "insulated"}


def run(flow):
    return cfrom.simulate(flow, step=0.005, end=3, start=0.5, interval=0.05, scheme="imex")


def reduce(snapshots, method, rank=6, **options):
    flow = snapshots.model
    basis = cfrom.pod(flow, snapshots, rank=rank, **options)
    return cfrom.calibrate(cfrom.galerkin(flow, basis), snapshots, method)


@pytest.fixture(scope="module")
def scaled():
    return run(helpers.heated_box())


@pytest.fixture(scope="module")
def kelvin():
    return run(helpers.heated_box(25, 290))


def test_the_reduction_does_not_know_what_the_fields_are():
    texts = (f.read_text(encoding="utf-8") for f in helpers.ROOT.glob("cfrom/reduction/**/*.py"))
    assert re.findall("(?i)temperature|heat|nusselt|buoyan|therm(?!ore)", "".join(texts)) == []


@pytest.mark.parametrize(
    ("method", "center"), [*((method, None) for method in METHODS), ("cf-linear", False)]
)
def test_no_result_depends_on_the_unit_or_the_zero(scaled, kelvin, method, center):
    roms = [reduce(snapshots, method, center=center) for snapshots in (scaled, kelvin)]
    ours, theirs = (rom.predict() for rom in roms)
    assert theirs.coefficients == pytest.approx(ours.coefficients, abs=1e-5)
    assert theirs.errors(kelvin)[0] == pytest.approx(ours.errors(scaled)[0], abs=1e-5)
    assert theirs.expected_errors == pytest.approx(ours.expected_errors, rel=0.01)
    for name, values in ours.series.items():
        back = (theirs.series[name] - 290) / 25 if name.endswith(".T") else theirs.series[name]
        assert back == pytest.approx(values, abs=1e-4), name
    errors, floors = map(helpers.rms, ours.errors(scaled))
    size = np.linalg.norm(roms[0].basis.singular_values) / len(scaled) ** 0.5
    assert errors < (1.2 * floors if method == "auto" else 0.1 * size)


def test_with_enough_modes_galerkin_has_all_the_outputs(scaled):
    prediction = reduce(scaled, "galerkin", 20).predict()
    assert set(prediction.series) == set(scaled.series)
    for name, values in prediction.series.items():
        full = np.interp(prediction.times, scaled.series["time"], scaled.series[name])
        assert values == pytest.approx(full, abs=5e-3 * np.ptp(full)), name
    assert prediction.pressure[-1] == pytest.approx(scaled.pressure[-1], abs=1e-3)


def test_each_field_has_half_of_the_fluctuation(kelvin):
    flow, swings = kelvin.model, kelvin.values - np.mean(kelvin.values, axis=0)
    squares = np.sum(swings * (swings @ flow.mass), axis=0)
    (weight,) = cfrom.pod(flow, kelvin, rank=2).weights
    velocity, temperature = np.split(squares, [flow.points.size])
    assert weight * temperature.sum() == pytest.approx(velocity.sum(), rel=0.1)


def test_a_fluid_at_rest_has_a_rom_of_its_conduction():
    snapshots = run(helpers.heated_box(boundaries=helpers.WALLS, buoyancy=None))
    for method in ("auto", "leray"):
        last = reduce(snapshots, method).predict().values[-1]
        assert last == pytest.approx(snapshots.values[-1], abs=1e-3)


@pytest.mark.filterwarnings("ignore::cfrom.RomWarning")
def test_the_inflow_scales_no_temperature_and_no_flux():
    walls = {**STEADY, "left": Temperature(310), "right": Temperature(300), "bottom": HeatFlux(0.3)}

    def box(speed):
        lid = {**helpers.WALLS, "top": cfrom.Velocity([f"{speed}*sin(pi*x)^2", 0])}
        return helpers.heated_box(10, 300, boundaries=lid, thermal_boundaries=walls, source=None)

    flow, runs, truth = box(1), [run(box(0.8)), run(box(1.4))], run(box(1.2))
    rom = cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=16))
    prediction = rom.predict(initial=truth.values[0], inflow=1.2)
    assert prediction.values[-1] == pytest.approx(truth.values[-1], abs=0.05)
    assert prediction.series["bottom.nusselt"] == pytest.approx(1)


def test_runs_that_a_rom_cannot_stand_for_are_refused(scaled):
    basis = cfrom.pod(scaled.model, scaled, rank=3)
    with pytest.raises(cfrom.InputError, match="other coefficients"):
        cfrom.calibrate(cfrom.galerkin(helpers.heated_box(diffusivity=0.1), basis), scaled)
    walls = {**STEADY, "left": Temperature(1), "right": Temperature(0.2)}
    with pytest.raises(cfrom.InputError, match=r"boundary values are 0\.2 from"):
        cfrom.galerkin(helpers.heated_box(thermal_boundaries=walls), basis)


def test_a_flow_with_no_heat_has_its_probes_too(wake):
    series = reduce(wake.window(end=8.7), "auto", 8).predict(times=wake.times).series
    for name in ("back.p", "front.p"):
        full = np.interp(wake.times, wake.series["time"], wake.series[name])
        assert series[name] == pytest.approx(full, abs=0.005)
    assert {"back.u", "back.v"} < set(series)
