import numpy as np
import pytest
from scipy import sparse

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.spaces.conditions import CONDITIONS, Effect, Kind
from cfrom.fem.stepping.table import SCHEMES
from tests import helpers
from tests.helpers import SQUARE, WALLS


@pytest.mark.parametrize("angle", [0, 0.6])
def test_half_a_channel_with_a_plane_of_symmetry_is_exact(solver, angle):
    c, s = np.cos(angle), np.sin(angle)
    mesh = cfrom.box_mesh([[0, 2], [0, 1]], [4, 4])
    mesh.points[:] = mesh.points @ [[c, s], [-s, c]]
    exact = [f"{part}*(1 - ({c}*y - {s}*x)^2)" for part in (c, s)]
    walls = {
        "left": cfrom.Velocity(exact),
        "right": "outflow",
        "top": "no-slip",
        "bottom": "symmetry",
    }
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.1,
        boundaries=walls,
        forces={"top": cfrom.Force(1, 2)},
        probes={"a": [0, 0]},
    )
    result = cfrom.solve_steady(flow, solver=solver)
    assert flow.error(result.final, exact) < 1e-8
    assert result.series["a.p"] == pytest.approx([0.4])
    assert result.series["energy"] == pytest.approx([8 / 15])
    # The shear is 0.2 and the mean pressure 0.2, on a wall of length 2 that meets the inflow.
    forces = [result.series[f"top.{part}"][0] for part in ("drag", "lift")]
    assert forces == pytest.approx([0.4 * (c - s), 0.4 * (c + s)])


def test_a_new_condition_is_one_line_in_the_table(tmp_path):
    """A belt at speed 1 gives Couette's flow, from a word, and again from the stored file."""

    class Belt:
        pass

    CONDITIONS.append(Kind(Belt, lambda _: Effect("all", velocity=[1, 0]), ("belt",)))
    try:
        walls = {**WALLS, "top": "belt", "left": "outflow", "right": "outflow"}
        flow = cfrom.NavierStokes(SQUARE, viscosity=1, boundaries=walls)
        cfrom.solve_steady(flow, file=tmp_path / "a.h5")
        stored = cfrom.load(tmp_path / "a.h5").model
    finally:
        CONDITIONS.pop()
    assert stored.error(cfrom.solve_steady(stored).final, ["y", 0]) < 1e-9


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (cfrom.NoSlip, r"must be NoSlip\(\), Velocity\(...\), Slip\(\), .* Outflow\(\) or Open"),
        (cfrom.Velocity(None), "needs a value"),
    ],
)
def test_what_is_no_condition_is_refused(given, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.NavierStokes(SQUARE, viscosity=1, boundaries={**WALLS, "top": given})


CHANNEL = {**WALLS, "left": cfrom.Velocity(["4*y*(1 - y)", 0]), "right": "outflow"}


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_patch_within_a_wall_wins(tmp_path, dimension, first):
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [4] * dimension)
    walls = {**helpers.everywhere(mesh, "no-slip"), "right": "outflow"}
    jet = {"jet": cfrom.Velocity([0, 0.5, 0][:dimension])}
    flow = cfrom.NavierStokes(
        mesh.named({"jet": "y < 1e-9 and 0.2 < x < 0.8"}),
        viscosity=1,
        boundaries=jet | walls if first else walls | jet,
    )
    cfrom.solve_steady(flow, file=tmp_path / "a.h5")
    model = cfrom.load(tmp_path / "a.h5").model
    points = np.array([[0.5, 0, 0.5], [0.1, 0, 0.5]])[:, :dimension]
    assert model.probe(cfrom.solve_steady(model).final, points)[:, 1] == pytest.approx([0.5, 0])


def test_patches_nest_and_may_span_two_boundaries():
    names = {"all": "x > -1", "ends": "abs(x - 0.5) > 0.499", "out": "x > 0.999"}
    walls = {"out": "outflow", "ends": CHANNEL["left"], "all": "no-slip"}
    flow = cfrom.NavierStokes(SQUARE.named(names), viscosity=1, boundaries=walls)
    assert flow.error(cfrom.solve_steady(flow).final, ["4*y*(1 - y)", 0]) < 1e-10
    mesh = SQUARE.named({"vent": "x + y > 1.7"})
    flow = cfrom.NavierStokes(
        mesh, viscosity=1, boundaries={**CHANNEL, "right": "no-slip", "vent": "open"}
    )
    assert flow.probe(cfrom.solve_steady(flow).final, [[1, 0.875]])[0, 0] > 0.5


