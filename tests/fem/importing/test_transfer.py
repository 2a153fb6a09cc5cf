import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given, strategies as st

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.jets import jets
from tests import helpers

BOX = [[0, np.pi], [0, np.pi]]
EXACT = ["sin(x)^2*sin(2*y)", "-sin(2*x)*sin(y)^2"]


def eddy(points):
    x, y = points[:, 0], points[:, 1]
    return np.c_[np.sin(x) ** 2 * np.sin(2 * y), -np.sin(2 * x) * np.sin(y) ** 2, 0 * x]


def enclosed(cells, kind="triangle", **options):
    mesh = cfrom.box_mesh(BOX, [cells] * 2, kind)
    return cfrom.NavierStokes(
        mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "no-slip"), **options
    )


def lattice(cells, depths=(0,)):
    """Graded, so that no node but the corners is the model's."""
    side = np.linspace(0, np.pi, cells + 1)
    return pyvista.RectilinearGrid(*[side - 0.15 * np.sin(2 * side)] * 2, np.array(depths, float))


@given(st.sampled_from(["triangle", "tetra"]), st.booleans(), st.integers(0, 100))
def test_a_linear_field_has_exact_jets_on_any_cells(kind, on_cells, seed):
    size, random = 2 + (kind == "tetra"), np.random.default_rng(seed)
    mesh = cfrom.box_mesh([[0, 3]] * size, [3] * size)
    points = mesh.points + random.uniform(-0.2, 0.2, mesh.points.shape)
    grid = Grid(points * np.geomspace(1, 1e-3, mesh.dimension), mesh.cells)
    grid = grid.on_cells(np.arange(len(mesh.cells)), len(mesh.cells)) if on_cells else grid
    slope = random.normal(size=mesh.dimension) / np.ptp(grid.points, axis=0)
    found = jets(grid.points, grid.incidence, grid.rank, grid.centres) @ (grid.places @ slope + 2)
    wanted = np.c_[grid.points @ slope + 2, np.tile(slope, (len(grid.points), 1))]
    assert found.reshape(wanted.shape) == pytest.approx(wanted, rel=1e-5, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["cells", "slab", "pieces", "xdmf", "points", "both", "cloud", "centres", "vertices"]
)
def test_the_field_has_second_order_and_the_wall_its_force(tmp_path, form):
    def errors(cells):
        flow = enclosed(cells, forces={"bottom": cfrom.Force(1, 2)})
        grid, file = lattice(cells + 1, (0, 0.3) if form == "slab" else (0,)), tmp_path / "a.vtu"
        grid = grid.cast_to_unstructured_grid()
        grid.cell_data["U"] = eddy(grid.cell_centers().points)
        if form == "points":
            grid.clear_data()
            grid.point_data["U"] = eddy(grid.points)
        elif form == "both":
            grid = grid.cell_data_to_point_data(pass_cell_data=True)
        if form == "pieces":
            halves = np.array_split(np.arange(grid.n_cells), 2)
            blocks = [*map(grid.extract_cells, halves), grid.extract_feature_edges()]
            pyvista.MultiBlock(blocks).save(file := tmp_path / "a.vtm")
        elif form == "xdmf":
            cells_ = [("quad", grid.cell_connectivity.reshape(-1, 4)[:, [0, 1, 3, 2]])]
            data = meshio.Mesh(grid.points, cells_, cell_data={"U": [grid["U"]]})
            data.write(file := tmp_path / "a.xdmf")
        else:
            grid.save(file)
        mesh = flow.mesh
        bare = {
            "cloud": grid.points[:, :2],
            "centres": mesh.points[mesh.cells].mean(1)[::-1],
            "vertices": mesh.points,
        }
        if form in bare:
            snapshots = cfrom.import_snapshots(flow, [0], eddy(bare[form])[None, :, :2], bare[form])
        else:
            snapshots = cfrom.read_snapshots(flow, file, times=[0])
        assert snapshots.run["warnings"] == []
        return flow.error(snapshots.values[0], EXACT), abs(
            snapshots.series["bottom.drag"][0] / np.pi - 1
        )

    # A one-sided difference of second order misses this shear by 4 h^2 / 3, or 1.3% on 32 cells.
    coarse, fine = np.array([errors(16), errors(32)])
    assert fine[0] < min(coarse[0] / 4, 0.005) and fine[1] < 0.02


def test_cell_data_do_not_leak_through_a_thin_wall(tmp_path):
    mesh = cfrom.box_mesh([[0, 2], [-1, 1]], [6, 6]).named({"plate": "abs(y) < 1e-9"})
    sides = {
        "left": "outflow",
        "right": "outflow",
        "top": "slip",
        "bottom": "slip",
        "plate": "slip",
    }
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=sides)
    grid = pyvista.ImageData(dimensions=(11, 11, 1), spacing=(0.2, 0.2, 1), origin=(0, -1, 0))
    grid.cell_data["U"] = np.sign(grid.cell_centers().points[:, [1]]) * [1.0, 0, 0]
    grid.save(tmp_path / "a.vti")
    state = cfrom.read_snapshots(flow, tmp_path / "a.vti", times=[0]).values[0]
    assert flow.error(state, ["sign(y)", 0]) < 1e-8


def test_three_dimensions_and_meshes_that_do_not_cover(tmp_path):
    mesh = cfrom.box_mesh([*BOX, [0, 1]], [6, 6, 2])
    walls = {**helpers.everywhere(mesh, "no-slip"), "front": "slip", "back": "slip"}
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=walls)
    grid = lattice(16, np.linspace(0, 1, 4)).cast_to_unstructured_grid()
    grid.cell_data["U"] = eddy(grid.cell_centers().points)

    def read(moved, model=flow):
        moved.save(tmp_path / "a.vtu")
        return cfrom.read_snapshots(model, tmp_path / "a.vtu", times=[0]).values[0]

    exact = parts_of(flow).projector.admissible(flow.interpolate([*EXACT, 0]), 0)
    assert flow.error(read(grid) - exact, 0) < 0.01 * flow.error(exact, 0)
    with pytest.raises(cfrom.InputError, match=r"1000 times the size.*units"):
        read(grid.scale(1000))
    with pytest.raises(cfrom.InputError, match="of the model's nodes, such as"):
        read(grid.translate([1, 0, 0]))
    with pytest.raises(cfrom.InputError, match="snapshots are 3D, and the model is 2D"):
        read(grid, enclosed(4))
