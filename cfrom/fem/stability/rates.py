"""The range of rates in which a steady flow's least stable modes must lie."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group
from cfrom.fem.mesh import geometry
from cfrom.fem.spaces import evaluation
from cfrom.fem.stepping.scheme import Problem, State

_BOX = 50.0  # about the decay of the slowest eddy in a box, in units of viscosity / width^2
_LEVELS = 200


def slowest_rate(problem: Problem) -> float:
    """The rate of the slowest diffusion along the whole mesh."""
    least = min([problem.viscosity, *(scalar.diffusivity for scalar in problem.scalars)])
    return least / problem.operators.space.length**2


def fastest_rates(problem: Problem, state: State) -> tuple[float, float]:
    """Estimates from above: of the size of an eigenvalue that is not damped, and of the shear.

    Strain and buoyancy feed a mode at a rate S, so it lasts only if its wavenumber k is below
    (S / viscosity)^(1/2). A speed U then gives it a frequency of up to U k + S. Cells that are
    together too small for one such wave do not count, as at a corner where S is singular.
    """
    space, viscosity = problem.operators.space.velocity, problem.viscosity
    group, dim, corners = space.sharing.group, space.shape.dimension, space.coordinates()
    slopes = evaluation.gradients(space, corners, space.shape.centre[None])[0][:, 0]
    velocities = state.u.reshape(space.points.shape)[space.cells]
    gradients = np.einsum("cni,cnj->cij", velocities, slopes)
    feeds = np.linalg.norm(gradients + gradients.swapaxes(1, 2), axis=(1, 2)) / 8**0.5
    squares = feeds / viscosity
    for scalar, values in zip(problem.scalars, state.fields, strict=True):
        layers = np.linalg.norm(np.einsum("cn,cnj->cj", values[space.cells], slopes), axis=1)
        turning = np.sqrt(np.linalg.norm(scalar.buoyancy) * layers)
        feeds, squares = (
            feeds + turning,
            squares + turning / (viscosity * scalar.diffusivity) ** 0.5,
        )
    waves, least = np.sqrt(squares), _BOX**0.5 / space.extents.min()
    speeds = np.linalg.norm(velocities, axis=2).max(1)
    # The nodes along a streamline bound the frequency that the mesh can carry.
    carried = np.abs(np.einsum("cki,cni->ckn", velocities, slopes)).sum(2).max(1)
    rates = np.minimum(speeds * np.maximum(waves, least), carried) + feeds
    modes = geometry.cell_measures(space.shape, corners) * (waves / np.pi) ** dim
    fastest, shear = (_passed_by_one(own, modes, group) for own in (rates, 2 * feeds))
    return max(fastest, viscosity * least**2), shear


def _passed_by_one(rates: Array, modes: Array, group: Group) -> float:
    """The highest rate that some cells pass which have room for one of the `modes` between them."""
    levels = group.max(rates.max()) * np.geomspace(1e-6, 1, _LEVELS)
    counts = group.sum(np.bincount(np.searchsorted(levels[:-1], rates), modes, _LEVELS))
    above = np.cumsum(counts[::-1])[::-1]
    return float(levels[above >= min(1.0, above[0] / 2)].max())
