"""What in a flow depends on the time or on its parameters, as the reduction needs to know it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse
from cfrom.core.formulas.dependence import Datum, Dependence, Start, Term
from cfrom.core.formulas.formula import Formula
from cfrom.fem.equations.forcing import BoundaryData
from cfrom.fem.equations.heat.equation import Heat
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.spaces.fields import Field

# A field, its points, and the function that gives the way in which one of its components acts.
_Given = tuple[Field, Array, Callable[[int], dict[str, Any]]]


def dependence_of(parts: FlowParts, weight: float = 1.0) -> Dependence:
    """The equations of any temperature are multiplied by `weight`."""
    heat, given = parts.heat, [*_flow_fields(parts)]
    given += _heat_fields(parts, heat, weight) if heat else ()
    data = [
        Datum(field.name, formula, points, **action(component))
        for field, points, action in given
        for component, formula in enumerate(field.parts or ())
        if isinstance(formula, Formula) and (formula.parameters or "t" in formula.variables)
    ]
    data += _reference_loads(parts, heat) if heat else ()
    terms = tuple(_heat_terms(parts, heat, weight)) if heat else ()
    viscosity = parts.viscosity.formula
    start = Start(tuple(_initial_data(parts)), partial(_kept, parts))
    formulas = [
        viscosity,
        *(datum.formula for datum in (*data, *start.data)),
        *(term.formula for term in terms),
    ]
    return Dependence(
        parts.parameters,
        viscosity if parts.viscosity.variable else None,
        terms,
        tuple(data),
        tuple(f.name for f, points, _ in given if f.parts is None and not f.is_steady(points)),
        frozenset(name for formula in formulas for name in formula.parameters),
        start,
    )


def _initial_data(parts: FlowParts) -> Iterator[Datum]:
    space, size, dim = parts.space.velocity, parts.space.size, parts.space.dimension
    fields = [(parts.initial, [slice(axis, size, dim) for axis in range(dim)])]
    fields += [(parts.heat.initial, [slice(size, None)])] if parts.heat else []
    for field, places in fields:
        for formula, entries in zip(field.parts or (), places, strict=False):
            if isinstance(formula, Formula) and formula.parameters:
                yield Datum(
                    field.name, formula, space.all_points, entries=(entries, space.sharing.numbers)
                )


def _kept(parts: FlowParts, state: Array) -> Array:
    """A velocity with a pressure is projected, which no mode sees. Other fields are overwritten."""
    u, temperature = np.split(state.copy(), [parts.space.size])
    if parts.space.pressure is None:
        u = parts.constraints.extend(parts.constraints.restrict(u))
    if parts.heat:
        temperature[parts.heat.boundaries.held] = 0
    return np.r_[u, temperature]


def _flow_fields(parts: FlowParts) -> Iterator[_Given]:
    space, constraints = parts.space, parts.constraints
    count = len(constraints.fixed) + (len(parts.heat.boundaries.held) if parts.heat else 0)

    def boundary(name: str, component: int) -> dict[str, Any]:
        driven = constraints.driven[name]
        rows = np.searchsorted(constraints.fixed, driven.local * space.dimension + component)
        entries = (np.ones(len(rows)), (rows, np.flatnonzero(driven.kept)))
        return {"boundary": sparse.csr_array(entries, (count, len(driven.points)))}

    for name, driven in constraints.driven.items():
        yield driven.field, driven.points, partial(boundary, name)
    yield from _loads(parts.forcing.pressures, 0)
    if field := parts.forcing.field:
        yield field, space.velocity.all_points, lambda c: {"forcing": partial(_force, parts, c)}


def _heat_fields(parts: FlowParts, heat: Heat, weight: float) -> Iterator[_Given]:
    given, before = heat.boundaries, len(parts.constraints.fixed)

    def boundary(place: slice, _: int) -> dict[str, Any]:
        own = given.means[:, place]
        blocks = [sparse.csr_array((before, own.shape[1])), own]
        return {"boundary": sparse.csr_array(sparse.vstack(blocks, format="csr"))}

    def source(values: Array) -> Array:
        load = heat.mass @ values[heat.space.sharing.numbers]
        return np.r_[np.zeros(parts.space.size), weight * load]

    for name, place in given.temperatures.places().items():
        data = given.temperatures
        yield data.fields[name], data.points[name], partial(boundary, place)
    yield from _loads(given.fluxes, parts.forcing.pressures.shapes.shape[1])
    if heat.source:
        yield heat.source, heat.space.all_points, lambda _: {"forcing": source}


def _loads(data: BoundaryData, first: int) -> Iterator[_Given]:
    for name, place in data.places(first).items():
        yield data.fields[name], data.points[name], partial(lambda at, _: {"loads": at}, place)


def _force(parts: FlowParts, component: int, values: Array) -> Array:
    """The load of a force along one axis, which has these `values` at all the nodes."""
    space = parts.space.velocity
    field = np.zeros(space.points.shape)
    field[:, component] = values[space.sharing.numbers] if len(values) > 1 else values
    load = parts.operators.mass @ field.ravel()
    return np.r_[load, np.zeros(parts.heat.size if parts.heat else 0)]


def _reference_loads(parts: FlowParts, heat: Heat) -> Iterator[Datum]:
    """The force -b T_0, which is the same everywhere."""
    given = heat.coefficients
    for axis, lift in enumerate(given.buoyancy):
        if any(factor.variable for factor in given.weighs(axis)):
            text = f"-({lift.definition})*({given.reference.definition})"
            formula, anywhere = Formula(text, parts.parameters.scope), heat.space.all_points[:1]
            yield Datum("The buoyancy", formula, anywhere, forcing=partial(_force, parts, axis))


def _heat_terms(parts: FlowParts, heat: Heat, weight: float) -> Iterator[Term]:
    size, given = parts.space.size, heat.coefficients

    def on_temperature(above: Sparse, below: Sparse) -> Sparse:
        columns = [sparse.csr_array((size + heat.size, size)), sparse.vstack([above, below])]
        return sparse.csr_array(sparse.hstack(columns, format="csr"))

    if given.diffusivity.variable:
        matrix = on_temperature(sparse.csr_array((size, heat.size)), -weight * heat.laplacian)
        numbers = tuple(heat.outputs.names[: len(heat.outputs.scales)])
        formula = given.diffusivity.formula
        yield Term("diffusivity", formula, heat.diffusivity, matrix, numbers, positive=True)
    for axis, lift, along in zip("xyz", given.buoyancy, np.eye(len(heat.buoyancy)), strict=False):
        if lift.variable:
            push = sparse.csr_array(sparse.kron(heat.mass, along[:, None], format="csr"))
            matrix = on_temperature(push, sparse.csr_array(heat.mass.shape))
            yield Term(f"buoyancy along {axis}", lift.formula, lift.value, matrix)
