"""Mixed cells, hexahedra, prisms and pyramids, as Gmsh makes them."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import cfrom
from cfrom.fem.mesh.mesh import outer_sides
from tests import helpers

# A unit cube. Its lower half has hexahedra and prisms, and its upper one pyramids and tetrahedra.
CUBE = """
Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {1, 0, 0};
Point(4) = {1, 1, 0}; Point(5) = {0.5, 1, 0}; Point(6) = {0, 1, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{1, 2, 4, 5} = 2; Transfinite Curve{3, 6, 7} = 3;
Transfinite Surface{1}; Recombine Surface{1};
low() = Extrude {0, 0, 0.5} { Surface{1, 2}; Layers{2}; Recombine; };
Extrude {0, 0, 0.5} { Surface{low(0), low(6)}; }
e = 1e-6;
Physical Surface("left") = Surface In BoundingBox{-e, -e, -e, e, 2, 2};
Physical Surface("right") = Surface In BoundingBox{1 - e, -e, -e, 2, 2, 2};
Physical Surface("bottom") = Surface In BoundingBox{-e, -e, -e, 2, e, 2};
Physical Surface("top") = Surface In BoundingBox{-e, 1 - e, -e, 2, 2, 2};
Physical Surface("front") = Surface In BoundingBox{-e, -e, -e, 2, 2, e};
Physical Surface("back") = Surface In BoundingBox{-e, -e, 1 - e, 2, 2, 2};
Physical Volume("fluid") = Volume{:};
Mesh.MeshSizeMax = 0.5;
"""
# A pipe of radius 1: prisms in its core, and hexahedra that are 500 times wider than thick.
PIPE = """
Point(1) = {0, 0, 0};
For i In {0:3}
  Point(2 + i) = {Cos(i * Pi / 2), Sin(i * Pi / 2), 0};
  Point(6 + i) = {0.7 * Cos(i * Pi / 2), 0.7 * Sin(i * Pi / 2), 0};
EndFor
For i In {0:3}
  Circle(1 + i) = {2 + i, 1, 2 + (i + 1) % 4}; Circle(5 + i) = {6 + i, 1, 6 + (i + 1) % 4};
  Line(9 + i) = {2 + i, 6 + i};
EndFor
For i In {0:3}
  Curve Loop(1 + i) = {1 + i, 9 + (i + 1) % 4, -5 - i, -9 - i}; Plane Surface(1 + i) = {1 + i};
EndFor
Curve Loop(5) = {5:8}; Plane Surface(5) = {5};
Transfinite Curve{1:8} = 5; Transfinite Curve{9:12} = 7 Using Progression 3;
Transfinite Surface{1:4}; Recombine Surface{1:4};
out() = Extrude {0, 0, 1} { Surface{1:5}; Layers{2}; Recombine; };
Physical Surface("inlet") = {1:5};
Physical Surface("outlet") = {out(0), out(6), out(12), out(18), out(24)};
Physical Surface("wall") = {out(2), out(8), out(14), out(20)};
Physical Volume("fluid") = Volume{:};
"""


def meshed(gmsh, folder, script, name, **options):
    (folder / "a.geo").write_text(script)
    gmsh.clear()
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Verbosity", 0)
    gmsh.open(str(folder / "a.geo"))
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(folder / name))
    return folder / name


def check_poiseuille(mesh, solver="scipy"):
    """The exact flow is quadratic, so any gap or fold in the cells would show."""
    ends = {"left": cfrom.Pressure(8), "right": "outflow", "top": "no-slip", "bottom": "no-slip"}
    walls = {**helpers.everywhere(mesh, "slip"), **ends}
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=walls)
    exact = ["4*y*(1 - y)", 0, 0][: mesh.dimension]
    assert flow.error(cfrom.solve_steady(flow, solver=solver).final, exact) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {}),
        ("a.msh", {"ElementOrder": 2}),
        ("a.msh", {"ElementOrder": 2, "SecondOrderIncomplete": 1, "MshFileVersion": 2.2}),
        ("a.su2", {}),
        ("a.cgns", {}),
        ("a.cgns", {"ElementOrder": 2}),
        ("a.med", {}),
        ("a.inp", {"SaveGroupsOfNodes": 1}),
        ("a.vtk", {}),
        ("a.bdf", {}),
    ],
)
def test_all_four_solids_in_one_file(gmsh, tmp_path, capsys, name, options):
    mesh = cfrom.read_mesh(meshed(gmsh, tmp_path, CUBE, name, **options))
    told = capsys.readouterr().err
    assert all(word in told for word in ("hexahedra", "prisms", "pyramids", "are split"))
    assert mesh.cell_type == "tetra" and mesh.measure() == pytest.approx(1)
    assert len(outer_sides(mesh)) == len(mesh.named({"all": "1"}).boundaries["all"])
    if name not in ("a.vtk", "a.bdf"):  # these have no names
        assert [mesh.measure(side) for side in helpers.SIDES] == pytest.approx([1] * 6)
        check_poiseuille(mesh)


@pytest.mark.slow
def test_thin_curved_layers_keep_their_wall_and_their_accuracy(gmsh, tmp_path, solver):
    mesh = cfrom.read_mesh(meshed(gmsh, tmp_path, PIPE, "a.msh", ElementOrder=2))
    assert (mesh.measure(), mesh.measure("wall")) == pytest.approx((np.pi, 2 * np.pi), rel=1e-4)
    walls = {"inlet": cfrom.Pressure(4), "outlet": "outflow", "wall": "no-slip"}
    forces = {"wall": cfrom.Force(1, 1, area=2, direction=[0, 0, 1])}
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=walls, forces=forces)
    result = cfrom.solve_steady(flow, solver=solver)
    assert flow.error(result.final, [0, 0, "1 - x^2 - y^2"]) < 2e-3
    assert result.series["wall.drag"][0] == pytest.approx(4 * np.pi, rel=1e-3)


def bricks(heights, seed):
    """The points and hexahedra of a cube, numbered and turned at random."""
    random = np.random.default_rng(seed)
    points = np.stack(np.meshgrid([0, 0.4, 1], heights, [0, 0.7, 1], indexing="ij"), -1)
    index = random.permutation(points[..., 0].size).reshape(points.shape[:3])
    ring = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    cells = [
        [index[i + a, j + b, k + c] for c in (0, 1) for a, b in np.roll(ring, turn, 0)]
        for i, j, k in np.ndindex(2, len(heights) - 1, 2)
        for turn in [random.integers(4)]
    ]
    return points.reshape(-1, 3)[np.argsort(index.ravel())], np.array(cells)


def named(mesh):
    places = (f"abs({axis} - {end}) < 1e-12" for axis in "xyz" for end in (0, 1))
    return mesh.named(dict(zip(helpers.SIDES, places, strict=True)))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_split_conforms_however_the_cells_are_numbered(seed):
    mesh = named(cfrom.make_mesh(*bricks([0, 0.3, 1], seed), "hexahedron"))
    assert len(outer_sides(mesh)) == 6 * 4 * 2 and mesh.measure() == pytest.approx(1)
    walls = {"left": cfrom.Periodic("right"), "front": cfrom.Periodic("back")}
    cfrom.Burgers(mesh, viscosity=1, boundaries={**walls, "top": "slip", "bottom": "slip"})


def test_cells_that_are_ten_thousand_times_wider_than_thick(solver):
    heights = np.r_[0, np.geomspace(5e-5, 0.5, 9)]
    points, cells = bricks(np.r_[heights, 1], 0)
    check_poiseuille(named(cfrom.make_mesh(points, cells, "hexahedron")), solver)


def test_a_rom_on_split_cells_follows_the_exact_flow():
    mesh = named(cfrom.make_mesh(*bricks([0, 0.01, 0.5, 1], 0), "hexahedron"))
    ends = {
        "left": cfrom.Pressure("0.8*t"),
        "right": "outflow",
        "top": "no-slip",
        "bottom": "no-slip",
    }
    flow = cfrom.NavierStokes(
        mesh,
        viscosity=0.1,
        boundaries={**helpers.everywhere(mesh, "slip"), **ends},
        forcing=["4*y*(1 - y)", 0, 0],
    )
    run = cfrom.simulate(flow, step=0.05, end=0.5)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, run, rank=1)), run)
    assert flow.error(rom.predict(1).values[-1], ["4*y*(1 - y)", 0, 0]) < 1e-5


def test_triangles_beside_quadrilaterals(tmp_path, capsys):
    points = [[x, y, 0] for y in (0, 0.5, 1) for x in (0, 0.5, 1)]
    cells = {"quad": [[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6]], "triangle": [[4, 5, 8], [4, 8, 7]]}
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells)
    sides = {"left": "x < 1e-9", "right": "x > 0.99", "bottom": "y < 1e-9", "top": "y > 0.99"}
    for mesh in (cfrom.read_mesh(tmp_path / "a.vtu"), cfrom.make_mesh(points, cells, "mixed")):
        check_poiseuille(mesh.named(sides))
    assert capsys.readouterr().err.count("3 quadrilaterals are split") == 2


def test_a_wedge_that_is_written_as_a_hexahedron():
    points = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (0, 1))]
    mesh = cfrom.make_mesh(points, [[0, 1, 2, 2, 3, 4, 5, 5]], "hexahedron")
    assert len(mesh.cells) == 3 and mesh.measure() == pytest.approx(0.5)


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra"])
def test_a_graded_box(kind):
    dim = 3 if kind == "tetra" else 2
    mesh = cfrom.box_mesh([[0, 1]] * dim, [4, 7, 2][:dim], kind, [[8, 1], 27, 1][:dim])
    along, across = (np.diff(np.unique(mesh.points[:, axis])) for axis in (0, 1))
    assert along / along[0] == pytest.approx([1, 2, 4, 8])
    assert across / across[0] == pytest.approx([1, 3, 9, 27, 9, 3, 1])
    check_poiseuille(mesh)


@pytest.mark.slow
def test_grading_resolves_a_boundary_layer():
    walls = {"left": cfrom.Velocity(1), "right": "no-slip"}

    def error(grading):
        mesh = cfrom.box_mesh([[0, 1]], [30], grading=grading)
        flow = cfrom.Burgers(mesh, viscosity=0.01, boundaries=walls, initial=1, degree=2)
        return flow.error(cfrom.solve_steady(flow).final, "tanh(50*(1 - x))")

    assert error([[1, 30]]) < error(1) / 50


@pytest.mark.parametrize("grading", [0, -1, np.nan, 1e9, [1, 2, 3], [[1, 2, 3], 1], "steep"])
def test_a_wrong_grading(grading):
    with pytest.raises(cfrom.InputError, match="grading"):
        cfrom.box_mesh([[0, 1]] * 2, [4, 4], grading=grading)
