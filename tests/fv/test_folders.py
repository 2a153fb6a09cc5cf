"""What `cfrom run` makes of an OpenFOAM folder, on cases that are written from known fields."""

import json
import shutil
import tomllib
import warnings
from collections import Counter

import numpy as np
import pytest
import pyvista

import cfrom
from cfrom.io.foam import folders, inventory
from cfrom.io.foam.case import FoamCase
from tests import helpers, openfoam_files as files, openfoam_runs
from tests.openfoam_files import (
    CHANNEL_TIMES as TIMES,
    channel_centres as centres,
    swing,
    turbulent_channel,
)

QUIET = ("rom.ranks=[2]", "output.pictures=false", "output.frames=0")


def run(case, *changes):
    out = case.with_name("out")
    assert helpers.command("run", case, "--out", out, "--set", *QUIET, *changes) == 0
    return helpers.summary(out)


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    return turbulent_channel(tmp_path_factory.mktemp("channel"))


@pytest.fixture
def case(channel, tmp_path):
    return shutil.copytree(channel, tmp_path / "case")


def test_every_field_is_predicted_scored_and_on_the_cells(case):
    before = {file: file.stat().st_mtime_ns for file in case.rglob("*")}
    summary = run(case, "rom.train=[0, 4]", "output.frames=2", "probes.a=[1.125, 0.25]")
    assert {file: file.stat().st_mtime_ns for file in case.rglob("*")} == before
    (rom,) = summary["roms"]
    assert summary["case"]["model"]["equation"] == "finite-volume"
    assert list(rom["fields"]) == ["U", "p", "k", "nut"]
    assert max(errors["test_error"] for errors in rom["fields"].values()) < 0.01
    full, ours = (
        pyvista.read(case.parent / f"out/{n}/00001.vtu") for n in ("full", "roms/auto-r2")
    )
    u, p = swing(centres(), 6)
    assert full.cell_centers().points[:, :2] == pytest.approx(centres()[:, :2])
    for name, values in {"U": u, "p": p, "k": u[:, 1] ** 2, "nut": 0.2 + u[:, 1]}.items():
        assert full.cell_data[name] == pytest.approx(values, abs=1e-6)
        assert ours.cell_data[name] == pytest.approx(values, abs=0.01 * np.abs(values).max())
        assert ours.cell_data[f"{name} error"] == pytest.approx(
            ours.cell_data[name] - values, abs=1e-6
        )
    for probes in (summary["fom"]["probes"], rom["probes"]):
        assert [*probes["a"]["velocity"], probes["a"]["pressure"]] == pytest.approx(
            [*u[25, :2], p[25]], abs=2e-3
        )


def test_a_fields_error_is_its_share_of_the_fields_norm(case):
    (scored,) = run(case, "rom.train=[0, 4]", "rom.ranks=[1]")["roms"]
    snapshots = cfrom.read_openfoam(case, native=True)
    with pytest.warns(cfrom.RomWarning):
        prediction = cfrom.load(case.parent / "out/roms/auto-r1.h5").predict(times=snapshots.times)
    later = snapshots.times > 4
    for name, size, ours, theirs in [
        ("U", 96, prediction.values, snapshots.values),
        ("nut", 48, prediction.fields["nut"], snapshots.fields["nut"]),
    ]:
        gaps, whole = (ours[later] - theirs[later])[:, :size], theirs[later][:, :size]
        share = np.linalg.norm(gaps) / np.linalg.norm(whole)
        assert share > 1e-3 and scored["fields"][name]["test_error"] == pytest.approx(share)


def test_the_forces_have_the_walls_nut_and_the_sections_their_flow(case):
    summary = run(case)
    heights = centres()[:6, 1]
    for figures in (summary["fom"], summary["roms"][0]):
        # The shear is nu and nut times the first cell's speed over its height, on a length of 2.
        assert figures["forces"]["top"]["drag_mean"] == pytest.approx(2 * 2 * 0.2 * 5.5, rel=2e-3)
        assert list(sections := figures["sections"]) == ["left", "right"]
        rate = np.mean(6 * heights * (1 - heights))
        assert [sections[n]["flow_rate"] for n in sections] == pytest.approx([-rate, rate])
        assert sections["left"]["pressure_mean"] == pytest.approx(1.875 * 1.2, rel=0.01)
        assert sections["right"]["pressure"] == pytest.approx(0, abs=1e-9)


