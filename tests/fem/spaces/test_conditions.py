import numpy as np
import pytest

import cfrom
from cfrom.fem.spaces.conditions import table
from cfrom.fem.spaces.conditions.effect import Effect
from cfrom.fem.spaces.conditions.table import Kind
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


def test_slip_on_a_curved_wall_is_refused():
    mesh = cfrom.read_mesh(helpers.MESHES / "v41.msh")
    with pytest.raises(cfrom.InputError, match="'obstacle' is curved"):
        cfrom.NavierStokes(mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "slip"))


def test_a_new_condition_is_one_line_in_the_table(tmp_path):
    """A belt at speed 1 gives Couette's flow, from a word, and again from the stored file."""

    class Belt:
        pass

    table.CONDITIONS.append(Kind(Belt, lambda _: Effect("all", velocity=[1, 0]), ("belt",)))
    try:
        walls = {**WALLS, "top": "belt", "left": "outflow", "right": "outflow"}
        flow = cfrom.NavierStokes(SQUARE, viscosity=1, boundaries=walls)
        cfrom.solve_steady(flow, file=tmp_path / "a.h5")
        stored = cfrom.load(tmp_path / "a.h5").model
    finally:
        table.CONDITIONS.pop()
    assert stored.error(cfrom.solve_steady(stored).final, ["y", 0]) < 1e-9


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (cfrom.NoSlip, r"must be NoSlip\(\), Velocity\(...\), Slip\(\), Outflow\(\) or Open"),
        (cfrom.Velocity(None), "needs a value"),
    ],
)
def test_what_is_no_condition_is_refused(given, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.NavierStokes(SQUARE, viscosity=1, boundaries={**WALLS, "top": given})
