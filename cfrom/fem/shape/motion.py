"""A mesh at any parameters, from the displacements that a user gives its boundaries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.formula import Formula, names_in
from cfrom.core.formulas.parameters import Parameters
from cfrom.domain.given import GivenField
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, deferred, order_of, side_points
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.mesh.topology import all_of
from cfrom.fem.shape.elasticity import Elasticity
from cfrom.fem.shape.soundness import Soundness, first_place, shown
from cfrom.fem.spaces.evaluation import locate_point
from cfrom.fem.spaces.space import Space

Displacements = Mapping[str, float | str | Sequence[float | str]]
Probed = Mapping[str, Sequence[float] | float]
DOMAIN, SLIDE = "domain", "slide"

_APART = 0.01  # of a cell's height: less may be the tail of a bump
_FLAT = 1e-8  # the square of an angle that comes from rounded coordinates
_CREASED = np.sin(geometry.CREASE / 2) ** 2 / 4


class MeshMotion:
    """Moves the `part` of a mesh by the `shape`'s formulas. It serves all their parameters.

    A boundary that the shape leaves out stays, and one with the word "slide" moves within its own
    plane. `names` has the parameters that the formulas name.
    """

    def __init__(self, part: MeshPart, shape: Displacements, parameters: Parameters) -> None:
        self.part, self.shape = part, _checked(shape, part.mesh)
        self._space = Space(part, order_of(part.mesh))
        fields = self._fields(parameters).values()
        texts = [p.text for field in fields for p in field.parts or () if isinstance(p, Formula)]
        self.names = tuple(names_in(" ".join(texts), parameters.definitions))

    def moved(self, parameters: Parameters, probes: Probed) -> MeshPart:
        """The part in the shape of these `parameters`, if that is sound and has the `probes`."""
        part, mesh = self.part, self.unchecked(parameters)
        if fault := self.soundness.fault(mesh):
            raise InputError(f"{self._subject(parameters)} {fault}")
        whole = deferred(mesh.cell_type, partial(_whole, part.whole, self.shape, parameters))
        part = replace(part, mesh=mesh, whole=mesh if part.group.size == 1 else whole)
        for name, given in probes.items():
            point = np.atleast_1d(np.array(given, float))
            if point.shape == mesh.points.shape[1:] and np.isfinite(point).all():
                cause = f"{self._subject(parameters)} has no fluid at a probe, which stays put."
                locate_point(part, point, f"{cause} The probe '{name}'")
        return part

    def unchecked(self, parameters: Parameters) -> Mesh:
        """This process's cells in that shape, of which some may be inside out."""
        space, mesh, fields = self._space, self.part.mesh, self._fields(parameters)
        if DOMAIN in fields:
            with self.part.group.agreeing():
                moves = fields[DOMAIN](space.points, 0.0)
        else:
            moves = self._elasticity(self._on_boundaries(fields, parameters))
        points = mesh.points.copy()
        points[mesh.cells] += moves[space.cells]
        return replace(mesh, points=points)

    def causes(self, parameters: Parameters) -> set[str]:
        """The parameters that the shape depends on, directly or through others."""
        return {cause for name in self.names for cause in (name, *parameters[name].uses)}

    def values(self, parameters: Parameters) -> dict[str, float]:
        """The values of the parameters that the formulas name."""
        every = dict(
            zip(parameters.definitions, parameters.at(np.zeros(1))[0].tolist(), strict=True)
        )
        return {name: every[name] for name in self.names}

    @cached_property
    def family(self) -> object:
        """What is equal for two motions that give the same meshes."""
        mesh = self.part.mesh
        return self.shape, mesh.points.shape, float(mesh.points[mesh.cells].sum()).hex()

    @cached_property
    def soundness(self) -> Soundness:
        return Soundness(self.part)

    def _subject(self, parameters: Parameters) -> str:
        given = ", ".join(f"{name} = {value:g}" for name, value in self.values(parameters).items())
        return f"The shape with {given}" if given else "The shape"

    def _fields(self, parameters: Parameters) -> dict[str, GivenField]:
        dimension, scope = self.part.mesh.dimension, parameters.scope
        fields = {
            name: GivenField(f"The displacement of '{name}'", given, dimension, scope)
            for name, given in self.shape.items()
            if given != SLIDE
        }
        for field in (f for f in fields.values() if not f.is_steady(self._space.points)):
            raise InputError(f"{field.name} changes in time, and a shape is fixed during a run.")
        return fields

    def _on_boundaries(self, fields: Mapping[str, GivenField], parameters: Parameters) -> Array:
        """The given displacements, which are zero elsewhere. Those that meet must agree."""
        points, moves = self._space.points, np.zeros(self._space.points.shape)
        owners, names = np.where(self._staying, 0, -1), [None, *fields]
        for number, (name, field) in enumerate(fields.items(), 1):
            own, nodes = np.zeros(points.shape), self._nodes[name]
            with self.part.group.agreeing():
                own[nodes] = field(points[nodes], 0.0)
            gaps = np.linalg.norm(own - moves, axis=1) * (nodes & (owners >= 0))
            if found := first_place(self.part, gaps > self._slack, points, np.c_[owners, gaps]):
                place, (owner, gap) = found
                raise self._torn(parameters, name, names[int(owner)], place, gap)
            fresh = nodes & (owners < 0)
            moves[fresh], owners[fresh] = own[fresh], number
        for name, blocked in self._planes.items():
            across = np.einsum("nij,nj->ni", blocked, moves)
            gaps = np.linalg.norm(across, axis=1)
            if found := first_place(self.part, gaps > self._slack, points, np.c_[owners, gaps]):
                place, (owner, gap) = found
                raise self._torn(parameters, names[int(owner)], name, place, gap)
            moves -= across
        return moves

    def _torn(
        self, parameters: Parameters, name: str | None, other: str | None, place: Array, gap: float
    ) -> InputError:
        cure = "Make their displacements agree there."
        if other is None:
            other = self._staying_at(place)
            cure = (
                f"A boundary that the shape leaves out stays. Give '{other}' a displacement too, "
                f'or the word "{SLIDE}" if it is flat.'
            )
        return InputError(
            f"{self._subject(parameters)} moves '{name}' and '{other}' apart by {gap:.3g}, where "
            f"they meet at {shown(place)}. {cure}"
        )

    def _staying_at(self, place: Array) -> str:
        mesh, found = self.part.mesh, list[str]()
        for name, sides in mesh.boundaries.items():
            points = side_points(mesh, np.intersect1d(sides, self._unnamed))
            found += [name] * self.part.group.any(bool((points == place).all(-1).any()))
        return next(iter(found), "(no name)")

    @cached_property
    def _unnamed(self) -> Indices:
        """The outer sides that the shape leaves out."""
        return np.setdiff1d(self.part.outer, all_of(map(self.part.sides, self.shape)))

    @cached_property
    def _staying(self) -> Mask:
        return self._space.on_sides(self._unnamed)

    @cached_property
    def _nodes(self) -> dict[str, Mask]:
        return {name: self._space.on_sides(self.part.sides(name)) for name in self.shape}

    @cached_property
    def _slack(self) -> Array:
        """At each node, the gap between two displacements that the cells around it can take."""
        space, heights = self._space, np.full(len(self._space), np.inf)
        jacobians = geometry.jacobians(space.shape, space.coordinates(), space.shape.centre[None])
        np.minimum.at(heights, space.cells, np.linalg.svd(jacobians, compute_uv=False)[..., -1])
        return -_APART * space.sharing.greatest(-heights)

    @cached_property
    def _planes(self) -> dict[str, Array]:
        """For each boundary that slides, the projector at each node on its normals there."""
        return {n: self._across(n) for n, given in self.shape.items() if given == SLIDE}

    def _across(self, name: str) -> Array:
        space, sides, dim = self._space, self.part.sides(name), self.part.mesh.dimension
        coordinates = side_points(space.mesh, sides)
        measures, integrals = geometry.facet_integrals(space.shape, coordinates, sides)
        normals, spread = integrals.sum(1) / measures[:, None], np.zeros((len(space), dim, dim))
        np.add.at(
            spread, space.side_nodes(sides), normals[:, None, :, None] * normals[:, None, None]
        )
        sizes = np.linalg.eigvalsh(spread := space.sharing.add(spread))
        bent = ((sizes > _FLAT * sizes[:, -1:]) & (sizes < _CREASED * sizes[:, -1:])).any(1)
        if found := first_place(self.part, bent, space.points, space.points):
            raise InputError(
                f"Only flat faces can slide, and '{name}' is curved at {shown(found[0])}."
            )
        return _range(spread)

    @cached_property
    def _elasticity(self) -> Elasticity:
        held = [nodes for name, nodes in self._nodes.items() if name not in self._planes]
        identity = np.eye(self.part.mesh.dimension)
        blocked = np.any([self._staying, *held], axis=0)[:, None, None] * identity
        return Elasticity(self._space, identity - _range(sum(self._planes.values(), blocked)))


