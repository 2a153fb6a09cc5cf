"""Where a prediction starts, and what it takes over from the runs beside it."""

import numpy as np
import pytest

import cfrom
from tests import helpers, parametric

CASE = """
[parameters]
a = 1

[model]
equation = "burgers"
mesh = { box = [0, 1], cells = 24 }
viscosity = 0.05
initial = "a^3*sin(pi*x)"

[boundaries]
left = "no-slip"
right = "no-slip"

[time]
step = 0.01
end = 1

[snapshots]
start = 0.2
interval = 0.05

[sweep]
train = { a = [0.5, 1] }
test = [{ a = 0.8 }]

[rom]
ranks = [4]
methods = ["galerkin"]

[output]
pictures = false
frames = 0
"""


@pytest.mark.parametrize(
    "initial", ["a^3*sin(pi*x)", "sin(pi*x)*exp(-20*(x - a/2)^2)", "sin(pi*x)*(x < 0.7*a)"]
)
def test_from_t_0_it_is_the_models_own_initial_field(initial):
    rom = parametric.started_rom(initial)
    full, ours = parametric.run(rom.model, a=0.8), rom.predict(parameters={"a": 0.8})
    assert ours.coefficients[0] == pytest.approx(rom.basis.project(full.values[:1])[0], abs=1e-4)


def test_a_later_start_is_a_guess_whose_error_is_expected_and_shown(tmp_path, capsys):
    assert helpers.command("run", helpers.write_case(tmp_path, CASE), "--out", tmp_path) == 0
    assert "predict's error" in capsys.readouterr().out
    (test,) = helpers.summary(tmp_path)["roms"][0]["tests"]
    rom = cfrom.load(tmp_path / "roms/galerkin-r4.h5")
    full = cfrom.simulate(rom.model.with_parameters({"a": 0.8}), step=0.01, end=1, start=0.2)
    ours = rom.predict(parameters={"a": 0.8})
    true = helpers.rms(ours.errors(full.window(every=5))[0])
    assert test["predict"]["error"] == pytest.approx(true, rel=1e-3) and true > 10 * test["error"]
    assert 0.5 < test["predict"]["expected_error"] / true < 5
    assert "the start at t = 0.2 is a guess" in " ".join(test["predict"]["warnings"])
    assert not rom.predict(parameters={"a": 1}).warnings


def test_a_runs_warning_reaches_the_predictions_beside_it(tmp_path):
    cfrom.save(tmp_path / "rom.h5", parametric.warned_rom())
    for rom in (parametric.warned_rom(), cfrom.load(tmp_path / "rom.h5")):
        said = [rom.predict(parameters={"a": a}).warnings for a in np.arange(0.6, 1.5, 0.2)]
        assert said[:2] == [[], []]
        assert said[3:] == [["The training run at a = 1.5 has a warning: It wobbles."]] * 2
