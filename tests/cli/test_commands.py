import json

import numpy as np
import pytest
from PIL import Image

import cfrom
from cfrom.io.locks import locked
from cfrom.study.case import load_case
from tests import helpers
from tests.helpers import command


def test_the_burgers_study(tmp_path, capsys):
    assert command("run", "burgers", "--out", tmp_path) == 0
    roms = {
        (r["method"], r["rank"], r["stress_rank"]): r for r in helpers.summary(tmp_path)["roms"]
    }
    assert len(roms) == 18
    assert roms["galerkin", 10, None]["error"] == pytest.approx(0.1589, abs=5e-5)
    assert roms["cf-linear", 6, "2r"]["error"] == pytest.approx(0.0960, abs=5e-5)
    assert roms["cf-linear", 6, "d"]["floor"] == pytest.approx(0.0867, abs=5e-5)
    assert roms["cf-linear", 6, "d"]["test_error"] is None
    assert "0.2208" in capsys.readouterr().out
    for name in ("flow", "errors", "spectrum"):
        assert np.asarray(Image.open(tmp_path / f"{name}.png")).std() > 10
    assert sum(file.stat().st_size for file in tmp_path.rglob("*")) < 20e6


def test_scores_cover_the_right_snapshots(tmp_path):
    overrides = ("rom.train=[0.2, 0.8]", "rom.train_every=2")
    assert command("run", helpers.write_case(tmp_path), "--out", tmp_path, "--set", *overrides) == 0
    snapshots = cfrom.load(tmp_path / "snapshots.h5").window(0.2)
    prediction = cfrom.load(tmp_path / "roms/cf-linear-r3.h5").predict_batch(
        times=snapshots.times, viscosities=[0.02]
    )[0]
    errors = np.array(
        [snapshots.model.error(gap, 0) for gap in prediction.values[:] - snapshots.values[:]]
    )
    trained, entry = np.arange(0, 16, 2), helpers.summary(tmp_path)["roms"][1]
    assert entry["error"] == pytest.approx(helpers.rms(errors[trained]))
    assert entry["test_error"] == pytest.approx(helpers.rms(np.delete(errors, trained)))


@pytest.mark.slow
def test_a_rom_that_blows_up_is_marked_and_the_others_run(tmp_path, capsys):
    overrides = ("rom.step=0.01", "rom.ranks=[2, 60]", "rom.methods=[galerkin]", "output.frames=2")
    assert command("run", "burgers", "--out", tmp_path, "--set", *overrides) == 0
    calm, wild = helpers.summary(tmp_path)["roms"]
    assert not calm["diverged"] and calm["error"] > calm["floor"]
    assert wild["diverged"] and wild["error"] is None
    printed = capsys.readouterr()
    assert "diverged" in printed.out and "nan" not in printed.out and "blew up" in printed.err


def test_a_failed_computation_has_status_1_and_no_summary(tmp_path, capsys):
    overrides = ("time.scheme=imex", "time.step=0.01")
    assert command("run", "burgers", "--out", tmp_path, "--set", *overrides) == 1
    assert "unstable" in capsys.readouterr().err
    assert not (tmp_path / "summary.json").exists()


def test_a_second_run_reuses_the_snapshots_and_tidies_only_its_own_files(tmp_path, capsys):
    case, out = helpers.write_case(tmp_path), tmp_path / "out"
    assert command("run", case, "--out", out) == 0
    for name in ("roms/notes.txt", "roms/galerkin-r3.csv"):
        (out / name).write_text("mine")
    assert command("run", case, "--out", out, "--set", "rom.ranks=[2]") == 0
    assert "Reusing" in capsys.readouterr().err
    assert [file.name for file in out.glob("roms/*r3*")] == ["galerkin-r3.csv"]
    assert (out / "roms/notes.txt").exists()
    with locked(out / ".cfrom.lock", "it"):
        assert command("run", case, "--out", out) == 2
    assert "Another run" in capsys.readouterr().err
    assert command("run", case, "--out", case) == 2


def test_the_exact_error_is_taken_at_the_end(tmp_path):
    exact = "['4*y*(1 - y)*(1 + t)', 0]"
    overrides = [
        f"{key}={exact}" for key in ("model.exact", "model.initial", "boundaries.left.velocity")
    ]
    text = helpers.SMALL_CASE.split("[rom]")[0].replace(
        "viscosity", "forcing = ['4*y*(1 - y)', 0]\nviscosity"
    )
    overrides += ["snapshots.interval=0.3", "output.pictures=false"]
    assert (
        command("run", helpers.write_case(tmp_path, text), "--out", tmp_path, "--set", *overrides)
        == 0
    )
    fom = helpers.summary(tmp_path)["fom"]
    assert fom["exact_error"] < 1e-8
    assert fom["probes"]["middle"] == {
        "velocity": pytest.approx([2, 0], abs=1e-8),
        "pressure": pytest.approx(0.32),
    }
    assert fom["forces"]["bottom"]["drag"] == pytest.approx(0.32)


