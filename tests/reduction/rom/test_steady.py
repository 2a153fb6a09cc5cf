import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.dynamics.dynamics import Dynamics
from cfrom.reduction.dynamics.newton import root as find_root
from tests import helpers, parametric
from tests.parametric import steady

POINTS = [{"nu": 0.017, "q": 1.21, "j": 0.13}, {"nu": 0.041, "q": 0.77, "j": 0.45}]
RANGES = {"nu": (0.015, 0.06), "q": (0.6, 1.4), "j": (0.1, 0.5)}


@pytest.fixture(scope="module")
def runs():
    return cfrom.greedy_runs(parametric.two_inlets(), RANGES, steady, runs=16)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_newtons_method_finds_a_root(seed, rank):
    random, size = np.random.default_rng(seed), rank + 2
    tensor = 0.05 * random.normal(size=(rank, size, size))
    rates = Polynomial(-2 * np.eye(rank, size, 2), 2 * tensor)
    known, load = np.r_[1, 0.3 * random.normal(size=size - 1)], 0.3 * random.normal(size=rank)
    z = find_root(Dynamics(rates), known, np.array([1, 0.5]), load, 1.0)
    assert z[:2] == pytest.approx([1, 0.5])
    assert 2 * tensor @ z @ z - 2 * z[2:] + load == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("start", "load", "root"), [(1, -1e4, 100), (-1, -1e4, -100), (1, 1, None)]
)
def test_it_stays_on_its_branch_and_stops_where_that_turns_back(start, load, root):
    """The equation is a^2 + load = 0."""
    square = Dynamics(Polynomial(np.zeros((1, 2)), np.diag([0.0, 1])[None]))
    z = find_root(square, np.array([1.0, start]), np.ones(1), np.full(1, 1.0 * load), 1.0)
    assert (None if z is None else z[1]) == pytest.approx(root)


@pytest.mark.parametrize("point", POINTS)
def test_unseen_parameters(runs, point):
    flow = parametric.two_inlets()
    full, found = steady(flow, **point), parametric.reduced(flow, runs).predict(parameters=point)
    (error,), (floor,) = found.errors(full)
    assert len(found.times) == 1 and found.warnings == []
    assert error < min(3 * floor, 5e-4) and 0.2 < found.expected_errors[0] / error < 5
    for name, values in found.series.items():
        assert values == pytest.approx(full.series[name], rel=2e-3, abs=5e-4), name
    assert found.pressure[0] == pytest.approx(full.pressure[0], abs=5e-3)


@pytest.mark.parametrize("method", ["auto", "cf-linear", "cf-quadratic"])
def test_the_closure_brings_a_low_rank_near_its_floor(runs, method):
    flow = parametric.two_inlets()
    plain = cfrom.galerkin(flow, cfrom.pod(flow, runs, rank=3))
    closed, truths = cfrom.calibrate(plain, runs, method), [steady(flow, **p) for p in POINTS]

    def misses(rom):
        pairs = list(zip(rom.predict_batch(parameters=POINTS), truths, strict=True))
        errors, floors = np.hstack([ours.errors(full) for ours, full in pairs])
        drags = [ours.series["top.drag"] - full.series["top.drag"] for ours, full in pairs]
        return helpers.rms(errors) / helpers.rms(floors), helpers.rms(drags)

    assert misses(closed)[0] < min(1.05, misses(plain)[0])
    assert misses(closed)[1] < 0.2 * misses(plain)[1]


@pytest.mark.slow
def test_the_greedy_choice_beats_a_grid_and_stops_at_its_tolerance():
    flow, ranges = parametric.two_inlets(), {"nu": (0.01, 0.1), "q": (0.3, 1.5)}
    points = [
        {"nu": nu, "q": q} for nu, q in [(0.011, 1.3), (0.016, 0.9), (0.02, 1.45), (0.07, 0.5)]
    ]
    truths = [steady(flow, **point) for point in points]

    def worst(runs):
        found = parametric.reduced(flow, runs).predict_batch(parameters=points)
        return max(ours.errors(full)[0][0] for ours, full in zip(found, truths, strict=True))

    grid = [steady(flow, nu=nu, q=q) for nu in (0.01, 0.032, 0.1) for q in (0.3, 0.9, 1.5)]
    assert worst(cfrom.greedy_runs(flow, ranges, steady, runs=9)) < worst(grid)
    few = cfrom.greedy_runs(flow, ranges, steady, runs=30, tolerance=0.01)
    assert len(few) < 12 and worst(few) < 0.01


