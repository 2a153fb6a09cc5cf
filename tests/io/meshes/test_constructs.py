"""A reader takes each construct rightly, or refuses it by name."""

import meshio
import numpy as np
import pytest
import pyvista

import cfrom
from tests import helpers

NODES = "*Node\n1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n"
CELL = "*Element, type=CPS4R, elset=all\n1, 1, 2, 3, 4\n"
PART = f"*Part, name=P\n{NODES}{CELL}*End Part\n"
INLET = "*Nset, nset=inlet\n1, 4\n"
UNIT = [0, 0, 2, 1]


def assembly(*instances, rest=""):
    placed = (
        f"*Instance, name=I{i}, part=p\n{where}*End Instance\n" for i, where in enumerate(instances)
    )
    unused = PART.replace("name=P", "name=unused")
    return f"{PART}{unused}*Assembly\n{''.join(placed)}{rest}*End Assembly\n"


def read(folder, name, text, **others):
    for file, content in {name: text, **others}.items():
        (folder / file).parent.mkdir(exist_ok=True)
        (folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return cfrom.read_mesh(folder / name)


@pytest.mark.parametrize(
    ("text", "box"),
    [
        (
            assembly(
                "5, 0, 0\n5, 0, 0, 5, 0, 1, 90\n", rest="*Nset, nset=inlet, instance=i0\n1, 4\n"
            ),
            [4, 0, 5, 2],
        ),
        (assembly("", "2., 0., 0.\n", rest="*Surface, name=inlet\nI0.all, S4\n"), [0, 0, 4, 1]),
        (assembly("", rest="*Nset, nset=inlet\nI0.1, I0.4\n"), UNIT),
        (
            assembly(
                "",
                rest="*Nset, nset=inlet, instance=I0\n1, 4\n*Elset, elset=inlet, instance=I0\n1,\n",
            ),
            UNIT,
        ),
        (f"*System\n1, 1, 0\n{NODES}{CELL}{INLET}", [1, 1, 3, 2]),
        (f"*System\n0, 0, 0, 0, 3, 0\n-1, 0, 0\n{NODES}{CELL}{INLET}", [-1, 0, 0, 2]),
        (f"*System\n7, 7, 0\n*System\n{NODES}{CELL}{INLET}", UNIT),
        (
            f"*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 2.2360679775, 26.5650511771\n4, 1, 90\n"
            f"{CELL}{INLET}",
            UNIT,
        ),
        (f"*Include, input=sub/a b.txt\n{INLET}", UNIT),
        (f'*Node, input="sub/nodes", nset=all\n{CELL}{INLET}', UNIT),
        (NODES.replace("4, 0, 1", "4, , .1D1") + CELL.replace("R, ", "R,\n ") + INLET, UNIT),
        (
            f"{NODES}{CELL}*Element, type=MASS, elset=m\n9, 1\n"
            "*Nset, nset=inlet, generate\n1, 6, 3\n",
            UNIT,
        ),
        (f"{NODES}{CELL}*Nset, nset=_n\n1, 4\n*Surface, type=NODE, name=inlet\n_n, 1.\n", UNIT),
    ],
)
def test_abaqus_places_and_names(tmp_path, text, box):
    others = {"sub/a b.txt": f"*NODE\n*INCLUDE, INPUT=nodes\n{CELL}", "sub/nodes": NODES[6:]}
    mesh = read(tmp_path, "a.inp", text, **others)
    assert np.r_[mesh.points.min(0), mesh.points.max(0)] == pytest.approx(box, abs=1e-9)
    assert {name: mesh.measure(name) for name in mesh.boundaries} == pytest.approx({"inlet": 1})
    assert mesh.measure() == pytest.approx(2 * len(mesh.cells))


GRIDS = "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\n"
MEDIT = "MeshVersionFormatted 1\nDimension\n2\nVertices\n3\n0 0 1\n1 0 1\n0 1 1\n"
MSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        *[
            ("a.inp", f"{NODES}*{w}\n1, 2\n{CELL}", rf"\*{w}")
            for w in ("Ngen", "Ncopy", "Elgen", "Nmap")
        ],
        ("a.inp", NODES.replace("2, 1", "2, <h>") + CELL, r"\*Parameter"),
        ("a.inp", NODES + CELL.replace("CPS4R", "U1"), "type U1"),
        ("a.bdf", GRIDS.replace("3,,", "3,5,") + "CTRIA3,1,1,1,2,3\nENDDATA", "CP 5"),
        ("a.bdf", GRIDS + "CTRIA3,1,1,1,2,3\nCQUADX,2,1,1,2,3,4\nENDDATA", "CQUADX"),
        ("a.mesh", MEDIT + "TrianglesP2\n0\nEnd", "TrianglesP2"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.msh", "3 1 3\n0 0 1\n", "FreeFem"),
        ("a.msh", "(2 2)\n(10 (0 1 3 0 2))\n(12 (1 1 1 1 1))\n", "Fluent"),
        ("a.msh", MSH.replace("2.2", "3"), "Version 3"),
        ("a.su2", "NZONE= 2\nIZONE= 1\nNDIME= 2\nIZONE= 2\nNDIME= 2\n", "NZONE"),
        ("a.vol", "mesh3d\ncurvedelements\n2\nendmesh\n", "curvedelements"),
        ("a.step", "ISO-10303-21;", r"\.step"),
    ],
)
def test_what_is_lacking_is_named_and_not_called_damage(tmp_path, name, text, words):
    with pytest.raises(cfrom.InputError, match=rf"{words}.* not supported\. \w") as refusal:
        read(tmp_path, name, text)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.bdf", "$ bulk data alone\ninclude 'grids'\nctria3\t1\t1\t1\t2\t3\nENDDATA"),
        (
            "a.mesh",
            MEDIT
            + 'Geometry\n"Edges 1"\nTriangles\n1\n1 2 3 0\nSubDomainFromGeom\n1\n2 1 1 0\nEnd',
        ),
        (
            "a.msh",
            f"{MSH}$Comments\n$Nodes\nmay come twice\n$EndComments\n"
            "$Nodes\n2\n1 0 0 0\n2 1 0 0\n$EndNodes\n"
            "$Elements\n1\n1 1 0 1 2\n$EndElements\n$Nodes\n1\n3 0 1 0\n$EndNodes\n"
            "$Elements\n1\n2 2 0 1 2 3\n$EndElements\n",
        ),
    ],
)
def test_other_programs_habits(tmp_path, name, text):
    assert read(tmp_path, name, text, grids=GRIDS).measure() == pytest.approx(0.5)


