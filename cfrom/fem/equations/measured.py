"""A field that has places and no equation: a measurement, or a flow that cfrom has no model of."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Definition, Parameters
from cfrom.core.parallel import processes
from cfrom.core.sharing import Sharing
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.jets import jets
from cfrom.fem.mesh.locating import locate, mapped
from cfrom.fem.mesh.mesh import shape_of
from cfrom.model.equation import Equation
from cfrom.model.fields import Diagnostic, Field, Fields
from cfrom.model.full_model import FullModel
from cfrom.model.outputs import Output, Probing
from cfrom.model.terms import Learnt, Linear


class Measured(Equation):
    """A state lists the `components` at each of the `points` in turn, and then any temperatures.

    Attributes:
        grid: Where the values lie. Each process of the `group` has all of it, and a stretch of its
            places.
        weights: The volume that each of those stands for, and `all_weights` those of all.
        name: The field's name, which is "velocity" for a vector.
        heated: Whether there is a temperature.
        probes: The named points at which `outputs` gives the field.
        others: The number of components of each further field, which lies where the first does.
        recorded: The names of the series that its runs bring along, and that a ROM fits.
    """

    def __init__(
        self,
        grid: Grid,
        weights: Array,
        components: int,
        name: str,
        probes: Mapping[str, Sequence[float] | float],
        heated: bool = False,
        others: Mapping[str, int] | None = None,
        recorded: Sequence[str] = (),
    ) -> None:
        self.group = group = processes()
        first, last = (len(weights) * rank // group.size for rank in (group.rank, group.rank + 1))
        if group.any(first == last):
            raise InputError(f"The data have fewer places than the {group.size} processes.")
        self._own, self._places = (
            slice(first, last),
            Sharing.apart(group, np.arange(first, last), len(weights)),
        )
        self.all_weights, self.weights = weights, (weights := weights[first:last])
        super().__init__(
            sparse.diags_array(np.r_[weights.repeat(components), np.tile(weights, int(heated))])
        )
        self.heated, self._size = heated, len(weights) * components
        self.grid, self.components, dimension = grid, components, grid.points.shape[1]
        self.name = "velocity" if 1 < dimension <= components <= 3 else name
        self.probes = {key: np.atleast_1d(np.array(p, float)) for key, p in probes.items()}
        self._parts = "uvw"[:components] if components <= 3 else range(1, components + 1)
        self.output_names = ["energy", *(f"{key}.{part}" for key in probes for part in self._parts)]
        self.output_names += [f"{key}.T" for key in probes if heated]
        self._probing = self._weights_at(self.probes) if probes else None
        self.others, self.recorded = dict(others or {}), list(recorded)
        self.inputs = Parameters(sampled=True)
        widths = [(self.name, components)] + [("temperature", 1)] * heated
        self._fields = Fields([self._field(*pair) for pair in widths])
        beside = {width: self._field("diagnostic", width) for width in self.others.values()}
        self._diagnostics = {n: Diagnostic(beside[w], 2.0, True) for n, w in self.others.items()}

    def __repr__(self) -> str:
        count = self._places.total
        return f"Measured({self.name}, {self.components} component(s) at {count:,} points)"

    @property
    def points(self) -> Array:
        """(places, dimension). Under MPI, those of this process."""
        return self.grid.places[self._own]

    @property
    def unknowns(self) -> int:
        return self._fields.sharing.total

    @property
    def parameters(self) -> dict[str, Definition]:
        """The number, the formula or the table of each of its inputs."""
        return dict(self.inputs.definitions)

    @property
    def recipe(self) -> tuple[Any, ...]:
        """The arguments that make this model, without its inputs."""
        probes = {name: point.tolist() for name, point in self.probes.items()}
        given = self.components, self.name, probes, self.heated, self.others, self.recorded
        return self.grid, self.all_weights, *given

    def with_inputs(self, inputs: Parameters) -> "Measured":
        """A copy that has these parameters as its inputs. The two share their arrays."""
        other = copy.copy(self)
        other.inputs = Parameters(inputs.definitions, inputs.tables, sampled=True)
        return other

    @property
    def mesh_points(self) -> Array:
        """The grid's points and then any centres of its cells, flattened."""
        centres = self.grid.points[:0] if self.grid.centres is None else self.grid.centres
        return np.r_[self.grid.points, centres].ravel()

    def moved(self, points: Array) -> "Measured":
        """The model for other `mesh_points`. It has no probes, since they might lie outside."""
        corners, centres = np.split(
            points.reshape(-1, self.points.shape[1]), [len(self.grid.points)]
        )
        grid = replace(self.grid, points=corners, centres=centres if len(centres) else None)
        weights = np.maximum(own := grid.weights(), 1e-9 * own.mean())
        given = self.heated, self.others, self.recorded
        return Measured(grid, weights, self.components, self.name, {}, *given).with_inputs(
            self.inputs
        )

    def outputs(self, state: Array) -> Array:
        """The values of `output_names`."""
        first, probing = state[: self._size], self._probing
        energy = self.group.sum(first @ (self.mass @ state)[: self._size] / 2)
        if probing is None:
            return np.array([energy])
        warmth = probing @ self.temperature(state) if self.heated else []
        return np.r_[energy, (probing @ self.at_vertices(state)).ravel(), warmth]

    def temperature(self, state: Array) -> Array:
        """The temperature at the vertices. It is empty if the data have none."""
        values = self._places.collect(state[self._size :]) if self.heated else state[:0]
        on_cells = self.heated and self.grid.centres is not None
        return self._jets_of(values[:, None])[:, 0, 0] if on_cells else values

    def at_vertices(self, state: Array, other: str | None = None) -> Array:
        """(vertices, components), of a state's first field or of one of the `others`."""
        width = self.components if other is None else self.others[other]
        values = self._whole(state, width)
        return values if self.grid.centres is None else self._jets_of(values)[:, 0]

    def vorticity(self, state: Array) -> Array | None:
        """The vorticity at the vertices, if the field is a velocity that fills its space."""
        if (
            self.name != "velocity"
            or not 1 < self.grid.rank == self.grid.points.shape[1] <= self.components
        ):
            return None
        slopes = self._jets_of(self._whole(state, self.components))[:, 1:]
        pairs = [(0, 1)] if self.grid.rank == 2 else [(1, 2), (2, 0), (0, 1)]
        return np.squeeze(np.transpose([slopes[:, i, j] - slopes[:, j, i] for i, j in pairs]))

    def _full_model(self) -> FullModel:
        plain, inputs = super()._full_model(), self.inputs
        # Runs with inputs may differ in their meshes, so their probes are fitted.
        names = (*self.recorded, *self.output_names[1:])
        fitted = [Output(names, (), degree=2)] if names else []
        return replace(
            plain,
            fields=self._fields,
            terms=[*plain.terms, *(Learnt.of(name, inputs.scope) for name in inputs.definitions)],
            outputs=fitted if inputs else [*self._readings(self.probes, self._probing)],
            parameters=inputs,
            diagnostics=self._diagnostics,
            exact=not inputs,
            move=self.moved,
            points=self._point_sharing,
            probing=Probing(self.points, self._split, self._further_probes, self._beside),
        )

    def _split(self, state: Array) -> dict[str, Array]:
        first = {self.name: state[: self._size].reshape(-1, self.components)}
        return first | ({"temperature": state[self._size :, None]} if self.heated else {})

    def _beside(self, values: Array) -> Array:
        return values.reshape(len(self.weights), -1)

    def _further_probes(self, points: Mapping[str, Array]) -> Iterator[Output]:
        return self._readings(points, self._weights_at(points))

    def _readings(self, probes: Mapping[str, Array], weights: Sparse | None) -> Iterator[Output]:
        """The outputs of some `probes`, which have these `weights` on the vertices."""
        if weights is None:
            return
        if self.grid.centres is not None:
            weights = weights @ self._jets[:: self._jets.shape[0] // len(self.grid.points)]
        rows = sparse.csr_array(weights[:, self._own])
        each = sparse.csr_array(sparse.kron(rows, sparse.eye_array(self.components), "csr"))
        names = tuple(f"{key}.{part}" for key in probes for part in self._parts)
        yield Output(names, (Linear("probes", each, slice(self._size)),))
        if self.heated:
            warmth = Linear("probes", rows, slice(self._size, None))
            yield Output(tuple(f"{key}.T" for key in probes), (warmth,))

    def _field(self, name: str, width: int) -> Field:
        field = Field(name, sparse.diags_array(self.weights.repeat(width), format="csr"))
        field.sharing = self._places.repeat(width)
        return field

    def _whole(self, values: Array, width: int) -> Array:
        """The first field among some `values`, at the places of all the processes."""
        return self._places.collect(values[: width * len(self.weights)].reshape(-1, width))

    def _point_sharing(self) -> Sharing:
        """Every process has all the `mesh_points`."""
        count = len(self.mesh_points)
        return Sharing(self.group, np.arange(count), count, count, np.zeros(count, np.int32))

    def _jets_of(self, values: Array) -> Array:
        return (self._jets @ values).reshape(len(self.grid.points), -1, values.shape[1])

    @cached_property
    def _jets(self) -> Sparse:
        return jets(self.grid.points, self.grid.incidence, self.grid.rank, self.grid.centres)

    def _weights_at(self, probes: Mapping[str, Array]) -> Sparse:
        if self.grid.rank != self.grid.points.shape[1]:
            raise InputError("Probes need data that fill a line, a plane or a volume.")
        for name in (name for name, point in probes.items() if point.shape != (self.grid.rank,)):
            raise InputError(f"The probe '{name}' needs {self.grid.rank} coordinate(s).")
        mesh, points = self.grid.as_mesh()[0], np.array(list(probes.values()))
        cells, places = locate(mesh, points)
        gaps = np.abs(mapped(mesh, cells, places) - points).max(1)
        for i in np.flatnonzero(
            gaps > 0.02 * np.ptp(mesh.points[mesh.cells[cells]], axis=1).max(1)
        ):
            raise InputError(f"The probe '{list(probes)[i]}' lies outside the data, or is masked.")
        weights = shape_of(mesh).basis(1, places)[0]
        starts = weights.shape[1] * np.arange(len(cells) + 1)
        entries = weights.ravel(), mesh.cells[cells].ravel(), starts
        return sparse.csr_array(entries, (len(cells), len(mesh.points)))
