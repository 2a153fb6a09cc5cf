"""Cases that are written from exact solutions."""

import shutil
import tomllib

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, openfoam_files as files

EXACT = ["sin(x)*cos(y)*exp(-0.2*t)", "-cos(x)*sin(y)*exp(-0.2*t)"]
QUIET = ("output.pictures=false", "output.frames=2")


def error(snapshots):
    flow, time = snapshots.model, snapshots.times[-1]
    exact = EXACT + [0] * (flow.mesh.dimension - 2)
    return flow.error(snapshots.values[-1], exact, time) / flow.error(
        0 * snapshots.values[0], exact, time
    )


def written(case):
    assert helpers.command("init", case, case.with_name("starter")) == 0
    return tomllib.loads((case.with_name("starter") / "case.toml").read_text())


@pytest.mark.parametrize("layers", [0, 2])
def test_every_form_gives_the_same_snapshots(tmp_path, layers):
    forms = [("ascii", 1), ("binary", 3), ("gzip", 2)]
    cases = [files.vortex_case(tmp_path / f, 8, layers, form=f, parts=n) for f, n in forms]
    first, *others = map(cfrom.read_openfoam, cases)
    assert first.times.tolist() == [1, 2, 3, 4] and first.model.mesh.dimension == 2 + bool(layers)
    assert error(first) < 0.02 and first.run["warnings"] == []
    assert first.run["fitted_viscosity"] == pytest.approx(0.1, rel=0.1)
    for other in others:
        assert other.series["energy"] == pytest.approx(first.series["energy"], rel=1e-7)


def test_a_collated_case(tmp_path):
    case = files.vortex_case(tmp_path / "case", 4, form="binary", parts=2)
    energy = cfrom.read_openfoam(case).series["energy"]
    for file in [f for f in (case / "processor0").rglob("*") if f.is_file()]:
        name = file.relative_to(case / "processor0")
        first, second = ((case / f"processor{i}" / name).read_bytes() for i in (0, 1))
        blocks = (b"\n%d\n(%s)\n" % (len(b), b) for b in (first, second.split(b"}\n", 1)[1]))
        files.write(case / "processors2" / name, b"".join(blocks), "decomposedBlockData", "binary")
    for i in (0, 1):
        shutil.rmtree(case / f"processor{i}")
    assert cfrom.read_openfoam(case).series["energy"] == pytest.approx(energy)


def test_polyhedra_with_hanging_nodes(tmp_path):
    groups = [(0, 1, 2, 3), (40, 42, 56), (100, 101)]
    snapshots = cfrom.read_openfoam(files.vortex_case(tmp_path, 8, 2, groups=groups))
    assert snapshots.model.mesh.measure() == pytest.approx(np.pi**2)
    assert error(snapshots) < 0.03


@pytest.mark.slow
def test_a_run_writes_nothing_into_the_case_and_equals_its_case_file(tmp_path, monkeypatch):
    case = files.channel_case(
        tmp_path / "cavity", lambda t: 1 + 0.3 * np.sin(t / 50), times=range(0, 90, 10)
    )
    before = {file: file.stat().st_mtime_ns for file in case.rglob("*")}
    monkeypatch.chdir(case)
    assert helpers.command("run", ".", "--set", "rom.ranks=[1]", "output.pictures=false") == 0
    monkeypatch.chdir(tmp_path)
    assert written(case)["boundaries"] == {
        "left": {"velocity": "recorded"},
        "right": "outflow",
        "bottom": "no-slip",
        "top": "no-slip",
    }
    for name in ("starter", "cavity"):  # the folder wins over the bundled case of that name
        assert helpers.command("run", name, "--set", "rom.ranks=[1]", *QUIET) == 0
    assert {file: file.stat().st_mtime_ns for file in case.rglob("*")} == before
    first, *others = map(helpers.summary, ["cavity-results", "results/starter", "results/cavity"])
    assert [other["fom"]["forces"] for other in others] == [first["fom"]["forces"]] * 2
    assert "pressure" in pyvista.read("cavity-results/full/00000.vtu").point_data


