"""Every other format that meshio reads."""

import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from cfrom.core.errors import InputError
from cfrom.io.locks import IN_USE, is_being_written
from cfrom.io.meshes.dialects import DIALECTS
from cfrom.io.meshes.raw import RawMesh, dimension_of, tag_data

if TYPE_CHECKING:
    import meshio

_CONVERT = "Open it in Gmsh or ParaView, and save it as .msh or .vtu."
_FLUENT = "Fluent's meshes are not supported. Export it as CGNS."
_IN_HDF5 = (".med", ".h5m", ".hmf", ".cgns")
_BY_ROWS = 0  # which MED calls full interlace


def recognises(suffix: str, head: str) -> bool:
    return True


def read(file: Path) -> RawMesh:
    raw = _from_meshio(_read(file))
    # Fluent's own files list only the faces of their cells, and meshio takes those for the mesh.
    highest = max((dimension_of(kind) for kind, _ in raw.blocks), default=0)
    if file.suffix.lower() == ".msh" and highest < (np.ptp(raw.points, axis=0) > 0).sum():
        raise InputError(_FLUENT)
    return raw


def _read(file: Path) -> "meshio.Mesh":
    """meshio's mesh. Its readers print, exit and raise all kinds of error on a bad file."""
    import meshio

    suffix, said, text = file.suffix.lower(), io.StringIO(), ""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "mesh" + suffix)
        if suffix in DIALECTS:
            source.write_text(text := DIALECTS[suffix](file), encoding="utf-8", newline="")
        elif suffix in _IN_HDF5:
            shutil.copyfile(file, source)  # HDF5 would want a lock on the file itself
        else:
            source = file
        try:
            with (
                contextlib.redirect_stdout(said),
                contextlib.redirect_stderr(said),
                warnings.catch_warnings(action="ignore"),
            ):
                if suffix == ".med":
                    _store_by_columns(source)
                mesh = meshio.read(source)
        except (Exception, SystemExit) as error:
            if suffix in _IN_HDF5 and is_being_written(file):
                raise InputError(IN_USE) from None
            raise InputError(_explain(suffix, error, said.getvalue())) from None
    if suffix == ".su2":
        # meshio numbers the markers and forgets their names.
        number = 0
        for name in re.findall(r"MARKER_TAG\s*=\s*(.*\S)", text):
            number = int(name) if name.isdigit() else number + 1
            mesh.field_data[name] = [number, mesh.points.shape[1] - 1]
    return mesh


def _store_by_columns(file: Path) -> None:
    """MED 6 may store a table by rows, and meshio would read that one by columns too."""
    with h5py.File(file, "r+") as med:

        def turn(name: str, item: h5py.HLObject) -> None:
            if name.endswith(("/COO", "/NOD")) and item.attrs.get("ILC") == _BY_ROWS and item.size:
                item[:] = item[:].reshape(item.attrs["NBR"], -1).ravel("F")

        med.visititems(turn)


def _explain(suffix: str, error: BaseException, said: str) -> str:
    """meshio does not say whether it has met damage or a form that it lacks."""
    if "deduce" in str(error):
        return f"The format '{suffix}' is not supported. {_CONVERT}"
    if isinstance(error, ImportError):
        return f"Reading it needs a package: pip install {error.name}"
    if suffix == ".msh":
        return _FLUENT
    reason = said.strip().partition("\n")[0] if isinstance(error, SystemExit) else str(error)
    if isinstance(error, LookupError):
        reason = f"its reader does not know the entry {error}"
    return (
        f"It could not be read as {suffix} ({reason[:200]}). Unless it is truncated, it uses a "
        f"form that is not supported. {_CONVERT}"
    )


def _from_meshio(mesh: "meshio.Mesh") -> RawMesh:
    kinds = [re.sub(r"\d+$", "", block.type.lower()) for block in mesh.cells]
    if any(kind.startswith("polyhedron") for kind in kinds):
        raise InputError("Polyhedra are not supported. Split them with ParaView's Tetrahedralize.")
    kinds = ["prism" if kind == "wedge" else kind for kind in kinds]
    tables = [np.asarray(block.data).astype(np.int64) for block in mesh.cells]
    raw = RawMesh(np.asarray(mesh.points, float), list(zip(kinds, tables, strict=True)))
    for name, members in mesh.cell_sets.items():
        for (kind, table), chosen in zip(raw.blocks, members, strict=False):
            if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                raw.groups.append((name, kind, table[np.asarray(chosen, int)]))
    raw.groups += [(name, "nodes", np.asarray(n, int)) for name, n in mesh.point_sets.items()]
    filled = {key: blocks for key, blocks in mesh.cell_data.items() if blocks}
    data = {key: np.concatenate([np.ravel(b) for b in blocks]) for key, blocks in filled.items()}
    ends = np.cumsum([len(table) for table in tables], dtype=int)
    if (tags := tag_data(data, sum(map(len, tables)))) is None:
        return raw
    pairs = {name: value for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    for (kind, table), own in zip(raw.blocks, np.split(tags, ends[:-1]), strict=True):
        names = {
            int(tag): [name] for name, (tag, dim) in pairs.items() if dim == dimension_of(kind)
        }
        raw.add_tagged(kind, table, own, names | getattr(mesh, "cell_tags", {}))
    return raw
