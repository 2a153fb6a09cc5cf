"""The scripts in problems/ and the bundled cases, against the figures that they stand for."""

import re

import numpy as np
import pytest

import cfrom
from cfrom.study.case import load_case
from tests import helpers, shapes
from tests.benchmarks.shapes import wake_errors

long = pytest.mark.validation


def script(name, folder, *arguments):
    done = helpers.python(
        helpers.ROOT / f"problems/{name}.py", *arguments, cwd=folder, timeout=7200
    )
    assert done.returncode == 0, done.stdout + done.stderr
    print(done.stdout)
    return done.stdout


@pytest.mark.slow
def test_burgers_prints_the_papers_tables(tmp_path):
    printed = script("burgers", tmp_path)
    assert printed.count("Table") == 4 and "0.2208 (0.2208)" in printed


def chaos_figures(printed):
    """For each rank of auto: the least and the greatest energy, the variances and the forecast."""
    return np.array(re.findall(r"\d +auto +(\S+) to (\S+) +(\S+) +(\S+)", printed), float)


@pytest.fixture(scope="module")
def flame(tmp_path_factory):
    return script("kuramoto_sivashinsky", tmp_path_factory.mktemp("flame"))


@pytest.mark.slow
def test_an_equation_that_is_no_fluid(flame):
    printed = flame.replace("diverged", "inf")
    table = np.array(re.findall(r"r = \d +\S+ +(\S+)", printed), float).reshape(3, 3)
    assert (table.argmin(1) == 2).all() and table[1:, 2].max() < 1.05
    chaos = chaos_figures(printed)
    assert len(chaos) == 3 and "means something for about" in printed
    assert np.abs(chaos[:, :2] - 1).max() < 0.2 and (chaos[:, 2:] < [0.3, 0.45]).all()


@long
@pytest.mark.parametrize("row", [0, 1, 2], ids=["10", "12", "14"])
def test_the_flame_fronts_statistics_at_each_rank(flame, row):
    figures = chaos_figures(flame)[row]
    assert np.abs(figures[:2] - 1).max() <= 0.12 and (figures[2:] <= [0.2, 0.45]).all()


@pytest.mark.parametrize(
    "name",
    [
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("2D-1", "onset", "channel-onset")
        ),
        *(
            pytest.param(name, marks=long)
            for name in ("heated-cavity", "tall-cavity", "hot-cylinder")
        ),
        *(
            pytest.param(name, marks=long)
            for name in ("shedding", "expansion", "poiseuille", "cavity-onset")
        ),
        *(
            pytest.param(name, marks=long)
            for name in ("cavity", "3D-1Z", "2D-2", "2D-3", "step", "aerofoil")
        ),
    ],
)
def test_published_values(tmp_path, name):
    assert "within" in script("validate", tmp_path, name)


@long
def test_the_cavitys_spin_up(tmp_path):
    assert float(re.search(r"Between them: ([\d.]+)", script("cavity", tmp_path))[1]) < 1.05


@long
def test_a_reynolds_number_that_was_not_trained_on(tmp_path):
    printed = script("reynolds_sweep", tmp_path)
    ours, full = (
        np.array(re.search(rf"(?m)^{row}(.*)", printed)[1].split(), float)
        for row in (" 100", "full")
    )
    assert (np.abs(ours / full - 1) < [0.01, 0.005, 0.03]).all()


def sweep_verdicts(name):
    """Whether each figure is within its limit."""
    done = helpers.python(helpers.ROOT / "problems/sweeps.py", name, timeout=7200)
    assert "Traceback" not in done.stderr, done.stderr
    print(done.stdout)
    rows = re.findall(r"(?m)^(.*) (within|OUTSIDE) ", done.stdout)
    return {row: verdict == "within" for row, verdict in rows}


@long
@pytest.mark.parametrize("name", ["cylinder", "cavity", "wake", "pulsed"])
def test_parameters_that_were_not_trained_on(name):
    """The cavity's mean against a grid is a known failure. All its other checks must pass."""
    verdicts = sweep_verdicts(name)
    missed = [row for row, within in verdicts.items() if not within]
    assert verdicts and all(name == "cavity" and "mean of greedy" in row for row in missed), missed
    if missed:
        pytest.xfail("for the cavity's Nusselt number a grid is as good; see docs/validation.md")


@long
def test_the_wake(tmp_path):
    printed = script("cylinder", tmp_path)
    assert float(re.search(r"auto: ([\d.]+)", printed)[1]) < 1.03
    snapshots = cfrom.load(tmp_path / "results/wake/snapshots.h5")
    flow, full = snapshots.model, cfrom.force_statistics(snapshots, "cylinder")
    for method, every, ranks, margin in (
        ("auto", 1, (4, 6, 8, 12), 1.03),
        ("auto", 9, (4, 6, 8), 1.1),
        ("cf-linear", 1, (4, 6, 8), 1.1),
    ):
        training = snapshots.window(7, 7.665, every)
        for rank in ranks:
            rom = cfrom.calibrate(
                cfrom.galerkin(flow, cfrom.pod(flow, training, rank=rank)), training, method
            )
            assert helpers.ratio(rom, snapshots) < margin
            sizes = np.linalg.norm(rom.predict(7 + 1000 / 3).coefficients, axis=1)
            assert sizes.max() < 1.1 * sizes[:134].max()
        ours = cfrom.force_statistics(rom.predict(14), "cylinder")
        for key, share in (("drag_mean", 0.005), ("lift_amplitude", 0.02), ("strouhal", 0.02)):
            assert ours[key] == pytest.approx(full[key], rel=share)


@long
def test_a_controller_from_a_rom_stops_the_full_models_shedding(tmp_path):
    printed = script("wake_control", tmp_path)
    ours, true = (complex(*map(float, own)) for own in re.findall(r"(\S+) \+ (\S+)i", printed))
    before, after = map(float, re.search(r"swing falls from (\S+) to (\S+),", printed).groups())
    assert abs(ours - true) < 0.01 * abs(true) and after < 0.03 * before


@long
def test_the_shape_of_least_drag(tmp_path):
    printed = script("shape_optimisation", tmp_path)
    disc, ours, full = map(float, re.findall(r"(?m)^Drag .*: (\S+)$", printed))
    assert full < 0.75 * disc and ours == pytest.approx(full, rel=1e-4)
    assert abs(float(re.search(r"area: (\S+)", printed)[1])) < 1e-8


@long
def test_unseen_shapes_of_the_steady_cylinder():
    case = load_case("shape-sweep")
    runs = cfrom.greedy_runs(case.flow, ranges := case.sweep.ranges, shapes.solve, runs=24)
    rom = cfrom.calibrate(cfrom.galerkin(case.flow, cfrom.pod(case.flow, runs)), runs)
    for row in np.random.default_rng(2).uniform(*np.transpose([*ranges.values()]), (20, 3)):
        point = dict(zip(ranges, row.tolist(), strict=True))
        ours, full = rom.predict(parameters=point).series, shapes.solve(case.flow, **point).series
        for name in ("cylinder.drag", "cylinder.lift"):
            assert abs(ours[name] - full[name]) < 2e-4 * full["cylinder.drag"]


@long
def test_the_wake_at_unseen_radii(tmp_path):
    strouhal, drag, _ = wake_errors([0.04, 0.05, 0.06], 12, tmp_path)
    assert strouhal < 0.005 and drag < 0.01
