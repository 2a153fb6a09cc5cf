"""Whether imported fields have the values that the model asks for on each boundary."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points

_FELT = 0.03  # of the flow's speed: a smaller gap is no worse than a coarse mesh's own error
# Cell data reach a boundary by extrapolation. That closes most of the gap between the first cell
# and the boundary's value if this is right, and none of it if it is wrong.
_CLOSED = 0.6


class BoundaryCheck:
    """Sums squares over the nodes of each boundary, except those that it shares with another."""

    def __init__(self, parts: FlowParts) -> None:
        space, self._division = parts.space.velocity, parts.constraints.division
        sides = {n: s for n, s in self._division.sides.items() if s.size}
        nodes = {name: space.side_nodes(own) for name, own in sides.items()}
        uses = np.bincount(np.concatenate([np.unique(table) for table in nodes.values()]))
        self._nodes, self._normals = dict[str, np.ndarray](), dict[str, Array]()
        for name, table in nodes.items():
            corners = side_points(space.mesh, sides[name])[:, : space.mesh.dimension]
            normals = np.zeros_like(space.all_points)
            np.add.at(
                normals, table, geometry.unit_normals(space.shape, corners, sides[name])[:, None]
            )
            # A facet at a corner has values from both boundaries, so it counts only if all do.
            clear = table[(uses[table] == 1).all(1)]
            self._nodes[name] = own = (
                np.unique(clear) if clear.size else np.unique(table[uses[table] == 1])
            )
            self._normals[name] = normals[own] / (
                np.linalg.norm(normals[own], axis=1)[:, None] + 1e-300
            )
        self._sums = {name: np.zeros(5) for name in nodes}
        self._speed, self._count = 0.0, 0

    def add(self, reached: Array, nearest: Array | None, given: Array) -> None:
        """A field as it `reached` the nodes, its `nearest` cells' values, and the model's."""
        self._speed, self._count = self._speed + np.sum(reached**2) / len(reached), self._count + 1
        for name, nodes in self._nodes.items():
            theirs, ours = reached[nodes], given[nodes]
            gaps = [theirs - ours, 0 * ours if nearest is None else nearest[nodes] - ours]
            if self._division.effects[name].holds == "normal":
                gaps = [(gap * self._normals[name]).sum(1) for gap in gaps]
            terms = [*(np.sum(v**2) for v in (*gaps, theirs, ours)), np.sum(theirs * ours)]
            self._sums[name] += np.array(terms) / max(len(nodes), 1)

    def warnings(self) -> Iterator[str]:
        speed = (self._speed / self._count) ** 0.5
        for name, sums in self._sums.items():
            gap, first, theirs, ours = np.sqrt(sums[:4] / self._count)
            holds = self._division.effects[name].holds
            if holds == "none" and self._nodes[name].size and theirs < 1e-6 * speed:
                yield f"The snapshots are at rest on '{name}', as on a wall, and it is an outlet."
            if holds in ("none", "paired") or gap <= max(_FELT * speed, _CLOSED * first):
                continue
            if holds == "normal":
                yield f"The snapshots pass through the slip wall '{name}', at a speed of {gap:.3g}."
            elif (
                ours
                and sums[4] / self._count > 0.99 * theirs * ours > 0
                and not 0.97 < theirs / ours < 1.03
            ):
                yield (
                    f"On '{name}' the snapshots have {theirs / ours:.3g} times the model's "
                    "velocity. Check its condition, and the units."
                )
            else:
                yield (
                    f"On '{name}' the snapshots differ from the model's velocity by {gap:.3g}, "
                    f"where the flow's speed is about {speed:.3g}. Check its condition."
                )