def test_a_new_inflow_scales_each_field_by_its_own_power(case):
    """At a viscosity that keeps the Reynolds number, and at the start, that is exact."""
    run(case)
    rom = cfrom.load(case.parent / "out/roms/auto-r2.h5")
    usual = rom.predict(1.0)
    with pytest.warns(cfrom.RomWarning, match="leaves the range"):
        faster = rom.predict(1.0, inflow=2, viscosity=0.2, initial=2 * usual.coefficients[0])
    for name, factor in {"p": 4, "k": 4, "nut": 2}.items():
        assert faster.fields[name][0] == pytest.approx(factor * usual.fields[name][0])
    for name, factor in {"top.drag": 4, "left.pressure": 4, "right.flow_rate": 2}.items():
        assert faster.series[name][0] == pytest.approx(factor * usual.series[name][0])
    arguments = (case.parent / "out/roms/auto-r2.h5", "--out", case.parent / "new", "--frames", 2)
    assert helpers.command("predict", *arguments, "--inflow", "1.1", "--viscosity", "0.11") == 0
    summary = json.loads((case.parent / "new/prediction.json").read_text())
    assert summary["sections"]["right"]["flow_rate"] == pytest.approx(
        1.1 * usual.series["right.flow_rate"][0]
    )
    assert "nut" in pyvista.read(case.parent / "new/prediction/00001.vtu").cell_data


def test_a_new_viscosity_gives_its_own_decay(tmp_path):
    case = files.vortex_case(tmp_path, 16, times=np.arange(13) / 4)
    sides = case / "constant/polyMesh/boundary"
    sides.write_text(sides.read_text().replace("type patch", "type symmetryPlane"))
    snapshots = cfrom.read_openfoam(case, native=True)
    flow = snapshots.model
    assert snapshots.run["fitted_viscosity"] == pytest.approx(0.1, rel=0.05)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, snapshots, rank=1)), snapshots)
    with pytest.warns(cfrom.RomWarning):
        energy = rom.predict(2.25, viscosity=0.2).series["energy"]
    assert energy[-1] / energy[0] == pytest.approx(np.exp(-4 * 0.2 * 2), rel=0.02)


def test_snapshots_a_basis_and_a_rom_are_stored_whole(channel, tmp_path):
    snapshots = cfrom.read_openfoam(channel, native=True)
    cfrom.save(tmp_path / "s.h5", snapshots)
    stored = cfrom.load(tmp_path / "s.h5")
    assert np.array_equal(stored.values, snapshots.values) and np.array_equal(
        stored.pressure, snapshots.pressure
    )
    cfrom.save(tmp_path / "b.h5", cfrom.pod(stored.model, stored, rank=2))
    basis = cfrom.load(tmp_path / "b.h5")
    cfrom.save(tmp_path / "r.h5", cfrom.calibrate(cfrom.galerkin(basis.model, basis), stored))
    flow = snapshots.model
    fresh = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, snapshots, rank=2)), snapshots)
    ours, theirs = cfrom.load(tmp_path / "r.h5").predict(), fresh.predict()
    for name in theirs.series:
        assert ours.series[name] == pytest.approx(theirs.series[name], rel=1e-4, abs=1e-6)
    assert ours.fields["k"][-1] == pytest.approx(theirs.fields["k"][-1], abs=1e-6)


def test_each_file_is_parsed_once(case, monkeypatch):
    counts, read = Counter(), folders.read_bytes
    monkeypatch.setattr(folders, "read_bytes", lambda path: counts.update([path]) or read(path))
    run(case)
    assert counts[case / "3/nut"] == counts[case / "6/U"] == max(counts.values()) == 1


def test_the_chosen_fields_alone_are_reduced_and_the_forces_stay(case, capsys):
    whole, some = run(case), run(case, "snapshots.fields=[U, k]")
    assert list(some["roms"][0]["fields"]) == ["U", "k"]
    assert some["fom"]["forces"] == whole["fom"]["forces"]
    assert helpers.command("run", case, "--set", "snapshots.fields=[U, nutt]") == 2
    assert "'nut'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "text", "cause", "forced"),
    [
        ("thermophysicalProperties", "thermoType {}", "it is compressible", False),
        ("phaseProperties", "phases (water air);", "it has several phases", False),
        ("MRFProperties", "rotor { cellZone all; omega 1; }", "MRFProperties adds a term", True),
    ],
)
def test_a_case_with_another_equation_has_its_fields_and_one_line(
    case, capsys, name, text, cause, forced
):
    files.write(case / "constant" / name, text)
    summary = run(case)
    assert capsys.readouterr().err.count(cause) == 1 and cause in str(summary["fom"]["notices"])
    assert [errors["error"] < 0.01 for errors in summary["roms"][0]["fields"].values()] == [
        True
    ] * 4
    assert bool(summary["fom"]["forces"]) == forced


def test_a_field_that_some_times_lack_is_named(case, capsys):
    (case / "2/k").unlink()
    (case / "3/nut").write_text((case / "3/nut").read_text()[:300])
    summary, said = run(case), capsys.readouterr().err
    assert list(summary["roms"][0]["fields"]) == ["U", "p"]
    assert "the field k, as t = 2 does not" in said and "So nut is left out" in said
    assert "lack the wall functions' stress" in summary["fom"]["warnings"][0]


