"""Against what OpenFOAM itself computes."""

import shutil

import numpy as np
import pytest

import cfrom
from tests import helpers, openfoam_files as files, openfoam_runs as runs

# What is taken out of a case, and how far its forces may then miss, over the drag.
SOURCES = [((), 0.005), (("postProcessing",), 0.005), (("postProcessing", "p"), 0.03)]


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    runs.wake(case := tmp_path_factory.mktemp("foam") / "street")
    return case


def misses(case, folder, since, *removed):
    """That of the ROM's mean drag or lift amplitude over the drag, and its error over the floor."""
    times, drag, lift = runs.recorded(case, since)
    swinging = max(drag, lift, key=np.ptp)
    rises = np.flatnonzero(np.diff(np.sign(swinging - swinging.mean())) > 0)
    mean = drag[rises[0] : rises[-1]].mean()
    shutil.copytree(case, folder / "copy", ignore=shutil.ignore_patterns(*removed))
    changes = ("rom.ranks=[6]", "output.pictures=false", "output.frames=0")
    assert helpers.command("run", folder / "copy", "--out", folder / "out", "--set", *changes) == 0
    summary = helpers.summary(folder / "out")
    (rom,) = summary["roms"]
    assert summary["fom"]["warnings"] == rom["warnings"] == [] and len(times) > 50
    forces = rom["forces"]["body"]
    gaps = np.array([forces["drag_mean"] - mean, forces["lift_amplitude"] - np.ptp(lift) / 2])
    print(f"{case.name} without {removed}: {100 * gaps / mean}%, {rom['error'] / rom['floor']:.3f}")
    return np.abs(gaps).max() / mean, rom["error"] / rom["floor"]


@pytest.mark.slow
@pytest.mark.parametrize(("removed", "bound"), SOURCES)
def test_a_wake_has_the_forces_of_openfoam(street, tmp_path, removed, bound):
    miss, ratio = misses(street, tmp_path, 50, *removed)
    assert miss < bound and ratio < 1.1


@pytest.mark.slow
def test_decomposed_binary_and_packed_forms_and_a_baffle(street, tmp_path):
    case = tmp_path / "case"
    shutil.copytree(street, case, ignore=shutil.ignore_patterns("5[2-9]*", "6*"))
    plate = "type searchableSurface; surface searchablePlate; origin (3.5 -0.6 -1); span (0 1.2 2);"
    sides = "".join(
        f"{role} {{ name {name}; type wall; patchFields {{ U {{ type noSlip; }} "
        "p { type zeroGradient; } } }"
        for role, name in (("master", "fore"), ("slave", "aft"))
    )
    text = f"internalFacesOnly true; baffles {{ plate {{ {plate} patches {{ {sides} }} }} }}"
    files.write(case / "system/createBafflesDict", text)
    runs.control(case, 0.02, 52.5, 0.25, form="binary")
    runs.call(case, "createBaffles", "-overwrite")
    runs.call(case, "pimpleFoam")
    whole = cfrom.read_openfoam(case, start=52)
    assert whole.series["fore.drag"][-1] + whole.series["aft.drag"][-1] > 0.1
    assert (
        whole.model.mesh.measure("fore")
        == whole.model.mesh.measure("aft")
        == pytest.approx(1, rel=0.3)
    )
    assert np.abs(whole.model.probe(whole.values[-1], [[3.5, 0.1]])).max() < 1e-9
    text = "numberOfSubdomains 3; method simple; coeffs { n (1 3 1); }"
    files.write(case / "system/decomposeParDict", text)
    runs.control(case, packed="on")
    runs.call(case, "decomposePar", "-time", "52:")
    shutil.rmtree(case / "constant/polyMesh")
    split = cfrom.read_openfoam(case, start=52)
    for name in ("energy", "body.lift", "fore.drag"):
        assert split.series[name] == pytest.approx(whole.series[name], rel=1e-4)


@pytest.mark.slow
def test_the_polyhedra_of_snappyhexmesh_and_of_a_dual_mesh(tmp_path, capsys):
    runs.sphere(case := tmp_path / "a", cells=(10, 5, 5), levels=1, settled=0.2, end=0.5)
    snapshots = cfrom.read_openfoam(case)
    shutil.move(case / "postProcessing", tmp_path / "postProcessing")
    times, drag, _ = runs.recorded(tmp_path, 0.2)
    assert snapshots.series["body.drag"] == pytest.approx(np.interp(snapshots.times, times, drag))
    fields = cfrom.read_openfoam(case, start=0.4)
    assert fields.series["body.drag"] == pytest.approx(snapshots.series["body.drag"][-2:], rel=0.01)
    assert "U alone" not in capsys.readouterr().err
    for file in case.glob("0*/p"):
        file.unlink()
    assert "Write p too" in cfrom.read_openfoam(case).run["warnings"][-1]
    assert "'duct', 'body' is estimated from U alone" in capsys.readouterr().err
    for folder in case.glob("0*"):
        shutil.rmtree(folder)
    runs.call(case, "polyDualMesh", "60", "-overwrite")
    assert cfrom.read_mesh(case).measure() == pytest.approx(
        snapshots.model.mesh.measure(), rel=0.01
    )


@pytest.mark.validation
@pytest.mark.parametrize("body", ["ellipse", "sphere"])
def test_other_bodies(tmp_path, body):
    if body == "sphere":
        runs.sphere(tmp_path / body, cells=(24, 12, 12), levels=1, end=6.5)
    else:
        runs.wake(tmp_path / body, around=20, axes=(0.3, 0.5), viscosity=0.008, step=0.025)
    since = 2 if body == "sphere" else 50
    # The sphere's mesh is too coarse for a force from U alone, which gets a warning.
    for removed, bound in SOURCES[: 2 if body == "sphere" else 3]:
        miss, ratio = misses(tmp_path / body, tmp_path / str(len(removed)), since, *removed)
        assert miss < bound and ratio < 1.1
