"""A case with heat: its keys, its results, and its stored runs."""

import json

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heated")
    case = helpers.write_case(folder, helpers.HEATED_CASE)
    assert helpers.command("run", case, "--out", folder, "--set", "output.pictures=true") == 0
    return folder


def test_the_summary_the_report_and_the_fields(results):
    summary, snapshots = helpers.summary(results), cfrom.load(results / "snapshots.h5")
    full, closed, series = summary["fom"], summary["roms"][1], snapshots.series
    mean = np.trapezoid(series["bottom.nusselt"], series["time"])
    assert full["nusselt"]["bottom"] == pytest.approx(
        {"value": series["bottom.nusselt"][-1], "mean": mean}
    )
    probed = snapshots.model.temperature(snapshots.final, [[1, 0.5]])[0]
    assert full["probes"]["middle"]["temperature"] == pytest.approx(probed)
    assert closed["probes"]["middle"]["temperature"] == pytest.approx(probed, abs=1)
    assert set(closed["nusselt"]["bottom"]) == {"value", "mean"}
    assert "Nusselt numbers" in (results / "report.html").read_text(encoding="utf-8")
    frame, ours = (
        pyvista.read(results / f"{name}/00002.vtu") for name in ("full", "roms/cf-linear-r3")
    )
    assert frame["temperature"] == pytest.approx(snapshots.model.temperature(snapshots.final))
    assert ours["temperature"] - ours["temperature error"] == pytest.approx(frame["temperature"])
    assert "temperature mode 01" in pyvista.read(results / "modes.vtu").point_data


def test_a_stored_rom_predicts_the_same(results, tmp_path):
    assert (
        helpers.command("predict", results / "roms/cf-linear-r3.h5", "--end", 1, "--out", tmp_path)
        == 0
    )
    ours = json.loads((tmp_path / "prediction.json").read_text())
    theirs = helpers.summary(results)["roms"][1]
    assert ours["nusselt"]["bottom"] == pytest.approx(theirs["nusselt"]["bottom"], rel=1e-4)
    assert ours["probes"]["middle"]["temperature"] == pytest.approx(
        theirs["probes"]["middle"]["temperature"]
    )


def test_another_case_starts_from_both_fields(results, tmp_path):
    changes = [f"model.initial='{results}'", "model.refine=1", "time.end=0.2", "rom.ranks=[1]"]
    assert helpers.command("run", results / "small.toml", "--out", tmp_path, "--set", *changes) == 0
    old, new = (cfrom.load(folder / "snapshots.h5") for folder in (results, tmp_path))
    assert new.series["middle.T"][0] == pytest.approx(old.series["middle.T"][-1])
    plain = cfrom.NavierStokes(helpers.SQUARE, viscosity=1, boundaries=helpers.WALLS, initial=old)
    assert cfrom.simulate(plain, step=0.1, end=0.1).series["energy"][0] > 0


@pytest.mark.parametrize(
    ("scheme", "step"),
    [
        ("bdf2", 0.02),
        ("imex", 0.02),
        *(pytest.param("split", s, marks=pytest.mark.slow) for s in (0.02, "auto")),
    ],
)
def test_a_later_end_goes_on_from_the_checkpoint(tmp_path, capsys, scheme, step):
    options = {"step": step, "interval": 0.1, "scheme": scheme}
    unbroken = cfrom.simulate(flow := helpers.heated_box(10, 300), end=1, **options)
    cfrom.simulate(flow, end=0.5, file=tmp_path / "run.h5", **options)
    cfrom.simulate(
        cfrom.load(tmp_path / "run.h5").model, end=1, file=tmp_path / "run.h5", **options
    )
    assert "Resuming from the checkpoint at t = 0.5" in capsys.readouterr().err
    resumed, gap = cfrom.load(tmp_path / "run.h5"), 1e-2 if step == "auto" else 1e-7
    assert np.asarray(resumed.values) == pytest.approx(unbroken.values, abs=gap)
    assert resumed.series["left.nusselt"][-1] == pytest.approx(
        unbroken.series["left.nusselt"][-1], abs=gap
    )


@pytest.mark.parametrize(
    "change",
    [{"diffusivity": 0.04}, {"buoyancy": [0, 1]}, {"source": None}, {"initial_temperature": 0}],
)
def test_a_run_with_other_thermal_data_is_not_reused(tmp_path, change):
    for flow in (helpers.heated_box(), helpers.heated_box(**change)):
        cfrom.simulate(flow, step=0.02, end=0.04, file=tmp_path / "run.h5")
    assert (tmp_path / "run.old1.h5").exists()


def test_a_rom_that_format_2_stored_still_predicts_its_values():
    prediction = cfrom.load(helpers.ROOT / "tests/data/format-2/heated.h5").predict(1)
    found = [prediction.series[name][-1] for name in ("left.nusselt", "inside.T", "energy")]
    assert found == pytest.approx([-1.09118, 307.735, 0.0438037], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        (helpers.SMALL_CASE, "nusselt.top={length=1, difference=1}", "the case has no [heat]"),
        (helpers.SMALL_CASE, "model.equation=boussinesq", "need the table [heat]"),
        (helpers.SMALL_CASE, "model.diffusivity=1", "belongs in [heat]"),
        (helpers.HEATED_CASE, "heat.boundaries.top={flux=1, temperature=2}", "Give either"),
        (helpers.HEATED_CASE, "heat.boundaries={left='insulated'}", "No thermal condition"),
        (helpers.HEATED_CASE, "nusselt.bottom.difference=0", "difference must be greater than 0"),
        (helpers.HEATED_CASE, "heat.source='sqrt(0.5 - t)'", "The heat source is not finite"),
    ],
    ids=lambda value: value if len(value) < 99 else "",
)
def test_bad_input(tmp_path, capsys, text, change, message):
    case = helpers.write_case(tmp_path, text)
    assert helpers.command("run", case, "--out", tmp_path / "out", "--set", change) == 2
    assert message in capsys.readouterr().err