def test_a_case_on_another_solvers_snapshots(tmp_path):
    case = helpers.write_case(tmp_path)
    assert command("run", case, "--out", tmp_path / "a", "--set", "output.frames=99") == 0
    assert (
        command("run", case, "--out", tmp_path / "b", "--set", "snapshots.source=a/full.pvd") == 0
    )
    assert (
        command("run", case, "--out", tmp_path / "a", "--set", "snapshots.source=a/full.pvd") == 2
    )
    ours, theirs = (helpers.summary(tmp_path / name) for name in "ab")
    assert theirs["fom"]["correction"] < 1e-6
    assert theirs["roms"][1]["error"] == pytest.approx(ours["roms"][1]["error"], rel=1e-3)


def test_predict_needs_nothing_but_the_rom(tmp_path, capsys):
    assert command("run", helpers.write_case(tmp_path), "--out", tmp_path / "a") == 0
    model = (tmp_path / "a/roms/cf-linear-r3.h5").rename(tmp_path / "rom.h5")
    options = (
        "--end",
        2,
        "--interval",
        0.5,
        "--viscosity",
        0.03,
        "--pressure",
        "--out",
        tmp_path / "b",
    )
    assert command("predict", model, *options) == 0
    assert "Warning: The prediction leaves" in capsys.readouterr().err
    table = np.genfromtxt(tmp_path / "b/prediction.csv", delimiter=",", names=True)
    with pytest.warns(cfrom.RomWarning):
        expected = cfrom.load(model).predict(times=[0, 0.5, 1, 1.5, 2], viscosity=0.03)
    assert table["bottomdrag"] == pytest.approx(expected.series["bottom.drag"])
    assert table["expected_error_of_bottomdrag"] == pytest.approx(
        expected.series_errors["bottom.drag"]
    )
    assert b'Name="pressure"' in (tmp_path / "b/prediction/00004.vtu").read_bytes()
    assert command("predict", tmp_path / "a/basis.h5") == 2


def test_mesh_reports_and_draws(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("mesh", helpers.MESHES / "numbered.msh", "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["dimension"], facts["cells"]) == (2, 368)
    assert facts["boundaries"]["11"] == {"facets": 4, "measure": pytest.approx(0.41)}
    assert 0.5 < facts["quality"]["min"] < facts["quality"]["mean"] < 1
    assert not list(tmp_path.iterdir())
    assert command("mesh", helpers.MESHES / "windows.msh") == 0
    assert "Wände" in capsys.readouterr().out and (tmp_path / "results/windows-mesh.png").exists()


@pytest.mark.parametrize("name", ["windows.msh", "no-groups.msh", "overlap.msh", "medit.mesh"])
def test_a_starter_case_solves_and_is_never_overwritten(tmp_path, name):
    assert command("init", helpers.MESHES / name, tmp_path) == 0
    flow = load_case(str(tmp_path)).flow
    assert flow.probe(cfrom.simulate(flow, step=0.01, end=0.02).final, [2, 0.2])[
        0, 0
    ] == pytest.approx(1, abs=0.2)
    assert command("init", "cavity", tmp_path) == 2
    assert name in (tmp_path / "case.toml").read_text(encoding="utf-8")


def test_help_imports_nothing_heavy():
    done = helpers.python("-X", "importtime", "-m", "cfrom", "--help")
    assert "predict" in done.stdout and "numpy" not in done.stderr


def test_mesh_reports_regions_and_seams(tmp_path, capsys):
    import meshio

    boxes = [([[x, x + 1], [0, 1]], [n, n]) for x, n in ((0, 2), (1, 3), (5, 1))]
    points, cells, kind = helpers.blocks(*boxes)
    meshio.write_points_cells(tmp_path / "a.vtu", points, [(kind, cells)])
    capsys.readouterr()
    picture = tmp_path / "a.png"
    assert helpers.command("mesh", tmp_path / "a.vtu", "--json", "--picture", picture) == 2
    printed = capsys.readouterr()
    facts, seam = json.loads(printed.out), {"kind": "seam", "facets": 5}
    assert facts["faults"] == [{**seam, "place": "between (1, 0) and (1, 1)"}]
    assert facts["regions"] == 3 and "BooleanFragments" in printed.err and picture.exists()


def test_a_run_that_blows_up_fails_and_leaves_what_led_to_it(tmp_path, capsys):
    run = ("run", helpers.write_case(tmp_path), "--out", tmp_path / "out", "--set")
    assert helpers.command(*run, "model.viscosity=1e-6", "time.end=40", "time.step=0.04") == 1
    assert "The likely cause is" in capsys.readouterr().err
    left = {file.name for file in (tmp_path / "out").glob("[!.]*")}
    assert left == {"snapshots.h5", "before-failure", "before-failure.pvd", "before-failure.csv"}
    assert helpers.command(*run, "rom.methods=[galerkin]") == 0
    assert not list((tmp_path / "out").glob("before*"))
