"""What a run records at every step: energy, forces and probes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, dot
from cfrom.core.equation import Outputs
from cfrom.core.errors import InputError, positive
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import side_nodes
from cfrom.fem.mesh.shapes import SHAPES
from cfrom.fem.spaces import evaluation

if TYPE_CHECKING:
    from cfrom.fem.equations.flow import Flow


@dataclass(frozen=True)
class Force:
    """Drag (along x) and lift (along y) as coefficients 2 F / (speed^2 area).

    `area` is by default `length` in 2D and its square in 3D. The Strouhal number is the lift's
    frequency times `length / speed`.
    """

    speed: float
    length: float
    area: float | None = None

    def __post_init__(self) -> None:
        for name in ("speed", "length", "area")[: 2 if self.area is None else 3]:
            positive(f"A force's {name}", getattr(self, name))


class Monitors:
    """Each quantity but the energy is linear in the velocity, the pressure and the load.

    A force is the weak residual, tested with a field that is one on its boundary. Where that
    field spills on to a neighbouring wall or inflow, the traction there is taken off again.
    """

    def __init__(
        self,
        flow: "Flow",
        forces: Mapping[str, Force],
        probes: Mapping[str, Sequence[float] | float],
    ) -> None:
        self._flow, self.forces, dim = flow, dict(forces), flow.mesh.dimension
        self.probes = {name: np.atleast_1d(np.array(p, float)) for name, p in probes.items()}
        self.names = ["energy"]
        for name, force in forces.items():
            flow.mesh._sides(name)
            if not isinstance(force, Force):
                raise InputError(f"The force on '{name}' must be a Force(speed, length).")
            self.names += [f"{name}.drag", f"{name}.lift"]
        spaces = [space for space in (flow._space, flow._pressure) if space is not None]
        self._probe_rows = []
        for name, point in self.probes.items():
            if point.shape != (dim,) or not np.isfinite(point).all():
                raise InputError(f"The probe '{name}' needs {dim} finite coordinate(s).")
            velocity, *pressure = evaluation.point_weights(spaces, point, f"The probe '{name}'")
            rows = [sparse.kron(velocity, sparse.eye_array(dim)), *pressure]
            self._probe_rows.append(sparse.block_diag(rows, format="csr"))
            self.names += [f"{name}.{part}" for part in "uvw"[:dim] + "p" * len(pressure)]

    def __call__(self, u: Array, p: Array, momentum: Array, load: Array) -> Array:
        """The values of `names`, from M u and the `load` f + N - M u'."""
        values = np.empty(len(self.names))
        values[0] = 0.5 * dot(u, momentum)
        if len(values) > 1:
            values[1:] = self._matrix @ np.concatenate([u, p, load])
        return self._flow._sharing.group.sum(values)

    @cached_property
    def outputs(self) -> Outputs:
        """The forces without the pressure: the tests are extended so that it drops out."""
        flow = self._flow
        tests, viscous, pressure = (part.toarray() for part in self._force_rows)
        for test, weights in zip(tests, pressure, strict=True):
            test[:] = flow._projector.solve(np.zeros(len(test)), test, weights)[0]
        return Outputs(tuple(self.names[1 : 1 + len(tests)]), tests, viscous)

    @cached_property
    def _matrix(self) -> Sparse:
        flow = self._flow
        tests, viscous, pressure = self._force_rows
        on_u = flow.viscosity * (viscous - tests @ flow.stiffness)
        rows = [sparse.hstack([on_u, pressure - tests @ flow._divergence.T, tests])]
        for probe in self._probe_rows:
            rows.append(sparse.hstack([probe, sparse.csr_array((probe.shape[0], tests.shape[1]))]))
        return sparse.vstack(rows, format="csr")

    @cached_property
    def _force_rows(self) -> list[Sparse]:
        """The tests, and the weights of viscosity * u and of p in the traction that spills."""
        flow, space, dim = self._flow, self._flow._space, self._flow.mesh.dimension
        sizes = (space.points.size, space.points.size, flow._divergence.shape[0])
        parts = [[sparse.csr_array((0, size))] for size in sizes]
        for name, force in self.forces.items():
            sides = flow.mesh._sides(name)
            test = np.zeros(len(space.all_points))
            area = force.area or force.length ** (dim - 1)
            test[side_nodes(space.shape, space.all_cells, sides)] = 2 / (force.speed**2 * area)
            others = np.setdiff1d(flow.mesh._outer, np.r_[sides, flow._constraints.open_sides])
            others = others[test[side_nodes(space.shape, space.all_cells, others)].any(1)]
            slope, pressure = self._traction(test, others)
            for axis, unit in enumerate(np.eye(dim)[:2]):
                rows = (
                    np.kron(test[space.sharing.numbers], unit),
                    np.kron(slope, unit),
                    pressure[:, axis],
                )
                for part, row in zip(parts, rows, strict=True):
                    part.append(sparse.csr_array(row[None]))
        return [sparse.vstack(part, format="csr") for part in parts]

    def _traction(self, test: Array, sides: Array) -> tuple[Array, Array]:
        """The integrals over `sides` of test * d(phi)/dn (nodes,), and of -test * q n."""
        space, linear = self._flow._space, self._flow._pressure
        assert linear is not None
        shape, facet = space.shape, SHAPES[space.shape.facet_name]
        slope, pressure = np.zeros(len(space)), np.zeros(linear.points.shape)
        points, weights = facet.quadrature(4)
        cells, which = np.divmod(sides, len(shape.facets))
        for i, corners in enumerate(shape.facets):
            chosen = cells[(which == i) & (space.owner[cells] == space.sharing.group.rank)]
            ends = shape.nodes[list(corners)]
            inside = facet.basis(1, points)[0] @ ends
            normal = geometry.facet_integrals(shape, ends[None], np.array([i]))[1].sum(1)[0]
            coordinates = space.mesh.points[space.mesh.cells[chosen]]
            slopes, inverse = evaluation.gradients(space, coordinates, inside)
            amounts = test[space.all_cells[chosen]] @ shape.basis(2, inside)[0].T
            amounts *= geometry.determinants(shape, coordinates, inside) * weights / weights.sum()
            normals = amounts[..., None] * (normal @ inverse)
            nodes, vertices = (s.local[s.all_cells[chosen]] for s in (space, linear))
            np.add.at(slope, nodes, np.einsum("cqnd,cqd->cn", slopes, normals))
            np.add.at(pressure, vertices, -shape.basis(1, inside)[0].T @ normals)
        return slope, pressure
