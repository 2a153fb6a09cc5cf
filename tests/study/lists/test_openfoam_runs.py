"""Lists of runs that OpenFOAM itself has made."""

import shutil

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, openfoam_runs as runs, studies
from tests.openfoam_files import swing, turbulent_channel

QUIET = ("--set", "output.pictures=false", "output.frames=0")
COARSE = (4, 10, 8, 10)


def reduced(file, out, *changes):
    assert helpers.command("run", file, "--out", out, *QUIET, *changes) == 0
    summary = helpers.summary(out)
    tests = [run for run in summary["sweep"]["runs"] if run["role"] == "test"]
    return summary, tests


def gap(test, run, name):
    return abs(test["outputs"][name] - run["outputs"][name])


@pytest.fixture(scope="module")
def channels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("channels")
    rows = [["train", speed, height] for speed in (5, 9) for height in (1.2, 1.4, 1.6)]
    rows += [["test", 7, 1.5]]

    def solve(case, _, speed, height):
        studies.widening(case, speed, height, 10, COARSE)

    return studies.study(folder, ["U", "height"], rows, solve)


def test_a_steady_prediction_has_the_fields_the_forces_and_its_own_mesh(channels, tmp_path):
    summary, (run,) = reduced(channels, tmp_path / "out")
    ((test,),) = (rom["tests"] for rom in summary["roms"])
    assert test["fields"]["U"] < 0.005 and test["fields"]["p"] < 0.01 and test["warnings"] == []
    assert gap(test, run, "body.drag") < 0.01 * run["outputs"]["body.drag"]
    assert [one["warnings"] for one in summary["sweep"]["runs"]] == [[]] * 7
    (file,) = (tmp_path / "out/roms").glob("*.h5")
    assert helpers.command("predict", file, "--set", "U=7", "height=1.5", "--out", tmp_path) == 0
    grid = pyvista.PVDReader(tmp_path / "prediction.pvd").read()[0]
    true = cfrom.read_openfoam(channels.with_name("run-6"), native=True)
    assert grid.bounds[2] == pytest.approx(-1.5, abs=1e-5)
    velocity = true.model.velocity(true.values[0])
    assert helpers.rms(grid["U"][:, :2] - velocity) < 0.005 * helpers.rms(velocity)
    found = cfrom.load(file).predict(parameters={"U": 7, "height": 1.5})
    assert found.model.volumes == pytest.approx(true.model.volumes, rel=1e-4)
    assert found.errors(true)[0] == pytest.approx(test["error"], rel=1e-6)


@pytest.mark.slow
def test_runs_that_failed_stopped_early_or_separated_are_named(channels, tmp_path):
    file = shutil.copytree(channels.parent, tmp_path / "all") / "runs.csv"
    studies.widening(file.with_name("early"), 7, 1.2, 10, COARSE, end=12)
    studies.widening(file.with_name("stalled"), 7, 5, 4, COARSE)
    shutil.rmtree(max(file.with_name("run-0").glob("[1-9]*")))
    file.write_text(file.read_text() + "early,train,7,1.2\nstalled,train,7,5\n")
    summary, _ = reduced(file, tmp_path / "out")
    said = {run["source"]: " ".join(run["warnings"]) for run in summary["sweep"]["runs"]}
    assert "no results" in summary["sweep"]["runs"][0]["failure"]
    assert "did not converge" in said.pop("early") and "separates" in said.pop("stalled")
    assert not any(said.values())
    rom = cfrom.load(next((tmp_path / "out/roms").glob("*.h5")))
    for height, words in ((3, "separates"), (1.25, "did not converge")):
        assert words in " ".join(rom.predict(parameters={"U": 7, "height": height}).warnings)


