"""The formats that VTK reads: its own, in one piece or in many, XDMF and CGNS."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.io import vtk_grids
from cfrom.io.meshes.raw import RawMesh, tag_data

_XDMF = (".xdmf", ".xmf")
_POLY_LINE, _PIXEL, _VOXEL = 4, 8, 11
# By VTK's number. Its Lagrange cells of order 1 and 2 have their nodes in the usual order.
_KINDS = {
    code: kind
    for kind, codes in {
        "vertex": (1, 2),
        "line": (3, 4, 21, 68),
        "triangle": (5, 22, 69),
        "polygon": (7,),
        "quad": (8, 9, 23, 28, 70),
        "tetra": (10, 24, 71),
        "hexahedron": (11, 12, 25, 29, 72),
        "prism": (13, 26, 32, 73),
        "pyramid": (14, 27, 74),
        "polyhedron": (42,),
    }.items()
    for code in codes
}


def recognises(suffix: str, head: str) -> bool:
    return suffix in {*vtk_grids.SUFFIXES, *_XDMF, ".pvd", ".cgns"}


def read(file: Path) -> RawMesh:
    """A block of facets is a boundary under its own name, unless it numbers its facets."""
    blocks = (
        _xdmf_blocks(file) if file.suffix.lower() in _XDMF else vtk_grids.read_blocks(file, "mesh")
    )
    raw, stores = RawMesh(np.zeros((0, 3))), list[Array]()
    tagged = len(blocks) == 1 or file.suffix.lower() in _XDMF
    for block in blocks:
        name, points = block.name, block.points.astype(float)
        same = next((i for i, s in enumerate(stores) if np.array_equal(s, points)), len(stores))
        stores += [points] if same == len(stores) else []
        first, tags = sum(map(len, stores[:same])), tag_data(block.data, len(block.types))
        for kind, cells, table in _tables(block):
            if table.min() < 0 or table.max() >= len(points):
                raise InputError("A cell refers to a node that does not exist.")
            raw.blocks.append((kind, table + first))
            if tags is not None and (tagged or len(np.unique(tags)) > 1 or not name):
                raw.add_tagged(kind, table + first, tags[cells])
            elif name and len(blocks) > 1:
                raw.groups.append((name, kind, table + first))
    raw.points = np.concatenate(stores)
    return raw


def _xdmf_blocks(file: Path) -> list[vtk_grids.Block]:
    from cfrom.io.xdmf import moments

    try:
        found = moments(file)
        return found[0].read("mesh")
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        raise InputError(f"The file is truncated or damaged ({error}).") from None


def _tables(block: vtk_grids.Block) -> Iterator[tuple[str, Indices, Indices]]:
    """For each type and size of cell: its kind, the cells' numbers and their nodes."""
    starts, codes, nodes, sizes = block.starts, block.types, block.nodes, np.diff(block.starts)
    if len(sizes) != len(codes) or (sizes < 0).any() or starts.max(initial=0) > len(nodes):
        raise InputError("The file is damaged: its cells do not match their list of nodes.")
    for key in np.unique((sizes * 256 + codes)[(codes > 0) & (sizes > 0)]):
        size, code = divmod(int(key), 256)
        if code not in _KINDS:
            from pyvista import CellType

            names = {int(kind): kind.name for kind in CellType}
            raise InputError(
                f"Its cells of VTK's type {names.get(code, code)} are not supported. Convert them "
                "with ParaView's Triangulate or Tetrahedralize."
            )
        cells = np.flatnonzero((codes == code) & (sizes == size))
        kind, table = _KINDS[code], nodes[starts[cells, None] + np.arange(size)]
        if code == _POLY_LINE:
            cells = cells.repeat(size - 1)
            table = np.c_[table[:, :-1].ravel(), table[:, 1:].ravel()]
        elif code in (_PIXEL, _VOXEL) and size in (4, 8):
            table = table[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
        elif kind == "polygon":
            kind = {3: "triangle", 4: "quad"}.get(size, kind)
        yield kind, cells, table
