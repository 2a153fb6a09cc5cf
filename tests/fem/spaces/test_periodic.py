"""Periodic pairs, against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers
from tests.fem.mesh.test_splitting import meshed

PAIRS = [
    {a: cfrom.Periodic(b)} for a, b in zip(helpers.SIDES[::2], helpers.SIDES[1::2], strict=True)
]
TAYLOR_GREEN = [
    "1 + sin(x - t)*cos(y - t/2)*exp(-0.1*t)",
    "0.5 - cos(x - t)*sin(y - t/2)*exp(-0.1*t)",
]
# Arnold, Beltrami and Childress's flow, which a stream carries in all three directions.
BELTRAMI = [f"1 + (sin({a} - t) + cos({b} - t))*exp(-0.05*t)/2" for a, b in ("zy", "xz", "yx")]
SKEWED = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2.5, 1, 0}; Point(4) = {0.5, 1, 0};
Point(5) = {0.4, 0.5, 0}; Point(6) = {2.4, 0.5, 0};
Line(1) = {1, 2}; Spline(2) = {2, 6, 3}; Line(3) = {4, 3}; Spline(4) = {1, 5, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Periodic Curve{2} = {4} Translate{2, 0, 0};
Physical Curve("in") = {4}; Physical Curve("out") = {2}; Physical Curve("walls") = {1, 3};
Physical Curve("both") = {2, 4}; Physical Surface("fluid") = {1};
Mesh.MeshSizeMax = 0.3;
"""


def torus(cells, kind=None, equation=cfrom.NavierStokes, **options):
    mesh = cfrom.box_mesh([[0, 2 * np.pi]] * len(cells), cells, kind)
    walls = {name: pair for pairs in PAIRS[: len(cells)] for name, pair in pairs.items()}
    return equation(mesh, boundaries=walls, **{"viscosity": 0.05, **options})


def final_error(flow, exact, end=1, step=0.02, **options):
    return flow.error(cfrom.simulate(flow, step=step, end=end, **options).final, exact, end)


@pytest.mark.parametrize(("kind", "scheme"), [("triangle", "bdf2"), ("quad", "imex")])
def test_a_stream_carries_a_taylor_green_vortex_across_the_sides(kind, scheme):
    flows = (torus([n, n], kind, initial=TAYLOR_GREEN) for n in (8, 16))
    coarse, fine = (final_error(flow, TAYLOR_GREEN, step=0.01, scheme=scheme) for flow in flows)
    assert fine < 0.02 and coarse / fine > 7


@pytest.mark.slow
def test_three_directions_at_once(solver):
    flows = [torus([n] * 3, initial=BELTRAMI) for n in (4, 8)]
    assert flows[1].points.size == 3 * 16**3
    options = {"end": 0.5, "step": 0.05, "solver": solver, "scheme": "imex"}
    coarse, fine = (final_error(flow, BELTRAMI, **options) for flow in flows)
    assert fine < 0.25 and coarse / fine > 4  # the vortices' own norm is 13.6


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "degree"), [([200], 1), ([40], 2), ([40, 3], 2)])
def test_burgers_against_cole_and_hopf(cells, degree, solver):
    exact = ["1 + 0.4*sin(x - t)/(1.5*exp(0.2*t) + cos(x - t))", 0][: len(cells)]
    flow = torus(cells, equation=cfrom.Burgers, viscosity=0.2, initial=exact, degree=degree)
    assert final_error(flow, exact, end=2, solver=solver) < 2e-3


@pytest.mark.parametrize("dim", [2, 3])
def test_a_steady_channel_that_is_one_cell_long(dim, solver):
    mesh = cfrom.box_mesh([[0, 1]] * dim, [1, 3, 2][:dim])
    walls = {"top": "no-slip", "bottom": "no-slip", **PAIRS[0], **(PAIRS[2] if dim == 3 else {})}
    forces = {"top": cfrom.Force(1, 1)}
    flow = cfrom.NavierStokes(
        mesh, viscosity=1, boundaries=walls, forcing=[8, 0, 0][:dim], forces=forces
    )
    result = cfrom.solve_steady(flow, solver=solver)
    assert flow.error(result.final, ["4*y*(1 - y)", 0, 0][:dim]) < 1e-8
    assert result.series["top.drag"][0] == pytest.approx(8)