def test_netgens_newer_sections_and_names(tmp_path):
    text = (
        "# a comment\nmesh3d\ndimension\n2\nfacedescriptors\n1\n1 0 0 1 1\n"
        "surfaceelementsuv\n1\n 2 1 0 0 3 1 2 3 0 0 1 0 0 1\nvolumeelements\n0\n"
        "edgesegmentsgi3\n2\n1 2 -1 -1 0 1 1\n3 1 -1 -1 0 1 0\npoints\n3\n0 0 0\n2 0 0\n0 1 0\n"
        "edgedescriptors\n2\n1 1 0 0 0 -1 1 0 left side\n2 1 0 0 0 -1 1 0 floor\nendmesh\npoints\n"
    )
    mesh = read(tmp_path, "a.vol", text)
    assert {name: mesh.measure(name) for name in mesh.boundaries} == pytest.approx(
        {"left side": 1, "floor": 2}
    )


def test_a_file_that_includes_itself_is_refused(tmp_path):
    with pytest.raises(cfrom.InputError, match="depth of the included files"):
        read(tmp_path, "a.inp", "*Include, input=a.inp\n" * 9)


SQUARE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, w, 1};\nMesh.MeshSizeMax = 0.3;\n'


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8"])
@pytest.mark.parametrize(
    "name", ['"sub/größe.geo"', 'StrCat("sub/", "w.geo")', 'StrCat(CurrentDirectory, "sub/w.geo")']
)
def test_a_geometry_in_any_encoding_keeps_its_includes(gmsh, tmp_path, encoding, name):
    text = f'// Include "nothing";\nInclude {name};\n{SQUARE}Physical Curve("entrée") = {{4}};\n'
    others = {
        "sub/größe.geo": '// größe\nInclude "w.geo";'.encode("cp1252"),
        "sub/w.geo": "w = 3;\n",
    }
    mesh = read(tmp_path, "a.geo", text.encode(encoding), **others)
    assert (mesh.measure(), mesh.measure("entrée")) == pytest.approx((3, 1))


