"""Piola's map of a velocity, between two shapes of one mesh."""

import numpy as np

from cfrom.core.arrays import Array
from cfrom.fem.mesh import geometry
from cfrom.fem.spaces.space import Space


def piola(source: Space, target: Space) -> Array:
    """F / det F (nodes, dimension, dimension), for the gradient F of the move to the `target`.

    It keeps the flux through every material surface, so a velocity turns with the walls and speeds
    up in a narrower gap. F is the mean over the cells at a node.
    """
    shape = target.shape
    nodes = shape.nodes[: target.cells.shape[1]]
    inside = nodes + 1e-3 * (shape.centre - nodes)  # a corner may have a straight angle
    before, after = (geometry.jacobians(shape, s.coordinates(), inside) for s in (source, target))
    gradients = np.zeros((len(target), shape.dimension, shape.dimension))
    np.add.at(gradients, target.cells, after @ np.linalg.inv(before))
    counts = target.sharing.add(np.bincount(target.cells.ravel()))
    gradients = target.sharing.add(gradients) / counts[:, None, None]
    return np.asarray(gradients / np.linalg.det(gradients)[:, None, None])
