"""Every format that meshio reads."""

import codecs
import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.meshes.raw import RawMesh, dimension_of
from cfrom.io.vtk_grids import read_grid

if TYPE_CHECKING:
    import meshio

_TAGS = ("gmsh:physical", "CellEntityIds", "cell_tags")
_NOT_TAGS = re.compile(r"gmsh:geometrical|vtk.*|.*(Original|Global).*Ids?", re.IGNORECASE)
_TEXT_FORMATS = {".mesh", ".su2", ".vol", ".bdf", ".nas", ".fem", ".avs", ".mdpa", ".vtk", ".vtu"}
_LAST_WORDS = {".mesh": "end", ".vol": "endmesh", ".bdf": "enddata", ".nas": "enddata"}


def recognises(suffix: str, head: str) -> bool:
    return True


def read(file: Path) -> RawMesh:
    return _from_meshio(_read(file))


def _read(file: Path) -> "meshio.Mesh":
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


def _from_meshio(mesh: "meshio.Mesh") -> RawMesh:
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


def _tags(mesh: "meshio.Mesh") -> list[Array]:
    """The cell data that numbers the groups, block by block."""
    for key in [*(key for key in _TAGS if key in mesh.cell_data), *mesh.cell_data]:
        tags = [np.ravel(block) for block in mesh.cell_data[key]]
        fitting = [len(t) for t in tags] == [len(block) for block in mesh.cells]
        if fitting and not _NOT_TAGS.fullmatch(key) and all(t.dtype.kind in "iuf" for t in tags):
            values = np.concatenate(tags)
            if np.isfinite(values).all() and (values == np.round(values)).all():
                return tags
    return []
