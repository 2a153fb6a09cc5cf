"""Finding where cells overlap, or touch without sharing their nodes."""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from cfrom.core.arrays import Indices
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, order_of, outer_sides, shape_of, span, twin_sides
from cfrom.fem.mesh.search import find_cells
from cfrom.fem.mesh.topology import row_labels, side_nodes

# Of a facet's size. A gap this narrow comes from rounded coordinates. Where the file names the
# facet as a boundary, it may be a very thin plate, and only a gap that would be welded counts.
_GAP, _NAMED_GAP = 1e-4, 3e-7


class Fault(NamedTuple):
    """Some `sides` of a mesh that make it unfit for a flow."""

    kind: Literal["overlap", "seam"]
    sides: Indices

    def describe(self, mesh: Mesh) -> str:
        place = span(mesh, self.sides)
        if self.kind == "overlap":
            return (
                f"Cells overlap {place}. Mesh that place again. In Gmsh, cut or join shapes that "
                "overlap with BooleanDifference or BooleanFragments."
            )
        return (
            f"Cells touch and their nodes do not match, at {len(self.sides)} facet(s) {place}. "
            "This seam between blocks, or at hanging nodes, would act as a wall. Mesh it again so "
            "that both sides share their nodes. In Gmsh, join the blocks with BooleanFragments or "
            "Coherence."
        )


def folds(mesh: Mesh) -> list[Fault]:
    """Facets that have two cells on the same side."""
    facets = mesh.cells[:, shape_of(mesh).facet_nodes(1)]
    facets = facets.reshape(-1, facets.shape[-1])
    labels = row_labels(facets)
    # Two cells on opposite sides of a facet go round it in opposite directions.
    pairs = itertools.combinations(facets.T, 2)
    turn = np.prod([np.sign(a - b) for a, b in pairs], axis=0) if mesh.dimension > 1 else None
    turn = np.resize([1, -1], len(labels)) if turn is None else turn
    count = np.bincount(labels)
    bad = (count > 2) | ((count == 2) & (np.bincount(labels, turn) != 0))
    return [Fault("overlap", np.flatnonzero(bad[labels]))] if bad.any() else []


def contacts(mesh: Mesh, named: Indices) -> list[Fault]:
    """The outer sides that have another cell just behind them, or just in front.

    Wherever cells overlap or fail to match, the boundary of one part lies in or on another part.
    """
    shape, outer = shape_of(mesh), outer_sides(mesh)
    corners = mesh.cells[:, : shape.size(1)]
    facets, cells = mesh.points[side_nodes(shape, corners, outer)], outer // len(shape.facets)
    middles, centres = facets.mean(1, keepdims=True), mesh.points[corners[cells]].mean(1)[:, None]
    spots = np.concatenate([middles, 0.6 * facets + 0.4 * middles], axis=1)
    edges = facets - (np.roll(facets, 1, axis=1) if mesh.dimension > 1 else centres)
    gaps = np.where(np.isin(outer, named), _NAMED_GAP, _GAP) * np.linalg.norm(edges, axis=2).min(1)
    ahead = spots + (gaps[:, None] * geometry.unit_normals(shape, facets, outer))[:, None]
    # Only those in front keep off the corners, where a trailing edge is thinner than the gap.
    wider = middles + 1.6 * (spots - middles)
    points = np.stack([0.98 * wider + 0.02 * centres, ahead], axis=1)
    owners = cells.repeat(2 * spots.shape[1])
    found = find_cells(mesh, points.reshape(-1, mesh.dimension), owners) >= 0
    behind, in_front = np.transpose(found.reshape(points.shape[:3]).any(2))
    if behind.any():
        return [Fault("overlap", outer[behind | in_front])]
    seam = np.r_[outer[in_front], _unmatched_middles(mesh)]
    return [Fault("seam", seam)] if seam.size else []


def _unmatched_middles(mesh: Mesh) -> Indices:
    """The sides whose two cells agree on the corners, and not on the nodes between them."""
    twins = twin_sides(mesh)
    sides = np.flatnonzero(twins >= 0) if order_of(mesh) == 2 else twins[:0]
    ours, theirs = (side_nodes(shape_of(mesh), mesh.cells, s).sum(1) for s in (sides, twins[sides]))
    return sides[ours != theirs]
