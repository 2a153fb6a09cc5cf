"""Random small meshes, written by Gmsh, VTK and meshio, come back as they were."""

import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given, settings, strategies as st
from scipy.spatial import KDTree

import cfrom
from cfrom.fem.mesh.mesh import side_points
from tests import helpers

SEEDS = st.integers(0, 10**6)
KINDS = ["triangle", "quad", "tetra"]
GMSH_TYPES = {
    **{("line", 2): 1, ("line", 3): 8, ("triangle", 3): 2, ("triangle", 6): 9},
    **{("quad", 4): 3, ("quad", 9): 10, ("tetra", 4): 4, ("tetra", 10): 11},
}


def check(path, sample, inlet, precision=1e-12):
    """The cells and the inlet have the sample's nodes, in whatever order."""
    mesh, dim = cfrom.read_mesh(path), sample.dimension
    sides = mesh.boundaries[inlet]
    for found, cells in (
        (mesh.points[mesh.cells], sample.cells),
        (side_points(mesh, sides), sample.inlet),
    ):
        wanted = sample.points[cells, :dim]
        assert found.shape == wanted.shape
        gaps, order = KDTree(found.mean(1)).query(wanted.mean(1))
        assert gaps.max() < precision
        assert np.abs(np.sort(found[order], 1) - np.sort(wanted, 1)).max() < precision
    assert mesh.measure() == pytest.approx(sample.measure, rel=10 * precision)


@pytest.mark.parametrize(
    ("name", "options", "orders", "inlet", "precision"),
    [
        ("a.msh", {}, 2, "inlet", 1e-12),
        ("a.msh", {"MshFileVersion": 2.2, "Binary": 1}, 2, "inlet", 1e-12),
        ("a.msh", {"MshFileVersion": 1}, 2, "7", 1e-12),
        ("a.inp", {"SaveGroupsOfNodes": 1}, 2, "inlet", 1e-11),
        ("a.vtk", {"Binary": 1}, 2, "7", 1e-12),
        ("a.cgns", {}, 2, "inlet", 1e-12),
        ("a.unv", {}, 1, "inlet", 1e-12),
        ("a.med", {}, 1, "inlet", 1e-12),
        ("a.mesh", {"SaveElementTagType": 2}, 1, "7", 1e-11),
        ("a.su2", {}, 1, "inlet", 1e-12),
        *[
            ("a.bdf", {"BdfFieldFormat": f, "SaveElementTagType": 2}, 1, "7", 1e-4)
            for f in range(3)
        ],
    ],
)
@settings(max_examples=4)
@given(kind=st.sampled_from(KINDS), order=st.sampled_from([2, 1]), seed=SEEDS)
def test_what_gmsh_writes(
    gmsh, tmp_path, name, options, orders, inlet, precision, kind, order, seed
):
    sample = helpers.random_mesh(kind, min(order, orders), seed)
    gmsh.clear()
    gmsh.option.restoreDefaults()
    for option, value in {
        "General.Verbosity": 0,
        **{f"Mesh.{k}": v for k, v in options.items()},
    }.items():
        gmsh.option.setNumber(option, value)
    dim, labels = sample.dimension, 1 + np.arange(len(sample.points))
    for d, shape, table, tag, word in (
        (dim, kind, sample.cells, 9, "fluid"),
        (dim - 1, sample.facet, sample.inlet, 7, "inlet"),
    ):
        gmsh.model.addDiscreteEntity(d, 1)
        if d == dim:
            gmsh.model.mesh.addNodes(d, 1, labels, sample.points.ravel())
        table = table[:, [*range(8), 9, 8]] if table.shape[1] == 10 else table
        gmsh.model.mesh.addElementsByType(
            1, GMSH_TYPES[shape, table.shape[1]], [], 1 + table.ravel()
        )
        gmsh.model.addPhysicalGroup(d, [1], tag, word)
    gmsh.write(str(tmp_path / name))
    check(tmp_path / name, sample, inlet, precision)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"compression": "lzma"}),
        ("a.vtk", {"binary": False}),
        *[("a.xdmf", {"data_format": form}) for form in ("HDF", "XML", "Binary")],
        ("a.vol", {}),
    ],
)
@settings(max_examples=8)
@given(kind=st.sampled_from(KINDS), order=st.sampled_from([2, 1]), seed=SEEDS)
def test_what_meshio_writes(tmp_path, name, options, kind, order, seed):
    sample = helpers.random_mesh(kind, 1 if (name, kind) == ("a.vol", "quad") else order, seed)
    facets = sample.inlet[:, :2] if (name, sample.facet) == ("a.vol", "line") else sample.inlet
    blocks = [
        (helpers.meshio_type(k, t), t) for k, t in ((kind, sample.cells), (sample.facet, facets))
    ]
    tags = [np.full(len(sample.cells), 9), np.full(len(facets), 7)]
    meshio.Mesh(sample.points, blocks, cell_data={"tag": tags}).write(tmp_path / name, **options)
    made_up = "cd1_7" if kind == "tetra" else "cd2_7"  # by the writer of Netgen's files
    check(tmp_path / name, sample, made_up if name == "a.vol" else "7")


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.vtkhdf", "a.vtm", "pieces.vtu", "a.pvtu"])
@settings(max_examples=8)
@given(kind=st.sampled_from(KINDS), order=st.sampled_from([2, 1]), seed=SEEDS)
def test_what_vtk_writes(tmp_path, name, kind, order, seed):
    sample = helpers.random_mesh(kind, order, seed)
    cells, facets = (
        helpers.vtk_grid(sample.points, *pair)
        for pair in ((kind, sample.cells), (sample.facet, sample.inlet))
    )
    if name == "a.vtm":
        pyvista.MultiBlock({"fluid": cells, "patches": pyvista.MultiBlock({"7": facets})}).save(
            tmp_path / name
        )
    else:
        cells.cell_data["tag"], facets.cell_data["tag"] = (
            np.full(cells.n_cells, 9),
            np.full(facets.n_cells, 7),
        )
        whole = cells.merge(facets, merge_points=False)
        if name.startswith("a.vt"):
            whole.save(tmp_path / name)
        else:
            helpers.save_in_pieces(whole, tmp_path / name)
    check(tmp_path / name, sample, "7", 1e-12 if name.startswith("a.vt") else 1e-6)
