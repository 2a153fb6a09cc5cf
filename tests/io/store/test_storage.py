import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.io.store.runs import RunFile
from tests import helpers, parametric, shapes
from tests.helpers import ROOT

KEPT = ROOT / "tests/data/format-1"


@pytest.mark.parametrize("method", ["auto", "deconvolution"])
def test_a_rom_comes_back_whole(stirred, tmp_path, method):
    basis = cfrom.pod(stirred.model, stirred, rank=4)
    rom = cfrom.calibrate(cfrom.galerkin(stirred.model, basis, 3), stirred, method)
    cfrom.save(tmp_path / "rom.h5", rom)
    loaded = cfrom.load(tmp_path / "rom.h5")
    before, after = rom.predict(2.5, viscosity=0.03), loaded.predict(2.5, viscosity=0.03)
    assert (loaded.method, loaded.settings) == (method, rom.settings)
    assert after.values[-1] == pytest.approx(before.values[-1], abs=1e-12)
    assert after.pressure[-1] == pytest.approx(before.pressure[-1], abs=1e-9)
    assert after.series["bottom.drag"] == pytest.approx(before.series["bottom.drag"], abs=1e-11)
    assert after.expected_errors == pytest.approx(before.expected_errors)
    assert after.warnings == before.warnings


def test_snapshots_and_a_basis_come_back_whole(stirred, tmp_path):
    basis = cfrom.pod(stirred.model, stirred, rank=4)
    cfrom.save(tmp_path / "a.h5", stirred)
    cfrom.save(tmp_path / "b.h5", basis)
    snapshots, loaded = cfrom.load(tmp_path / "a.h5"), cfrom.load(tmp_path / "b.h5")
    assert (np.asarray(snapshots.values) == stirred.values).all()
    assert (snapshots.pressure[3:9, [5, 2]] == stirred.pressure[3:9][:, [5, 2]]).all()
    assert (snapshots.series["bottom.lift"] == stirred.series["bottom.lift"]).all()
    assert (loaded.modes == basis.modes).all()
    assert cfrom.pod(snapshots.model, snapshots, rank=4).modes == pytest.approx(basis.modes)
    with h5py.File(tmp_path / "a.h5") as file:
        assert (file["values"][:] == stirred.values).all()


def test_functions_are_kept_as_values_or_asked_for(tmp_path):
    mesh = cfrom.box_mesh([[0, 1]], [20])
    for name, left in (("steady", lambda x, t: 1 + x[0]), ("moving", lambda x, t: np.cos(t))):
        walls = {"left": cfrom.Velocity(left), "right": "no-slip"}
        model = cfrom.Burgers(mesh, viscosity=0.1, boundaries=walls, initial=lambda x, t: 1 - x[0])
        first = cfrom.simulate(model, step=0.1, end=1, file=tmp_path / name)
        if name == "moving":
            with pytest.raises(cfrom.InputError, match="model="):
                cfrom.load(tmp_path / name)
        loaded = cfrom.load(tmp_path / name, model if name == "moving" else None)
        assert cfrom.simulate(loaded.model, step=0.1, end=1).final == pytest.approx(first.final)


def test_a_rom_of_a_users_equation_needs_no_model(tmp_path):
    model = cfrom.Equation(np.eye(2), linear=[[0, 1], [-1, 0]], forcing=[0, 1])
    snapshots = cfrom.Snapshots(model, [0, 1], [[2, 0], [1 + np.cos(1), -np.sin(1)]])
    cfrom.save(tmp_path / "rom.h5", cfrom.galerkin(model, cfrom.pod(model, snapshots)))
    assert cfrom.load(tmp_path / "rom.h5").predict(np.pi).values[-1] == pytest.approx(
        [0, 0], abs=1e-6
    )


@pytest.mark.parametrize("version", [1, 2, 3])
def test_files_of_each_format_open_with_the_exact_solution_that_they_hold(version):
    """Plane Couette flow with a lid that speeds up: u = (1 + t) y, driven by the force y."""
    folder = KEPT.with_name(f"format-{version}")
    snapshots, basis, rom = (
        cfrom.load(folder / f"{name}.h5") for name in ("snapshots", "basis", "rom")
    )
    flow, exact = snapshots.model, ["(1 + t)*y + exp(-0.1*pi^2*t)*sin(pi*y)", 0]
    assert flow.error(snapshots.values[-1], exact, 1) < 5e-3
    assert np.abs(snapshots.pressure[-1]).max() < 0.05
    assert basis.modes.T @ flow.mass @ basis.modes == pytest.approx(np.eye(2))
    prediction = rom.predict(1.5)
    assert flow.error(prediction.values[-1], exact, 1.5) < 5e-3
    shear = 0.1 * (2.5 + np.pi * np.exp(-0.15 * np.pi**2))
    assert prediction.series["bottom.drag"][-1] == pytest.approx(2 * shear, rel=0.02)