def test_values_that_change_in_time_come_from_the_fields_and_are_stored(tmp_path):
    def rate(time):
        return 1 + 0.3 * np.sin(time / 50)

    snapshots = cfrom.read_openfoam(
        files.channel_case(tmp_path / "a", rate, times=range(0, 200, 10))
    )
    flow = snapshots.model
    # OpenFOAM's wall shear is the first cell's speed over its height.
    assert snapshots.series["top.drag"] == pytest.approx(
        2.4 * (23 / 24) * rate(snapshots.times), rel=1e-3
    )
    basis = cfrom.pod(flow, snapshots, rank=1)
    cfrom.save(tmp_path / "rom.h5", cfrom.galerkin(flow, basis))
    rom = cfrom.load(tmp_path / "rom.h5")
    state = rom.predict(times=[10, 135]).values[-1]
    assert rom.model.probe(state, [[0, 0.5], [1, 0.25]])[:, 0] == pytest.approx(
        np.array([1.5, 1.125]) * rate(135), rel=2e-3
    )
    with pytest.raises(cfrom.InputError, match="recorded boundary values end at t = 190"):
        rom.predict(300)


def test_a_uniform_inflow_between_walls_keeps_its_flux(tmp_path):
    case = files.channel_case(tmp_path / "a", count=6)
    for file in case.glob("*/U"):
        head, rest = file.read_text().split("left {")
        inlet = "left { type fixedValue; value uniform (1 0 0); }"
        file.write_text(head + inlet + rest.split("}", 1)[1])
    snapshots = cfrom.read_openfoam(case)
    heights = (np.arange(600) + 0.5) / 600
    speeds = snapshots.model.probe(snapshots.values[0], np.c_[0 * heights, heights])[:, 0]
    assert speeds.mean() == pytest.approx(1, abs=1e-4)


def test_periodic_sides_a_moving_wall_and_another_plane(tmp_path):
    def couette(points, time):
        return np.c_[0 * points[:, :2], 2 * points[:, 1]], 0 * points[:, 0]

    mesh = files.hexahedra([0, 0.1], np.linspace(0, 1, 5), np.linspace(0, 3, 5))
    cyclic = ["cyclic; neighbourPatch front", "cyclic; neighbourPatch back"]
    kinds = dict(zip(files.SIDES, ["empty"] * 2 + ["wall"] * 2 + cyclic, strict=True))
    walls = dict.fromkeys(("top", "bottom"), (None, "zeroGradient"))
    case = files.make_case(tmp_path / "a", mesh, kinds, walls, couette, [0, 1, 2])
    assert written(case)["boundaries"] == {
        "bottom": "no-slip",
        "top": {"velocity": [0, 2]},
        "back": {"periodic": "front"},
    }
    snapshots = cfrom.read_openfoam(case)
    assert snapshots.model.error(snapshots.values[0], [0, "2*x"]) < 1e-9
    assert snapshots.series["bottom.lift"] == pytest.approx(2 * 0.1 * 2 * 3)