@pytest.mark.parametrize("factor", [np.nan, 1e3, 1e60])
def test_diverged_last_times_are_left_out(tmp_path, factor):
    def flow(points, time):
        return [(factor if time > 2.6 else 1) * values for values in swing(points, time)]

    summary = run(turbulent_channel(tmp_path, flow, TIMES[:13]))
    assert summary["fom"]["snapshots"] == 10
    assert "diverged: from t = 2.75 on" in summary["fom"]["warnings"][0]


def test_a_moving_mesh_is_named(case, capsys):
    for time in TIMES[1:]:
        (case / f"{time:g}/polyMesh").mkdir()
        shutil.copy(case / "constant/polyMesh/points", case / f"{time:g}/polyMesh")
    assert len(run(case)["roms"][0]["fields"]) == 4
    assert "its mesh moves" in capsys.readouterr().err


def test_a_steady_case_has_its_fields_and_forces_and_no_rom(case):
    files.write(case / "system/fvSchemes", "ddtSchemes { default steadyState; }")
    out = case.with_name("out")
    assert helpers.command("run", case, "--out", out, "--set", QUIET[1]) == 0
    summary = helpers.summary(out)
    assert summary["roms"] == [] and summary["fom"]["forces"]["top"]["drag"] == pytest.approx(
        4.4, rel=0.01
    )
    assert set(pyvista.read(out / "full/00000.vtu").cell_data) == {"U", "p", "k", "nut"}


@pytest.mark.parametrize(
    ("rate", "repeats"), [(lambda t: 1 + np.sin(3 * t) / 4, True), (lambda t: 1 + t / 9, False)]
)
def test_a_recorded_inflow_goes_on_with_its_period_or_is_held(tmp_path, rate, repeats):
    def flow(points, time):
        u, p = swing(points, time)
        return u * [rate(time), 1, 1], p

    run(turbulent_channel(tmp_path, flow))
    (prediction,) = cfrom.load(tmp_path / "out/roms/auto-r2.h5").predict_batch(9, viscosities=[0.1])
    rates = prediction.series["left.flow_rate"]
    assert rates[-1] / rates[0] == pytest.approx(rate(9 if repeats else 6) / rate(0.25), rel=2e-3)
    assert ("are taken to stay as they were" in str(prediction.warnings)) != repeats


def test_the_case_file_takes_a_formula_and_checks_it(case, capsys):
    starter = case.with_name("starter")
    assert helpers.command("init", case, starter) == 0
    written = tomllib.loads((starter / "case.toml").read_text())
    assert written["model"]["equation"] == "finite-volume" and list(written["sections"]) == [
        "left",
        "right",
    ]
    formula = 'boundaries.left={velocity=["q*6*y*(1 - y)", 0]}'
    assert run(starter, "parameters.q=1", formula)["fom"]["warnings"] == []
    with pytest.warns(cfrom.RomWarning):
        series = (
            cfrom.load(case.parent / "out/roms/auto-r2.h5").predict(1, parameters={"q": 1.1}).series
        )
    assert series["right.flow_rate"] == pytest.approx(1.1 * 73 / 72)
    assert "from the written one" in run(starter, "parameters.q=2", formula)["fom"]["warnings"][0]
    for change, words in {
        "model.refine=1": "no use for model.refine",
        "sections.lid={}": "patch 'lid'",
        "probes.a=[3, 0.5]": "outside the mesh",
        "boundaries.top=sticky": "sticky",
    }.items():
        assert helpers.command("run", starter, "--out", case.with_name("no"), "--set", change) == 2
        assert words in capsys.readouterr().err


@pytest.mark.parametrize("change", ["model.equation=navier-stokes", "model.initial=[1, 0]"])
def test_a_key_of_the_elements_takes_their_route(tmp_path, change):
    summary = run(files.vortex_case(tmp_path / "case", 4), "rom.ranks=[1]", change)
    assert summary["case"]["model"]["equation"] == "navier-stokes"
    assert list(summary["roms"][0]["fields"]) == ["velocity", "pressure"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["galerkin", "cf-quadratic", "cf-constrained", "leray"])