def test_a_rom_of_format_2_keeps_its_periodic_sides_its_pressure_and_its_table():
    """A plug of fluid of length 1. The table's pressure is 2 t, so its speed is t^2."""
    rom = cfrom.load(KEPT.with_name("format-2") / "pumped.h5")
    assert rom.model.error(rom.predict(2).values[-1], [4, 0]) < 1e-4


def test_roms_of_format_2_keep_their_parameters():
    steady = cfrom.load(KEPT.with_name("format-2") / "steady.h5").predict(
        parameters={"a": 0.8, "c": 1.2}
    )
    assert steady.series["bottom.nusselt"] == pytest.approx([0.1913744], rel=1e-6)
    assert steady.expected_errors == pytest.approx([0.0103724], rel=1e-4)
    rom = cfrom.load(KEPT.with_name("format-2") / "parameters.h5")
    found = rom.predict(times=[1], parameters={"nu": 0.04, "q": "1 + 0.1*t"})
    assert found.series["top.drag"] == pytest.approx([0.4378814], rel=1e-5)
    assert found.expected_errors == pytest.approx([0.00171626], rel=1e-3)
    assert rom.model.parameters["j"](1.5) == pytest.approx(0.3)


def test_a_rom_of_format_2_gets_the_steady_load_that_it_kept_apart():
    """It has a steady source beside a flux that changes. The values are those of release 1.1."""
    found = cfrom.load(KEPT.with_name("format-2") / "loads.h5").predict(times=[0.4])
    assert found.series["inside.T"] == pytest.approx([0.79376982], rel=1e-6)
    assert found.series["left.nusselt"] == pytest.approx([2.3106359], rel=1e-6)


def test_a_rom_of_format_3_keeps_its_scalar_and_its_cooled_wall():
    rom, point = cfrom.load(KEPT.with_name("format-3") / "cooled.h5"), {"h": 0.4, "a": 293}
    found, full = rom.predict(parameters=point), parametric.run(rom.model, **point)
    assert rom.model.scalars == ["temperature", "dye"]
    for name in ("top.nusselt", "inside.dye"):
        assert found.series[name][-1] == pytest.approx(full.series[name][-1], rel=0.02)


def test_a_rom_of_format_3_keeps_the_fit_of_its_remainder():
    rom, run = cfrom.load(KEPT.with_name("format-3") / "front.h5"), helpers.reaction_front()
    assert helpers.ratio(rom, cfrom.Snapshots(rom.model, run.times, run.values)) < 1.5


def test_a_rom_of_format_3_keeps_its_shapes():
    rom, point = cfrom.load(KEPT.with_name("format-3") / "shapes.h5"), {"h": 0.17, "nu": 0.06}
    found, full = rom.predict(parameters=point), shapes.solve(rom.model, **point)
    assert found.series["bottom.drag"] == pytest.approx(full.series["bottom.drag"], rel=1e-3)
    assert np.abs(found.values[0] - full.values[0]).max() < 0.01


def test_a_run_of_format_1_goes_on_to_a_later_end(tmp_path, capsys):
    path = shutil.copy(KEPT / "snapshots.h5", tmp_path)
    stored, times = cfrom.load(KEPT / "snapshots.h5"), RunFile(KEPT / "snapshots.h5").settings
    step, every = (times["schedule"][key] for key in ("step", "every"))
    options = {"step": step, "end": 2, "interval": every * step, "scheme": times["scheme"]}
    later = cfrom.simulate(stored.model, file=path, **options)
    assert "checkpoint at t = 1." in capsys.readouterr().err
    unbroken = cfrom.simulate(stored.model, **options)
    assert later.values[:] == pytest.approx(unbroken.values, abs=1e-8)


