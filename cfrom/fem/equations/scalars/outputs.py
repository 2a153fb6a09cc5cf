"""Nusselt numbers, and a scalar's values at the probes.

At a node with a given temperature, the weak residual is the heat that enters there. So the heat
of all the boundaries adds up to what the fluid gains, and converges as fast as the forces do.
A node that two such boundaries share gives each its own gradient's heat, and a share of the rest.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.core.errors import InputError
from cfrom.domain.scales import Nusselt
from cfrom.fem.equations.outputs import Probes
from cfrom.fem.equations.scalars.boundaries import ScalarBoundaries
from cfrom.fem.mesh.mesh import named_sides
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.evaluation import side_gradients
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface


class OutputRows(NamedTuple):
    """The outputs are `tests @ residual + direct @ c + supplies @ (the boundaries' supplies)`.

    The residual is M c' + A c + C(u) c - f. The matrices are this process's shares.
    """

    tests: Sparse
    direct: Sparse
    supplies: Sparse


class ScalarOutputs:
    """The Nusselt numbers of one scalar, and then its values at the probes.

    Attributes:
        symbol: What ends the names of its values at the probes.
        rows: The `OutputRows` for a diffusivity of 1, without what the walls' exchanges take.
        losses: For each exchange, the rows on c for a transfer and a diffusivity of 1.
    """

    def __init__(
        self,
        space: Space,
        boundaries: ScalarBoundaries,
        scales: Mapping[str, Nusselt],
        probes: Probes,
        symbol: str,
    ) -> None:
        self.scales, self._space, self._boundaries = dict(scales), space, boundaries
        self.symbol = symbol
        self.names = [*(f"{n}.nusselt" for n in scales), *(f"{n}.{symbol}" for n in probes.points)]
        found = [self._nusselt(name, scale) for name, scale in scales.items()]
        sizes = [len(space), len(space), boundaries.supply_shapes.shape[1]]
        matrices = []
        for i, size in enumerate(sizes + [len(space)] * len(boundaries.exchanges)):
            last = probes.scalar if i == 1 else sparse.csr_array((len(probes.points), size))
            first = [sparse.csr_array(rows[i][None]) for rows in found]
            matrices.append(sparse.csr_array(sparse.vstack([*first, last], format="csr")))
        self.rows, self.losses = OutputRows(*matrices[:3]), matrices[3:]

    def at(self, diffusivity: float, transfers: Sequence[float]) -> OutputRows:
        """The rows for these coefficients."""
        tests, direct, supplies = self.rows
        for transfer, loss in zip(transfers, self.losses, strict=True):
            direct = direct + transfer / diffusivity * loss
        return OutputRows(1 / diffusivity * tests, direct, 1 / diffusivity * supplies)

    def _nusselt(self, name: str, scale: Nusselt) -> list[Array]:
        """One boundary's row of each of the `rows`, and of each of the `losses`."""
        space, walls = self._space, self._boundaries
        if not isinstance(scale, Nusselt):
            raise InputError(f"The scales on '{name}' must be a Nusselt(length, difference).")
        sides = np.intersect1d(named_sides(space.mesh, name), all_of(walls.sides.values()))
        if not space.part.total(sides):
            raise InputError(
                f"'{name}' has no Nusselt number: that boundary is periodic, or lies inside "
                "the domain and lets the fluid pass."
            )

        def part(others: Indices) -> Surface:
            return Surface(space, np.intersect1d(sides, others))

        rows = [
            *self._conducted(sides),
            walls.supplies.matrix(lambda wall: part(walls.sides[wall]).mass()).sum(0),
            *(-part(wall.sides).mass(wall.profile).sum(0) for wall in walls.exchanges),
        ]
        area = space.sharing.group.sum(Surface(space, sides).weights.sum())
        return [scale.length / (scale.difference * area) * row for row in rows]

    def _conducted(self, sides: Indices) -> tuple[Array, Array]:
        """The weights on the residual and on diffusivity * T, for the heat that enters through
        those of the `sides` that have a given temperature."""
        space, held = self._space, self._boundaries.held_sides
        own = np.intersect1d(sides, held)
        areas = [self._areas(part) for part in (own, held)]
        shares = np.divide(areas[0], areas[1], out=np.zeros(len(areas[0])), where=areas[1] > 0)
        counts = [np.bincount(space.side_nodes(s).ravel(), None, len(shares)) for s in (own, held)]
        counts = [space.sharing.add(count) for count in counts]
        shared = (counts[0] > 0) & (counts[0] < counts[1])
        shares[~shared] = counts[0][~shared] > 0
        near = held[shared[space.side_nodes(held)].any(1)]
        direct = self._slopes(np.intersect1d(near, own), shared.astype(float))
        direct -= self._slopes(near, np.where(shared, shares, 0.0))
        return shares, direct

    def _areas(self, sides: Indices) -> Array:
        """For each node, the area of those of all the processes' `sides` that have it."""
        space, surface = self._space, Surface(self._space, sides)
        areas = np.zeros(len(space))
        np.add.at(areas, space.side_nodes(surface.sides), surface.weights.sum(1)[:, None])
        return space.sharing.add(areas)

    def _slopes(self, sides: Indices, test: Array) -> Array:
        """The integral over `sides` of a `test` (nodes,) times d(phi)/dn."""
        space, row = self._space, np.zeros(len(self._space))
        for cells, points, slopes, normals in side_gradients(space, sides):
            nodes = space.cells[cells]
            values = test[nodes] @ space.shape.basis(2, points)[0].T
            np.add.at(row, nodes, np.einsum("cqnd,cqd,cq->cn", slopes, normals, values))
        return row
