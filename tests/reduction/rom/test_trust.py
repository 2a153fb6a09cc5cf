"""The error estimate, and the warnings that follow from it."""

import re
import warnings

import numpy as np
import pytest

import cfrom
from tests import equations, helpers, parametric
from tests.helpers import rms

EXPANSION = """\
[model]
equation = "navier-stokes"
mesh = { box = [[0, 8], [0, 1]], cells = [32, 6] }
viscosity = 0.003

[boundaries]
left = { velocity = ["16*(y - 0.5)*(1 - y)*(y > 0.5)", 0] }
right = "outflow"
top = "no-slip"
bottom = "no-slip"

[time]
step = 0.1
end = 24

[snapshots]
interval = 0.2

[rom]
ranks = [4, 8]
methods = ["galerkin", "auto"]
train = [0, 8]

[output]
frames = 0
pictures = false
"""


def wake_rom(wake, rank, method):
    training = wake.window(8, 8.7)
    plain = cfrom.galerkin(wake.model, cfrom.pod(wake.model, training, rank=rank))
    return cfrom.calibrate(plain, training, method)


@pytest.mark.parametrize("method", ["galerkin", "cf-linear", "auto"])
@pytest.mark.parametrize("rank", [4, 8])
def test_the_wakes_error_is_expected_within_a_factor_of_3(wake, rank, method):
    test = wake.window(8.71)
    prediction = wake_rom(wake, rank, method).predict(times=test.times)
    assert 1 / 3 < rms(prediction.expected_errors) / rms(prediction.errors(test)[0]) < 3


@pytest.mark.parametrize("rank", [4, 8])
def test_a_good_rom_of_the_wake_does_not_warn(wake, rank):
    with warnings.catch_warnings(action="error", category=cfrom.RomWarning):
        assert wake_rom(wake, rank, "auto").predict(11).warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["galerkin", "cf-linear", "auto"])
def test_a_slow_viscous_flow_raises_no_false_alarm(method):
    """Its residual is damped long before the flow has moved far."""
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [10, 10], "quad")
    walls = dict.fromkeys(["left", "right", "bottom"], "no-slip")
    lid = cfrom.Velocity(["1 - (2*x - 1)^8", 0])
    flow = cfrom.NavierStokes(mesh, viscosity=0.002, boundaries={**walls, "top": lid})
    run = cfrom.simulate(flow, step=0.125, start=1, end=40, interval=0.25)
    training = run.window(every=2)
    plain = cfrom.galerkin(flow, cfrom.pod(flow, training, rank=8))
    prediction = cfrom.calibrate(plain, training, method).predict(times=run.times)
    assert 1 / 3 < rms(prediction.expected_errors) / rms(prediction.errors(run)[0]) < 3
    assert prediction.warnings == []


@pytest.mark.parametrize("rank", [2, 3])
def test_a_wave_that_only_fades_is_trusted_past_its_training(rank):
    data = equations.fading_wave()
    prediction = parametric.reduced(data.model, data.window(end=3), rank).predict(times=data.times)
    assert 1 / 3 < rms(prediction.expected_errors) / rms(prediction.errors(data)[0]) < 3
    assert prediction.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cf-linear", "auto"])
