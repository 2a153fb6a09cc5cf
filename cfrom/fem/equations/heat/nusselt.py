"""Nusselt numbers, and the temperature at the probes.

At a node with a given temperature, the weak residual is the heat that enters there. So the heat
of all the boundaries adds up to what the fluid gains, and converges as fast as the forces do.
A node that two such boundaries share gives each its own gradient's heat, and a share of the rest.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError, positive
from cfrom.fem.equations.heat.boundaries import ThermalBoundaries
from cfrom.fem.equations.probes import Probes
from cfrom.fem.mesh.mesh import named_sides
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.evaluation import side_gradients
from cfrom.fem.spaces.space import Space
from cfrom.fem.spaces.surface import Surface


@dataclass(frozen=True)
class Nusselt:
    """The scales of a Nusselt number: a boundary's mean of $∂T/∂n$, times $L / ΔT$.

    It is positive where heat enters the fluid, and negative where it leaves.

    Attributes:
        length: The reference length L.
        difference: The reference difference of temperature ΔT.
    """

    length: float
    difference: float

    def __post_init__(self) -> None:
        for name in ("length", "difference"):
            positive(f"A Nusselt number's {name}", getattr(self, name))


class HeatOutputs:
    """The values of `names` are `tests @ residual + direct @ T + fluxes @ given fluxes`.

    The residual is M T' + diffusivity K T + C(u) T - f. These matrices are this process's shares.
    The Nusselt numbers come first, and then the probes.
    """

    def __init__(
        self,
        space: Space,
        boundaries: ThermalBoundaries,
        diffusivity: float,
        scales: Mapping[str, Nusselt],
        probes: Probes,
    ) -> None:
        self.scales, self._space, self._boundaries = dict(scales), space, boundaries
        self.names = [*(f"{name}.nusselt" for name in scales), *(f"{n}.T" for n in probes.points)]
        sizes = (len(space), len(space), boundaries.flux_shapes.shape[1])
        parts = [[sparse.csr_array((0, size))] for size in sizes]
        for name, scale in scales.items():
            if not isinstance(scale, Nusselt):
                raise InputError(f"The scales on '{name}' must be a Nusselt(length, difference).")
            sides = np.intersect1d(named_sides(space.mesh, name), all_of(boundaries.sides.values()))
            if not sides.size:
                raise InputError(
                    f"'{name}' has no Nusselt number: that boundary is periodic, or lies inside "
                    "the domain and lets the fluid pass."
                )
            area = space.sharing.group.sum(Surface(space, sides).weights.sum())
            factor = scale.length / (scale.difference * area)
            tests, direct, fluxes = self._heat(sides)
            for rows, row in zip(
                parts, (tests / diffusivity, direct, fluxes / diffusivity), strict=True
            ):
                rows.append(sparse.csr_array(factor * row[None]))
        nothing = [sparse.csr_array((len(probes.points), size)) for size in sizes]
        self.tests, self.direct, self.fluxes = (
            sparse.vstack([*rows, last], format="csr")
            for rows, last in zip(parts, (nothing[0], probes.scalar, nothing[2]), strict=True)
        )
        self._steady = self.fluxes @ boundaries.fluxes.values(0.0)

    def scaled(self, factor: float) -> "HeatOutputs":
        """Those for a diffusivity that is smaller by this `factor`."""
        other = copy.copy(self)
        names = ("tests", "fluxes", "_steady")
        vars(other).update({name: factor * getattr(self, name) for name in names})
        return other

    def values(self, shares: Array, times: Array, datum: float) -> Array:
        """The values (times, names), from shares of the first two terms for T less a `datum`."""
        given, steady = self._boundaries.fluxes, self._boundaries.fluxes.steady
        values = shares + (self._steady if steady else (self.fluxes @ given.history(times).T).T)
        values = self._space.sharing.group.sum(values)
        values[:, len(self.scales) :] += datum
        return values

    def _heat(self, sides: Indices) -> tuple[Array, Array, Array]:
        """The weights on the residual, on diffusivity * T and on the fluxes, for what enters."""
        space, held, fluxes = self._space, self._boundaries.held_sides, self._boundaries.fluxes
        own = np.intersect1d(sides, held)
        areas = [self._areas(part) for part in (own, held)]
        shares = np.divide(areas[0], areas[1], out=np.zeros(len(areas[0])), where=areas[1] > 0)
        counts = [np.bincount(space.side_nodes(s).ravel(), None, len(shares)) for s in (own, held)]
        shared = (counts[0] > 0) & (counts[0] < counts[1])
        shares[~shared] = counts[0][~shared] > 0
        near = held[shared[space.side_nodes(held)].any(1)]
        direct = self._slopes(np.intersect1d(near, own), shared.astype(float))
        direct -= self._slopes(near, np.where(shared, shares, 0.0))
        on_sides = fluxes.matrix(
            lambda name: Surface(space, np.intersect1d(sides, self._boundaries.sides[name])).mass()
        )
        return shares[space.sharing.numbers], direct, on_sides.sum(0)

    def _areas(self, sides: Indices) -> Array:
        """For each of all the nodes, the area of those of the `sides` that have it."""
        space, surface = self._space, Surface(self._space, sides)
        areas = np.zeros(len(space.all_points))
        np.add.at(areas, space.side_nodes(surface.sides), surface.weights.sum(1)[:, None])
        return space.sharing.group.sum(areas)

    def _slopes(self, sides: Indices, test: Array) -> Array:
        """The integral over `sides` of a `test` (all nodes,) times d(phi)/dn."""
        space, row = self._space, np.zeros(len(self._space))
        for cells, points, slopes, normals in side_gradients(space, sides):
            nodes = space.all_cells[cells]
            values = test[nodes] @ space.shape.basis(2, points)[0].T
            np.add.at(
                row, space.local[nodes], np.einsum("cqnd,cqd,cq->cn", slopes, normals, values)
            )
        return row