def test_each_kind_of_closure_runs_in_3d_on_polyhedra(tmp_path, method):
    case = files.vortex_case(
        tmp_path / "case", 8, 2, np.arange(9) / 4, [(0, 1, 2, 3), (100, 101)], parts=2
    )
    # The exact flow has no shear on its sides. As in OpenFOAM, a plain slip patch has a little.
    for sides in case.glob("*/constant/polyMesh/boundary"):
        sides.write_text(sides.read_text().replace("type patch", "type symmetryPlane"))
    changes = (
        "rom.ranks=[1]",
        f"rom.methods=[{method}]",
        "output.pictures=true",
        "output.frames=2",
    )
    assert run(case, *changes)["roms"][0]["fields"]["U"]["error"] < 0.02
    assert pyvista.read(tmp_path / "out/modes.vtu").n_cells == 124
    assert (tmp_path / "out/flow.png").is_file()


def test_a_turbulent_case_with_no_viscosity_has_its_fields_and_with_one_its_forces(case, capsys):
    (case / "constant/transportProperties").unlink()
    summary = run(case)
    assert len(summary["roms"][0]["fields"]) == 4 and summary["fom"]["forces"] == {}
    assert "--set model.viscosity" in capsys.readouterr().err
    assert run(case, "model.viscosity=0.1")["fom"]["forces"]["top"]["drag"] == pytest.approx(
        4.4, rel=0.01
    )


def test_two_scalars_and_a_wall_functions_heat(case):
    entry = "s { type scalarTransport; D 0.5; }"
    files.write(case / "system/controlDict", f"application pimpleFoam; functions {{ {entry} }}")
    files.write(case / "constant/transportProperties", "nu 0.1; Pr 0.5;")
    free, heights = {'".*"': "type zeroGradient;"}, centres()[:, 1]
    for time in TIMES:
        wave = swing(centres(), time)[0][:, 1]
        files.write_field(
            case / f"{time:g}/T",
            300 + 12 * heights + wave * (heights > 0.5),
            free | {"bottom": 300.0},
        )
        files.write_field(case / f"{time:g}/s", 1 - wave, free | {"left": 1.0})
        files.write_field(case / f"{time:g}/alphat", 0.6, free)
    summary = run(case, "probes.a=[1.125, 0.25]")
    assert summary["case"]["scalars"]["s"]["boundaries"]["left"] == {"value": 1}
    for figures in (summary["fom"], rom := summary["roms"][0]):
        assert figures["nusselt"]["bottom"]["mean"] == pytest.approx(-12 * (1 + 0.6 / 0.2))
        assert figures["probes"]["a"]["temperature"] == pytest.approx(303)
        assert figures["probes"]["a"]["s"] == pytest.approx(1 - wave[25], abs=1e-3)
    assert list(rom["fields"])[:3] == ["U", "T", "s"]


def test_a_flow_that_only_follows_its_inflow_has_a_rom_and_one_at_rest_an_error(tmp_path, capsys):
    def pulsed(share):
        def flow(points, time):
            u, p = swing(points, 0)
            return u * (1 + share * np.sin(time)), p * (1 + share * np.cos(time))

        return turbulent_channel(tmp_path / str(share), flow)

    (rom,) = run(pulsed(0.3))["roms"]
    assert rom["fields"]["U"]["error"] < 1e-4 and rom["fields"]["p"]["error"] < 1e-3
    assert helpers.command("run", pulsed(0), "--out", tmp_path / "out") == 2
    assert "a time in which the flow changes" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cavity_that_has_nearly_settled_has_no_warning(tmp_path):
    openfoam_runs.prepare(tmp_path, 0.1, step=0.05, end=4, interval=0.15)
    corners = [(x, y, z) for z in (0, 0.1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    patches = {
        "lid": ("wall", [(3, 7, 6, 2)]),
        "body": ("wall", [(0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4)]),
        "ends": ("empty", [(0, 3, 2, 1), (4, 5, 6, 7)]),
    }
    openfoam_runs.block_mesh(
        tmp_path, corners, "hex (0 1 2 3 4 5 6 7) (20 20 1) simpleGrading (1 1 1)", patches
    )
    ends = {"ends": "type empty;"}
    files.write_field(tmp_path / "0/U", (0, 0, 0), {"lid": (1, 0, 0), "body": (0, 0, 0), **ends})
    files.write_field(tmp_path / "0/p", 0.0, {'".*"': "type zeroGradient;", **ends})
    openfoam_runs.call(tmp_path, "pimpleFoam")
    for start in (None, 1, 2):
        snapshots = cfrom.read_openfoam(tmp_path, start=start, native=True)
        assert snapshots.run["warnings"] == []
        assert snapshots.run["fitted_viscosity"] == pytest.approx(0.1, rel=0.1)


def test_reading_in_threads_leaves_the_filters_of_warnings_as_they_were(tmp_path):
    case = files.vortex_case(tmp_path, 30, times=np.arange(12))
    with warnings.catch_warnings(action="ignore"):
        before = list(warnings.filters)
        inventory.whole_fields(FoamCase(case), [*map(str, range(12))], None, None)
        assert warnings.filters == before
