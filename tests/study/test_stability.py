"""The default check, [stability], critical values, and what sweeps and ROMs make of them."""

import contextlib
import csv
import warnings

import numpy as np
import pytest
import pyvista

import cfrom
from cfrom.study.simulation import simulate, verdict
from tests import helpers
from tests.steady_states import LAYER_CASE, ONSET, layer, layer_growth, mixing_layer, steady


def run(folder, *changes, status=0):
    case = helpers.write_case(folder, LAYER_CASE)
    assert helpers.command("run", case, "--out", folder / "out", "--set", *changes) == status
    return None if status else helpers.summary(folder / "out")


def test_every_steady_run_is_checked_and_only_an_unstable_one_warns(tmp_path, capsys):
    calm = run(tmp_path, "Ra=500")["fom"]
    assert calm["stable"] is True and not calm["warnings"] and calm["critical"] is None
    assert "unstable" not in "".join(capsys.readouterr())
    fom = run(tmp_path, "Ra=900")["fom"]
    assert fom["stable"] is False and fom["eigenvalues"][0] == [
        pytest.approx(layer_growth(900), 1e-3),
        0,
    ]
    (sentence,) = fom["warnings"]
    assert "unstable" in sentence and f"{fom['eigenvalues'][0][0]:.3g}" in sentence
    assert (
        sentence in capsys.readouterr().err
        and sentence in (tmp_path / "out/report.html").read_text()
    )


def test_the_warning_has_the_frequency():
    facts = steady(mixing_layer()).run
    assert f"frequency is {facts['eigenvalues'][0][1]:.4g}" in facts["warnings"][0]


def test_the_verdict_is_stored_and_not_sought_again(tmp_path, monkeypatch):
    file = tmp_path / "run.h5"
    assert "stable" not in steady(layer(), file=file, stability=False).run
    first = steady(layer(), file=file).run
    monkeypatch.setattr(simulate, "check_stability", None)
    cfrom.save(tmp_path / "copy.h5", again := steady(layer(), file=file))
    for facts in (again.run, cfrom.load(file).run, cfrom.load(tmp_path / "copy.h5").run):
        assert facts == first and facts["stable"] is False and len(facts["warnings"]) == 1


def test_a_large_3d_run_says_how_to_ask_for_the_check(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(verdict, "_LARGEST_3D", 100)
    flow, file = layer(2000, dimension=3, cells=(3, 3, 1)), tmp_path / "run.h5"
    facts = steady(flow, file=file).run
    assert facts["stable"] is None and not facts["warnings"]
    assert "stability=True" in facts["notices"][0] and "not checked" in capsys.readouterr().err
    facts = steady(flow, file=file, stability=True).run
    assert facts["stable"] is False and "notices" not in facts
    assert steady(layer()).run["stable"] is False


def test_the_table_gives_modes_a_critical_value_and_pictures(tmp_path, capsys):
    fom = run(tmp_path, "stability.critical={Ra = [300, 2000]}", "output.pictures=true")["fom"]
    assert len(fom["eigenvalues"]) == 6 and fom["stable"] is False and len(fom["warnings"]) == 1
    assert fom["critical"] == {"parameter": "Ra", "value": pytest.approx(ONSET, 1e-3), "omega": 0}
    assert "unstable above Ra = 657" in capsys.readouterr().out
    out = tmp_path / "out"
    assert cfrom.load(out / "snapshots.h5").run["eigenvalues"] == fom["eigenvalues"]
    grid = pyvista.read(out / "eigenmodes.vtu")
    x, y, _ = grid.points.T
    roll = np.cos(np.pi * x / 2**0.5) * np.sin(np.pi * y)
    assert np.abs(np.abs(grid["mode 01"][:, 1]) - np.abs(roll) / 2**0.5).max() < 2e-3
    assert abs(np.corrcoef(grid["temperature mode 01"], roll)[0, 1]) > 0.9999
    assert {"steady", "pressure mode 06", "vorticity mode 06"} <= {*grid.point_data}
    assert (out / "eigenvalues.png").exists()
    assert (out / "eigenmode.png").exists() == (out / "flow.png").exists()


def test_an_oscillating_onset_is_where_the_growth_rate_is_zero():
    found = cfrom.critical(mixing_layer(), "Re", [2, 60], progress=False)
    at = cfrom.eigenmodes(steady(mixing_layer(found.value), stability=False), 1).eigenvalues[0]
    assert at == pytest.approx(1j * found.omega, abs=1e-4) and found.omega == pytest.approx(
        2 * np.pi, 0.01
    )
    assert "oscillating" in found.answer and "jumps" not in found.answer and len(found.tried) < 13


def test_a_change_is_found_from_either_side_and_inside_the_range():
    """The buoyancy is greatest in the middle of this range."""
    flow = layer("1000*(1 - q^2)", others={"q": 0})
    edge = (1 - ONSET / 1000) ** 0.5
    falling, hidden = (
        cfrom.critical(flow, "q", span, progress=False) for span in ([0, 1], [-1, 1])
    )
    assert falling.value == pytest.approx(edge, 1e-3) and "below" in falling.answer
    assert hidden.value == pytest.approx(-edge, 1e-3) and "above" in hidden.answer


@pytest.mark.parametrize(
    ("span", "word"), [("[100, 500]", "is stable"), ("[700, 900]", "is unstable")]
)
def test_a_range_with_no_change_gets_an_answer(tmp_path, capsys, span, word):
    fom = run(tmp_path, f"stability.critical={{Ra = {span}}}", "stability.count=0")["fom"]
    (answer,) = fom["notices"]
    assert fom["critical"] is None and "does not change" in answer and word in answer
    assert answer in capsys.readouterr().out and fom["stable"] is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (["stability.critical={Re = [1, 2]}"], "Unknown parameter 'Re'"),
        (["stability.critical={Ra = [2, 1]}"], "the lower first"),
        (["stability.critical={}"], "one parameter"),
        (["parameters.q=1", "stability.critical={q = [1, 2]}"], "changes nothing"),
        (['model.viscosity="Ra"', "stability.critical={Ra = [-1, 2]}"], "At Ra = -1"),
        (["stability.count=51"], "stability.count"),
        (["stability.disturbance=0.1"], "run in time"),
        (["stability.count=2", "time.steady=false", "time.end=1"], "steady = true"),
        (["stability.count=2", 'snapshots.source="a.pvd"'], "solves itself"),
    ],
)
def test_bad_settings_are_refused_before_any_run(tmp_path, capsys, changes, cause):
    run(tmp_path, *changes, status=2)
    assert cause in capsys.readouterr().err and not (tmp_path / "out/snapshots.h5").exists()


