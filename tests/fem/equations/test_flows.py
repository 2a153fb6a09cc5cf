import numpy as np
import pytest

import cfrom
from cfrom.fem.mesh.mesh import outer_sides, shape_of
from cfrom.model.equation import full_model
from tests import helpers
from tests.helpers import SQUARE, WALLS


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


def test_data_that_go_wrong_late_are_refused_before_the_first_step(monkeypatch):
    lid = cfrom.Velocity(["sqrt(900 - t)", 0])
    flow = cfrom.NavierStokes(SQUARE, viscosity=1, boundaries={**WALLS, "top": lid})
    monkeypatch.setattr("cfrom.fem.stepping.runs.initial_state", None)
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
    assert full_model(flow).inputs.steady == steady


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


def test_forces_follow_a_viscosity_that_is_changed_between_runs():
    walls = {**WALLS, "top": cfrom.Velocity([1, 0]), "left": "outflow", "right": "outflow"}
    flow = cfrom.NavierStokes(
        SQUARE, viscosity=1, boundaries=walls, forces={"bottom": cfrom.Force(1, 1)}
    )
    for viscosity in (1, 3):
        flow.viscosity = viscosity
        assert cfrom.solve_steady(flow).series["bottom.drag"] == pytest.approx([2 * viscosity])
