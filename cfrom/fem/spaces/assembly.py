"""The cells' matrices of a weak form, by scikit-fem."""

from collections.abc import Iterator

import numpy as np
import skfem

from cfrom.core.arrays import Array
from cfrom.fem.mesh.mesh import order_of
from cfrom.fem.spaces.space import Space

_CHUNK = 5_000  # cells assembled at once, so that scikit-fem's tables stay small


class Chunk:
    """Some `cells` of a space, with the trial functions at their quadrature points."""

    def __init__(self, space: Space, cells: slice) -> None:
        self.cells, self._space = cells, space
        shape, order = space.shape, order_of(space.mesh)
        points, weights = shape.quadrature(2 * space.degree + (order == 2))
        # Only the cells' own matrices are wanted, so the cells need not be joined.
        nodes = space.coordinates(cells)[:, np.argsort(shape.element_order(order))].T.copy()
        table = np.arange(nodes[0].size).reshape(nodes.shape[1:])
        mesh = shape.meshes[order - 1](nodes.reshape(len(nodes), -1), table, sort_t=False)
        element = shape.elements[space.degree - 1]()
        trials = skfem.Basis(mesh, element, quadrature=(points.T, weights), disable_doflocs=True)
        self._bases = {space.degree: trials}

    def matrices(self, form: skfem.BilinearForm, test_degree: int, **given: int) -> Array:
        """The matrices (cells, test, trial), with the nodes in our order."""
        shape, degree = self._space.shape, self._space.degree
        trials = self._bases[degree]
        if test_degree not in self._bases:
            self._bases[test_degree] = trials.with_element(shape.elements[test_degree - 1]())
        tests = self._bases[test_degree]
        local = form.elemental(trials, tests, **given).data.reshape(trials.Nbfun, tests.Nbfun, -1)
        return local[shape.element_order(degree)][:, shape.element_order(test_degree)].T


def chunks(space: Space) -> Iterator[Chunk]:
    for start in range(0, len(space.cells), _CHUNK):
        yield Chunk(space, slice(start, start + _CHUNK))
