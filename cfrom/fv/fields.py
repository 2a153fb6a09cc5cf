"""The fields of a state on finite volumes."""

import copy
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, embedded, with_columns
from cfrom.core.formulas.formula import Formula, Scope
from cfrom.core.formulas.parameters import Coefficient
from cfrom.core.sharing import Sharing
from cfrom.domain.given import GivenField, Placed, given_data
from cfrom.fv.data import CellData, Given, Profiles, Transported
from cfrom.fv.mesh import CellMesh, PatchNodes
from cfrom.fv.operators import laplacian
from cfrom.model.fields import Field
from cfrom.model.inputs import Data, Signal

_STILL = 0.01  # a Péclet number at which a flow carries no scalar to speak of


def cell_mass(mesh: CellMesh, width: int, further: int = 0) -> Sparse:
    """The volumes on a diagonal. The other nodes, and some `further` entries, have no mass."""
    masses = np.zeros(mesh.size * width + further)
    masses[: mesh.count * width].reshape(-1, width)[:] = mesh.volumes[:, None]
    places = np.arange(len(masses) + 1, dtype=np.int32)
    return sparse.csr_array((masses, places[:-1], places), (len(masses),) * 2)


def hydrostatic(data: CellData) -> Array | float:
    """The part (nodes,) of p that is the fluid's own weight."""
    if not data.weight:
        return 0.0
    mesh, places = data.mesh, data.mesh.faces.centres.copy()
    for name in mesh.nodes.keys() - mesh.images.keys():
        places[mesh.nodes[name]] = mesh.faces.places[mesh.faces_of(name)]
    return places @ np.array(data.weight[:-1]) + data.weight[-1]


class NodeField(Field):
    """A field's `width` values at each node in turn, and then those that its boundaries are given.

    The boundary's nodes have what the solver wrote, whatever condition gave that, and the modes
    carry them along. The given values are the `fixed` entries, so they decide a ROM's lifts.

    Attributes:
        entries: The field's place in a state, which begins at `first`.
        diffusivity: The molecular one, or None.
        places: Where in a state each of the `transported` field's given values lie.
        listed: The nodes that have those values, on all the processes.
    """

    def __init__(
        self,
        mesh: CellMesh,
        transported: Transported,
        width: int,
        first: int,
        scope: Scope,
        coefficient: str,
    ) -> None:
        self.mesh, self.transported, self.width = mesh, transported, width
        self.listed = [mesh.listed(given.nodes) for given in transported.given]
        parts = self._data(scope)
        ends = np.cumsum([0, *(len(part.values(0.0)) for part in parts)]).tolist()
        super().__init__(transported.name, cell_mass(mesh, width, ends[-1]))
        self.sharing = mesh.sharing.repeat(width)
        for given, own in zip(transported.given, self.listed, strict=True):
            entries = Sharing.apart(mesh.group, own.places, len(own.numbers))
            self.sharing = self.sharing.join(entries.repeat(self._width(given)))
        self.fixed = mesh.size * width + np.arange(ends[-1])
        self.boundary = Data.joined(parts) if parts else Data()
        self.entries = slice(first, first + self.mass.shape[0])
        self.places = [first + self.fixed[slice(*ends[i : i + 2])] for i in range(len(parts))]
        law = transported.diffusivity
        self.diffusivity = None if law is None else Coefficient(coefficient, law, scope)
        if self.diffusivity:
            length = np.linalg.norm(mesh.part.extents(mesh.cells.points))
            self.stillness = float(
                _STILL * self.diffusivity.value / length * mesh.group.sum(mesh.volumes.sum()) ** 0.5
            )

    def in_scope(self, scope: Scope) -> "NodeField":
        """A copy whose formulas have other parameters. The two share their arrays."""
        other, law = copy.copy(self), self.transported.diffusivity
        if parts := self._data(scope):
            other.boundary = Data.joined(parts)
        if self.diffusivity:
            other.diffusivity = Coefficient(self.diffusivity.name, law, scope)
        return other

    def of(self, state: Array) -> Array:
        """The field's values (nodes, width) in a whole state."""
        return self.nodal(state[self.entries])

    def nodal(self, own: Array) -> Array:
        """The values (nodes, width) among the field's own entries."""
        return np.ascontiguousarray(own[: self.mesh.size * self.width]).reshape(-1, self.width)

    def spread(self, rows: Sparse, weights: Array | None = None) -> Sparse:
        """The `rows` on the nodes as rows on the field's entries: for each component in turn, or
        for the sum of the components by some `weights` (1, width)."""
        weights = np.eye(self.width) if weights is None else weights
        return with_columns(sparse.csr_array(sparse.kron(rows, weights, "csr")), self.mass.shape[0])

    @cached_property
    def stiffness(self) -> Sparse:
        return embedded(self.spread(laplacian(self.mesh)), 0, self.mass.shape[0])

    def solve_mass(self, loads: Array) -> Array:
        masses = self.mass.data
        found = np.divide(loads, masses, out=np.zeros(loads.shape), where=masses > 0)
        for own in found:  # a seam's node takes the value of the cell beyond it
            own[: self.mesh.size * self.width] = self.mesh.sharing.add(self.nodal(own)).ravel()
        return found

    def _width(self, given: Given) -> int:
        return self.mesh.dimension if given.quantity == "velocity" else 1

    def _data(self, scope: Scope) -> list[Data]:
        pairs = zip(self.transported.given, self.listed, strict=True)
        return [self._given(given, listed, scope) for given, listed in pairs]

    def _given(self, given: Given, listed: PatchNodes, scope: Scope) -> Data:
        name, (_, points, places, _) = f"The {given.quantity} on '{given.boundary}'", listed
        if isinstance(given.value, Profiles):
            own = given.value._replace(patterns=given.value.patterns[:, places])
            return _profiled(name, own, points[:1], scope)
        scalar = given.quantity != "velocity"
        field = GivenField(name, given.value, self.mesh.dimension, scope, scalar)
        placed = Placed(field, points, partial(_component, listed, self._width(given)))
        return given_data(
            lambda time: field(points, time)[places].ravel(), field.is_steady(points), [placed]
        )


def _profiled(name: str, profiles: Profiles, point: Array, scope: Scope) -> Data:
    formulas = [Formula(text, scope) for text in profiles.formulas]
    patterns = profiles.patterns.reshape(len(formulas), profiles.patterns[0].size)

    def values(time: float) -> Array:
        return np.concatenate([formula(point.T, time) for formula in formulas]) @ patterns

    signals = (
        Signal(name, formula, point, sparse.csr_array(pattern[:, None]))
        for formula, pattern in zip(formulas, patterns, strict=True)
        if formula.parameters
    )
    return Data(values, not any("t" in own.variables for own in formulas), tuple(signals))


def _component(listed: PatchNodes, width: int, component: int) -> Sparse:
    rows = np.arange(len(listed.places))
    entries = (np.ones(len(rows)), (width * rows + component, listed.places))
    return sparse.csr_array(entries, (width * len(rows), len(listed.points)))
