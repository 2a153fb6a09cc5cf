"""Steady systems in which nothing holds the fluid against some rigid motion.

That is so along slip walls whose ends are periodic or free, and inside a slip circle. The
equations then leave the momentum of that motion open, and it is kept as it was at the start.
"""

from itertools import combinations

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group
from cfrom.fem.equations.linear.gauge import Gauge
from cfrom.fem.equations.linear.system import System
from cfrom.fem.equations.operators import Operators
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.spaces.constraints import Constraints

# Each is a rate in units of viscosity / length^2. A motion that strains the fluid decays at over 1.
_FREE = 1e-2  # a slower one is rigid, but for the error of the cells on a curved wall
SHIFT = 1e-3  # added to the matrix so that it is regular, and left out of the residual


def free_motions(operators: Operators, constraints: Constraints) -> Array:
    """The motions (k, n) that no wall resists, orthonormal in the mass."""
    space, group, found = operators.space.velocity, operators.space.group, []
    dim, length = space.shape.dimension, operators.space.length
    gripped = all_of([*constraints.division.holding("all").values(), constraints.resisting])
    for region in np.flatnonzero(~space.in_regions(gripped)):
        inside = (space.regions[0] == region)[:, None]
        own = space.points[inside[:, 0] & space.sharing.owns]
        arms = (space.points - group.sum(own.sum(0)) / group.sum(len(own))) / length
        axes = np.eye(dim)
        turns = [
            arms[:, [i]] * axes[j] - arms[:, [j]] * axes[i] for i, j in combinations(range(dim), 2)
        ]
        rigid = [(inside * motion).ravel() for motion in (*axes, *turns)]
        allowed = np.array([constraints.extend(constraints.restrict(motion)) for motion in rigid])
        sizes, mixes = np.linalg.eigh(group.sum(allowed @ (operators.mass @ allowed.T)))
        real = sizes > 1e-12 * sizes.max()
        allowed = (mixes[:, real] / np.sqrt(sizes[real])).T @ allowed
        rates, mixes = np.linalg.eigh(group.sum(allowed @ (operators.stiffness @ allowed.T)))
        found += list(mixes[:, np.abs(rates) * length**2 < _FREE].T @ allowed)
    return np.reshape(found, (len(found), operators.space.size))


class FloatingSystem(System):
    """Newton's system with a multiplier for each of the `motions`, which keeps its momentum."""

    def __init__(
        self,
        operators: Operators,
        constraints: Constraints,
        gauge: Gauge,
        solver: str,
        viscosity: float,
        motions: Array,
    ) -> None:
        self._motions, self._momenta = motions, (operators.mass @ motions.T).T
        self._area = operators.space.length**2
        super().__init__(operators, constraints, gauge, solver, 0.0, viscosity, "newton")

    def set_coefficients(self, inertia: float, viscosity: float) -> None:
        self._shift = SHIFT * viscosity / self._area
        super().set_coefficients(inertia + self._shift, viscosity)

    def apply(self, u: Array) -> Array:
        return super().apply(u) - self._shift * self.operators.momentum(u)

    def pack(self, load: Array, divergence: Array) -> Array:
        return super().pack(
            load - self._group.sum(self._motions @ load) @ self._momenta, divergence
        )

    def correct(self, rhs: Array, tolerance: float) -> tuple[Array, Array]:
        changes, none = [super().correct(rhs, tolerance)], np.zeros(self._space.pressure_size)
        for momentum in self._momenta:
            push = super().pack(momentum, none)
            changes.append(super().correct(push, 1e-6 * self.sharing.norm(push)))
        return keeping_momenta(changes, self._momenta, self._group)


def keeping_momenta(
    changes: list[tuple[Array, Array]], momenta: Array, group: Group
) -> tuple[Array, Array]:
    """The first change of u and p, with so much of the others that it alters no momentum."""
    u, p = (np.array(part) for part in zip(*changes, strict=True))
    gains = group.sum(momenta @ u.T)
    weights = np.r_[1, -np.linalg.solve(gains[:, 1:], gains[:, 0])]
    return weights @ u, weights @ p
