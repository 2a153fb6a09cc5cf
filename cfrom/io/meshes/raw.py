"""What every mesh reader gives, and the checked mesh that is made from it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mending import Survey, survey
from cfrom.fem.mesh.splitting import Block
from cfrom.fem.mesh.topology import all_of

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
_TAGS = ("gmsh:physical", "CellEntityIds", "cell_tags")
_NOT_TAGS = re.compile(r"gmsh:geometrical|vtk.*|.*(Original|Global).*Ids?", re.IGNORECASE)


def dimension_of(kind: str) -> int:
    return _DIMENSIONS.get(kind, 3)


@dataclass
class RawMesh:
    """Blocks of cells of any dimension, as a kind and a table (cells, nodes) in VTK's order.

    A group is a name, a kind and a table. The kind "nodes" has a flat list of nodes. The names
    in `outer_only` never mean a thin wall, as when a mesher numbers every curve. Each periodic
    link has pairs of nodes, (pairs, 2).
    """

    points: Array
    blocks: list[Block] = field(default_factory=list)
    groups: list[tuple[str, str, Indices]] = field(default_factory=list)
    outer_only: set[str] = field(default_factory=set)
    links: list[Indices] = field(default_factory=list)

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
        links = [find(pairs[np.isin(pairs, ranked).all(1)]) for pairs in self.links]
        return replace(self, blocks=blocks, groups=groups, links=links)

    def domain(self) -> list[Block]:
        """The cells of the highest dimension, with one block for each kind and size."""
        tables: dict[tuple[str, int], list[Indices]] = {}
        for kind, table in self.blocks:
            if len(table):
                tables.setdefault((kind, table.shape[1]), []).append(table)
        dimension = max((dimension_of(kind) for kind, _ in tables), default=0)
        if not dimension:
            raise InputError("The file has no cells. In Gmsh, mesh the geometry before you save.")
        return [
            (k, np.concatenate(t)) for (k, _), t in tables.items() if dimension_of(k) == dimension
        ]

    def survey(self) -> Survey:
        blocks, facets = self.domain(), dict[str, list[Indices]]()
        dimension = dimension_of(blocks[0][0])
        for name, kind, table in self.groups:
            if kind in _CORNERS and dimension_of(kind) == dimension - 1:
                facets.setdefault(name, []).append(table[:, : _CORNERS[kind]])
        boundaries = dict(facets)
        # A set of nodes counts as a boundary unless it is that of the domain, or of a part of it.
        for name in dict.fromkeys(n for n, k, _ in self.groups if k == "nodes" and n not in facets):
            groups = [(kind, table) for n, kind, table in self.groups if n == name]
            nodes = all_of(table for kind, table in groups if kind == "nodes")
            parts = [[table] for kind, table in groups if kind in dict(blocks)]
            parts.append([table for _, table in blocks])
            if not any(all(np.isin(table, nodes).all() for table in part) for part in parts):
                boundaries[name] = [nodes]
        found = survey(self.points, blocks, boundaries, self.outer_only, self.links)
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