def test_a_remeshed_run_is_mapped(channels, tmp_path):
    rows = [["train", speed] for speed in (5, 7, 9)]
    file = studies.study(
        tmp_path,
        ["U"],
        rows,
        lambda case, _, u: studies.widening(case, u, 1.4, 10, (4, 3 + u, 8, 10)),
    )
    summary, _ = reduced(file, tmp_path / "out")
    errors = [run["mapping_error"] for run in summary["sweep"]["runs"]]
    assert errors[1] is None and 0 < errors[0] < 0.02 and 0 < errors[2] < 0.02
    assert summary["roms"][0]["left_out"][1]["fields"]["U"] < 0.01


def pulsed(case, inflow, viscosity=0.02, scale=1):
    """A short laminar run in a duct, whose inlet has a parabola times the function `inflow`."""
    vertices = [(x, y, z) for z in (0, 0.1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))]
    patches = {
        "inlet": ("patch", [(0, 4, 7, 3)]),
        "outlet": ("patch", [(1, 2, 6, 5)]),
        "body": ("wall", [(0, 1, 5, 4), (3, 7, 6, 2)]),
        "ends": ("empty", [(0, 3, 2, 1), (4, 5, 6, 7)]),
    }
    runs.prepare(case, viscosity, step=0.02, end=8, interval=0.1, area=0.1 * scale)
    runs.block_mesh(case, vertices, "hex (0 1 2 3 4 5 6 7) (12 8 1) simpleGrading (1 1 1)", patches)
    rows = " ".join(f"({t:.2f} ({inflow(t)} 0 0))" for t in np.arange(0, 8.1, 0.02))
    runs.start(
        case, f"type uniformFixedValue; uniformValue table ({rows});", (1, 0, 0), "type slip;"
    )
    runs.call(case, "pimpleFoam")


@pytest.mark.slow
def test_an_inlet_is_tied_to_its_column_and_takes_a_new_signal(tmp_path):
    """The column is a flow rate in other units, and the test has other scales for its force."""
    pulsed(tmp_path / "a", lambda t: 1 + 0.3 * np.sin(0.3 * t**2))
    pulsed(tmp_path / "b", lambda t: 1 + 0.2 * np.sin(2 * t), scale=4)
    np.savetxt(
        tmp_path / "pump.csv", [(t, 60 + 12 * np.sin(2 * t)) for t in np.arange(0.1, 8.1, 0.02)]
    )
    rows = [["a", "train", "60 + 18*sin(0.3*t^2)"], ["b", "test", "pump.csv"]]
    file = studies.write_list(tmp_path / "runs.csv", ["source", "role", "Q"], rows)
    summary, (run,) = reduced(file, tmp_path / "out", "rom.ranks=[6]")
    assert "The velocity on 'inlet' follows Q, and is tied to that." in summary["fom"]["notices"]
    (test,) = summary["roms"][0]["tests"]
    assert (
        test["fields"]["U"] < 0.005
        and gap(test, run, "body.drag") < 0.02 * run["outputs"]["body.drag"]
    )
    _, drag, _ = runs.recorded(tmp_path / "b", 0.1)
    assert run["outputs"]["body.drag"] == pytest.approx(4 * drag.mean(), rel=0.02)
    found = cfrom.load(tmp_path / "out/roms/auto-r6.h5").predict(parameters={"Q": "50 + t"})
    assert found.series["inlet.flow_rate"] == pytest.approx(-(50 + found.times) / 60, rel=1e-3)
    # The same source on its own takes that parameter as a measured input.
    text = '[parameters]\nQ = "pump.csv"\n[model]\nequation = "finite-volume"\nviscosity = 0.02\n'
    text += '[boundaries]\ninlet = { velocity = "recorded" }\n[snapshots]\nsource = "b"\n'
    case = helpers.write_case(tmp_path, text + "[rom]\nranks = [2]\n")
    assert "follows Q" in " ".join(reduced_alone(case, tmp_path / "alone")["fom"]["notices"])


