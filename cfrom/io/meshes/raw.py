"""What every mesh reader gives, and the checked mesh that is made from it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mending import Survey, survey
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.mesh.topology import all_of

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
_SIZES = {"line": (2, 3), "triangle": (3, 6), "quad": (4, 8, 9), "tetra": (4, 10)}
_TAGS = ("gmsh:physical", "CellEntityIds", "cell_tags")
_NOT_TAGS = re.compile(r"gmsh:geometrical|vtk.*|.*(Original|Global).*Ids?", re.IGNORECASE)


def dimension_of(kind: str) -> int:
    return _DIMENSIONS.get(kind, 3)


@dataclass
class RawMesh:
    """Blocks of cells of any dimension, as a kind and a table (cells, nodes) in VTK's order.

    A group is a name, a kind and a table. The kind "nodes" has a flat list of nodes. The names
    in `outer_only` never mean a thin wall, as when a mesher numbers every curve.
    """

    points: Array
    blocks: list[tuple[str, Indices]] = field(default_factory=list)
    groups: list[tuple[str, str, Indices]] = field(default_factory=list)
    outer_only: set[str] = field(default_factory=set)

    def add_tagged(
        self, kind: str, table: Indices, tags: Indices, names: Mapping[int, list[str]] | None = None
    ) -> None:
        """A group for each tag. One that has no `names` goes by its number, if that is positive."""
        for tag in map(int, np.unique(tags)):
            for name in (names or {}).get(tag) or [str(tag)] * (tag > 0):
                self.groups.append((name, kind, table[tags == tag]))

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
        groups = [(name, kind, find(table)) for name, kind, table in self.groups]
        return replace(self, blocks=blocks, groups=groups)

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
                f"It has {found}, which is not supported. Use one of lines, triangles, "
                "quadrilaterals and tetrahedra, of order 1 or 2. Mesh it again in that way, "
                "or split the cells with ParaView's Tetrahedralize."
            )
        return kinds[0][0], np.concatenate([table for _, table in blocks])

    def survey(self) -> Survey:
        kind, cells = self.domain()
        shape = SHAPES[kind]
        facets: dict[str, list[Indices]] = {}
        for name, group_kind, table in self.groups:
            if group_kind == shape.facet_name:
                facets.setdefault(name, []).append(table[:, : len(shape.facets[0])])
        boundaries = {name: np.concatenate(tables) for name, tables in facets.items()}
        # A set of nodes counts as a boundary unless it is that of the domain, or of a part of it.
        for name in dict.fromkeys(n for n, k, _ in self.groups if k == "nodes" and n not in facets):
            nodes = all_of(table for n, k, table in self.groups if (n, k) == (name, "nodes"))
            parts = [table for n, k, table in self.groups if (n, k) == (name, kind)]
            if not any(np.isin(part, nodes).all() for part in [cells, *parts]):
                boundaries[name] = nodes
        found = survey(self.points, cells, kind, boundaries, self.outer_only)
        stray = [
            f"Warning: '{name}' lies on no facet of the cells, so it is no boundary. If it should "
            "be a thin wall, embed it in the domain, in Gmsh with 'In Surface' or 'In Volume'."
            for name in found.lost
            if name in facets and name not in self.outer_only
        ]
        return replace(found, notes=[*found.notes, *stray])


def tag_data(data: Mapping[str, ArrayLike], cells: int) -> Indices | None:
    """Among some data on the `cells`, those that number their groups."""
    for key in [*(key for key in _TAGS if key in data), *data]:
        tags = np.ravel(data[key])
        fitting = len(tags) == cells and tags.dtype.kind in "iuf" and not _NOT_TAGS.fullmatch(key)
        if fitting and np.isfinite(tags).all() and (tags == np.round(tags)).all():
            # FEniCS marks the facets that have no tag with the largest unsigned number.
            return np.where(np.abs(tags.astype(float)) < 2**53, tags, 0).astype(np.int64)
    return None
