"""A block that sheds vortices at Re 20,000, as OpenFOAM computes it."""

import shutil

import numpy as np
import pytest

import cfrom
from tests import helpers, openfoam_runs as runs

pytestmark = pytest.mark.validation
CHANGES = ("rom.ranks=[8]", "rom.train=[76, 96]", "output.pictures=false", "output.frames=0")


def predicted(case):
    """The ROM's summary, from the fields alone, and OpenFOAM's own record."""
    record, out = runs.recorded(case, 76), case.with_name("out")
    shutil.rmtree(case / "postProcessing")
    assert helpers.command("run", case, "--out", out, "--set", *CHANGES) == 0
    return helpers.summary(out)["roms"][0], record


@pytest.mark.parametrize(("speed", "angle"), [(1, 1.5), (0.9, 4.5)])
def test_twenty_time_units_predict_the_next_twenty(tmp_path, speed, angle):
    rom, (_, drag, lift) = predicted(runs.block(tmp_path / "case", speed, angle))
    rises = np.flatnonzero(np.diff(np.sign(lift - lift.mean())) > 0)
    mean, ours = drag[rises[0] : rises[-1]].mean(), rom["forces"]["body"]
    gaps = np.array([ours["drag_mean"] - mean, ours["lift_amplitude"] - np.ptp(lift) / 2]) / mean
    ratio, fields = (
        rom["test_error"] / rom["test_floor"],
        [rom["fields"][n]["test_error"] for n in ("p", "nut")],
    )
    print(f"{ratio:.3f} times the floor, p and nut {100 * np.array(fields)}%, forces {100 * gaps}%")
    assert ratio < 1.1 and max(fields) < 0.01 and np.abs(gaps).max() < 0.01
    assert rom["warnings"] == []


def test_shedding_that_does_not_repeat_keeps_its_statistics_and_says_how_long_it_holds(tmp_path):
    summary, (_, drag, _) = predicted(case := runs.block(tmp_path / "case", 1, 7, 1e-3, 276))
    (sentence,) = summary["warnings"]
    horizon = float(sentence.split("for about ")[1].split()[0])
    snapshots, rom = (
        cfrom.read_openfoam(case, native=True),
        cfrom.load(tmp_path / "out/roms/auto-r8.h5"),
    )
    with pytest.warns(cfrom.RomWarning, match="does not repeat"):
        errors, long = rom.predict(times=snapshots.times).errors(snapshots)[0], rom.predict(2076)
    ours, theirs = long.coefficients, rom.basis.project(snapshots.values[:])
    lost = snapshots.times[(errors > 0.7 * summary["fluctuation"]).argmax() or -1] - 76
    energy, shift = (
        ours.var(0).sum() / theirs.var(0).sum(),
        np.linalg.norm(ours.mean(0) - theirs.mean(0)),
    )
    shift, share = shift / summary["fluctuation"], long.series["body.drag"].mean() / drag.mean()
    print(f"horizon {horizon}, lost at {lost:g}; energy, mean, drag: {energy, shift, share}")
    assert lost / 4 < horizon < 1.5 * lost
    assert abs(energy - 1) < 0.15 and shift < 0.1 and abs(share - 1) < 0.02