def test_a_tolerance_picks_the_rank(runs):
    flow = parametric.two_inlets()
    coarse, fine = (cfrom.smallest_rom(cfrom.pod(flow, runs), runs, share) for share in (0.1, 0.01))
    assert coarse.rank < fine.rank < len(runs)
    assert fine.predict(parameters=POINTS[0]).errors(steady(flow, **POINTS[0]))[0] < 0.01 * 0.5


def greedy_rom():
    flow, ranges = parametric.everything(4), dict.fromkeys("abc", (0.5, 1.5))
    return parametric.reduced(flow, cfrom.greedy_runs(flow, ranges, parametric.steady, runs=18), 12)


@pytest.mark.slow
def test_heat_with_a_parameter_in_everything_and_from_a_file(tmp_path):
    cfrom.save(tmp_path / "rom.h5", greedy_rom())
    rom, point = cfrom.load(tmp_path / "rom.h5"), {"a": 0.7, "b": 1.3, "c": 0.9}
    full, found = steady(rom.model, **point), rom.predict(parameters=point)
    for name, values in found.series.items():
        assert values == pytest.approx(full.series[name], abs=5e-3), name
    assert 0.2 < found.expected_errors[0] / found.errors(full)[0][0] < 5


def test_a_flow_that_its_lift_holds_whole():
    """Poiseuille's, whose drag on a wall of length 2 is 8 nu q."""
    flow = parametric.two_inlets().with_parameters({"j": 0})
    rom = parametric.reduced(flow, [steady(flow, nu=nu, q=q) for nu, q in [(0.03, 1), (0.08, 2)]])
    found = rom.predict(parameters={"nu": 0.04, "q": 1.5})
    assert found.series["top.drag"] == pytest.approx(8 * 0.04 * 1.5) and found.warnings == []


def test_a_cube_with_no_named_parameter(solver):
    mesh = cfrom.box_mesh([[0, 1]] * 3, [2, 2, 3])
    walls = {**helpers.everywhere(mesh, "no-slip"), "top": cfrom.Velocity([1, 0, 0])}
    flows = [
        cfrom.NavierStokes(mesh, viscosity=nu, boundaries=walls)
        for nu in (0.03, 0.05, 0.08, 0.15, 0.04)
    ]
    *runs, test = (cfrom.solve_steady(flow, solver=solver, progress=False) for flow in flows)
    rom = parametric.reduced(flows[0], runs)
    assert rom.predict(viscosity=0.04).values[0] == pytest.approx(test.values[0], abs=2e-4)


def test_no_root_is_an_error_that_names_the_cause():
    """Past some force, the fluid that it draws in through the outlet runs away."""
    mesh = cfrom.box_mesh([[0, 1]], [40])
    ends = {"left": "no-slip", "right": "outflow"}
    flow = cfrom.Burgers(mesh, viscosity=1, boundaries=ends, forcing="f", parameters={"f": 1})
    rom = parametric.reduced(flow, [steady(flow, f=f) for f in (-0.2, -0.4, -0.6)])
    with pytest.raises(cfrom.ComputationError, match="no steady state of the ROM: f is -50"):
        rom.predict(parameters={"f": -50})
    assert [p.diverged for p in rom.predict_batch(parameters=[{"f": -50}, {"f": -0.5}])] == [
        True,
        False,
    ]


def test_what_a_steady_rom_refuses(runs):
    flow = parametric.two_inlets()
    plain = cfrom.galerkin(flow, cfrom.pod(flow, runs))
    for message, call in {
        "takes no start, end or times": lambda: plain.predict(3),
        "q can't change in it": lambda: plain.predict(parameters={"q": "1 + t"}),
        "j can't change in it": lambda: plain.predict(parameters={"j": "pump(t)"}),
        "no initial state": lambda: plain.predict(initial=np.zeros(plain.rank)),
        "no method leray": lambda: cfrom.calibrate(plain, runs, "leray"),
        "some are in time": lambda: cfrom.pod(flow, [*runs, parametric.run(flow)]),
        "the lower first": lambda: cfrom.greedy_runs(flow, {"q": (2, 1)}, runs=3),
    }.items():
        with pytest.raises(cfrom.InputError, match=message):
            call()
