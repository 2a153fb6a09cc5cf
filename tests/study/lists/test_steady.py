"""Steady lists of data alone, against the formulas that made them."""

import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, studies

QUIET = ("--set", "output.pictures=false")


def run(*arguments):
    assert helpers.command("run", *arguments, "--out", "out", *QUIET) == 0
    return helpers.summary("out")


def rom_file():
    (file,) = Path("out/roms").glob("*.h5")
    return file


def share(found, true):
    return np.linalg.norm(np.ravel(found) - np.ravel(true)) / np.linalg.norm(true)


def test_a_list_predicts_a_new_run_for_paraview(jets, known):
    assert helpers.command("run", jets, "--out", "out") == 0
    (rom,) = helpers.summary("out")["roms"]
    for test in rom["tests"]:
        assert test["fields"]["velocity"] < 0.01 and test["fields"]["p"] < 1e-4
        assert 1 / 3 < test["expected_error"] / test["error"] < 3 and test["warnings"] == []
    assert "The next run would help most" in Path("out/report.html").read_text()
    assert Path("out/sweep.png").exists()
    assert helpers.command("predict", rom_file(), "--set", "U=3.3", "w=0.9", "--out", "new") == 0
    grid = pyvista.PVDReader("new/prediction.pvd").read()[0]
    u, v, p = known[0](*grid.points.T[:2], 3.3, 0.9)
    assert share(grid["velocity"][:, :2], np.c_[u, v]) < 0.01 and share(grid["p"], p) < 1e-4


def test_with_no_role_each_run_is_left_out(jets):
    """The reported errors are those of ROMs that have never seen the run, within a small factor."""
    summary, runs = run("U{U}_w{w}.npz"), cfrom.read_runs("U{U}_w{w}.npz")
    (rom,), ratios = summary["roms"], []
    assert len(rom["left_out"]) == len(runs) == 14 and rom["test_error"] > rom["error"]
    for i in range(0, 14, 2):
        other = cfrom.interpolate(runs[:i] + runs[i + 1 :])
        (error,), _ = other.predict(parameters=runs[i].model.parameters).errors(runs[i])
        assert rom["left_out"][i]["parameters"] == runs[i].model.parameters
        ratios.append(rom["left_out"][i]["error"] / error)
    assert 0.5 < np.exp(np.log(ratios).mean()) < 2


