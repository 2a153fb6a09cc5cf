import csv
import json

import numpy as np
import pytest

import cfrom
from cfrom.study import source as running
from tests import helpers
from tests.parametric import STEADY_CASE

GREEDY = "sweep={ranges={nu=[0.03, 0.09], q=[0.6, 1.4]}, runs=6, test=[{nu=0.04, q=1.1}]}"
IN_TIME = [
    "time={step=0.02, end=1, scheme='imex'}",
    "snapshots.interval=0.1",
    "rom.methods=[cf-linear]",
]


def run(folder, *changes, text=STEADY_CASE):
    sets = ["--set", *changes] if changes else []
    return helpers.command("run", helpers.write_case(folder, text), "--out", folder / "out", *sets)


def test_a_steady_sweep_with_its_report_and_its_prediction(tmp_path, capsys):
    assert run(tmp_path, "output={frames=0}", "nu=0.06") == 0
    out = tmp_path / "out"
    summary = helpers.summary(out)
    (rom,), runs = summary["roms"], summary["sweep"]["runs"]
    assert [run["role"] for run in runs] == ["train"] * 6 + ["test"]
    assert rom["test_floor"] <= rom["test_error"] < 1e-4 and rom["warnings"] == []
    assert 0.1 < rom["expected_error"] / rom["test_error"] < 10
    drag = runs[-1]["outputs"]["bottom.drag"]
    assert cfrom.load(out / runs[-1]["file"]).series["bottom.drag"][0] == drag
    assert rom["tests"][0]["outputs"]["bottom.drag"] == pytest.approx(drag, rel=1e-3)
    assert summary["fom"]["parameters"] == {"nu": 0.04, "q": 1.1}
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert float(rows[-1]["bottom.drag"]) == drag and rows[0]["nu"] == "0.03"
    assert (out / "sweep.png").is_file() and "against the parameters" in (
        out / "report.html"
    ).read_text()
    model, ahead = out / "roms/auto-r5.h5", tmp_path / "ahead"
    assert helpers.command("predict", model, "--set", "nu=0.04", "q=1.1", "--out", ahead) == 0
    found = json.loads((ahead / "prediction.json").read_text())
    assert found["forces"]["bottom"]["drag"] == pytest.approx(drag, rel=1e-3)
    assert helpers.command("predict", model, "--set", "q=2", "--out", ahead) == 0
    assert "q is 2, and training had 0.6 to 1.4" in capsys.readouterr().err
    assert json.loads((ahead / "prediction.json").read_text())["parameters"] == {"nu": 0.06, "q": 2}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [[GREEDY], [GREEDY, *IN_TIME]], ids=["steady", "in time"])
def test_a_greedy_sweep_that_was_stopped_goes_on(tmp_path, monkeypatch, changes):
    solve, calls = running._solve, []

    def stopping(*arguments, **options):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return solve(*arguments, **options)

    monkeypatch.setattr(running, "_solve", stopping)
    assert run(tmp_path, *changes) == 130
    before = {file: cfrom.load(file).run["seconds"] for file in tmp_path.glob("out/runs/*.h5")}
    assert run(tmp_path, *changes) == 0
    summary = helpers.summary(tmp_path / "out")
    runs = summary["sweep"]["runs"]
    assert len(before) == 4 and len([*tmp_path.glob("out/runs/*.h5")]) == len(runs) == 7
    assert {tmp_path / "out" / run["file"]: run["seconds"] for run in runs[:4]} == before
    assert all(0 < run["expected_share"] <= 1 for run in runs[2:6])
    assert summary["roms"][0]["test_error"] < 3 * summary["roms"][0]["test_floor"]


@pytest.mark.slow
def test_a_failed_run_is_reported_and_the_others_count(tmp_path, capsys):
    assert run(tmp_path, *IN_TIME, "sweep.train={q=[0.6, 1.4, 300]}", "sweep.test=[{q=1}]") == 0
    summary = helpers.summary(tmp_path / "out")
    assert [bool(run["failure"]) for run in summary["sweep"]["runs"]] == [False, False, True, False]
    assert summary["roms"][0]["test_error"] < 3 * summary["roms"][0]["test_floor"]
    assert "Warning: The run at q = 300: It failed" in capsys.readouterr().err
    assert "q = 300: It failed" in (tmp_path / "out/report.html").read_text()
    assert run(tmp_path, *IN_TIME, "sweep.train={q=[300, 400]}") == 1
    assert "All 2 training runs failed" in capsys.readouterr().err


def test_the_greedy_choice_keeps_away_from_runs_that_fail(capsys):
    mesh = cfrom.box_mesh([[0, 1]], [40])
    ends = {"left": "no-slip", "right": "outflow"}
    flow = cfrom.Burgers(mesh, viscosity=1, boundaries=ends, forcing="f", parameters={"f": 1})
    runs = cfrom.greedy_runs(flow, {"f": (-12, 30)}, runs=8)
    assert "The run at f = -12 failed" in capsys.readouterr().err and len(runs) >= 6


