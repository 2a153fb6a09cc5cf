import codecs
import contextlib
import json
import re
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.io.meshes.raw import RawMesh
from cfrom.io.meshes.table import FORMATS
from tests import helpers
from tests.helpers import MESHES, ROOT

EXPECTED = json.loads((MESHES / "expected.json").read_text(encoding="utf-8"))
TEXT = ["v41.msh", "v22.msh", "windows.msh", "abaqus.inp", "medit.mesh", "tagged.vtu"]


def measures(mesh):
    return {"": mesh.measure(), **{name: mesh.measure(name) for name in mesh.boundaries}}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_sample_has_its_measures_and_the_benchmarks_flow(name):
    mesh, expected = cfrom.read_mesh(MESHES / name), EXPECTED[name]
    tolerance = 1e-4 if name == "curved.msh" else 5e-3
    assert measures(mesh) == pytest.approx(
        {"": expected["measure"], **expected["boundaries"]}, rel=tolerance
    )
    series = cfrom.solve_steady(helpers.channel(mesh)).series
    assert series["obstacle.drag"] == pytest.approx([5.5795], rel=0.015)


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_line_ends_and_capitals(tmp_path, name, encoding, ending):
    text = codecs.decode((MESHES / name).read_bytes(), "cp1252").replace("\r\n", "\n")
    text = re.sub(r"(?m)^\*.*?(?==|$)", lambda keyword: keyword[0].lower(), text)
    file = tmp_path / name.upper()
    file.write_bytes(text.replace("\n", ending).encode(encoding))
    assert measures(cfrom.read_mesh(file)) == pytest.approx(
        measures(cfrom.read_mesh(MESHES / name))
    )


SAVED = [
    ("a.msh", {"MshFileVersion": 2.2, "Binary": 1}),
    ("a.msh", {"MshFileVersion": 2.2, "SaveParametric": 1}),
    ("a.msh", {"MshFileVersion": 4.0}),
    ("a.msh", {"MshFileVersion": 4.1, "Binary": 1}),
    ("a.msh", {"Binary": 1, "SaveParametric": 1, "SaveAll": 1}),
    ("a.msh", {"FirstNodeTag": 5000, "NbPartitions": 2}),
    ("a.inp", {"SaveGroupsOfNodes": 1}),
    ("a.vtk", {"Binary": 1}),
    ("a.vtk", {}),
]