PLATE = f"""w = 1;{SQUARE}
Point(8) = {{0.5, 0.2, 0}}; Point(9) = {{0.5, 0.8, 0}}; Line(9) = {{8, 9}};
Physical Curve("plate", 4) = {{9}}; Physical Surface("fluid") = {{1}};
"""


def test_a_last_line_with_no_line_break_is_run_to_its_end(gmsh, tmp_path):
    text = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1}; Mesh.ElementOrder = 2;'
    assert read(tmp_path, "a.geo", text).cells.shape[1] == 6


def test_a_quadratic_su2_mesh_is_refused_in_words(tmp_path):
    text = "NDIME= 2\nNELEM= 1\n22 0 1 2 3 4 5 0\nNPOIN= 6\n" + "0 0\n" * 6
    with pytest.raises(cfrom.InputError, match="type 22 are of a higher order"):
        read(tmp_path, "a.su2", text)


def test_a_script_that_cracks_its_own_mesh_is_not_meshed_again(gmsh, tmp_path):
    crack = "Curve{9} In Surface{1}; Mesh 2; Plugin(Crack).PhysicalGroup = 4; Plugin(Crack).Run;\n"
    mesh = read(tmp_path, "a.geo", PLATE + crack)
    assert mesh.measure("plate") == pytest.approx(1.2)
    assert len(np.unique(mesh.points, axis=0)) < len(mesh.points)


def test_a_plate_that_is_not_embedded_is_not_dropped_in_silence(gmsh, tmp_path, capsys):
    assert not read(tmp_path, "a.geo", PLATE).boundaries
    assert "'plate' lies on no facet" in capsys.readouterr().err


def test_a_mesh_with_its_tags_in_a_second_grid_as_dolfinx_writes_it(tmp_path):
    text = """<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh">
    <Topology TopologyType="Triangle">
    <DataItem Dimensions="1 3" NumberType="Int">0 1 2</DataItem></Topology>
    <Geometry GeometryType="XY">
    <DataItem Dimensions="3 2">0 0 0.1 0 0 1</DataItem></Geometry></Grid>
    <Grid Name="facets"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
    <Topology TopologyType="PolyLine" NumberOfElements="1" NodesPerElement="2">
    <DataItem Dimensions="1 2" NumberType="Int">0 1</DataItem></Topology>
    <Attribute Name="facets" Center="Cell"><DataItem Dimensions="1 1">5</DataItem></Attribute>
    </Grid></Domain></Xdmf>"""
    assert read(tmp_path, "a.xdmf", text).measure("5") == pytest.approx(0.1, rel=1e-14)


def test_structured_and_polygonal_grids(tmp_path):
    image = pyvista.ImageData(dimensions=(3, 1, 4), spacing=(0.5, 1, 2))
    for name, grid in (("a.vti", image), ("a.vtp", pyvista.Plane(i_size=6))):
        grid.save(tmp_path / name)
        assert cfrom.read_mesh(tmp_path / name).measure() == pytest.approx(6)


def test_cgns_is_read_without_gmsh_too(gmsh, tmp_path, monkeypatch, capsys):
    gmsh.clear()
    gmsh.open(str(helpers.MESHES / "v41.msh"))
    gmsh.write(str(tmp_path / "a.cgns"))
    monkeypatch.setattr("importlib.util.find_spec", lambda *_: None)
    assert cfrom.read_mesh(tmp_path / "a.cgns").measure() == pytest.approx(0.894, abs=1e-3)
    assert "without the names of its boundaries" in capsys.readouterr().err
    cube = cfrom.box_mesh([[0, 1]] * 3, [1] * 3)
    meshio.write_points_cells(tmp_path / "b.cgns", cube.points, [("tetra", cube.cells)])
    assert cfrom.read_mesh(tmp_path / "b.cgns").measure() == pytest.approx(1)
