"""Cases that have a T."""

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, openfoam_runs, parametric
from tests.openfoam_files import channel_case, write, write_field

TIMES = (0, 1, 2, 3, 4, 5)


def warm_channel(folder, times=TIMES, properties="nu 0.1; DT 0.2;", name="T"):
    """Poiseuille's flow, with a T that is linear across it. Its walls warm up."""
    channel_case(folder, times=TIMES)
    write(folder / "constant/transportProperties", properties)
    heights = np.tile((np.arange(12) + 0.5) / 12, 12)
    for time in times:
        slope = "type fixedGradient; gradient uniform 10;"
        patches = {'".*"': "type zeroGradient;", "bottom": 300.0 + time, "top": slope}
        write_field(folder / f"{time}/{name}", 300 + time + 10 * heights, patches)
    return folder


def test_its_conditions_and_its_nusselt_numbers(tmp_path):
    case = warm_channel(tmp_path / "in/case")
    assert (
        helpers.command(
            "run", case, "--out", tmp_path, "--set", "output.pictures=false", "rom.ranks=[1]"
        )
        == 0
    )
    summary = helpers.summary(tmp_path)
    assert summary["case"]["heat"]["diffusivity"] == 0.2
    assert summary["case"]["heat"]["boundaries"] == {
        "left": "insulated",
        "right": "insulated",
        "bottom": {"temperature": "recorded"},
        "top": {"flux": 2},
    }
    for figures in (summary["fom"], summary["roms"][0]):
        means = [figures["nusselt"][name]["mean"] for name in ("bottom", "top")]
        assert means == pytest.approx([-10, 10], rel=1e-3)
    last = pyvista.read(tmp_path / "full/00004.vtu")
    assert last["temperature"] == pytest.approx(305 + 10 * last.points[:, 1], abs=1e-3)
    assert cfrom.load(tmp_path / "roms/auto-r1.h5").model.diffusivity == 0.2


def test_what_is_missing_is_said(tmp_path, capsys):
    assert isinstance(
        cfrom.read_openfoam(warm_channel(tmp_path / "a", TIMES[:3])).model, cfrom.NavierStokes
    )
    assert "the temperature is left out" in capsys.readouterr().err
    assert (
        cfrom.read_openfoam(warm_channel(tmp_path / "b", properties="nu 0.1;")).model.diffusivity
        == 0.1
    )
    assert "Give it as heat.diffusivity" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "diffusivity"),
    [
        ("dye { type scalarTransport; field dye; D 0.03; }", 0.03),
        ("dye { type scalarTransport; field dye; alphaD 2; }", 0.2),
        ("#includeFunc scalarTransport(dye, diffusivity=constant, D=0.01)", 0.01),
        ("#includeFunc scalarTransport(dye, diffusivity=viscosity, alphal=3, D=7)", 0.3),
        ("#includeFunc scalarTransport(field=dye, diffusivity=none)", 0),
    ],
)
def test_a_transported_scalar_of_any_name_is_found(tmp_path, capsys, call, diffusivity):
    case = warm_channel(tmp_path / "case", properties="nu 0.1;", name="dye")
    write(case / "system/controlDict", f"application pimpleFoam; functions {{ {call}\n}}")
    assert cfrom.read_openfoam(case).model.diffusivity == pytest.approx(diffusivity, abs=1e-9)
    assert "The transported scalar dye is taken" in capsys.readouterr().err


def test_the_rom_has_the_wall_gradient_of_a_scalar_that_does_not_diffuse(tmp_path):
    case = warm_channel(tmp_path, properties="nu 0.1; DT 1e-9;")
    for time in TIMES:
        inside = 300 + np.exp(np.sin(np.arange(144) / 9 + time / 2))
        write_field(case / f"{time}/T", inside, {'".*"': "type zeroGradient;", "bottom": 300.0})
    snapshots = cfrom.read_openfoam(case)
    found = parametric.reduced(snapshots.model, snapshots, 2)
    wanted = snapshots.series["bottom.nusselt"]
    assert found.predict().series["bottom.nusselt"] == pytest.approx(wanted, rel=0.05)


def test_one_of_two_scalars_is_picked_and_a_source_is_named(tmp_path, capsys):
    case = warm_channel(warm_channel(tmp_path / "in/case"), name="s")
    entry = "application pimpleFoam; functions { s { type scalarTransport; D 0.5; %s } }"
    write(case / "system/controlDict", entry % "")
    assert cfrom.read_openfoam(case).model.diffusivity == 0.2
    assert "The ROM leaves out s. snapshots.temperature picks" in capsys.readouterr().err
    changes = ("snapshots.temperature=s", "rom.ranks=[1]", "output.pictures=false")
    assert helpers.command("run", case, "--out", tmp_path, "--set", *changes) == 0
    assert helpers.summary(tmp_path)["case"]["heat"]["diffusivity"] == 0.5
    write(case / "system/controlDict", entry % "fvOptions { a { type semiImplicitSource; } }")
    assert helpers.command("run", case, "--out", tmp_path, "--set", *changes) == 0
    assert "the fvOptions of s adds a term (semiImplicitSource)" in capsys.readouterr().err


def test_a_turbulent_case_brings_it_along_as_data(tmp_path):
    case = warm_channel(tmp_path / "in/case")
    write(case / "constant/turbulenceProperties", "simulationType RAS; RAS { RASModel kEpsilon; }")
    changes = ("output.pictures=false", "rom.ranks=[2]", "probes.a=[1, 0.3]")
    assert helpers.command("run", case, "--out", tmp_path, "--set", *changes) == 0
    assert helpers.summary(tmp_path)["fom"]["probes"]["a"]["temperature"] == pytest.approx(308)
    assert pyvista.read(tmp_path / "roms/auto-r2/00000.vtu")["temperature"].max() == pytest.approx(
        311
    )
    assert len(cfrom.load(tmp_path / "roms/auto-r2.h5").basis.weights) == 1


@pytest.mark.slow
def test_openfoams_own_heated_cavity_is_ours(tmp_path):
    imported = cfrom.read_openfoam(openfoam_runs.heated_cavity(tmp_path))
    assert imported.run["warnings"] == []
    assert imported.run["fitted_viscosity"] == pytest.approx(imported.model.viscosity, rel=0.05)
    ours = cfrom.solve_steady(imported.model)
    for name in ("hot.nusselt", "cold.nusselt", "energy"):
        assert imported.series[name][-1] == pytest.approx(ours.series[name][0], rel=0.03)
    gaps = imported.pressure[-1] - ours.pressure[0]
    assert np.ptp(gaps) < 0.05 * np.ptp(ours.pressure[0])