@pytest.mark.slow
def test_laminar_runs_may_go_through_the_elements(tmp_path):
    rows = [["train", 1], ["train", 1.5], ["train", 2]]
    file = studies.study(
        tmp_path, ["q"], rows, lambda case, _, q: pulsed(case, lambda t: q + 0.2 * np.sin(2 * t))
    )
    changes = "model.equation=navier-stokes", "rom.ranks=[4]", "snapshots.start=6"
    summary, _ = reduced(file, tmp_path / "out", *changes)
    assert summary["roms"][0]["fields"]["velocity"]["error"] < 0.01
    assert not any("No formula" in " ".join(run["warnings"]) for run in summary["sweep"]["runs"])


def reduced_alone(case, out):
    assert helpers.command("run", case, "--out", out, *QUIET) == 0
    return helpers.summary(out)


def test_two_speeds_give_the_pressure_between_them_at_any_level(tmp_path):
    """It is the square of the speed times a pattern, on top of the atmosphere's."""

    def write(case, _, speed):
        def flow(points, time):
            u, p = swing(points, time)
            return speed * u, 1e5 + speed**2 * p

        turbulent_channel(case.with_suffix(".new"), flow).rename(case)

    file = studies.study(tmp_path, ["U"], [["train", 1], ["train", 2], ["test", 1.5]], write)
    train, (test,) = cfrom.read_runs(file), cfrom.read_runs(file, "test")
    rom = cfrom.galerkin(train[0].model, cfrom.pod(train[0].model, train, rank=2))
    given = {"times": test.times, "initial": test.values[0], "parameters": {"U": 1.5}}
    found, true = rom.predict(**given).fields["p"][0], test.fields["p"][0]
    assert helpers.rms(found - true) < 0.005 * helpers.rms(true - 1e5)


@pytest.mark.slow
def test_a_viscosity_is_tied_to_a_reynolds_number(tmp_path):
    rows = [["train", 20], ["train", 40], ["train", 80], ["test", 55]]
    file = studies.study(
        tmp_path,
        ["Re"],
        rows,
        lambda case, _, re: pulsed(case, lambda t: 1 + 0.2 * np.sin(2 * t), 1 / re),
    )
    summary, _ = reduced(file, tmp_path / "out", "rom.ranks=[8]")
    assert "The viscosity follows 1/Re, and is tied to that." in summary["fom"]["notices"]
    assert summary["roms"][0]["tests"][0]["fields"]["U"] < 0.005
    rom = cfrom.load(tmp_path / "out/roms/auto-r8.h5")
    assert rom.predict(parameters={"Re": 25}).viscosity == pytest.approx(0.04)


@pytest.mark.validation
def test_a_turbulent_diffuser_from_sixteen_runs(tmp_path):
    summary, tests = reduced(studies.diffuser(tmp_path / "runs"), tmp_path / "out")
    for test, run in zip(summary["roms"][0]["tests"], tests, strict=True):
        drag, ratio = (
            gap(test, run, "body.drag") / run["outputs"]["body.drag"],
            test["expected_error"] / test["error"],
        )
        print(f"{test['fields']}, drag {drag:.5f}, expected over true {ratio:.2f}")
        assert test["fields"]["U"] < 0.002 and test["fields"]["p"] < 0.004 and drag < 0.004
        assert 1 / 3 < ratio < 3 and test["warnings"] == []


@pytest.mark.validation
@pytest.mark.parametrize(("name", "most"), [("yawed", 1.25), ("gusts", 2)])
def test_a_turbulent_wake_at_new_inputs(tmp_path, name, most):
    file = getattr(studies, name)(tmp_path / "runs")
    summary, tests = reduced(file, tmp_path / "out", "rom.ranks=[10, 20]")
    for low, high, run in zip(*(rom["tests"] for rom in summary["roms"]), tests, strict=True):
        drag, strouhal = (run["outputs"][f"body.{key}"] for key in ("drag", "strouhal"))
        gaps = [gap(low, run, f"body.{key}") for key in ("strouhal", "drag", "lift_amplitude")]
        shares = np.divide(gaps, [strouhal, drag, drag])
        print(low["error"] / low["floor"], low["error"], high["error"], shares)
        assert high["error"] < low["error"] < most * low["floor"]
        assert name == "gusts" or (shares < [0.01, 0.02, 0.05]).all()
