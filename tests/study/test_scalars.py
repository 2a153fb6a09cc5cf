"""Scalars and cooled walls from a case file: stored, resumed, imported, reduced and exported."""

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers, parametric

CASE = (
    helpers.SMALL_CASE
    + """
[scalars.dye]
diffusivity = 0.05
initial = "exp(-3*x)"

[scalars.dye.boundaries]
left = { value = "1 + 0.3*sin(6*t)" }
top = { transfer = 0.2, ambient = 0.5 }
bottom = { flux = 0.01 }
right = "insulated"

[scalars.age]
diffusivity = 0.1
source = 1
boundaries = { left = { value = 0 }, top = "insulated", bottom = "insulated", right = "insulated" }
"""
)


def run(folder, *changes, text=CASE, out="out"):
    arguments = ("run", helpers.write_case(folder, text), "--out", folder / out)
    return helpers.command(*arguments, *(("--set", *changes) if changes else ()))


def test_a_case_has_its_scalars_in_every_result(tmp_path):
    assert run(tmp_path, "rom.ranks=[4]") == 0
    summary = helpers.summary(tmp_path / "out")
    full, rom = summary["fom"]["probes"]["middle"], summary["roms"][1]
    assert list(full) == ["velocity", "pressure", "dye", "age"]
    assert 0.3 < full["age"] < 1 and rom["error"] < 1.5 * rom["floor"]
    assert rom["probes"]["middle"]["dye"] == pytest.approx(full["dye"], abs=0.02)
    frame = pyvista.read(tmp_path / "out/roms/cf-linear-r4/00001.vtu")
    assert {"dye", "age", "dye error", "age error"} < set(frame.point_data)
    assert "middle.dye" in (tmp_path / "out/series.csv").read_text().splitlines()[0]


@pytest.mark.parametrize("scheme", ["bdf2", "split"])
def test_a_run_goes_on_and_starts_another(tmp_path, capsys, scheme):
    text = CASE[: CASE.index("[rom]")] + CASE[CASE.index("[scalars") :]
    quiet = (f"time.scheme={scheme}", "output.pictures=false", "output.frames=0")
    assert run(tmp_path, *quiet, "time.end=0.4", text=text) == 0
    assert run(tmp_path, *quiet, text=text) == 0
    assert "Resuming from the checkpoint at t = 0.4" in capsys.readouterr().err
    stored = cfrom.load(tmp_path / "out/snapshots.h5")
    unbroken = cfrom.simulate(stored.model, step=0.01, end=1, scheme=scheme)
    assert stored.final == pytest.approx(unbroken.final, abs=1e-8)
    assert run(tmp_path, *quiet, "time.end=0.04", "model.initial=out", text=text, out="next") == 0
    later = cfrom.load(tmp_path / "next/snapshots.h5")
    ages = [later.model.scalar(state, "age") for state in (later.values[0], stored.final)]
    assert ages[0] == pytest.approx(ages[1], abs=1e-9)


def test_scalars_come_in_from_another_solvers_files(tmp_path):
    assert run(tmp_path, "output.frames=26") == 0
    stored = cfrom.load(tmp_path / "out/snapshots.h5")
    read = cfrom.read_snapshots(stored.model, tmp_path / "out/full.pvd")
    assert read.values[:] == pytest.approx(stored.values[:], abs=1e-5)
    assert run(tmp_path, "snapshots.source=out/full.pvd", out="again") == 0
    found = helpers.summary(tmp_path / "again")["fom"]["probes"]["middle"]["dye"]
    assert found == pytest.approx(stored.series["middle.dye"][-1], abs=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("scalars.dye.boundaries.top={transfer = 1}", "transfer and ambient go together"),
        ("scalars.dye.boundaries.top={value = 1, flux = 2}", "Give either a value, a flux"),
        ("scalars.dye.boundaries.top={temperature = 1}", "Unknown key 'temperature'"),
        ("scalars.dye.buoyancy=[0, 1]", "belongs in [heat]"),
    ],
)
def test_bad_keys_are_refused(tmp_path, capsys, change, words):
    assert run(tmp_path, change) == 2 and words in capsys.readouterr().err


def test_a_stored_rom_follows_a_new_transfer_and_ambient(tmp_path):
    """The temperature spans 7 kelvin, and the ROM is within a thousandth of that."""
    cfrom.save(tmp_path / "rom.h5", parametric.cooled_rom())
    rom, point = cfrom.load(tmp_path / "rom.h5"), {"h": 0.37, "a": 293, "k": 0.13}
    full, found = parametric.run(rom.model, 0.002, **point), rom.predict(parameters=point)
    assert found.values[-1] == pytest.approx(full.values[-1], abs=7e-3)
    for name, values in found.series.items():
        assert values[-1] == pytest.approx(full.series[name][-1], abs=7e-3), name
    assert np.abs(rom.predict().values[-1] - full.values[-1]).max() > 0.1


def test_a_steady_rom_follows_the_transfer():
    flow, points = parametric.cooled(), [(h, a) for h in (0.1, 0.3, 0.9) for a in (288, 296)]
    rom = parametric.reduced(flow, [parametric.steady(flow, h=h, a=a) for h, a in points])
    full = parametric.steady(flow, h=0.5, a=291)
    found = rom.predict(parameters={"h": 0.5, "a": 291})
    for name in ("top.nusselt", "left.nusselt", "inside.T", "inside.dye"):
        assert found.series[name] == pytest.approx(full.series[name], rel=2e-3), name


@pytest.mark.slow
def test_the_expected_error_at_a_new_transfer_ignores_the_temperatures_zero():
    def expected(zero):
        walls = helpers.everywhere(helpers.SQUARE, "insulated")
        walls |= {"left": cfrom.Temperature(zero + 1), "top": cfrom.Transfer("h", zero)}
        options = {"thermal_boundaries": walls, "parameters": {"h": 0.05}}
        flow = helpers.heated_box(zero=zero, cells=4, **options)
        runs = [parametric.run(flow, h=h) for h in (0.02, 0.04, 0.08)]
        rom = cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=6))
        return rom.predict(parameters={"h": 0.06}).expected_errors

    assert expected(300) == pytest.approx(expected(0), rel=1e-3)