def test_a_run_in_time_starts_from_the_first_mode_and_resumes(tmp_path, capsys):
    changes = (
        "time.steady=false",
        "time.step=0.005",
        "stability.disturbance=1e-4",
        "stability.count=1",
    )
    run(tmp_path, *changes, "time.end=0.25", "snapshots.interval=0.05")
    fom = run(tmp_path, *changes, "time.end=0.5", "snapshots.interval=0.05")["fom"]
    assert "Resuming" in capsys.readouterr().err and not fom["warnings"]
    energy = cfrom.load(tmp_path / "out/snapshots.h5").series["energy"]
    assert np.log(energy[-1] / energy[0]) == pytest.approx(layer_growth(900), 2e-3)


def test_a_sweep_marks_its_unstable_runs_and_its_rom_knows_the_side(tmp_path, capsys):
    sweep = "sweep.train={Ra = [300, 500, 900, 1200]}", "rom.ranks=[1]", "output.pictures=true"
    runs = run(tmp_path, *sweep, "output.frames=0", 'heat.buoyancy=["1e-6*Ra", "Ra"]')["sweep"][
        "runs"
    ]
    assert [one["stable"] for one in runs] == [True, True, False, False]
    assert capsys.readouterr().out.count("train (unstable)") == 2
    with (tmp_path / "out/sweep.csv").open() as file:
        assert float([*csv.DictReader(file)][-1]["growth rate"]) == pytest.approx(
            layer_growth(1200), 1e-3
        )
    rom = cfrom.load(tmp_path / "out/roms/auto-r1.h5")
    for rayleigh, words in {
        400: "",
        590: "",
        655: "may be unstable",
        750: "is unstable",
        5000: "is unstable",
    }.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            said = [
                text
                for text in rom.predict(parameters={"Ra": rayleigh}).warnings
                if "unstable" in text
            ]
        assert len(said) == bool(words) and words in "".join(said)
        assert set(said) <= {str(one.message) for one in caught}


def test_a_case_on_two_processes(tmp_path, petsc):
    case, out = helpers.write_case(tmp_path, LAYER_CASE), tmp_path / "two"
    changes = "stability.critical={Ra = [600, 700]}", "stability.count=2", "output.pictures=true"
    given = "run", case, "--out", out, "--solver", "krylov", "--set", *changes
    done = helpers.python("-m", "cfrom", *given, processes=2)
    assert done.returncode == 0, done.stderr
    fom = helpers.summary(out)["fom"]
    assert fom["processes"] == 2 and fom["critical"]["value"] == pytest.approx(ONSET, 1e-3)
    assert fom["eigenvalues"][0][0] == pytest.approx(layer_growth(900), 1e-3)
    assert "mode 02" in pyvista.read(out / "eigenmodes.pvtu").point_data


def test_an_interpolating_rom_of_stored_runs_knows_the_side_too(tmp_path):
    flows = {
        rayleigh: layer(rayleigh, forcing=[0, "1e-3*Ra*x"]) for rayleigh in (300, 500, 900, 1200)
    }
    for rayleigh, flow in flows.items():
        steady(flow, file=tmp_path / f"Ra{rayleigh}.h5")
    runs = cfrom.read_runs(tmp_path / "Ra{Ra}.h5")
    rom = cfrom.interpolate(runs)
    said = [" ".join(rom.predict(parameters={"Ra": value}).warnings) for value in (400, 1000)]
    assert ["unstable" in text for text in said] == [False, True]


@pytest.mark.parametrize(("reach", "found"), [(1, True), (200, False)])
def test_a_solve_that_fails_next_to_the_root_still_gives_it(monkeypatch, reach, found):
    def solve(flow, **options):
        if abs(flow.parameters["Ra"] - 657.6) < reach:
            raise cfrom.ComputationError("No steady state was found.")
        return cfrom.solve_steady(flow, **options)

    monkeypatch.setattr("cfrom.study.critical.solve_steady", solve)
    with (
        contextlib.nullcontext() if found else pytest.raises(cfrom.ComputationError, match="At Ra")
    ):
        onset = cfrom.critical(layer(), "Ra", [300, 1000], progress=False)
        assert onset.value == pytest.approx(ONSET, 1e-3) and "an estimate" in onset.answer