def test_a_steady_flow_with_no_wall_keeps_its_momentum(solver):
    """Kolmogorov's flow in a cross stream V solves V u' - u'' = sin y."""
    for stream, exact in ((0, "sin(y)"), (1, "(sin(y) - cos(y))/2")):
        flow = torus([3, 24], viscosity=1, forcing=["sin(y)", 0], initial=[2 * stream, stream])
        state = cfrom.solve_steady(flow, solver=solver).final
        assert flow.error(state, [f"{2 * stream} + {exact}", stream]) < 5e-3


def test_vortices_with_no_forcing_settle_to_their_stream():
    flow = torus([4, 4], viscosity=1, initial=TAYLOR_GREEN)
    assert flow.error(cfrom.solve_steady(flow).final, [1, 0.5]) < 1e-8


def test_a_net_force_speeds_it_up_for_ever():
    flow = torus([3, 3], viscosity=100, forcing=[1, 0])
    with pytest.raises(cfrom.InputError, match="no steady state"):
        cfrom.solve_steady(flow)
    assert final_error(flow, ["t", 0], end=400, step=20) < 1e-6


@pytest.mark.parametrize(("name", "pair"), [("a.msh", "in"), ("a.su2", "in"), ("a.msh", "both")])
def test_bent_sides_with_and_without_gmshs_links(gmsh, tmp_path, name, pair):
    mesh = cfrom.read_mesh(meshed(gmsh, tmp_path, SKEWED, name))
    assert len(mesh.translations) == (name == "a.msh")
    walls = {pair: cfrom.Periodic("out" if pair == "in" else pair), "walls": "no-slip"}
    flow = cfrom.NavierStokes(mesh.refined(1), viscosity=1, boundaries=walls, forcing=[8, 0])
    cfrom.solve_steady(flow, file=tmp_path / "a.h5")
    stored = cfrom.load(tmp_path / "a.h5")
    assert stored.model.error(stored.final, ["4*y*(1 - y)", 0]) < 1e-7


def test_through_the_rom_and_into_paraview(tmp_path):
    flow = torus([12, 12], initial=TAYLOR_GREEN)
    full = cfrom.simulate(flow, step=0.01, end=10, interval=0.1, scheme="imex")
    training = full.window(0, 7)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=5)), training)
    cfrom.save(tmp_path / "rom.h5", rom)
    prediction = cfrom.load(tmp_path / "rom.h5").predict(10)
    assert flow.error(prediction.values[-1], TAYLOR_GREEN, 10) < 0.05
    cfrom.write_vtk(tmp_path / "a.pvd", prediction, frames=2, pressure=True)
    grid = pyvista.get_reader(tmp_path / "a.pvd").read()[0]
    assert grid.n_points == 25**2 and grid.area == pytest.approx(4 * np.pi**2)
    x, y, _ = grid.points.T
    assert grid["velocity"][:, 0] == pytest.approx(1 + np.sin(x) * np.cos(y), abs=0.03)
    assert grid["pressure"] == pytest.approx((np.cos(2 * x) + np.cos(2 * y)) / 4, abs=0.1)


def test_nodes_that_do_not_match_are_located():
    points = helpers.SQUARE.points.copy()
    points[(points == [1, 0.5]).all(1), 1] = 0.55
    walls = {"top": "no-slip", "bottom": "no-slip", **PAIRS[0]}
    with pytest.raises(cfrom.InputError, match=r"\((0, 0.5|1, 0.55)\).* 0.05 "):
        cfrom.NavierStokes(replace(helpers.SQUARE, points=points), viscosity=1, boundaries=walls)


@pytest.mark.parametrize(
    ("walls", "words"),
    [
        ({"left": cfrom.Periodic("rigth")}, "Did you mean 'right'"),
        ({"left": cfrom.Periodic("right"), "right": "outflow"}, "another condition too"),
        ({"left": cfrom.Periodic("top"), "right": "slip", "bottom": "slip"}, "translation"),
    ],
)
def test_refusals(walls, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.NavierStokes(helpers.SQUARE, viscosity=1, boundaries=walls)


def test_data_that_are_not_periodic_get_a_warning(capsys):
    torus([3, 3], initial=["x", 0])
    assert "initial field is not periodic" in capsys.readouterr().err