def test_inputs_as_formulas_and_files(tmp_path):
    (tmp_path / "pump.csv").write_text("t;q\n0;1\n0,5;1,3\n1;0,9\n")
    sweep = "sweep={train=[{q='1 + 0.4*sin(5*t)'}, {q='1 - 0.3*t'}], test=[{q='pump.csv'}]}"
    assert run(tmp_path, *IN_TIME, sweep) == 0
    (rom,), ahead = helpers.summary(tmp_path / "out")["roms"], tmp_path / "ahead"
    assert rom["test_error"] < 3 * rom["test_floor"]
    model, table = tmp_path / "out/roms/cf-linear-r5.h5", f"q={tmp_path / 'pump.csv'}"
    assert helpers.command("predict", model, "--set", table, "--out", ahead, "--frames", 0) == 0
    ours, theirs = (
        np.genfromtxt(file, delimiter=",", names=True)["middleu"]
        for file in (ahead / "prediction.csv", model.with_suffix(".csv"))
    )
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_a_rank_that_the_runs_turn_out_to_lack(tmp_path):
    """Runs of one Reynolds number are multiples of each other."""
    points = "[{nu=0.03, q=0.6}, {nu=0.06, q=1.2}, {nu=0.05, q=0.5}]"
    assert run(tmp_path, f"sweep={{train={points}}}", "rom.ranks=[3]") == 0
    (rom,) = helpers.summary(tmp_path / "out")["roms"]
    assert rom["rank"] == 2 and "only 2 modes" in rom["warnings"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sweep.ranges={nu=[1, 2]}", "either train, or ranges with runs"),
        ("sweep={ranges={nu=[1, 2]}}", "ranges and runs go together"),
        ("sweep={ranges={nu=[2, 1]}, runs=6}", "The range of nu must be two numbers"),
        ("sweep.train={nuu=[1, 2]}", "Did you mean 'nu'"),
        ("sweep.train={nu=[0.1, -1]}", "at nu = -1: viscosity 'nu' must be positive"),
        ("sweep.train={nu=[]}", "sweep.train.nu"),
        (f"sweep.train={{nu={[*range(1, 51)]}, q={[*range(50)]}}}", "limit is 500"),
        ("sweep.test=[{q=0.6, nu=0.05}]", "a training run, and no test"),
        ("model.viscosity=0.1", "changes the parameter nu, and no formula uses it"),
        ("model.viscosity=mu", "model.viscosity must be a number or a formula"),
        ("model.viscosity=nu*(1 + x)", "changes in space"),
        ("parameters.q=gone.csv", "gone.csv: There is no such file"),
        ("sweep.train={q=[1, '1 + t']}", "A steady flow has one time"),
        ("rom.ranks=[7]", "above what 6 training snapshot"),
        ("rom.methods=[leray]", "no method leray"),
        ("model.forcing=['sin(900*q*x*y)', 0]", "can't be separated from space"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, capsys, change, message):
    assert run(tmp_path, "model.refine=1", change) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_sweep_over_courses_of_the_viscosity(tmp_path, capsys):
    (tmp_path / "warming.csv").write_text("t,nu\n0,0.08\n0.4,0.04\n1,0.03\n")
    courses = "sweep={train={nu=['warming.csv', '0.03 + 0.05*t', 0.05]}, test={nu=['0.06 - t/50']}}"
    assert run(tmp_path, *IN_TIME, courses) == 2
    assert "at nu = warming.csv: viscosity is 'nu', which changes" in capsys.readouterr().err
    assert run(tmp_path, *IN_TIME, courses, "time.scheme=bdf2") == 0
    (rom,) = helpers.summary(tmp_path / "out")["roms"]
    assert rom["test_error"] < 3 * rom["test_floor"]


@pytest.mark.usefixtures("petsc")
@pytest.mark.parametrize("changes", [[], [GREEDY], IN_TIME], ids=["grid", "greedy", "in time"])
def test_two_processes(tmp_path, changes):
    arguments = ["run", helpers.write_case(tmp_path, STEADY_CASE), "--set", "q=1", *changes]
    done = helpers.python("-m", "cfrom", *arguments, "--out", tmp_path / "two", processes=2)
    assert done.returncode == 0, done.stderr
    assert helpers.command(*arguments, "--out", tmp_path / "one") == 0
    (one,), (two,) = (helpers.summary(tmp_path / name)["roms"] for name in ("one", "two"))
    assert two["tests"][0]["outputs"] == pytest.approx(one["tests"][0]["outputs"], abs=1e-3)
    assert two["test_error"] < 3 * two["test_floor"]
    assert cfrom.load(tmp_path / f"two/roms/{two['name']}.h5").predict().warnings == []
