"""A case with a shape, from the command line."""

import json

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, shapes

QUIET = "output.pictures=false"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    case = helpers.write_case(folder, shapes.CASE)
    assert helpers.command("run", case, "--out", folder / "out", "--set", QUIET) == 0
    return folder


def test_a_greedy_sweep_predicts_its_test_and_shows_it_on_its_mesh(swept):
    summary = helpers.summary(swept / "out")
    (test,), full = summary["roms"][0]["tests"], summary["sweep"]["runs"][-1]["outputs"]
    assert test["outputs"]["bottom.drag"] == pytest.approx(full["bottom.drag"], 3e-4)
    assert 1 / 3 < test["expected_error"] / test["error"] < 3
    given = ("predict", swept / "out/roms/auto-r6.h5", "--set", "h=0.17", "--out", swept / "p")
    assert helpers.command(*given) == 0
    for name, height in (("out/full", 0.22), ("out/roms/auto-r6", 0.22), ("p/prediction", 0.17)):
        points = pyvista.read(swept / name / "00000.vtu").points
        assert points[np.abs(points[:, 0] - 1) < 0.05, 1].min() == pytest.approx(height, 1e-6)


def test_a_stored_run_has_its_shape_and_is_reused(swept, capsys):
    file = swept / "out" / helpers.summary(swept / "out")["sweep"]["runs"][-1]["file"]
    flow, stamp = cfrom.load(file).model, file.stat().st_ino
    assert flow.mesh.measure() == pytest.approx(2 - 0.22)
    assert flow.with_parameters({"h": 0.1}).mesh.measure() == pytest.approx(2 - 0.1)
    cfrom.solve_steady(flow, file=file)
    assert "Reusing" in capsys.readouterr().err and file.stat().st_ino == stamp
    with pytest.raises(cfrom.InputError, match="another mesh"):
        cfrom.load(file, flow.with_parameters({"h": 0.1}))


def test_a_list_of_such_runs_keeps_their_equation(swept):
    rows = [
        f"out/{run['file']},{run['role']},{run['parameters']['h']},{run['parameters']['nu']}"
        for run in helpers.summary(swept / "out")["sweep"]["runs"]
    ]
    (file := swept / "runs.csv").write_text(
        "\n".join(["source,role,h,nu", *rows]), encoding="utf-8"
    )
    assert (
        helpers.command("run", file, "--out", swept / "list", "--set", QUIET, "rom.ranks=[6]") == 0
    )
    ours, theirs = (
        helpers.summary(swept / name)["roms"][0]["tests"][0] for name in ("list", "out")
    )
    assert ours["outputs"]["bottom.drag"] == pytest.approx(theirs["outputs"]["bottom.drag"], 1e-4)


def test_the_mesh_command_lists_and_draws_the_extreme_shapes(tmp_path, capsys):
    case, picture = helpers.write_case(tmp_path, shapes.CASE), tmp_path / "shapes.png"
    assert helpers.command("mesh", case, "--json", "--picture", picture) == 0
    usual, raised = json.loads(capsys.readouterr().out)["shapes"]
    assert (usual["measure"], raised["measure"]) == pytest.approx((2, 1.7))
    assert raised["parameters"] == {"h": 0.3} and 0 < raised["worst_cell"]["kept"] < 0.9
    assert picture.stat().st_size > 10_000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0, 0.3]", "[0, 1.2]", "h = 1.2 turns"),
        ("[1, 0.6]", "[1, 0.2]", "h = 0.3 has no fluid at a probe"),
        ("h*sin(pi*x/2)^2", "h*x", "h = 0.3 moves 'bottom' and 'right' apart by 0.6"),
    ],
    ids=["fold", "probe", "apart"],
)
def test_a_bad_range_is_refused_before_any_run(tmp_path, capsys, old, new, message):
    case = helpers.write_case(tmp_path, shapes.CASE.replace(old, new))
    for arguments in (("run", case, "--out", tmp_path / "out"), ("mesh", case, "--json")):
        assert helpers.command(*arguments) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "out/runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("steady", [True, False], ids=["steady", "in time"])
def test_several_processes_match_one(petsc, tmp_path, steady):
    case, found = helpers.write_case(tmp_path, shapes.CASE.split("[sweep]")[0]), []
    changes = [
        "sweep.train={h=[0, 0.1, 0.2, 0.3]}",
        "sweep.test={h=[0.24]}",
        "rom.ranks=[3]",
        QUIET,
    ]
    changes += [] if steady else ["time={step=0.05, end=1}", "rom.methods=[cf-linear]"]
    for count in (1, 2):
        given = ("run", case, "--out", out := tmp_path / str(count), "--set", *changes)
        done = helpers.python("-m", "cfrom", *given, processes=count, timeout=600)
        assert done.returncode == 0, done.stderr
        (test,) = helpers.summary(out)["roms"][0]["tests"]
        found.append([test["error"], test["outputs"]["bottom.drag"]])
    assert found[1] == pytest.approx(found[0], 1e-4)


@pytest.mark.slow
def test_a_run_that_is_spread_over_processes_goes_on_with_one(petsc, tmp_path):
    case = helpers.write_case(tmp_path, shapes.CASE.split("[sweep]")[0])

    def run(name, end, count):
        changes = ["h=0.25", f"time={{step=0.05, end={end}}}", "snapshots.interval=0.1", QUIET]
        given = ("run", case, "--solver", "krylov", "--out", tmp_path / name, "--set", *changes)
        done = helpers.python("-m", "cfrom", *given, processes=count, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stderr, cfrom.load(tmp_path / name / "snapshots.h5")

    assert "on 3 processes" in run("split", 0.5, 3)[0]
    (said, resumed), (_, whole) = run("split", 1, 1), run("whole", 1, 1)
    assert "Resuming" in said and np.allclose(resumed.values[:], whole.values[:], 0, 1e-7)


@pytest.mark.slow
def test_the_greedy_choice_in_time(tmp_path):
    changes = ["time={step=0.02, end=1}", "sweep.runs=5", "rom.methods=[cf-linear]", QUIET]
    case = helpers.write_case(tmp_path, shapes.CASE)
    assert helpers.command("run", case, "--out", tmp_path / "out", "--set", *changes) == 0
    (test,) = helpers.summary(tmp_path / "out")["roms"][0]["tests"]
    assert test["error"] < 2 * test["floor"]


def test_a_closed_regions_pressure_is_scored_on_its_own_shape(tmp_path):
    text = shapes.CASE.replace('{ velocity = ["4*y*(1 - y)", 0] }', '{ periodic = "right" }')
    text = text.replace('right = "outflow"\n', "").replace("[shape]", "forcing = [0.4, 0]\n[shape]")
    case, on_a_run = helpers.write_case(tmp_path, text), "sweep.test=[{h = 0.3, nu = 0.08}]"
    given = "--set", QUIET, "--set", on_a_run, "--set", "sweep.runs=3", "--set", "rom.ranks=[3]"
    assert helpers.command("run", case, "--out", tmp_path / "out", *given) == 0
    errors = helpers.summary(tmp_path / "out")["roms"][0]["fields"]["pressure"]
    assert errors["test_error"] < 1e-4