@pytest.mark.parametrize(("name", "options"), SAVED)
@pytest.mark.parametrize(
    ("source", "quads"), [("cylinder", 0), ("cylinder", 1), ("cylinder-3d", 0)]
)
def test_what_gmsh_saves_with_curved_cells(gmsh, tmp_path, source, quads, name, options):
    gmsh.clear()
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Verbosity", 0)
    gmsh.open(str(ROOT / f"meshes/{source}.geo"))
    shaping = {
        "MeshSizeFactor": 2,
        "HighOrderOptimize": 1,
        "RecombineAll": quads,
        "SubdivisionAlgorithm": quads,
    }
    for option, value in {**shaping, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    if "NbPartitions" in options:
        gmsh.model.mesh.partition(2)
    gmsh.write(str(tmp_path / name))
    disc = np.pi * 0.05**2
    expected = [0.41, 0.41, 0.1 * np.pi, 4.4, 0.902 - disc]
    if source == "cylinder-3d":
        expected = [0.41**2, 0.41**2, 0.041 * np.pi, 4.1 - 2 * disc, 0.41 * (1.025 - disc)]
    found = measures(cfrom.read_mesh(tmp_path / name))
    assert sorted(found.values()) == pytest.approx(sorted(expected), rel=2e-3)
    assert name == "a.vtk" or set(found) == {"", "inlet", "outlet", "walls", "cylinder"}


@pytest.mark.parametrize("suffix", [".xdmf", ".vtk", ".meshb", ".vol", ".med", ".avs"])
def test_tags_in_meshios_formats(tmp_path, suffix):
    source = meshio.read(MESHES / "tagged.vtu")
    key = {".med": "cell_tags"}.get(suffix, "markers")
    tags = [block.ravel() for block in source.cell_data["CellEntityIds"]]
    meshio.Mesh(source.points, source.cells, cell_data={key: tags}).write(tmp_path / f"a{suffix}")
    expected = measures(cfrom.read_mesh(MESHES / "tagged.vtu"))
    found = measures(cfrom.read_mesh(tmp_path / f"a{suffix}"))
    # meshio's writer of Netgen files makes up names such as cd2_11.
    assert {name.removeprefix("cd2_"): size for name, size in found.items()} == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.inp",
            "*Part, name=P\n*Node\n10, 0, 0\n20, 2, 0\n30, 2, 1\n40, 0, 1\n** a comment\n"
            "*Element, type=CPE4R\n7, 10, 20,\n30, 40\n*Elset, elset=_s, generate\n7, 7, 1\n"
            "*Nset, nset=Lid\n30, 40\n*Surface, name=Inlet\n_S, S4\n*End Part\n",
        ),
        (
            "a.su2",
            "NDIME= 2\nNELEM= 1\n9 0 1 2 3 0\nNPOIN= 4\n0 0 0\n2 0 1\n2 1 2\n0 1 3\nNMARK= 2\n"
            "MARKER_TAG= Lid\nMARKER_ELEMS= 1\n3 2 3\nMARKER_TAG= Inlet\nMARKER_ELEMS= 1\n3 3 0\n",
        ),
    ],
)
def test_names_from_other_tools(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert measures(cfrom.read_mesh(tmp_path / name)) == pytest.approx(
        {"": 2, "Lid": 2, "Inlet": 1}
    )


@pytest.mark.parametrize("name", ["cavity", "cylinder"])
def test_a_bundled_mesh_is_what_its_geometry_makes(gmsh, name):
    made, kept = (cfrom.read_mesh(ROOT / f"meshes/{name}.{end}") for end in ("geo", "msh"))
    assert measures(made) == pytest.approx(measures(kept))
    assert len(made.cells) == pytest.approx(len(kept.cells), rel=0.05)


def test_a_wrong_geometry_gives_gmshs_message(gmsh, tmp_path):
    (tmp_path / "a.geo").write_text("Point(1) = {0, 0;\n")
    with pytest.raises(cfrom.InputError, match=r"a\.geo: Gmsh could not mesh it.*syntax"):
        cfrom.read_mesh(tmp_path / "a.geo")


@pytest.mark.parametrize("name", [*TEXT, "v41-binary.msh"])
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.6, 0.85])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, share):
    data = (MESHES / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(cfrom.InputError, match=name):
        cfrom.read_mesh(tmp_path / name)


@given(
    st.sampled_from([*TEXT, "v41-binary.msh"]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.binary(max_size=4),
)
def test_any_damage_gives_a_mesh_or_a_clear_error(tmp_path, name, place, cut, noise):
    data = (MESHES / name).read_bytes()
    at = int(place * len(data))
    (tmp_path / name).write_bytes(data[:at] + noise + data[at + cut :])
    with contextlib.suppress(cfrom.InputError):
        assert cfrom.read_mesh(tmp_path / name).measure() > 0


def test_a_new_format_is_one_line_in_the_table(tmp_path, monkeypatch):
    def read(file):
        x = np.loadtxt(file, ndmin=2)
        cells = np.c_[: len(x) - 1, 1 : len(x)]
        return RawMesh(x, [("line", cells)], [("start", "nodes", np.array([0]))])

    nodes = SimpleNamespace(recognises=lambda suffix, _: suffix == ".nodes", read=read)
    monkeypatch.setattr("cfrom.io.meshes.table.FORMATS", [nodes, *FORMATS])
    (tmp_path / "a.nodes").write_text("1\n2\n4\n")
    assert measures(cfrom.read_mesh(tmp_path / "a.nodes")) == pytest.approx({"": 3, "start": 1})


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("parts", [1, 2])
def test_embedded_entities_edges_and_faces_in_gmshs_own_version(gmsh, tmp_path, binary, parts):
    """Version 4.2 of the format, which Gmsh 5 writes, has a place for each of those."""
    gmsh.clear()
    gmsh.option.restoreDefaults()
    for option, value in {
        "General.Verbosity": 0,
        "Mesh.Binary": binary,
        "Mesh.MeshSizeMin": 0.5,
    }.items():
        gmsh.option.setNumber(option, value)
    shapes, mesh = gmsh.model.occ, gmsh.model.mesh
    shapes.addBox(0, 0, 0, 1, 2, 3)
    point, line = (
        shapes.addPoint(0.5, 1, 1),
        shapes.addLine(shapes.addPoint(0, 0.5, 1), shapes.addPoint(0, 1.5, 1)),
    )
    shapes.synchronize()
    mesh.embed(0, [point], 3, 1)
    mesh.embed(1, [line], 2, 1)
    for dimension, tags, name in ((2, [1], "left"), (2, [2, 3, 4, 5, 6], "rest"), (3, [1], "")):
        gmsh.model.addPhysicalGroup(dimension, tags, name=name)
    mesh.generate(3)
    mesh.createEdges()
    mesh.createFaces()
    mesh.partition(parts * (parts > 1))
    gmsh.write(str(tmp_path / "a.msh"))
    assert measures(cfrom.read_mesh(tmp_path / "a.msh")) == pytest.approx(
        {"": 6, "left": 6, "rest": 16}
    )
