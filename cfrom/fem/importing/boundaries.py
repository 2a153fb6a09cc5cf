"""Whether imported fields have the values that the model asks for on each boundary."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.domain.recorded import Recorded
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_points

_FELT = 0.05  # of the flow's speed: a smaller gap is no worse than noise, or a coarse mesh's error
_SCALED = 0.03  # a profile of the right shape may be too large or too small by this share
# Cell data reach a boundary by extrapolation. That closes most of the gap between the first cell
# and the boundary's value if this is right, and none of it if it is wrong.
_CLOSED = 0.6


class Written(NamedTuple):
    """The `values` that a solver itself had at some `places` of a boundary."""

    places: Array
    normals: Array
    values: Array


class BoundaryCheck:
    """Sums squares over the nodes of each boundary, except those that are near another."""

    def __init__(self, parts: FlowParts) -> None:
        space, self._constraints = parts.outline
        self._effects = self._constraints.division.effects
        sides = {n: s for n, s in self._constraints.division.sides.items() if s.size}
        tables = {name: space.side_nodes(own) for name, own in sides.items()}
        alone = np.bincount(np.concatenate([np.unique(table) for table in tables.values()])) == 1
        self._nodes, self._normals = dict[str, Indices](), dict[str, Array]()
        for name, table in tables.items():
            corners = side_points(space.mesh, sides[name])[:, : space.mesh.dimension]
            normals = np.zeros_like(space.points)
            own = geometry.unit_normals(space.shape, corners, sides[name])
            np.add.at(normals, table, own[:, None])
            self._nodes[name] = _clear_nodes(table, alone)
            self._normals[name] = normals[self._nodes[name]]
        self._sums = {name: np.zeros(5) for name in tables}
        self._speed, self._count = 0.0, 0

    def add(
        self,
        reached: Array,
        nearest: Array | None,
        given: Array,
        written: Mapping[str, Written],
        time: float,
    ) -> None:
        """A field as it `reached` the nodes, its `nearest` cells' values, and the `given` ones.

        What was `written` for a boundary takes the place of the first two.
        """
        self._speed, self._count = self._speed + np.sum(reached**2) / len(reached), self._count + 1
        for name, nodes in self._nodes.items():
            theirs, ours, normals = reached[nodes], given[nodes], self._normals[name]
            first = 0 * ours if nearest is None else nearest[nodes] - ours
            if name in written:
                (places, normals, theirs), field = written[name], self._constraints.fields.get(name)
                ours = first = 0 * theirs
                if field is not None:
                    ours = theirs if isinstance(field.function, Recorded) else field(places, time)
            gaps = [theirs - ours, first]
            if self._effects[name].holds == "normal":
                lengths = np.linalg.norm(normals, axis=1) + 1e-300
                gaps = [(gap * normals).sum(1) / lengths for gap in gaps]
            terms = [*(np.sum(v**2) for v in (*gaps, theirs, ours)), np.sum(theirs * ours)]
            self._sums[name] += np.array(terms) / max(len(theirs), 1)

    def warnings(self) -> Iterator[str]:
        speed = (self._speed / self._count) ** 0.5
        for name, sums in self._sums.items():
            gap, first, theirs, ours = np.sqrt(sums[:4] / self._count)
            holds, alike = self._effects[name].holds, sums[4] / self._count > 0.99 * theirs * ours
            if holds == "none" and self._nodes[name].size and theirs < 1e-6 * speed:
                yield f"The snapshots are at rest on '{name}', as on a wall, and it is an outlet."
            if holds in ("none", "paired") or gap <= _CLOSED * first:
                continue
            if alike and abs(theirs - ours) > _SCALED * max(ours, speed / 3):
                yield (
                    f"On '{name}' the snapshots have {theirs / ours:.3g} times the model's "
                    "velocity. Check its condition, and the units."
                )
            elif gap > _FELT * max(speed, ours) and holds == "normal":
                yield f"The snapshots pass through the slip wall '{name}', at a speed of {gap:.3g}."
            elif gap > _FELT * max(speed, ours):
                yield (
                    f"On '{name}' the snapshots differ from the model's velocity by {gap:.3g}, "
                    f"where the flow's speed is about {speed:.3g}. Check its condition."
                )


def _clear_nodes(table: Indices, alone: Mask) -> Indices:
    """The nodes of a `table` of sides that lie two sides from all that are not `alone`, if any do.

    A jump in the values at a corner, as at a cavity's lid, reaches that far in a quadratic fit.
    """
    nodes, clear = table[alone[table]], alone.copy()
    for _ in range(2):
        if not (kept := clear[table].all(1)).any():
            break
        nodes, clear[table[~kept]] = table[kept], False
    return np.unique(nodes)
