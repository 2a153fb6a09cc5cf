"""Splitting hexahedra, prisms, pyramids and mixed cells into triangles or tetrahedra.

The nodes are put in one order. Each quadrilateral face is cut through its first corner, so the two
cells at a face agree on the cut. Each solid is then the cones from its first corner to the other
faces (Dompierre, Labbé, Vallet and Camarero, 1999). No corner is added, since one in the middle of
a thin cell would make angles near 180 degrees, which spoil the accuracy.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.shapes import SHAPES, node_groups
from cfrom.fem.mesh.topology import components

Block = tuple[str, Indices]  # a kind of cell, and the nodes (cells, k) in VTK's order

# The order is that of the distance along this direction, which no mesh lines up with. A translation
# keeps such an order, so periodic sides are cut alike.
_DIRECTION = np.array([1, 0.7548776662466927, 0.5698402909980532])
THIN = 0.3  # of a cell's median edge: a shorter edge goes across a layer


@dataclass(frozen=True)
class Polytope:
    """A kind of cell. Its second-order form has a node at the middle of each of `between`.

    The nodes of the `edges` come first, and a file may leave out the others.
    """

    corners: int
    between: tuple[tuple[int, ...], ...]
    faces: tuple[tuple[int, ...], ...]  # all turning the same way, as seen from outside
    plural: str

    @cached_property
    def edges(self) -> Indices:
        return np.array([group for group in self.between if len(group) == 2])

    @property
    def dimension(self) -> int:
        return 3 if self.faces else min(2, self.corners - 1)

    @property
    def sizes(self) -> set[int]:
        return {self.corners + count for count in (0, len(self.edges), len(self.between))}

    @cached_property
    def middles(self) -> Indices:
        """The node halfway between each two corners."""
        table = np.zeros((self.corners, self.corners), int)
        for node, group in reversed(list(enumerate(self.between, self.corners))):
            table[np.ix_(group, group)] = node
        return table


def _polytope(corners: int, between: str, faces: str, plural: str) -> Polytope:
    return Polytope(corners, node_groups(between), node_groups(faces), plural)


POLYTOPES = {
    "line": _polytope(2, "01", "", "lines"),
    "triangle": _polytope(3, "01 12 20", "", "triangles"),
    "quad": _polytope(4, "01 12 23 30 0123", "", "quadrilaterals"),
    "tetra": _polytope(4, "01 12 20 03 13 23", "021 013 123 032", "tetrahedra"),
    "hexahedron": _polytope(
        8,
        "01 12 23 30 45 56 67 74 04 15 26 37 0473 1265 0154 3267 0123 4567 01234567",
        "0321 4567 0154 1265 2376 3047",
        "hexahedra",
    ),
    "prism": _polytope(
        6, "01 12 20 34 45 53 03 14 25 0143 1254 2035", "021 345 0143 1254 2035", "prisms"
    ),
    "pyramid": _polytope(5, "01 12 23 30 04 14 24 34 0123", "0321 014 124 234 304", "pyramids"),
}


@dataclass(frozen=True)
class Cells:
    """Cells of one `kind`, and how many of each other kind were `split` to get them.

    A boundary is a table of facets' corners or a flat list of nodes, as for `make_mesh`.
    """

    points: Array
    table: Indices
    kind: str
    boundaries: Mapping[str, Indices]
    split: Mapping[str, int]

    def describe_split(self) -> str:
        parts = [f"{count:,} {POLYTOPES[kind].plural}" for kind, count in self.split.items()]
        listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        whole = f"{len(self.table):,} {POLYTOPES[self.kind].plural}"
        return f"The mesh's {listed} are split, so that it has {whole}."


def one_kind(
    points: Array, blocks: Sequence[Block], boundaries: Mapping[str, Sequence[Indices]]
) -> Cells:
    """The `blocks`, of one dimension, as cells that there are elements for.

    A boundary has tables of its facets' corners, or one flat list of its nodes.
    """
    orders = {table.shape[1] > POLYTOPES[kind].corners for kind, table in blocks}
    if len(orders) > 1:
        raise InputError("It has cells of both order 1 and order 2. Mesh it again at one order.")
    kinds, count, centres = {k for k, _ in blocks}, len(points), list[tuple[Indices, Indices]]()
    if orders.pop():
        points, blocks, centres = _completed(points, blocks)
    named = {name: [_with_centres(t, centres, count) for t in s] for name, s in boundaries.items()}
    if len(kinds) == 1 and kinds <= set(SHAPES):
        (kind,), split, tables = kinds, Counter[str](), [table for _, table in blocks]
        named = {name: [t[:0, :3] if _are_quads(t) else t for t in s] for name, s in named.items()}
    else:
        kind, split = "triangle" if "triangle" in kinds else "tetra", Counter[str]()
        for other, table in blocks:
            split[other] += len(table) * (other != kind)
        limits.check_limit("The number of cells", 2 * split.total(), limits.CELLS)
        if kind == "triangle":
            tables = [t if k == kind else _halves(points, t) for k, t in blocks]
        else:
            tables, order = _tetrahedra(points, blocks)
            named = {name: [_cut(order, t) for t in s] for name, s in named.items()}
    joined = {name: np.concatenate(s) for name, s in named.items()}
    return Cells(points, np.concatenate(tables), kind, joined, +split)


def check_size(kind: str, table: Indices) -> None:
    if kind not in POLYTOPES or table.shape[1] not in POLYTOPES[kind].sizes:
        raise InputError(
            f"It has {kind} cells of {table.shape[1]} nodes, which are not supported. Use lines, "
            "triangles, quadrilaterals, tetrahedra, hexahedra, prisms and pyramids, of order 1 or "
            "2. Mesh it again in that way, or split the cells with ParaView's Tetrahedralize."
        )


def _completed(
    points: Array, blocks: Sequence[Block]
) -> tuple[Array, list[Block], list[tuple[Indices, Indices]]]:
    """The points and blocks with the centres that a file left out, and the nodes around each."""
    stores, whole, centres = [points], [], []
    for kind, table in blocks:
        cell, columns = POLYTOPES[kind], [table]
        for group in cell.between[table.shape[1] - cell.corners :]:
            around = table[:, cell.corners + np.flatnonzero(np.isin(cell.edges, group).all(1))]
            corners = points[table[:, group]].sum(1)
            columns.append(sum(map(len, stores)) + np.arange(len(table)))
            stores.append(points[around].sum(1) * 2 / len(group) - corners / 4)
            centres.append((columns[-1], around))
        whole.append((kind, np.column_stack(columns)))
    return np.concatenate(stores), whole, centres


def _with_centres(given: Indices, centres: list[tuple[Indices, Indices]], count: int) -> Indices:
    """A list of nodes gets the new centres that it surrounds."""
    if given.ndim > 1 or not centres:
        return given
    member = np.bincount(given, minlength=count).astype(bool)
    return np.concatenate([given, *(new[member[around].all(1)] for new, around in centres)])


def _simplices(cell: Polytope, table: Indices, local: Indices) -> Indices:
    """The simplices that have the corners `local` (cells, k) of the cells in `table`."""
    if table.shape[1] > cell.corners:
        ends = np.array(SHAPES["triangle" if local.shape[1] == 3 else "tetra"].between).T
        local = np.c_[local, cell.middles[local[:, ends[0]], local[:, ends[1]]]]
    return np.take_along_axis(table, local, 1)


def _distinct(points: Array, simplices: Indices, corners: int) -> Indices:
    """A cell may have corners that coincide, as a wedge that is written as a hexahedron does."""
    places, kept = points[simplices[:, :corners]], np.ones(len(simplices), bool)
    for i, j in zip(*np.triu_indices(corners, 1), strict=True):
        kept &= (places[:, i] != places[:, j]).any(1)
    return simplices[kept]


def _halves(points: Array, quads: Indices) -> Indices:
    """The cut goes through the two corners that have the larger angles."""
    ahead = np.roll(points[quads[:, :4]], -1, axis=1) - points[quads[:, :4]]
    ahead /= np.maximum(np.linalg.norm(ahead, axis=2, keepdims=True), 1e-300)
    behind = -np.roll(ahead, 1, axis=1)
    angles = 2 * np.arctan2(*(np.linalg.norm(v, axis=2) for v in (ahead - behind, ahead + behind)))
    # Where a corner is reflex, its angle is measured outside, and is the sum of the other three.
    reflex = np.abs(2 * angles - angles.sum(1, keepdims=True)) < 1e-9
    angles = np.where(reflex, 2 * np.pi - angles, angles)
    first = (angles @ [-1, 1, -1, 1] > 1e-6).astype(int)[:, None]
    halves = [_simplices(POLYTOPES["quad"], quads, (first + t) % 4) for t in ([0, 1, 2], [0, 2, 3])]
    return _distinct(points, np.concatenate(halves), 3)


def _are_quads(facets: Indices) -> bool:
    return facets.shape[1:] == (4,)


def _cut(order: Array, faces: Indices) -> Indices:
    """The triangles of some faces (faces, 4). Other tables stay as they are."""
    if not _are_quads(faces):
        return faces
    first = order[faces].argmin(1)[:, None]
    halves = [np.take_along_axis(faces, (first + t) % 4, 1) for t in ([0, 1, 2], [0, 2, 3])]
    return np.concatenate(halves)


def _tetrahedra(points: Array, blocks: Sequence[Block]) -> tuple[list[Indices], Array]:
    """The tetrahedra of each block, and the order of the nodes that gave them."""
    thin = np.concatenate([_thin_edges(points, *block) for block in blocks])
    for order in node_orders(points, thin):
        found = [_cones(points, order, POLYTOPES[kind], table) for kind, table in blocks]
        if all(sound for _, sound in found):
            break
    return [_distinct(points, table, 4) for table, _ in found], order


def node_orders(points: Array, thin: Indices) -> Iterator[Array]:
    """On a wall that is curved both ways, the two large faces of a thin hexahedron must be cut
    alike, or they cross. So the second order keeps the ends of the `thin` edges (k, 2) together."""
    along = np.nan_to_num(points) @ _DIRECTION
    yield along
    place = np.unique(along, return_inverse=True)[1]
    stack = components(len(points), *place[thin].T)[place]
    means = np.bincount(stack, along)[stack] / np.bincount(stack)[stack]
    yield np.unique(np.c_[means, along], axis=0, return_inverse=True)[1].ravel().astype(float)


def _thin_edges(points: Array, kind: str, table: Indices) -> Indices:
    ends = table[:, POLYTOPES[kind].edges]
    lengths = np.linalg.norm(points[ends[..., 0]] - points[ends[..., 1]], axis=-1)
    return ends[lengths < THIN * np.median(lengths, axis=1, keepdims=True)]


def _cones(points: Array, order: Array, cell: Polytope, table: Indices) -> tuple[Indices, bool]:
    """The tetrahedra, and whether those of each cell all turn the same way."""
    if cell.corners == 4:
        return table, True
    ranks = order[table[:, : cell.corners]]
    apex, parts, owners = ranks.argmin(1), [], []
    for face in map(np.array, cell.faces):
        rows = np.flatnonzero(~np.isin(apex, face))
        first = ranks[rows][:, face].argmin(1)[:, None]
        for fan in range(1, len(face) - 1):
            local = np.c_[apex[rows], face[(first + np.array([0, fan, fan + 1])) % len(face)]]
            parts.append(_simplices(cell, table[rows], local))
            owners.append(rows)
    tetrahedra, owner, shape = np.concatenate(parts), np.concatenate(owners), SHAPES["tetra"]
    volumes = geometry.determinants(shape, points[tetrahedra[:, :4]], shape.centre[None])[:, 0]
    net, gross = (np.bincount(owner, v) for v in (volumes, np.abs(volumes)))
    return tetrahedra, bool((np.abs(net) >= (1 - 1e-9) * gross).all())