def test_a_condition_that_acts_nowhere_is_refused_unless_its_rival_agrees():
    mesh = SQUARE.named({"lid": "y > 0.999", "slot": "y < 1e-9 and 0.2 < x < 0.6"})
    with pytest.raises(cfrom.InputError, match="'lid' acts nowhere: all its facets go to 'top'"):
        cfrom.NavierStokes(mesh, viscosity=1, boundaries={**WALLS, "lid": cfrom.Velocity([1, 0])})
    with pytest.raises(cfrom.InputError, match="'slot' acts nowhere: all its nodes are set by"):
        cfrom.Burgers(mesh, viscosity=1, boundaries={**WALLS, "slot": "outflow"})
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries={**CHANNEL, "lid": "no-slip"})
    assert flow.error(cfrom.solve_steady(flow).final, ["4*y*(1 - y)", 0]) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("speed", "pressure"), [(2, 0), (-2, -2)])
def test_open_is_outflow_until_fluid_comes_in(solver, dimension, speed, pressure):
    """A uniform stream that comes in has p = -u^2 / 2: no more energy than fluid at rest."""
    mesh, stream = cfrom.box_mesh([[0, 1]] * dimension, [2] * dimension), [speed, 0, 0][:dimension]
    walls = {
        **helpers.everywhere(mesh, "slip"),
        "left": cfrom.Velocity(stream),
        "right": cfrom.Open(),
    }
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=walls, initial=stream)
    runs = [cfrom.simulate(flow, step=0.01, end=0.03, scheme=s, solver=solver) for s in SCHEMES]
    for result in (cfrom.solve_steady(flow, solver=solver), *runs):
        assert np.abs(result.pressure[:] - pressure).max() < 1e-6


@pytest.mark.parametrize(
    ("dimension", "degree"), [(1, 1), pytest.param(2, 1, marks=pytest.mark.slow), (2, 2), (3, 2)]
)
def test_the_open_terms_matrices_are_its_derivatives(dimension, degree):
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [2] * dimension)
    parts = parts_of(
        cfrom.Burgers(mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "open"), degree=degree)
    )
    convection, space = parts.operators.convection, parts.space.velocity
    w, v = np.random.default_rng(0).normal(size=(2, parts.space.size))
    transport, coupling = convection.matrices(w, newton=True)
    blocks = coupling + transport[:, None, None] * np.eye(dimension)
    jacobian = sparse.bsr_array((blocks, space.pattern.indices, space.pattern.indptr))
    ahead, behind = (convection.vector(u, u) for u in (w + 1e-7 * v, w - 1e-7 * v))
    assert np.abs(convection.vector(w, w) - convection.inside.vector(w, w)).max() > 1e-3
    assert jacobian @ v == pytest.approx((ahead - behind) / 2e-7, abs=1e-6)


@pytest.mark.slow
def test_a_rom_stays_near_its_floor_when_fluid_comes_in_half_the_time():
    piston = cfrom.Velocity(["4*y*(1 - y)*sin(2*t)", "2*y*(1 - y)*cos(2*t)"])
    mesh = cfrom.box_mesh([[0, 1.5], [0, 1]], [12, 8])
    flow = cfrom.NavierStokes(
        mesh, viscosity=0.01, boundaries={**WALLS, "left": piston, "right": "open"}
    )
    run = cfrom.simulate(
        flow, step=np.pi / 100, end=8 * np.pi, start=4 * np.pi, interval=np.pi / 50
    )
    training = run.window(end=6 * np.pi)
    plain = cfrom.galerkin(flow, cfrom.pod(flow, training, rank=8))
    assert helpers.ratio(plain, run) < 1.5
    assert helpers.ratio(cfrom.calibrate(plain, training), run.window(6 * np.pi)) < 1.05
