"""ROMs of runs whose viscosity, diffusivity, buoyancy and reference change in time."""

import functools

import pytest

import cfrom
from cfrom.model.dataset import Dataset
from cfrom.reduction.closures.fitting.training import Training
from cfrom.reduction.closures.table import METHODS
from cfrom.reduction.rom.rom import reduced_model
from tests import helpers, parametric

MOVING = {"a": "1 + 0.4*sin(5*t)", "b": "1 - 0.4*t", "c": "1 + 0.3*cos(3*t)"}
COURSES = ("0.05 + 0.02*sin(7*t)", "0.05 + 0.02*cos(4*t)", "0.03 + 0.04*t")


def run(flow, step=0.01, start=0, **parameters):
    options = {"step": step, "start": start, "end": 1, "interval": 0.025, "solver": "scipy"}
    return cfrom.simulate(flow.with_parameters(parameters), **options, progress=False)


@functools.cache
def channel():
    flow = parametric.two_inlets().with_parameters({"j": 0.3})
    runs = [run(flow, 0.005, nu=course) for course in COURSES]
    return flow, runs, cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=12), 6)


@functools.cache
def heated():
    flow = parametric.everything()
    other = {"a": "1.3 - 0.7*t", "b": "1 + 0.4*sin(9*t)", "c": "0.7 + 0.6*t^2"}
    runs = [run(flow, 1e-3, **point) for point in (MOVING, other, {"a": 0.6, "c": 1.3})]
    return flow, runs, cfrom.galerkin(flow, cfrom.pod(flow, runs))


@pytest.mark.slow
@pytest.mark.parametrize("trained", ["constant", "moving"])
def test_a_rom_with_all_the_modes_is_the_full_model(tmp_path, trained):
    _, (full, *_), rom = heated()
    cfrom.save(tmp_path / "rom.h5", rom if trained == "moving" else parametric.everything_rom())
    found = cfrom.load(tmp_path / "rom.h5").predict(
        times=full.times, parameters=MOVING, initial=full.values[0]
    )
    assert found.values[:] == pytest.approx(full.values, abs=2e-4)
    assert found.pressure[-1] == pytest.approx(full.pressure[-1], abs=2e-4)
    for name, values in found.series.items():
        assert values[-1] == pytest.approx(full.series[name][-1], abs=5e-4), name


@pytest.mark.slow
def test_the_stress_closes_the_rates_and_the_outputs_of_fewer_modes():
    flow, runs, whole = heated()
    rom = reduced_model(cfrom.galerkin(flow, whole.basis, 3))
    few, every = (
        Training(one, reduced_model(whole).space, Dataset.of(runs, flow), str(whole.rank))
        for one in (rom, reduced_model(whole))
    )
    assert few.velocities == pytest.approx(every.velocities[:, :3], abs=1e-6)
    exact = reduced_model(whole).outputs(every.z)
    assert rom.outputs(few.z) + few.output_stress == pytest.approx(exact, abs=1e-6)
    a = every.z[:41, every.inputs :]
    slopes = (a[:-4] - 8 * a[1:-3] + 8 * a[3:-1] - a[4:]) / 0.3
    assert few.velocities[14:39] == pytest.approx(slopes[12:, :3], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("nu", ["0.05 + 0.015*cos(5*t)", 0.06])
def test_an_unseen_course_of_the_viscosity(nu):
    flow, runs, galerkin = channel()
    rom, full = cfrom.calibrate(galerkin, runs), run(flow, 0.005, nu=nu)
    found = rom.predict(parameters={"nu": nu})
    errors, floors = found.errors(full)
    assert helpers.rms(errors) < 2 * helpers.rms(floors) and found.warnings == []
    assert helpers.rms(errors) < 0.3 * helpers.rms(rom.predict().errors(full)[0])
    assert found.series["top.drag"][-1] == pytest.approx(full.series["top.drag"][-1], rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore::cfrom.RomWarning")
def test_a_given_viscosity_is_that_of_the_parameter(method):
    _, runs, galerkin = channel()
    rom = cfrom.calibrate(galerkin, runs, method)
    ours, theirs = rom.predict(viscosity=0.04), rom.predict(parameters={"nu": 0.04})
    assert ours.series["top.drag"] == pytest.approx(theirs.series["top.drag"], rel=1e-6)


def test_its_operators_are_those_of_the_galerkin_projection():
    flow, _, rom = channel()
    modes = rom.basis.modes[:, :6].T
    gap = rom.operators(0.07)[1] - rom.operators(0.03)[1]
    assert gap == pytest.approx(-0.04 * modes @ (flow.stiffness @ modes.T), abs=1e-9)


@pytest.mark.parametrize("given", [{"viscosity": 0.09}, {"end": 1.5}])
def test_it_warns_past_the_trained_viscosities(given):
    mesh = cfrom.box_mesh([[0, 1]], [32])
    walls = helpers.everywhere(mesh, "no-slip")
    flow = cfrom.Burgers(mesh, viscosity="0.03 + 0.04*t", boundaries=walls, initial="sin(pi*x)")
    rom = parametric.reduced(flow, [run(flow, 0.005)], 4, "galerkin")
    assert rom.predict().warnings == []
    with pytest.warns(cfrom.RomWarning, match="viscosity .* 0.09, and training had 0.03 to 0.07"):
        rom.predict(**given)


def test_a_viscosity_that_has_settled_before_the_snapshots():
    flow = channel()[0].with_parameters({"nu": cfrom.Table([0, 0.2, 1], [0.2, 0.05, 0.05])})
    full = run(flow, 0.005, start=0.3)
    found = parametric.reduced(flow, [full], 4, "cf-linear").predict()
    errors, floors = found.errors(full)
    assert found.viscosity == pytest.approx(0.05) and found.warnings == []
    assert helpers.rms(errors) < 3 * helpers.rms(floors)


def test_a_basis_of_constant_viscosities_can_not_learn_from_one_that_changes():
    flow, runs, _ = channel()
    rom = cfrom.galerkin(flow, cfrom.pod(flow, run(flow, 0.025), rank=4))
    with pytest.raises(cfrom.InputError, match="viscosity of these snapshots changes in time"):
        cfrom.calibrate(rom, runs)