def test_a_rom_of_format_1_predicts_what_release_1_did(tmp_path):
    cfrom.save(tmp_path / "again.h5", cfrom.load(KEPT / "rom.h5"))
    for path in (KEPT / "rom.h5", tmp_path / "again.h5"):
        found = cfrom.load(path).predict(
            times=[0.5, 1, 2], inflow="1 + 0.2*sin(3*t)", viscosity=0.07
        )
        first = [-2.1726177511e-3, -9.5507605202e-3, -5.5879111816e-5]
        assert found.coefficients[:, 0] == pytest.approx(first, abs=1e-9)
        assert np.isfinite(found.expected_errors).all()
        assert "floor alone" in found.warnings[-1]


def test_a_basis_of_format_1_gives_a_rom_with_a_whole_estimate():
    snapshots, basis = (cfrom.load(KEPT / f"{name}.h5") for name in ("snapshots", "basis"))
    rom = cfrom.calibrate(cfrom.galerkin(basis.model, basis), snapshots, "cf-linear")
    assert "floor alone" not in " ".join(rom.predict().warnings)


def test_a_chaotic_rom_of_format_2_keeps_its_damping_and_its_estimate():
    rom = cfrom.load(KEPT.with_name("format-2") / "chaotic.h5")
    found = rom.predict(times=[0.1, 0.2], start=0, initial=[30, 0, 0, 0, 0, 0])
    assert found.coefficients[:, 0] == pytest.approx([13.993023, 12.170590], rel=1e-4)
    assert found.expected_errors == pytest.approx([1.540593, 3.587964], rel=1e-4)
    assert "for about 0.64 time units" in " ".join(rom.predict().warnings)


@pytest.mark.parametrize("name", ["snapshots.h5", "rom.h5"])
def test_a_newer_or_truncated_file_is_refused(tmp_path, name):
    path, data = tmp_path / name, (KEPT / name).read_bytes()
    path.write_bytes(data)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(cfrom.InputError, match=f"{name}: It has format version 4.*upgrade"):
        cfrom.load(path)
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(cfrom.InputError, match=f"{name}: The file is damaged"):
        cfrom.load(path)


@given(st.sampled_from(["snapshots.h5", "rom.h5"]), st.integers(0, 10**6))
def test_a_flipped_bit_never_gives_other_numbers(tmp_path, name, place):
    def numbers(path):
        item = cfrom.load(path)
        result = item.predict() if name == "rom.h5" else item
        return np.r_[result.values[:].ravel(), result.times, result.series["bottom.drag"]]

    data = bytearray((KEPT / name).read_bytes())
    data[place * 7919 % len(data)] ^= 16
    (tmp_path / name).write_bytes(data)
    try:
        assert (numbers(tmp_path / name) == numbers(KEPT / name)).all()
    except cfrom.InputError as error:
        assert name in str(error)


def test_a_full_disk_is_reported_and_keeps_the_old_file(tmp_path):
    resource = pytest.importorskip("resource")
    rom, path = cfrom.load(KEPT / "rom.h5"), tmp_path / "rom.h5"
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*rom\.h5"):
            cfrom.save(path, rom)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_run_that_release_1_left_unfinished_resumes(tmp_path, capsys):
    """The same Couette flow, stopped at t = 0.5."""
    path, finished = tmp_path / "run.h5", cfrom.load(KEPT / "snapshots.h5")
    path.write_bytes((KEPT / "unfinished.h5").read_bytes())
    resumed = cfrom.simulate(finished.model, step=0.02, end=1, interval=0.5, file=path)
    assert "Resuming from the checkpoint at t = 0.5" in capsys.readouterr().err
    exact = ["(1 + t)*y + exp(-0.1*pi^2*t)*sin(pi*y)", 0]
    assert finished.model.error(resumed.final, exact, 1) < 5e-3


def test_conditions_that_lost_in_a_stored_flow_stay_lost():
    """Release 1.0 dropped this file's patch 'vent', and its 'lid', in favour of the top wall."""
    stored = cfrom.load(KEPT / "covered.h5")
    assert stored.model.error(stored.final, ["y*(1 - y)", 0]) < 1e-10
    assert cfrom.solve_steady(stored.model).final == pytest.approx(stored.final, abs=1e-10)


HOLD = "import h5py, sys; f = h5py.File(sys.argv[1], sys.argv[2]); print(flush=True); input()"


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_another_program_holds_is_not_called_damaged(tmp_path, mode):
    path = shutil.copy(KEPT / "rom.h5", tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, path, mode], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(cfrom.InputError, match="in use") if mode == "r+" else h5py.File(path):
            assert cfrom.load(path).rank
        holder.communicate(b"\n")
    assert cfrom.load(path).rank
