"""Mesh files of every format."""

import codecs
import contextlib
import importlib.util
import io
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mesh import Mesh
from cfrom.io.export.vtu import read_grid
from cfrom.io.files import PathLike, check_file, decode, naming
from cfrom.io.meshes.abaqus import read_abaqus
from cfrom.io.meshes.msh import read_msh
from cfrom.io.meshes.raw import RawMesh, dimension_of

_TAGS = ("gmsh:physical", "CellEntityIds", "cell_tags")
_NOT_TAGS = re.compile(r"gmsh:geometrical|vtk.*|.*(Original|Global).*Ids?", re.IGNORECASE)
_TEXT_FORMATS = {".mesh", ".su2", ".vol", ".bdf", ".nas", ".fem", ".avs", ".mdpa", ".vtk", ".vtu"}
_LAST_WORDS = {".mesh": "end", ".vol": "endmesh", ".bdf": "enddata", ".nas": "enddata"}
_GMSH = """
import sys, gmsh
gmsh.initialize(["gmsh", "-v", "1"], readConfigFiles=False)
try:
    gmsh.open(sys.argv[1])
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    everything = not gmsh.model.getPhysicalGroups(gmsh.model.getDimension())
    for name, value in (("SaveAll", everything), ("Binary", 1), ("MshFileVersion", 4.1)):
        gmsh.option.setNumber("Mesh." + name, value)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(str(error))
"""


def read_mesh(path: PathLike) -> Mesh:
    """The mesh in a file, with its named boundaries.

    It reads Gmsh's .msh and .geo, Abaqus's .inp, and what meshio reads. A boundary that has a
    number and no name goes by its number, as a string.
    """
    file = Path(path)
    with naming(file):
        check_file(file, limits.MESH_BYTES)
        with file.open("rb") as stream:
            head = decode(stream.read(4096)).strip()
        if not head:
            raise InputError("The file is empty.")
        suffix = file.suffix.lower()
        if suffix == ".geo":
            return read_msh(_run_gmsh(file)).build()
        if head.lower().startswith("$meshformat") or (suffix == ".msh" and head[0] != "("):
            return read_msh(file.read_bytes()).build()
        if suffix == ".inp":
            return read_abaqus(decode(file.read_bytes())).build()
        return from_meshio(read_with_meshio(file)).build()


def _run_gmsh(file: Path) -> bytes:
    if importlib.util.find_spec("gmsh") is None:
        raise InputError("Meshing a .geo file needs the gmsh package: pip install gmsh")
    with tempfile.TemporaryDirectory() as folder:
        source, result = file.resolve(), Path(folder, "mesh.msh")
        # Gmsh's parser takes only UTF-8. A clean file stays in place, for the files it includes.
        if (text := decode(source.read_bytes())).encode() != source.read_bytes().replace(
            b"\r\n", b"\n"
        ):
            source = Path(folder, "geometry.geo")
            source.write_text(text + "\n", encoding="utf-8")
        command = [sys.executable, "-P", "-c", _GMSH, str(source), str(result)]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode or not result.exists():
            reason = decode(done.stderr).strip().splitlines() or ["it stopped with no message"]
            raise InputError(f"Gmsh could not mesh it: {reason[-1]}")
        return result.read_bytes()


def read_with_meshio(file: Path) -> Any:
    """meshio's mesh. Its readers print, exit and raise all kinds of error on a bad file."""
    import meshio

    suffix, said = file.suffix.lower(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        text, data = "", file.read_bytes() if suffix in _TEXT_FORMATS else b""
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if data and (wide or not (b"\0" in data or b"BINARY" in data[:400])):
            text = decode(data).strip() + "\n"
            if suffix in _LAST_WORDS and not re.search(rf"(?im)^\s*{_LAST_WORDS[suffix]}\b", text):
                raise InputError("The file is truncated: its closing keyword is missing.")
            if suffix == ".mesh":
                text = _medit_keywords(text)
            file = Path(folder, "mesh" + suffix)
            file.write_text(text, encoding="utf-8", newline="")
        try:
            with (
                contextlib.redirect_stdout(said),
                contextlib.redirect_stderr(said),
                warnings.catch_warnings(action="ignore"),
            ):
                mesh = meshio.read(file)
        except (Exception, SystemExit) as error:
            if suffix in (".vtk", ".vtu") and (suffix == ".vtu" or not text):
                import pyvista

                return pyvista.to_meshio(read_grid(file))
            if "deduce" in str(error):
                raise InputError(f"'{suffix}' is not a known mesh format.") from None
            if isinstance(error, ImportError):
                raise InputError(f"Reading it needs a package: pip install {error.name}") from None
            raise InputError(
                f"The file is truncated, damaged or not in the {suffix} format."
            ) from None
    if suffix == ".su2":
        # meshio numbers the markers and forgets their names.
        number = 0
        for name in re.findall(r"MARKER_TAG\s*=\s*(.*\S)", text):
            number = int(name) if name.isdigit() else number + 1
            mesh.field_data[name] = [number, mesh.points.shape[1] - 1]
    return mesh


def _medit_keywords(text: str) -> str:
    """One spelling for each keyword, with its count on the next line, as meshio expects."""
    words = "Vertices|Edges|Triangles|Quadrilaterals|Tetrahedra|Hexahedra|Prisms|Corners|Ridges|End"
    text = re.sub(rf"(?im)^\s*({words})\b\s*", lambda m: m[1].capitalize() + "\n", text)
    text = re.sub(r"(?i)Dimension\s+", "Dimension ", text)
    # Version 1 would have meshio round the coordinates to single precision.
    return re.sub(r"(?i)MeshVersionFormatted\s+[12]", "MeshVersionFormatted 2", text)


def from_meshio(mesh: Any) -> RawMesh:
    kinds = [re.sub(r"\d+$|^vtk_lagrange_", "", block.type.lower()) for block in mesh.cells]
    kinds = [
        {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line"}.get(k, k) for k in kinds
    ]
    tables = [np.asarray(block.data).astype(np.int64) for block in mesh.cells]
    raw = RawMesh(np.asarray(mesh.points, float), list(zip(kinds, tables, strict=True)))
    for name, members in mesh.cell_sets.items():
        for (kind, table), chosen in zip(raw.blocks, members, strict=False):
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                raw.groups.append((name, kind, table[np.asarray(chosen, int)]))
    raw.groups += [(name, "nodes", np.asarray(n, int)) for name, n in mesh.point_sets.items()]
    names = {
        (int(value[1]), int(value[0])): [name]
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,)
    }
    families = getattr(mesh, "cell_tags", {})
    for (kind, table), tags in zip(raw.blocks, _tags(mesh), strict=False):
        for tag in map(int, np.unique(tags)):
            numbered = [str(tag)] if tag > 0 else []
            for name in families.get(tag) or names.get((dimension_of(kind), tag), numbered):
                raw.groups.append((name, kind, table[tags == tag]))
    return raw


def _tags(mesh: Any) -> list[Any]:
    """The cell data that numbers the groups, block by block."""
    for key in [*(key for key in _TAGS if key in mesh.cell_data), *mesh.cell_data]:
        tags = [np.ravel(block) for block in mesh.cell_data[key]]
        fitting = [len(t) for t in tags] == [len(block) for block in mesh.cells]
        if fitting and not _NOT_TAGS.fullmatch(key) and all(t.dtype.kind in "iuf" for t in tags):
            values = np.concatenate(tags)
            if np.isfinite(values).all() and (values == np.round(values)).all():
                return tags
    return []
