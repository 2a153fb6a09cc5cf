"""ROMs in time, at other parameters than those of their training."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cfrom
from cfrom.domain.given import GivenField
from cfrom.model.equation import full_model
from cfrom.reduction.rom.rom import reduced_model
from tests import helpers, parametric

INPUTS = {"a": 0.8, "b": "1 + 0.3*sin(4*t)", "c": 1.3}
INLETS = [
    {"nu": 0.045, "q": 1.1},
    {"j": "pump(t)"},
    {"j": cfrom.Table([0, 0.5, 1], [0.3, 0.15, 0.4])},
]
UNTRAINED_SWING = {"q": "1 + 0.2*cos(3*t)", "j": 0.2}


def test_a_rom_with_all_the_modes_is_the_full_model_at_any_parameters():
    """The viscosity, the diffusivity, the buoyancy and every kind of data have a parameter."""
    rom, point = parametric.everything_rom(), {"a": 0.8, "b": 1.2, "c": 1.3}
    full = parametric.run(rom.model, step=5e-4, **point)
    found = rom.predict(parameters=point, initial=full.values[0])
    assert found.values[:] == pytest.approx(full.values, abs=2e-4)
    assert found.pressure[-1] == pytest.approx(full.pressure[-1], abs=2e-4)
    for name, values in found.series.items():
        assert values[-1] == pytest.approx(full.series[name][-1], abs=5e-4), name


def test_the_data_at_any_parameters_are_those_that_the_mesh_gives():
    rom = reduced_model(parametric.everything_rom())
    other = full_model(parametric.everything().with_parameters({"a": 3, "b": -2, "c": 7}))
    times = np.array([0.3])
    readings = rom.data.readings(times, other.parameters.at(times))
    assert rom.data.at(times, readings) == pytest.approx(rom.data.of(other, times), abs=1e-8)


@pytest.mark.parametrize("point", [*INLETS, UNTRAINED_SWING])
def test_two_inlets_vary_apart(point):
    rom = parametric.two_inlets_rom()
    full = parametric.run(rom.model, **point)
    found = rom.predict(parameters=point)
    errors, floors = found.errors(full)
    usual = rom.predict().errors(full)[0]
    assert helpers.rms(errors) < min(3 * helpers.rms(floors), 0.15 * helpers.rms(usual))
    assert found.series["top.drag"][-1] == pytest.approx(full.series["top.drag"][-1], rel=0.03)
    assert found.warnings == [] and found.parameters == rom.model.parameters | point


@pytest.mark.parametrize("point", [*INLETS, UNTRAINED_SWING])
def test_the_expected_error_at_other_inlets(point):
    rom = parametric.two_inlets_rom()
    found = rom.predict(parameters=point)
    errors = found.errors(parametric.run(rom.model, **point))[0]
    assert 0.4 < helpers.rms(found.expected_errors) / helpers.rms(errors) < 4


def test_a_viscosity_that_changes_in_time():
    rom, text = parametric.two_inlets_rom(), "0.05 + 0.02*sin(6*t)"
    flow = rom.model.with_parameters({"j": 0.3})
    rom = cfrom.galerkin(flow, rom.basis, 5)
    found = rom.predict(parameters={"nu": text})
    slow, (thin, thick) = found.coefficients[0], (rom.operators(nu) for nu in (0.03, 0.07))

    def rates(t, a):
        share = 0.5 + 0.5 * np.sin(6 * t)
        b, matrix, tensor = ((1 - share) * x + share * y for x, y in zip(thin, thick, strict=True))
        return b + matrix @ a + tensor @ a @ a

    slow = solve_ivp(rates, (0, 1), slow, t_eval=found.times, rtol=1e-9, atol=1e-11).y.T
    assert found.coefficients == pytest.approx(slow, abs=1e-5)
    last = rom.predict(times=[1], start=1, initial=slow[-1], viscosity=0.05 + 0.02 * np.sin(6))
    assert found.series["top.drag"][-1] == pytest.approx(last.series["top.drag"][0], rel=1e-4)


def test_a_loaded_roms_prediction_does_no_work_on_the_mesh(tmp_path, monkeypatch):
    rom = parametric.everything_rom()
    cfrom.save(tmp_path / "rom.h5", rom)
    loaded, expected = cfrom.load(tmp_path / "rom.h5"), rom.predict(parameters=INPUTS).series
    for method in ("__call__", "history"):
        monkeypatch.setattr(GivenField, method, None)
    found = loaded.predict(parameters=INPUTS)
    for name, values in found.series.items():
        assert values == pytest.approx(expected[name], rel=1e-6, abs=1e-8)
    assert np.isfinite(found.expected_errors).all()
    monkeypatch.undo()
    with pytest.raises(cfrom.InputError, match="other parameters than the stored one"):
        cfrom.load(tmp_path / "rom.h5", rom.model.with_parameters({"a": 2}))


@pytest.mark.parametrize(
    ("point", "sentence"),
    [
        ({"q": 1.5}, "q is 1.5, and training had 0.7 to 1.3"),
        ({"j": "0.3 + 0.5*t"}, "j reaches 0.8, and training had 0.1"),
    ],
)
def test_it_warns_outside_the_trained_ranges(point, sentence):
    with pytest.warns(cfrom.RomWarning, match=sentence):
        parametric.two_inlets_rom().predict(parameters=point)


def test_it_warns_of_inlets_that_training_never_moved_apart():
    flow = parametric.two_inlets()
    rom = parametric.reduced(
        flow, [parametric.run(flow, q=q, j=q / 3) for q in (0.6, 1.2)], 3, "galerkin"
    )
    assert "shape" not in " ".join(rom.predict(parameters={"q": 0.9, "j": 0.3}).warnings)
    assert (
        "shape that training never saw" in rom.predict(parameters={"q": 0.6, "j": 0.4}).warnings[0]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"Q": 1}}, "Unknown parameter 'Q'. The choices are: nu, q, j"),
        ({"parameters": {"nu": "0.05 - t"}}, "viscosity must be positive"),
        ({"parameters": {"q": "1/t"}}, "q is not finite at t = 0"),
        ({"parameters": {"q": cfrom.Table([0, 0.5], [1, 1])}}, "parameter 'q' ends at 0.5"),
        ({"parameters": {"nu": 0.04}, "viscosity": 0.05}, "one of the two"),
        ({"parameters": [1]}, "must map names to values"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(cfrom.InputError, match=message):
        parametric.two_inlets_rom().predict(**options)


def test_a_batch_of_parameters():
    rom, points = parametric.two_inlets_rom(), [{"q": 0.8}, {"nu": 0.07, "j": "pump(t)"}]
    for member, point in zip(rom.predict_batch(parameters=points), points, strict=True):
        assert member.coefficients == pytest.approx(rom.predict(parameters=point).coefficients)


def pushed(forcing):
    mesh = cfrom.box_mesh([[0, 1]], [200])
    walls = helpers.everywhere(mesh, "no-slip")
    return cfrom.Burgers(
        mesh, viscosity=0.2, boundaries=walls, forcing=forcing, parameters={"c": 0.5}
    )


def test_a_force_that_does_not_separate_is_interpolated_with_a_stated_error():
    flow = pushed("exp(-((x - c)/0.1)^2)*(1 + t)")
    runs = [parametric.run(flow, c=c) for c in np.linspace(0.3, 0.7, 5)]
    rom = parametric.reduced(flow, runs, 6, "cf-linear")
    (sentence,) = rom.approximations
    assert float(sentence.split(" to ")[1].split()[0]) < 1e-5
    assert helpers.ratio(rom, parametric.run(flow, c=0.45), parameters={"c": 0.45}) < 2
    assert "its interpolation lacks" in " ".join(rom.predict(parameters={"c": 0.05}).warnings)


def test_a_force_that_can_not_be_interpolated_is_refused_with_the_cause():
    flow = pushed("x < c")
    runs = [parametric.run(flow, c=c) for c in (0.1, 0.9)]
    with pytest.raises(
        cfrom.InputError, match="The forcing is 'x < c', whose dependence on c can't"
    ):
        parametric.reduced(flow, runs, 2)
