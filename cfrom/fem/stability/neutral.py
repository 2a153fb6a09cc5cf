"""The modes that only lead to another steady state, which is as good as the first.

Their eigenvalue is zero but for the mesh's error, so they say nothing of the stability.
"""

from functools import cached_property, reduce

import numpy as np

from cfrom.core.arrays import Array, Complex, Sparse, block_diagonal
from cfrom.fem.equations.linear.floating import free_motions
from cfrom.fem.mesh import geometry
from cfrom.fem.spaces import evaluation
from cfrom.fem.stepping.scalars.neutral import open_levels, periodic_shifts
from cfrom.fem.stepping.scheme import Problem, State

_ZERO = 2e-2  # of the viscosity over the squared length, as the cells on a curved wall may leave
_TRACE = 1e-2  # of a mode's field. No other mode changes an amount that the equations conserve.
_ALIKE = 0.9  # of a mode's energy


class NeutralModes:
    """They are a scalar's level that no wall sets, a motion that no wall resists, and the slide of
    a pattern between periodic sides."""

    def __init__(self, problem: Problem, state: State, mass: Sparse) -> None:
        self._problem, self._state, self._mass = problem, state, mass
        self._space, self._group = problem.operators.space.velocity, problem.operators.space.group

    def has(self, value: complex, mode: Complex) -> bool:
        """Whether the `mode` (n,) of a small eigenvalue is one of them."""
        problem, load = self._problem, np.asarray(self._mass @ mode)
        if abs(value) < _ZERO * problem.viscosity / problem.operators.space.length**2:
            for shape in self._conserved:
                own = shape != 0
                amount, energy = self._group.sum([shape @ load, np.vdot(mode[own], load[own])])
                if abs(amount) > _TRACE * abs(energy) ** 0.5:
                    return True
        if not len(self._slides):
            return False
        middles = self._at_middles(mode[: len(self._state.u)])
        along = np.abs(self._group.sum(self._slides @ middles)) ** 2
        return bool(along.sum() > _ALIKE * self._group.sum(np.vdot(middles, middles).real))

    @cached_property
    def _conserved(self) -> Array:
        problem = self._problem
        motions = free_motions(problem.operators, problem.constraints)
        return reduce(block_diagonal, map(open_levels, problem.scalars), motions)

    @cached_property
    def _slides(self) -> Array:
        """Orthonormal changes of the velocity along the periodic directions, `_at_middles`."""
        problem, space = self._problem, self._space
        if not (shifts := periodic_shifts(problem)):
            return np.zeros((0, 0))
        slopes = evaluation.gradients(space, space.coordinates(), space.shape.centre[None])[0][:, 0]
        velocities = self._state.u.reshape(space.points.shape)[space.cells]
        changes = np.einsum("cni,cnj,kj,c->kci", velocities, slopes, shifts, self._weights)
        changes = changes.reshape(len(shifts), -1)
        squares, mixes = np.linalg.eigh(self._group.sum(changes @ changes.T))
        # A flow that diffusion outruns is no pattern, but the mesh's error in a fluid at rest.
        least = min([problem.viscosity, *(scalar.diffusivity for scalar in problem.scalars)])
        clear = (
            squares > self._group.sum((self._weights**2).sum()) * (least / space.extents.min()) ** 2
        )
        return np.asarray((mixes[:, clear] / np.sqrt(squares[clear])).T @ changes)

    @cached_property
    def _weights(self) -> Array:
        return np.sqrt(geometry.cell_measures(self._space.shape, self._space.coordinates()))

    def _at_middles(self, u: Complex) -> Complex:
        """A velocity at the middle of each cell, times the root of the cell's size."""
        space = self._space
        basis = space.shape.basis(space.degree, space.shape.centre[None])[0][0]
        middles = basis @ u.reshape(space.points.shape)[space.cells]
        return np.ravel(self._weights[:, None] * middles)
