import pytest

import cfrom
from tests import helpers
from tests.helpers import rms


@pytest.fixture(scope="module")
def periods(wake):
    training = wake.window(8, 8.7)
    return cfrom.pod(wake.model, training, rank=16), training


@pytest.mark.parametrize("tolerance", [0.3, 0.04])
def test_the_rank_is_the_least_that_meets_the_tolerance(wake, periods, tolerance):
    basis, training = periods
    rom = cfrom.smallest_rom(basis, training, tolerance, times=wake.times)
    lower = cfrom.calibrate(cfrom.galerkin(wake.model, basis, rom.rank - 1), training)
    swing = wake.values - wake.values.mean(0)
    size = ((swing @ wake.model.mass * swing).sum() / len(wake)) ** 0.5
    ours, theirs = (rms(r.predict(times=wake.times).errors(wake)[0]) / size for r in (rom, lower))
    assert ours < 1.1 * tolerance and theirs > 0.9 * tolerance


def test_a_tolerance_out_of_reach_is_warned_of(wake, periods):
    with pytest.warns(cfrom.RomWarning, match="No rank up to 16 .* tolerance 1e-07"):
        cfrom.smallest_rom(*periods, 1e-7, "cf-linear")


@pytest.mark.parametrize("tolerance", [0, 1, -0.1, float("nan"), "1%"])
def test_a_tolerance_is_a_share(periods, tolerance):
    with pytest.raises(cfrom.InputError, match="tolerance"):
        cfrom.smallest_rom(*periods, tolerance)


def test_a_case_takes_a_tolerance_in_the_place_of_its_ranks(tmp_path, capsys):
    case, ranks = helpers.write_case(tmp_path), []
    for tolerance in (0.1, 0.02):
        changes = (f"rom.tolerance={tolerance}", "rom.methods=[cf-linear]", "rom.train=[0, 1]")
        assert helpers.command("run", case, "--out", tmp_path, "--set", *changes) == 0
        (rom,) = helpers.summary(tmp_path)["roms"]
        assert rom["expected_error"] < tolerance * rom["fluctuation"]
        assert rom["error"] < 2 * tolerance * rom["fluctuation"]
        ranks.append(cfrom.load(tmp_path / f"roms/{rom['name']}.h5").rank)
    assert ranks[0] < ranks[1]
    for line, words in (("ranks = [3]\ntolerance = 0.1", "not both"), ("", "ranks is missing")):
        helpers.write_case(tmp_path, helpers.SMALL_CASE.replace("ranks = [3]", line))
        assert helpers.command("run", case, "--out", tmp_path) == 2
        assert words in capsys.readouterr().err
