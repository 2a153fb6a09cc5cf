import re

import numpy as np
import pytest

import cfrom
from cfrom.core.full_model import full_model
from cfrom.fem.mesh.mesh import outer_sides, shape_of
from tests import helpers

SQUARE = cfrom.box_mesh([[0, 1], [0, 1]], [4, 4])
WALLS = helpers.everywhere(SQUARE, "no-slip")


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


def test_a_body_force_is_balanced_by_the_pressure():
    probes = {"low": [0.3, 0], "high": [0.3, 1]}
    flow = cfrom.NavierStokes(SQUARE, viscosity=1, boundaries=WALLS, forcing=[0, -2], probes=probes)
    result = cfrom.simulate(flow, step=0.1, end=0.3)
    assert np.abs(result.values).max() < 1e-10
    assert np.r_[result.series["low.p"], -result.series["high.p"]] == pytest.approx(np.ones(8))


def test_the_benchmark_on_a_coarse_curved_mesh():
    series = cfrom.solve_steady(
        helpers.channel(cfrom.read_mesh(helpers.MESHES / "curved.msh").refined())
    ).series
    assert series["obstacle.drag"] == pytest.approx([5.57953523384], rel=2e-3)
    assert series["front.p"] - series["back.p"] == pytest.approx([0.11752016697], rel=1e-2)


def test_continuation_reaches_a_cavity_at_re_1000():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [16, 16], "quad")
    mesh.points[:] = (1 - np.cos(np.pi * mesh.points)) / 2
    flow = cfrom.NavierStokes(
        mesh, viscosity=1e-3, boundaries={**WALLS, "top": cfrom.Velocity([1, 0])}
    )
    velocity = flow.probe(cfrom.solve_steady(flow).final, [[0.5, 0.1719], [0.5, 0.8516]])
    assert velocity[:, 0] == pytest.approx([-0.38289, 0.33304], abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"boundaries": {**WALLS, "left": cfrom.Velocity([1, 0])}}, "net flux of 1 into"),
        ({"boundaries": {"left": "no-slip", "right": "outflow"}}, "'bottom', 'top'"),
        ({"boundaries": {**WALLS, "Top": "slip"}}, "Did you mean 'top'.*left, right"),
        ({"boundaries": {**WALLS, "top": "noslip"}}, "Did you mean 'no-slip'"),
        ({"initial": ["log(x)", 0]}, "initial field is not finite at"),
        ({"initial": [1, 2, 3]}, "needs 2 component"),
        ({"forcing": ["z", 0]}, "the mesh is 2D"),
        ({"forcing": lambda x, t: x[0]}, "must give 2 component"),
        ({"probes": {"far": [1.1, 0.5]}}, "'far'.*outside the mesh"),
        ({"viscosity": -1}, "positive"),
    ],
)
def test_a_wrong_model_is_refused(arguments, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.NavierStokes(SQUARE, **{"viscosity": 1, "boundaries": WALLS, **arguments})


def test_slip_on_a_curved_wall_is_refused():
    mesh = cfrom.read_mesh(helpers.MESHES / "v41.msh")
    with pytest.raises(cfrom.InputError, match="'obstacle' is curved"):
        cfrom.NavierStokes(mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "slip"))


def test_data_that_go_wrong_late_are_refused_before_the_first_step(monkeypatch):
    lid = cfrom.Velocity(["sqrt(900 - t)", 0])
    flow = cfrom.NavierStokes(SQUARE, viscosity=1, boundaries={**WALLS, "top": lid})
    monkeypatch.setattr("cfrom.study.simulation.initial_state", None)
    with pytest.raises(cfrom.InputError, match="not finite"):
        cfrom.simulate(flow, step=1e-3, end=1000)


@pytest.mark.parametrize(
    ("function", "steady"),
    [
        (lambda x, t: (np.sin(x[0]), 0), True),
        (lambda x, t: (np.sin(t), 0), False),
        (lambda x, t: (1 if t > 5 else 0, 0), False),
        (lambda x, t: (x[0] * (t == 3), 0), False),
    ],
)
def test_dependence_on_time_is_noticed(function, steady):
    flow = cfrom.NavierStokes(SQUARE, viscosity=1, boundaries=WALLS, forcing=function)
    assert full_model(flow).steady_forcing == steady


def test_a_newton_failure_is_reported():
    mesh = cfrom.box_mesh([[0, 1]], [50])
    walls = helpers.everywhere(mesh, "no-slip")
    model = cfrom.Burgers(mesh, viscosity=1e-9, boundaries=walls, initial="1e3*sin(40*x)")
    with pytest.raises(
        cfrom.ComputationError, match=r"Newton's method did not converge.*smaller step"
    ):
        cfrom.simulate(model, step=10, end=100)


def test_an_unstable_imex_stops_early_and_its_advice_works(wake):
    with pytest.raises(cfrom.ComputationError, match=r"unstable at t = 0\.[0-4].*bdf2") as failure:
        cfrom.simulate(wake.model, step=0.01, end=5, scheme="imex")
    advised = float(re.search(r"Try step = ([\d.e-]+),", str(failure.value))[1])
    for step, scheme in ((advised, "imex"), (0.01, "bdf2")):
        energy = cfrom.simulate(wake.model, step=step, end=0.5, scheme=scheme).series["energy"]
        assert energy[-1] == pytest.approx(wake.series["energy"][500], rel=0.01)


def test_a_sudden_start_is_not_taken_for_an_instability():
    lid = cfrom.Velocity(["t > 0.1", 0])
    flow = cfrom.NavierStokes(SQUARE, viscosity=0.05, boundaries={**WALLS, "top": lid})
    imex, bdf2 = (cfrom.simulate(flow, step=0.02, end=2, scheme=s).final for s in ("imex", "bdf2"))
    assert np.abs(imex - bdf2).max() < 1e-3


def test_a_cell_with_every_node_on_the_wall_does_not_spoil_the_solve(solver):
    cube = cfrom.box_mesh([[0, 1]] * 3, [4] * 3)
    base = cube.cells[outer_sides(cube)[0] // 4][
        list(shape_of(cube).facets[outer_sides(cube)[0] % 4])
    ]
    corners = cube.points[base]
    tip = corners.mean(0) + np.cross(corners[1] - corners[0], corners[2] - corners[0])
    cells = np.r_[cube.cells, [[*base, len(cube.points)]]]
    mesh = cfrom.make_mesh(np.r_[cube.points, [tip]], cells, "tetra").named({"all": "unnamed"})
    exact = ["y^2", "z", "x"]
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=1,
        boundaries={"all": cfrom.Velocity(exact)},
        forcing=["2*y*z - 2", "x", "y^2"],
    )
    assert flow.error(cfrom.solve_steady(flow, solver=solver).final, exact) < 1e-8