def test_the_estimate_forgets_a_sudden_start(method):
    """The training starts gently, and the test with its inflow at the mean at once."""
    flow, options = parametric.two_inlets(), {"step": 0.01, "interval": 0.08, "scheme": "imex"}
    inflows = "(1 - exp(-t))*(1 + 0.3*sin(2.3*t) + 0.2*sin(0.9*t))", "1 + 0.2*sin(1.5*t)"
    train, test = (
        cfrom.simulate(flow.with_parameters({"q": q}), end=12, **options) for q in inflows
    )
    rom = parametric.reduced(train.model, train, 8, method)
    prediction = rom.predict(parameters=test.model.parameters)
    errors, expected = prediction.errors(test)[0], prediction.expected_errors
    for rows in (slice(None), slice(len(errors) // 2, None)):
        assert 1 / 3 < rms(expected[rows]) / rms(errors[rows]) < 3


def test_a_flow_that_only_follows_its_inflow_has_no_warning():
    """Between walls that slip, the whole fluid moves as the inflow does."""
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [4, 2])
    sides = {"left": cfrom.Velocity(["q", 0]), "right": "outflow", "top": "slip", "bottom": "slip"}
    given = {"initial": [1, 0], "parameters": {"q": "1 + 0.3*sin(7*t)"}}
    run = parametric.run(flow := cfrom.NavierStokes(mesh, viscosity=0.1, boundaries=sides, **given))
    prediction = parametric.reduced(flow, run, 1).predict(parameters={"q": "1 + 0.2*sin(4*t)"})
    assert prediction.warnings == [] and prediction.expected_errors.max() < 1e-6


def test_the_estimate_sees_the_flow_leave_the_modes():
    """Two oscillators are in the data. A third is fed only when the first is stronger than then."""
    linear = np.zeros((5, 5))
    linear[:4, :4], linear[4, 4] = np.kron(np.diag([1, 2]), [[0, -1], [1, 0]]), -1

    def feed(u, v):
        return np.array([0, 0, 0, 0, u[:2] @ v[:2] - 4 * u[2:4] @ v[2:4]])

    def circles(radius):
        times = np.linspace(0, 20, 201)
        waves = [radius * np.exp(1j * times), 0.5 * np.exp(2j * times)]
        third = (radius**2 - 1) * (1 - np.exp(-times))
        values = [part for wave in waves for part in (wave.real, wave.imag)]
        return cfrom.Snapshots(model, times, np.transpose([*values, third]))

    model = cfrom.Equation(np.eye(5), linear=linear, nonlinear=feed)
    rom, test = cfrom.galerkin(model, cfrom.pod(model, circles(1), rank=4)), circles(1.2)
    prediction = rom.predict(times=test.times, initial=test.values[0])
    assert rms(rom.predict().expected_errors) < 1e-4
    assert 1 / 3 < rms(prediction.expected_errors) / rms(prediction.errors(test)[0]) < 3
    assert "expected error is large" in prediction.warnings[0]


def test_the_estimate_calls_nothing_of_the_full_model():
    calls = []

    def counted(u, v):
        calls.append(1)
        return model.nonlinear(u, v)

    data = helpers.lorenz_96(end=25)
    model = data.model
    watched = cfrom.Equation(model.mass, linear=model.linear, nonlinear=counted)
    rom = cfrom.galerkin(
        watched, cfrom.pod(watched, cfrom.Snapshots(watched, data.times, data.values)), 6
    )
    before = len(calls)
    assert rom.predict(21).expected_errors.min() > 0 and len(calls) == before > 0


@pytest.mark.slow
def test_a_chaotic_rom_says_how_long_its_path_holds(chaotic):
    rom, test = chaotic
    with pytest.warns(cfrom.RomWarning, match="chaotic") as caught:
        rom.predict(170)
    said = " ".join(str(warning.message) for warning in caught)
    horizon = float(re.search(r"for about ([\d.]+) time units", said)[1])
    truth, starts = rom.basis.project(test.values), np.arange(0, 6000, 60)
    leads = np.rint(np.array([1 / 3, 3]) * horizon / 0.05).astype(int)
    runs = rom.predict_batch(times=0.05 * leads, start=0, initials=truth[starts])
    gaps = np.array([run.coefficients for run in runs]) - truth[starts[:, None] + leads]
    early, late = np.sqrt(np.mean(np.sum(gaps**2, axis=2), axis=0) / truth.var(0).sum())
    assert early < 0.7 < late
    assert "chaotic" not in " ".join(rom.predict(times=[horizon / 3], start=0).warnings)


def test_a_flow_that_outgrows_its_training_warns_everywhere(tmp_path, capsys):
    assert helpers.command("run", helpers.write_case(tmp_path, EXPANSION), "--out", tmp_path) == 0
    terminal, report = capsys.readouterr().err, (tmp_path / "report.html").read_text()
    for rom in helpers.summary(tmp_path)["roms"]:
        (sentence,) = (line for line in rom["warnings"] if "still developing" in line)
        assert sentence in terminal and sentence in report
        assert 1 / 3 < rom["expected_error"] / rom["test_error"] < 3
    stored, out = tmp_path / "roms/auto-r4.h5", tmp_path / "later"
    for end, warned in ((7, False), (20, True)):
        assert helpers.command("predict", stored, "--end", end, "--out", out, "--frames", 0) == 0
        assert ("still developing" in capsys.readouterr().err) == warned
        assert ("still developing" in (out / "prediction.json").read_text()) == warned