def _range(matrices: Array) -> Array:
    """The projector on the range of each of some symmetric matrices, free of round-off."""
    sizes, vectors = np.linalg.eigh(matrices)
    kept = vectors * (sizes > _FLAT * sizes[:, -1:])[:, None]
    projectors = kept @ kept.swapaxes(1, 2)
    return np.where(abs(projectors - projectors.round()) < 1e-12, projectors.round(), projectors)


def _checked(shape: Displacements, mesh: Mesh) -> Displacements:
    if not isinstance(shape, Mapping):
        raise InputError('shape must map boundaries to displacements, as in {"top": [0, "h"]}.')
    for name, given in shape.items():
        if name != DOMAIN and name not in mesh.boundaries:
            raise unknown("boundary in the shape:", name, [*mesh.boundaries, DOMAIN])
        if not isinstance(given, int | float | str | list | tuple):
            raise InputError(f"The displacement of '{name}' must be numbers or formulas.")
    if DOMAIN in shape and (len(shape) > 1 or shape[DOMAIN] == SLIDE):
        raise InputError(f"In the shape, {DOMAIN} moves every point by formulas, and stands alone.")
    if DOMAIN in shape and DOMAIN in mesh.boundaries:
        raise InputError(f"In a shape, {DOMAIN} means every point. Rename the boundary '{DOMAIN}'.")
    return {n: [*given] if isinstance(given, list | tuple) else given for n, given in shape.items()}


def _whole(mesh: Mesh, shape: Displacements, parameters: Parameters) -> Mesh:
    return MeshMotion(MeshPart.of_all(mesh), shape, parameters).unchecked(parameters)