def test_early_lone_and_cut_off_times_are_left_out(tmp_path, capsys):
    case = files.vortex_case(tmp_path / "a", 4, times=[0, 3, 10, 10.5, 11, 11.5, 12], parts=2)
    assert cfrom.read_openfoam(case).times.tolist() == [10, 10.5, 11, 11.5, 12]
    assert cfrom.read_openfoam(case, start=3, end=10.5).times.tolist() == [3, 10, 10.5]
    for name in ("U", "p"):
        whole = (file := case / "processor1/12" / name).read_bytes()
        for size in (0, 60, len(whole) // 2, len(whole) - 12):
            file.write_bytes(whole[:size])
            assert cfrom.read_openfoam(case).times[-1] == 11.5
            assert "The last time, 12, is not whole" in capsys.readouterr().err
        file.write_bytes(whole)
    (case / "processor0/11/U").write_bytes(whole[:200])
    with pytest.raises(cfrom.InputError, match=r"processor0/11/U: .*cut off"):
        cfrom.read_openfoam(case)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "turbulenceProperties",
            "simulationType RAS; RAS { RASModel kOmega; }",
            "turbulent (RAS kOmega)",
        ),
        ("momentumTransport", "simulationType LES; LES { model WALE; }", "turbulent (LES WALE)"),
        ("thermophysicalProperties", "thermoType {}", "compressible"),
        ("physicalProperties", "thermoType { type hePsiThermo; }", "compressible"),
        ("transportProperties", "transportModel powerLaw; nu 1;", "not Newtonian (powerLaw)"),
        ("fvModels", "drive { type meanVelocityForce; }", "adds a term (meanVelocityForce)"),
    ],
)
def test_other_physics_are_named_and_are_data_alone_to_the_elements(
    tmp_path, capsys, name, text, cause
):
    case = files.vortex_case(tmp_path / "a", 4)
    files.write(case / "constant" / name, text)
    snapshots = cfrom.read_openfoam(case)
    assert cause in capsys.readouterr().err and type(snapshots.model).__name__ == "Measured"
    assert snapshots.series["energy"] == pytest.approx(
        np.pi**2 / 4 * np.exp(-0.4 * snapshots.times)
    )


def test_the_org_line_and_the_records_of_its_forces(tmp_path, capsys):
    case = files.channel_case(tmp_path / "a")
    (case / "constant/transportProperties").unlink()
    files.write(case / "constant/physicalProperties", "viscosityModel constant; nu 1e5 [mm^2/s];")
    files.write(case / "constant/momentumTransport", "simulationType laminar;")
    entry = (
        "patches=(top), magUInf=2, lRef=3, Aref=0.1,\n dragDir=(1 0 0), liftDir=(0 -1 0), name=f"
    )
    files.write(case / "system/functions", f"#includeFunc forceCoeffsIncompressible\n({entry})")
    assert written(case)["forces"]["top"] == {
        "speed": 2,
        "length": 3,
        "area": 0.5,
        "direction": [1, 0],
        "lift_direction": [0, -1],
    }
    assert cfrom.read_openfoam(case).series["top.drag"] == pytest.approx(1.15, rel=1e-3)

    def record(start, *rows):
        (folder := case / "postProcessing/f" / start).mkdir(parents=True, exist_ok=True)
        (folder / "forceCoeffs.dat").write_text("# Time Cm Cd Cl Cl(f) Cl(r)\n" + "\n".join(rows))

    record("0", "1 0 1.2 -2.4 0 0", "2 0 9 9 0 0", "")
    record("1.5", "2 0 1.21 -2.4 0 0", "3 0 1.22 -2.4 0 0", "3.5 0 1.")
    assert cfrom.read_openfoam(case).series["top.drag"] == pytest.approx([1.2, 1.21, 1.22])
    record("1.5", "2 0 5 -2.4 0 0", "")
    assert cfrom.read_openfoam(case).series["top.drag"] == pytest.approx(1.15, rel=1e-3)
    assert "that 'f' recorded differ by" in capsys.readouterr().err


def test_what_is_missing_is_named(tmp_path, capsys):
    case, out = files.vortex_case(tmp_path / "a", 4, parts=3), ("--out", tmp_path / "out")
    files.write(case / "constant/transportProperties", "nu #codeStream { code #{ os << 1; #}; };")
    assert helpers.command("run", case, *out) == 2
    assert "--set model.viscosity" in capsys.readouterr().err
    assert (
        helpers.command("run", case, *out, "--set", "model.viscosity=1", "rom.ranks=[1]", *QUIET)
        == 0
    )
    assert "fits the snapshots best is 0.1" in helpers.summary(out[1])["fom"]["warnings"][0]
    assert "fits the snapshots best" in (out[1] / "report.html").read_text()
    for gone, cause in [
        ("*/[1-4]", "only the time 0"),
        ("processor2", "do not fit"),
        ("processor0", "processor0 is missing"),
        ("proc*", "no mesh"),
    ]:
        for folder in list(case.glob(gone)):
            shutil.rmtree(folder)
        assert helpers.command("run", case, *out) == 2
        assert cause in capsys.readouterr().err
