"""What a run records at every step: the energy, the forces and the probes."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, dot
from cfrom.core.errors import InputError
from cfrom.fem.equations.forces import Forces
from cfrom.fem.equations.linear.projection import Projector
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh.mesh import twin_sides
from cfrom.fem.mesh.parts import Excerpt
from cfrom.fem.spaces.evaluation import point_weights
from cfrom.fem.spaces.mixed import MixedSpace
from cfrom.fem.spaces.surface import Surface

_MOST_PRESSURES = 50  # of probes in a ROM. Each costs a solve, and as much memory as a mode.


class Probes:
    """The values of `names` are `matrix` times u and p, joined.

    They are those at the `points`, and then the flow rate and the mean pressure of each of the
    `sections`. `scalar` has a row for each point, which reads any field on the velocity's nodes.
    `pressures` has the rows that read p.
    """

    def __init__(
        self,
        mixed: MixedSpace,
        points: Mapping[str, Sequence[float] | float],
        sections: Sequence[str],
    ) -> None:
        self.points = {name: np.atleast_1d(np.array(p, float)) for name, p in points.items()}
        self.names: list[str] = []
        dim, rows = mixed.dimension, [sparse.csr_array((0, mixed.size + mixed.pressure_size))]
        scalar = [sparse.csr_array((0, len(mixed.velocity)))]
        spaces = [space for space in (mixed.velocity, mixed.pressure) if space is not None]
        for name, point in self.points.items():
            if point.shape != (dim,) or not np.isfinite(point).all():
                raise InputError(f"The probe '{name}' needs {dim} finite coordinate(s).")
            velocity, *pressure = point_weights(spaces, point, f"The probe '{name}'")
            scalar.append(velocity)
            blocks = [sparse.kron(velocity, sparse.eye_array(dim)), *pressure]
            rows.append(sparse.csr_array(sparse.block_diag(blocks, format="csr")))
            self.names += [f"{name}.{part}" for part in "uvw"[:dim] + "p" * len(pressure)]
        if isinstance(sections, str):
            raise InputError('sections must be a list of boundaries, as in ["outlet"].')
        self.sections = list(dict.fromkeys(sections))
        for name in self.sections:
            rows.append(_section(mixed, name))
            self.names += [f"{name}.flow_rate", f"{name}.pressure"]
        self.pressures = [i for i, n in enumerate(self.names) if n.endswith((".p", ".pressure"))]
        self.matrix, self.scalar = (sparse.vstack(part, format="csr") for part in (rows, scalar))


def _section(mixed: MixedSpace, name: str) -> Sparse:
    """The rows, on u and p, of the flow out through a boundary and of its mean pressure."""
    assert mixed.pressure is not None
    sides = mixed.part.sides(name)
    excerpt = Excerpt(
        mixed.part, (inner := np.setdiff1d(sides, mixed.part.outer)) // mixed.part.facets
    )
    if (inner := excerpt.sides(inner)).size and np.isin(
        twin_sides(excerpt.mesh)[inner], inner
    ).any():
        raise InputError(
            f"The section '{name}' lies inside the domain, and must be on its boundary."
        )
    flux = Surface(mixed.velocity, sides).flux(mixed.pressure).sum(0)
    areas = Surface(mixed.pressure, sides).mass().sum(0)
    blocks = [sparse.csr_array(row[None]) for row in (flux, areas / mixed.group.sum(areas.sum()))]
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))


class Outputs:
    """The values of `names`. Each but the energy is linear in u, p and the load f + N - M u'."""

    def __init__(
        self, operators: Operators, projector: Projector, forces: Forces, probes: Probes
    ) -> None:
        self._operators, self._projector = operators, projector
        self.forces, self.probes = forces, probes
        self.names = ["energy", *forces.names, *probes.names]
        self._pressures = probes.pressures if len(probes.pressures) <= _MOST_PRESSURES else []
        self.tested_names = (*forces.names, *(probes.names[i] for i in self._pressures))

    def rows(self, viscosity: float) -> tuple[Sparse, Sparse, Sparse]:
        """This process's shares of the matrices on u, p and the load, for all but the energy."""
        operators, forces, size = self._operators, self.forces, self._operators.space.size
        on_u = viscosity * self._viscous
        on_p = forces.pressure - forces.tests @ operators.gradient
        probes, no_load = self.probes.matrix, sparse.csr_array((len(self.probes.names), size))
        return (
            sparse.vstack([on_u, probes[:, :size]], format="csr"),
            sparse.vstack([on_p, probes[:, size:]], format="csr"),
            sparse.vstack([forces.tests, no_load], format="csr"),
        )

    def monitor(self, usual: float) -> Callable[[Array, Array, Array, Array, float], Array]:
        """The function that gives the values of `names` from u, p, M u, the load and the viscosity.

        It is fastest at the `usual` viscosity.
        """
        operators, matrix = self._operators, sparse.hstack(self.rows(usual), format="csr")

        def measure(u: Array, p: Array, momentum: Array, load: Array, viscosity: float) -> Array:
            values = np.empty(len(self.names))
            values[0] = 0.5 * dot(u, momentum)
            if len(values) > 1:
                values[1:] = matrix @ np.concatenate([u, p, load])
            if viscosity != usual:
                values[1 : 1 + len(self.forces.names)] += (viscosity - usual) * (self._viscous @ u)
            return operators.space.group.sum(values)

        return measure

    @cached_property
    def _viscous(self) -> Sparse:
        """The forces' part in u, for each unit of viscosity."""
        return self.forces.viscous - self.forces.tests @ self._operators.stiffness

    @cached_property
    def tests(self) -> Array:
        """The tests (names, n) of the `tested_names`: the forces, and the probes' pressures.

        The pressure drops out of the momentum balance against each test, so a ROM needs none.
        """
        forces, size, rows = self.forces, self._operators.space.size, self._pressures
        tests = np.r_[forces.tests.toarray(), np.zeros((len(rows), size))]
        pressures = np.r_[forces.pressure.toarray(), self.probes.matrix[rows][:, size:].toarray()]
        for test, weights in zip(tests, pressures, strict=True):
            test[:] = self._projector.solve(np.zeros(size), test, weights)[0]
        return tests