def test_the_next_run_is_asked_for_in_the_gap(tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    for width in (0.5, 0.6, 0.7, 0.8, 1.9, 2):
        known[1](f"w{width}.npz", 1, width)
    assert 1 < run("w{w}.npz")["sweep"]["next_run"]["w"] < 1.7


def test_only_new_and_changed_runs_are_read_again(jets, known):
    run(jets)
    copies = {file: file.stat().st_mtime_ns for file in Path("out/runs").iterdir()}
    before = Path("U1_w1.npz").stat()
    Path("U1_w1.npz").write_bytes(bytes(before.st_size))  # it would fail, if it were read
    os.utime("U1_w1.npz", ns=(before.st_atime_ns, before.st_mtime_ns))
    known[1]("U2_w1.npz", 2, 1.01)
    known[1]("more.npz", 3.5, 0.7)
    jets.write_text(jets.read_text() + "more.npz,train,3.5,0.7\n")
    assert [one["failure"] for one in run(jets)["sweep"]["runs"]] == [None] * 15
    changed = [f for f in Path("out/runs").iterdir() if copies.get(f) != f.stat().st_mtime_ns]
    assert sorted(file.name.split("-")[0] for file in changed) == ["U2_w1.npz", "more.npz"]


@pytest.mark.slow
def test_the_runs_are_not_kept_in_memory(tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    x, y, peaks = np.linspace(0, 4, 110), np.linspace(-1, 1, 100), []
    for count in (3, 3, 12):
        for speed in range(1, count + 1):
            known[1](f"U{speed}.npz", speed, 1, x, y)
        tracemalloc.start()
        assert len(cfrom.read_runs("U{U}.npz")) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 2 * 8 * 3 * x.size * y.size  # nine more runs cost less than two


def save_vtu(file, known, speed, width, cells=(17, 9), stretched=True):
    x, y = np.meshgrid(np.linspace(0, 4, cells[0]), np.linspace(-1, 1, cells[1]))
    y = y * (1 + (width - 1) * x / 4 * stretched)
    grid = pyvista.StructuredGrid(x, y, 0 * x).cast_to_unstructured_grid()
    u, v, grid["p"] = known[0](*grid.points.T[:2], speed, width)
    grid["U"] = np.c_[u, v, 0 * u]
    grid.save(file)
    return grid


def test_moved_points_give_a_prediction_its_own_mesh(tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    for width in (0.6, 0.9, 1.2, 1.5, 1.8):
        save_vtu(f"w{width}.vtu", known, 2, width)
    assert [one["mapping_error"] for one in run("w{w}.vtu")["sweep"]["runs"]] == [None] * 5
    assert helpers.command("predict", rom_file(), "--set", "w=1.65", "--out", "new") == 0
    found, true = (
        pyvista.PVDReader("new/prediction.pvd").read()[0],
        save_vtu("t.vtu", known, 2, 1.65),
    )
    assert np.abs(found.points - true.points).max() < 1e-5
    assert share(found["velocity"], true["U"]) < 1e-3


def test_other_meshes_are_mapped_and_the_error_is_stated(tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    for i, speed in enumerate((1, 1.5, 2, 2.5, 3)):
        save_vtu(f"U{speed}.vtu", known, speed, 1, (31 + 3 * i, 29 - 2 * i))
    summary = run("U{U}.vtu")
    errors = [one["mapping_error"] for one in summary["sweep"]["runs"]]
    assert errors.count(None) == 1 and "mapped" in " ".join(summary["fom"]["notices"])
    found = cfrom.load(rom_file()).predict(parameters={"U": 1.75})
    u, v, _ = known[0](*found.model.points.T, 1.75, 1)
    assert 0.1 < share(found.values[0], np.c_[u, v, 0 * u]) / max(filter(None, errors)) < 2


def test_renumbered_points_are_the_same_mesh(tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    x, y = np.random.default_rng(0).random((2, 200)) * [[4], [1]]
    for speed in (1, 2, 3, 4, 5):
        order = np.random.default_rng(speed).permutation(200)
        rows = np.transpose([x, y, *known[0](x, y, speed, 1)])[order]
        np.savetxt(f"U{speed}.csv", rows, delimiter=",", header="x,y,u,v,p", comments="")
    run("U{U}.csv")
    found = cfrom.load(rom_file()).predict(parameters={"U": 2.5})
    u, v, p = known[0](*found.model.points.T, 2.5, 1)
    assert share(found.values[0], np.c_[u, v]) < 1e-3 and share(found.fields["p"][0], p) < 1e-5


def test_a_failed_run_is_reported_and_the_others_count(jets, capsys):
    Path("U2_w1.npz").write_bytes(b"cut off")
    summary = run(jets)
    (failed,) = (one for one in summary["sweep"]["runs"] if one["failure"])
    assert failed["source"] == "U2_w1.npz" and "row 6" in capsys.readouterr().err
    assert len(summary["roms"][0]["left_out"]) == 11
    assert summary["roms"][0]["tests"][0]["fields"]["velocity"] < 0.02


def test_a_field_that_some_runs_lack_is_left_out_with_a_notice(jets, known):
    known[1]("U1_w1.npz", 1, 1, k=np.ones((9, 17)))
    summary = run(jets)
    assert "Not every run has the field k, so it is left out." in summary["fom"]["notices"]
    assert list(summary["roms"][0]["fields"]) == ["velocity", "p"]


def test_runs_with_no_field_in_common_are_refused_by_their_row(jets, capsys):
    np.savez("U1_w1.npz", x=np.arange(5.0), y=np.arange(4.0), dye=np.ones((4, 5)))
    assert helpers.command("run", jets, "--out", "out") == 2
    assert "row 3 (U1_w1.npz): It has no field in common" in capsys.readouterr().err


def test_a_stored_rom_is_the_same_and_says_what_it_cannot_do(jets):
    rom = cfrom.interpolate(cfrom.read_runs(jets), 4)
    cfrom.save("rom.h5", rom)
    ours, theirs = (one.predict(parameters={"U": 2.2}) for one in (rom, cfrom.load("rom.h5")))
    assert rom.rank == 4 and ours.expected_errors == pytest.approx(theirs.expected_errors)
    assert np.allclose(ours.values[0], theirs.values[0])
    assert np.allclose(ours.pressure[0], theirs.pressure[0])
    assert "U is 9, and training had 1 to 4" in rom.predict(parameters={"U": 9}).warnings[0]
    assert rom.predict(parameters={"U": -1}).warnings
    for options, words in [
        ({"inflow": 2}, "takes no inflow"),
        ({"viscosity": 2}, "takes no viscosity"),
        ({"end": 2}, "one time"),
        ({"parameters": {"U": "1 + t"}}, "one time"),
    ]:
        with pytest.raises(cfrom.InputError, match=words):
            rom.predict(**options)


def test_a_case_file_adds_probes_and_a_tolerance(jets, known):
    text = '[sweep]\nsources = "runs.csv"\n[probes]\nmid = [2, 0.25]\n[rom]\ntolerance = 0.1\n'
    (rom,) = run(helpers.write_case(".", text))["roms"]
    assert rom["rank"] < 4
    assert helpers.command("predict", rom_file(), "--set", "U=2.5", "w=1.1", "--out", "new") == 0
    found = json.loads(Path("new/prediction.json").read_text())["probes"]["mid"]["velocity"]
    assert found == pytest.approx(known[0](2, 0.25, 2.5, 1.1)[:2], rel=0.01)


def test_units_do_not_matter(tmp_path, monkeypatch, known):
    monkeypatch.chdir(tmp_path)
    found = []
    for unit in (1, 1e-6):
        rows = [[f"{speed}.npz", speed * unit] for speed in (1, 2, 3, 4, 5)]
        for name, speed in rows:
            u, v, p = known[0](*np.meshgrid(np.arange(5.0), np.linspace(0, 1, 4)), speed / unit, 1)
            np.savez(name, x=np.arange(5.0), y=np.arange(4.0), u=u * unit, v=v * unit, p=p / unit)
        runs = cfrom.read_runs(studies.write_list(tmp_path / "runs.csv", ["source", "U"], rows))
        found.append(cfrom.interpolate(runs).predict(parameters={"U": 2.5 * unit}).values[0] / unit)
    assert share(*found) < 1e-4
