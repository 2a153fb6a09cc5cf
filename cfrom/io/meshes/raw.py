"""What every mesh reader gives, and the checked mesh that is made from it."""

from dataclasses import dataclass, field

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mending import make_mesh
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.mesh.shapes import SHAPES

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2, "pixel": 2}
_SIZES = {"line": (2, 3), "triangle": (3, 6), "quad": (4, 8, 9), "tetra": (4, 10)}


def dimension_of(kind: str) -> int:
    return _DIMENSIONS.get(kind, 3)


@dataclass
class RawMesh:
    """Blocks of cells of any dimension, as a kind and a table (cells, nodes) in VTK's order.

    A group is a name, a kind and a table. The kind "nodes" has a flat list of nodes.
    """

    points: Array
    blocks: list[tuple[str, Indices]] = field(default_factory=list)
    groups: list[tuple[str, str, Indices]] = field(default_factory=list)

    def renumber(self, labels: Indices | Array) -> "RawMesh":
        """Turn the file's own node labels, which `labels` gives for each point, into indices."""
        order = np.argsort(labels, kind="stable")
        ranked = labels[order]
        if (self.points[order[1:]] != self.points[order[:-1]])[ranked[1:] == ranked[:-1]].any():
            raise InputError("Two different nodes have the same number.")

        def find(table: Indices) -> Indices:
            place = np.minimum(np.searchsorted(ranked, table), len(ranked) - 1)
            if table.size and (not ranked.size or (ranked[place] != table).any()):
                raise InputError("A cell refers to a node that does not exist.")
            return order[place]

        blocks = [(kind, find(table)) for kind, table in self.blocks]
        return RawMesh(self.points, blocks, [(n, k, find(table)) for n, k, table in self.groups])

    def domain(self) -> tuple[str, Indices]:
        """The kind and the table of the cells of the highest dimension."""
        blocks = [(kind, table) for kind, table in self.blocks if len(table)]
        dimension = max((dimension_of(kind) for kind, _ in blocks), default=0)
        if not dimension:
            raise InputError("The file has no cells. In Gmsh, mesh the geometry before you save.")
        blocks = [(kind, table) for kind, table in blocks if dimension_of(kind) == dimension]
        kinds = sorted({(kind, table.shape[1]) for kind, table in blocks})
        if len(kinds) > 1 or kinds[0][1] not in _SIZES.get(kinds[0][0], ()):
            found = " and ".join(f"{kind} cells of {size} nodes" for kind, size in kinds)
            found = f"a mix of {found}" if len(kinds) > 1 else found
            raise InputError(
                f"It has {found}, which is not supported. Use "
                "one of lines, triangles, quadrilaterals and tetrahedra, of order 1 or 2."
            )
        return kinds[0][0], np.concatenate([table for _, table in blocks])

    def build(self) -> Mesh:
        kind, cells = self.domain()
        shape = SHAPES[kind]
        facets: dict[str, list[Indices]] = {}
        for name, group_kind, table in self.groups:
            if group_kind == shape.facet_name:
                facets.setdefault(name, []).append(table[:, : len(shape.facets[0])])
        boundaries = {name: np.concatenate(tables) for name, tables in facets.items()}
        # A set of nodes counts as a boundary unless it is the domain's own.
        taken = {name for name, group_kind, _ in self.groups if group_kind != "nodes"}
        for name, group_kind, nodes in self.groups:
            if group_kind == "nodes" and name not in taken and not np.isin(cells, nodes).all():
                boundaries[name] = np.r_[boundaries.get(name, nodes[:0]), nodes]
        return make_mesh(self.points, cells, kind, boundaries)
