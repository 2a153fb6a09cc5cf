"""Moved meshes: their geometry, their flows, and the shapes that are refused."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import cfrom
from cfrom.core.formulas.parameters import Parameters
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.mesh.geometry import cell_quality
from cfrom.fem.mesh.mesh import shape_of, side_points
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.shape import elasticity
from cfrom.fem.shape.motion import MeshMotion
from tests import helpers, shapes


def moved(mesh, shape, **values):
    named = Parameters(values)
    return MeshMotion(MeshPart.of_all(mesh), shape, named).moved(named, {}).mesh


def burgers(mesh, shape, **changes):
    walls = helpers.everywhere(mesh, "no-slip")
    return cfrom.Burgers(mesh, viscosity=1, boundaries=walls, shape=shape, **changes)


@settings(max_examples=12)
@given(st.sampled_from(["line", "triangle", "quad", "tetra"]), st.integers(0, 99))
def test_a_rigid_shift_of_every_boundary_shifts_every_point(kind, seed):
    dimension = {"line": 1, "tetra": 3}.get(kind, 2)
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [3] * dimension, kind, 3.0)
    shift = np.random.default_rng(seed).normal(size=dimension)
    found = moved(mesh, helpers.everywhere(mesh, shift.tolist()))
    assert np.allclose(found.points, mesh.points + shift) and (found.cells == mesh.cells).all()


def test_a_curved_side_stays_on_its_circle_and_the_others_stay():
    flow = shapes.disc()
    mesh = flow.with_parameters({"R": 0.065, "h": -0.04}).mesh
    circle = side_points(mesh, mesh.boundaries["obstacle"]) - [0.2, 0.16]
    assert np.allclose(np.linalg.norm(circle, axis=2), 0.065)
    walls = (side_points(own, own.boundaries["wall"]) for own in (mesh, flow.mesh))
    assert np.array_equal(*walls)
    assert mesh.measure() == pytest.approx(2.2 * 0.41 - np.pi * 0.065**2, 1e-4)


def test_thin_cells_turn_with_their_wall():
    mesh = cfrom.read_mesh(helpers.ROOT / "meshes/aerofoil.msh")
    turn = ["x*(cos(a) - 1) + y*sin(a)", "y*(cos(a) - 1) - x*sin(a)"]
    before, after = (
        cell_quality(shape_of(own), own.points[own.cells])
        for own in (mesh, moved(mesh, {"aerofoil": turn}, a=0.6))
    )
    assert (after / before).min() > 0.5


@pytest.mark.parametrize("dimension", [2, 3])
def test_flat_sides_slide_though_they_are_slanted(dimension):
    box = cfrom.box_mesh([[0, 1]] * dimension, [3] * dimension)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension,) * 2))[0]
    turn *= np.linalg.det(turn) ** np.eye(dimension)[0][:, None].astype(int)
    mesh = cfrom.Mesh(box.points @ turn, box.cells, box.cell_type, box.boundaries)
    shape = helpers.everywhere(mesh, "slide") | {"top": (0.5 * turn[1]).tolist()}
    stretched = box.points * (1 + 0.5 * np.eye(dimension)[1])
    assert np.allclose(moved(mesh, shape).points, stretched @ turn)


def test_the_iteration_of_a_large_mesh_gives_the_same_points(monkeypatch):
    direct = shapes.disc().with_parameters({"R": 0.06}).mesh.points
    monkeypatch.setattr(elasticity, "is_small", lambda *_: False)
    assert np.abs(shapes.disc().with_parameters({"R": 0.06}).mesh.points - direct).max() < 1e-10


def test_a_stretched_channel_has_poiseuilles_flow():
    mesh, inlet = helpers.SQUARE, cfrom.Velocity(["y*(H - y)", 0])
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.5,
        boundaries=helpers.WALLS | {"left": inlet, "right": "outflow"},
        forces={"top": cfrom.Force(1, 2)},
        parameters={"H": 1.0},
        shape={"top": [0, "H - 1"], "left": "slide", "right": "slide"},
    )
    run = shapes.solve(flow, H=1.7)
    assert run.model.error(run.values[0], ["y*(1.7 - y)", 0]) < 1e-9
    assert run.series["top.drag"][-1] == pytest.approx(0.5 * 1.7)


@pytest.mark.slow
def test_the_forces_are_those_of_a_mesh_that_was_made_for_the_shape(gmsh, tmp_path):
    text = (helpers.ROOT / "meshes/cylinder.geo").read_text(encoding="utf-8")
    head, rest = text.split("Point(5)")
    circle = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]
    points = (
        f"Point({i}) = {{{0.2 + 0.065 * x}, {0.16 + 0.065 * y}, 0}};"
        for i, (x, y) in enumerate(circle, 5)
    )
    rest = rest[rest.index("Line(1)") :].replace("(y - 0.2)^2) - 0.05", "(y - 0.16)^2) - 0.065")
    (file := tmp_path / "made.geo").write_text(head + "\n".join(points) + rest, encoding="utf-8")

    def forces(path, refine, shape, **parameters):
        mesh = cfrom.read_mesh(path).refined(refine)
        series = shapes.solve(shapes.disc(mesh, shape), **parameters).series
        return np.array([series["obstacle.drag"][-1], series["obstacle.lift"][-1]])

    ours = forces(helpers.ROOT / "meshes/cylinder.msh", 0, shapes.DISC, R=0.065, h=-0.04)
    made, finer = (forces(file, refine, None) for refine in (0, 1))
    print(ours, made, finer)
    assert np.abs(ours - finer).max() < min(3 * np.abs(made - finer).max(), 5e-4 * finer[0])


def test_a_plate_of_no_thickness_moves_whole():
    mesh = helpers.SQUARE.named({"plate": "abs(y - 0.5) < 1e-9 and 0.2 < x < 0.8"})
    flow = burgers(mesh, {"plate": [0, "0.2*x"]})
    plate = side_points(flow.mesh, flow.mesh.boundaries["plate"])
    assert np.allclose(plate[..., 1], 0.5 + 0.2 * plate[..., 0])


def test_flows_of_one_shape_share_their_matrices():
    flow = shapes.duct()
    spaces = [parts_of(flow.with_parameters(p)).space for p in ({"q": 2}, {"H": 2})]
    assert [space is parts_of(flow).space for space in spaces] == [True, False]


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (
            {"top": [0, "-1.5*h*sin(pi*x)"]},
            r"h = 1 turns \d+ cell\(s\) inside out\. The worst moves",
        ),
        ({"top": [0, "h"]}, r"h = 1 moves 'top' and 'left' apart by 1, .* at \(0, 1\).*\"slide\""),
        ({"top": ["h*y", 0], "left": ["2*h*y", 0], "right": ["h*y", 0]}, "'left' and 'top' apart"),
        ({"top": ["h", 0], "left": "slide", "right": ["h*y", 0]}, "'top' and 'left' apart"),
        ({"top": [0, "0.1*t"]}, "changes in time"),
        ({"top": [0, "0.1*s"]}, "changes in time"),
        ({"top": ["h"]}, "needs 2 component"),
        ({"top": [0, "sqrt(x - 0.5)"]}, "'top' is not finite"),
        ({"top": lambda x, t: x}, "numbers or formulas"),
        ({"topp": [0, 0]}, "'topp'.*top"),
        ({"domain": [0, 0], "top": [0, 0]}, "stands alone"),
        ({"domain": ["-2*x", 0]}, "32 cell.s. inside out"),
        ([0, 1], "must map boundaries"),
    ],
    ids=str.split("fold stay apart slide time signal size finite function name both mirror list"),
)
def test_bad_shapes(shape, message):
    with pytest.raises(cfrom.InputError, match=message):
        burgers(helpers.SQUARE, shape, parameters={"h": 1.0, "s": "sin(t)"})


def test_only_flat_sides_slide():
    mesh = cfrom.read_mesh(helpers.ROOT / "meshes/cylinder.msh")
    with pytest.raises(cfrom.InputError, match="'cylinder' is curved at"):
        moved(mesh, {"cylinder": "slide"})


def test_boundaries_that_cross_with_every_cell_sound():
    """A strip is bent into a ring, and then on until its ends overlap."""
    strip = cfrom.box_mesh([[0, 1], [1, 2]], [24, 2])
    ring = {"domain": ["y*sin(a*x) - x", "y*cos(a*x) - y"]}
    assert moved(strip, ring, a=6.0).measure() == pytest.approx(9, 0.02)
    with pytest.raises(cfrom.InputError, match=r"a = 7 drives '\w+' through '\w+', at \("):
        moved(strip, ring, a=7.0)


def test_a_body_whose_faces_pass_each_other():
    """The faces of a plate have nodes of their own, and the fluid on both sides only grows."""
    mesh = helpers.SQUARE.named({"plate": "abs(y - 0.5) < 1e-9 and 0.2 < x < 0.8"})
    mesh = parts_of(burgers(mesh, None)).space.mesh
    sides = mesh.boundaries["plate"]
    above = mesh.points[mesh.cells[sides // 3]].mean(1)[:, 1] > 0.5
    faces = {"upper": sides[above], "lower": sides[~above]}
    mesh = cfrom.Mesh(mesh.points, mesh.cells, mesh.cell_type, {**mesh.boundaries, **faces})
    shape = {"upper": [0, "c*(x - 0.25)*(0.75 - x)"]}
    thick = moved(mesh, shape, c=1.0)
    assert thick.measure() < 1
    with pytest.raises(
        cfrom.InputError, match=r"c = -2 drives '(upper|lower)' through '(upper|lower)'"
    ):
        moved(thick, shape, c=-2.0)


def test_a_probe_that_the_shape_covers():
    flow = shapes.disc(probes={"front": [0.14, 0.2]})
    with pytest.raises(cfrom.InputError, match=r"R = 0.065, h = 0 has no fluid.*'front' at"):
        flow.with_parameters({"R": 0.065})


def test_a_range_is_refused_before_any_run_though_its_ends_are_sound():
    flow = burgers(helpers.SQUARE, {"top": [0, "-6*a*(1 - a)*sin(pi*x)"]}, parameters={"a": 0.0})
    with pytest.raises(cfrom.InputError, match=r"In the sweep, at a = 0\.\d+: .* inside out"):
        cfrom.greedy_runs(flow, {"a": (0, 1)}, pytest.fail, runs=3)
