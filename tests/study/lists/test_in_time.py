"""Measured inputs, and lists of runs in time, against systems that are integrated here."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cfrom
from tests import helpers, studies
from tests.parametric import STEADY_CASE

X, Y = np.meshgrid(np.linspace(0, 3, 10), np.linspace(0, 1, 6))
SHAPES = np.array([[np.sin(X) * Y, np.cos(X)], [np.cos(2 * X), Y**2 * X]])
QUIET = ("--out", "out", "--set", "output.pictures=false", "output.frames=0")


def save(name, rates, times, start=(0, 0), signal=None):
    path = solve_ivp(rates, times[[0, -1]], start, t_eval=times, rtol=1e-10, atol=1e-12).y.T
    u, v = np.einsum("tm,mcyx->ctyx", path, SHAPES)
    np.savez(f"{name}.npz", x=X[0], y=Y[:, 0], t=times, u=2 + u, v=v)
    if signal:
        np.savetxt(f"{name}.csv", np.c_[times, signal(times)], delimiter=",")
    return cfrom.read_data(f"{name}.npz")


def sprung(signal, level=0.0):
    return lambda t, a: [-0.3 * a[0] + 1.7 * a[1] + signal(t) - level, -1.7 * a[0] - 0.5 * a[1]]


@pytest.mark.parametrize(("first", "level"), [(0, 0), (50, 300)])
def test_a_measured_input_predicts_under_a_new_signal(tmp_path, monkeypatch, first, level):
    """The record may start late, and the input may lie far from zero, as a temperature does."""
    monkeypatch.chdir(tmp_path)
    times = first + np.linspace(0, 30, 301)
    signals = {
        "train": lambda t: level + np.sin(0.2 * t + 0.04 * (t - first) ** 2),
        "test": lambda t: level + 0.5 * np.sin(1.1 * t) + 0.3 * np.cos(0.4 * t),
    }
    _, test = (save(name, sprung(q, level), times, signal=q) for name, q in signals.items())
    text = '[parameters]\nq = "train.csv"\n[snapshots]\nsource = "train.npz"\n[rom]\nranks = [2]\n'
    assert helpers.command("run", helpers.write_case(".", text), *QUIET) == 0
    found = cfrom.load("out/roms/auto-r2.h5").predict(
        parameters={"q": cfrom.read_table("test.csv")}
    )
    true = test.values[:]
    assert np.linalg.norm(found.values[:] - true) < 1e-3 * np.linalg.norm(true - true.mean(0))


def test_a_table_that_misses_some_snapshots_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save("run", sprung(np.sin), np.linspace(0, 9, 40))
    Path("q.csv").write_text("2,0\n9,1\n")
    file = studies.write_list(tmp_path / "runs.csv", ["source", "q"], [["run.npz", "q.csv"]])
    assert helpers.command("run", file, *QUIET) == 2
    assert "row 2 (run.npz): The table of the parameter 'q' starts at 2" in capsys.readouterr().err


def test_one_run_under_a_formula_is_enough(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = np.linspace(0, 30, 201)
    save("a", sprung(lambda t: np.sin(0.05 * t**2)), times)
    save("b", sprung(lambda t: 0.7 * np.cos(t)), times, (0.1, 0))
    rows = [["a.npz", "train", "sin(0.05*t^2)"], ["b.npz", "test", "0.7*cos(t)"]]
    file = studies.write_list(tmp_path / "runs.csv", ["source", "role", "q"], rows)
    assert helpers.command("run", file, *QUIET) == 0
    summary = helpers.summary("out")
    (rom,) = summary["roms"]
    assert rom["rank"] == 2 and rom["test_error"] < 1e-3 * rom["fluctuation"]
    assert summary["sweep"]["warnings"] == [] and summary["sweep"]["next_run"] is None


def test_runs_at_several_frequencies_are_each_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def turning(w):
        return lambda _, a: [-0.05 * a[0] + w * a[1], -w * a[0] - 0.05 * a[1]]

    for w in (1, 1.2, 1.4, 1.6):
        save(f"w{w}", turning(w), np.linspace(0, 15, 61), (1, 0))
    assert helpers.command("run", "w{w}.npz", *QUIET, "rom.ranks=[2]") == 0
    (rom,) = helpers.summary("out")["roms"]
    assert [one["parameters"]["w"] for one in rom["left_out"]] == [1, 1.2, 1.4, 1.6]
    assert max(one["error"] for one in rom["left_out"]) < 0.02 * rom["fluctuation"]
    new = save("new", turning(1.33), np.linspace(0, 15, 61), (1, 0))
    errors, _ = cfrom.load("out/roms/auto-r2.h5").predict(parameters={"w": 1.33}).errors(new)
    assert errors.max() < 0.02 * rom["fluctuation"]


def test_cfroms_own_runs_keep_their_equation(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert helpers.command("run", helpers.write_case(".", STEADY_CASE), *QUIET) == 0
    swept = helpers.summary("out")
    runs, (theirs, *_) = swept["sweep"]["runs"], swept["roms"][::-1]
    names = [*runs[0]["parameters"]]
    rows = [[f"out/{run['file']}", run["role"], *run["parameters"].values()] for run in runs]
    file = studies.write_list(tmp_path / "runs.csv", ["source", "role", *names], rows)
    changes = "--set", "output.pictures=false", f"rom.ranks=[{theirs['rank']}]"
    assert helpers.command("run", file, "--out", "listed", *changes) == 0
    (ours,) = helpers.summary("listed")["roms"]
    assert ours["test_error"] == pytest.approx(theirs["test_error"], rel=1e-3)
    # Under other names the columns are no parameters of that flow, and the runs are data alone.
    studies.write_list(file, ["source", "role", *(f"my_{name}" for name in names)], rows)
    assert helpers.command("run", file, "--out", "plain", *changes) == 0
    (plain,) = helpers.summary("plain")["roms"]
    assert plain["settings"]["choice"] == "gaussian process"
    assert plain["tests"][0]["fields"]["velocity"] < 0.05
    rows[0][2] *= 1.01
    studies.write_list(file, ["source", "role", *names], rows)
    assert helpers.command("run", file, "--out", "listed", *changes) == 2
    assert "unlike its row" in capsys.readouterr().err
