"""A flow as a list of terms and outputs, which is all that the reduction sees of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Sparse, embedded
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Definitions
from cfrom.domain.given import given_data
from cfrom.fem.equations.adjoint import adjoint_tests
from cfrom.fem.equations.fields import ScalarField, VelocityField, at_nodes, on_boundaries
from cfrom.fem.equations.outputs import Probes
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.spaces.open_convection import OpenConvection
from cfrom.model.fields import Fields
from cfrom.model.full_model import FullModel, Multiplier
from cfrom.model.inputs import Data, Signal
from cfrom.model.outputs import Output, Probing
from cfrom.model.polynomial import Polynomial
from cfrom.model.shaping import ShapeParameter, Shaping
from cfrom.model.terms import Bilinear, Coefficients, Linear, Load, Subspace, Term

_GAIN_SAMPLES = 1000  # of the training states: plenty for a linear fit
_GAIN_RIDGE = 0.01  # of the fluctuation: a fainter mode than this gets little weight in that fit


def flow_model(parts: FlowParts, changed: Callable[[Definitions], object]) -> FullModel:
    """`changed` gives the flow at other parameters."""
    scalars, flow, parameters = parts.scalars, slice(parts.space.size), parts.data.parameters
    shape = parts.motion.values(parameters) if parts.motion else {}

    def pressure(load: Array, rate: Array) -> Array:
        return parts.projector.solve(load[flow], parts.constraints.on_boundary(rate[flow]))[1]

    return FullModel(
        parts,
        Fields([VelocityField(parts), *(ScalarField(s, parts.viscosity.value) for s in scalars)]),
        [
            *_flow_terms(parts),
            *(term for s in scalars for term in _scalar_terms(parts, s)),
            *(ShapeParameter.of(name, parameters.scope) for name in shape),
        ],
        [*_flow_outputs(parts), *(one for s in scalars for one in _scalar_outputs(parts, s))],
        parameters,
        None
        if parts.space.pressure is None
        else Multiplier(
            "pressure",
            parts.space.pressure.sharing,
            pressure,
            parts.gauge.settle,
            parts.operators.mean_weights,
        ),
        shaping=Shaping(shape, parts.motion.family, changed) if parts.motion and shape else None,
        adjoint=None if any(s.buoyancy.any() for s in scalars) else partial(adjoint_tests, parts),
        probing=Probing(
            parts.space.velocity.points, partial(_split, parts), partial(_further_probes, parts)
        ),
    )


@dataclass(frozen=True, eq=False)
class Backflow(Term):
    """The term -T(g(u), u) of the boundaries that fluid enters freely.

    T is bilinear, but the gains g are no polynomial: they are zero wherever fluid leaves. The
    projection fits g linearly over the training states, which makes the term quadratic.
    """

    convection: OpenConvection

    def evaluate(self, states: Array, coefficients: Coefficients) -> Array:
        loads = np.zeros(states[:, self.rows].shape)
        for u, load in zip(states[:, self.rows], loads, strict=True):
            self.convection.add_backflow(u, u, load)
        return -loads

    def project(self, tests: Array, space: Subspace) -> Polynomial:
        result = Polynomial.zero(len(tests), len(space.vectors))
        vectors = space.vectors[:, self.rows]
        for j, gains in enumerate(self._linear_gains(space)):
            loads = np.array([self.convection.backflow_term(gains, v) for v in vectors])
            result.quadratic[:, j] = -tests @ loads.T
        return result

    def _linear_gains(self, space: Subspace) -> Array:
        """G with g(u) near z @ G. It has no rows if g is zero on the training states."""
        z = space.samples[np.random.default_rng(0).permutation(len(space.samples))[:_GAIN_SAMPLES]]
        z[:, [place for place, _ in space.places.values()]] = 0
        vectors, first = space.vectors[: z.shape[1], self.rows], space.inputs
        gains = np.array([self.convection.gains(row @ vectors) for row in z])
        if not gains.any():
            return gains[:0]
        modal = np.full(z.shape[1] - first, np.linalg.norm(z.std(0)[first:]))
        ridge = np.diag(_GAIN_RIDGE * len(z) ** 0.5 * np.r_[0, np.abs(z[:, 1:first]).max(0), modal])
        return np.linalg.lstsq(np.r_[z, ridge], np.pad(gains, ((0, len(ridge)), (0, 0))))[0]


def _flow_terms(parts: FlowParts) -> Iterator[Term]:
    space, operators, flow = parts.space, parts.operators, slice(parts.space.size)
    convection, pressures = operators.convection, parts.forcing.pressures

    def convected(u: Array, v: Array) -> Array:
        carrier = u[flow]
        return -convection.inside.vector(carrier, carrier if v is u else v[flow])

    yield Linear("diffusion", operators.stiffness, flow, -1, rows=flow, coefficient=parts.viscosity)
    yield Bilinear("convection", convected, rows=flow)
    if convection.gains(np.zeros(space.size)).size:
        yield Backflow("backflow", convection, rows=flow)
    if force := parts.forcing.field:
        placed = [at_nodes(force, space.velocity, space.dimension)]
        data = given_data(lambda t: space.interpolate(force, t), parts.forcing.steady_body, placed)
        yield Load("forcing", operators.mass, data, shared=True, rows=flow)
    if pressures.fields:
        data = given_data(pressures.values, pressures.steady, on_boundaries(pressures))
        yield Load("pressures", pressures.shapes, data, scaled=True, rows=flow)


def _scalar_terms(parts: FlowParts, scalar: ScalarEquation) -> Iterator[Term]:
    flow, own = slice(parts.space.size), parts.entries[scalar.name]
    given, of = scalar.coefficients, scalar.words.of
    yield Linear(
        f"conduction{of}", scalar.laplacian, own, -1, rows=own, coefficient=given.diffusivity
    )
    yield Bilinear(
        f"transport{of}", lambda u, v: -scalar.transport.vector(u[flow], v[own]), rows=own
    )
    for transfer, matrix in zip(given.transfers, scalar.exchanges, strict=True):
        yield Linear(transfer.name, matrix, own, -1, rows=own, coefficient=transfer)
    if source := scalar.source:
        placed = [at_nodes(source, scalar.space, 1)]
        data = given_data(lambda t: scalar.interpolate(source, t), scalar.steady_source, placed)
        yield Load(f"source{of}", scalar.mass, data, shared=True, rows=own)
    yield from (
        replace(load, rows=own) for load in _supplies(scalar, scalar.boundaries.supply_shapes)
    )
    yield from _buoyancy(parts, scalar)


def _supplies(scalar: ScalarEquation, shapes: Sparse) -> list[Load]:
    """The load of a scalar's fluxes and ambient values, if it has any, with these `shapes`."""
    given = scalar.boundaries.supplies
    data = given_data(given.values, given.steady, on_boundaries(given))
    return [Load(f"fluxes{scalar.words.of}", shapes, data)] if given.fields else []


def _buoyancy(parts: FlowParts, scalar: ScalarEquation) -> Iterator[Term]:
    """The force b (T - T_0), as a linear term and a load along each axis that has any."""
    flow, own = slice(parts.space.size), parts.entries[scalar.name]
    reference, axes = scalar.coefficients.reference, np.eye(parts.space.dimension)
    for lift, axis in zip(scalar.coefficients.buoyancy, axes, strict=True):
        if not (lift.variable or lift.value):
            continue
        matrix = sparse.csr_array(sparse.kron(scalar.mass, axis[:, None], format="csr"))
        yield Linear(lift.name, matrix, own, rows=flow, coefficient=lift)
        weight = Formula(
            f"-({lift.definition})*({reference.definition})", parts.data.parameters.scope
        )
        anywhere, one = np.zeros((1, 1)), sparse.eye_array(1, format="csr")
        signals = [Signal("The buoyancy", weight, anywhere, one)] * (
            lift.variable or reference.variable
        )
        data = Data(partial(weight, anywhere), not weight.variables, tuple(signals))
        shapes = sparse.csr_array(matrix.sum(1)[:, None])
        yield Load(f"reference of the {lift.name}", shapes, data, shared=True, rows=flow)


def _flow_outputs(parts: FlowParts) -> Iterator[Output]:
    """The forces and the probes' pressures, and then the probes' velocities."""
    outputs, flow = parts.outputs, slice(parts.space.size)
    forces, probes, names = outputs.forces, outputs.probes, outputs.tested_names
    stress = embedded(forces.viscous, 0, len(names))
    yield Output(
        names,
        (Linear("stress", stress, flow, coefficient=parts.viscosity),),
        lambda: _padded(outputs.tests, flow, parts),
        scales=(forces.scales, {name: point.tolist() for name, point in probes.points.items()}),
    )
    yield _velocities(probes, flow)


def _velocities(probes: Probes, flow: slice) -> Output:
    rows = sorted({*range(len(probes.names))} - {*probes.pressures})
    reading = Linear("probes", probes.matrix[rows][:, flow], flow)
    return Output(tuple(probes.names[i] for i in rows), (reading,))


def _further_probes(parts: FlowParts, points: Mapping[str, Array]) -> Iterator[Output]:
    probes = Probes(parts.space, {name: point.tolist() for name, point in points.items()}, ())
    yield _velocities(probes, slice(parts.space.size))
    for scalar in parts.scalars:
        names = tuple(f"{name}.{scalar.outputs.symbol}" for name in points)
        yield Output(names, (Linear("probes", probes.scalar, parts.entries[scalar.name]),))


def _split(parts: FlowParts, state: Array) -> dict[str, Array]:
    velocity = state[: parts.space.size].reshape(parts.space.velocity.points.shape)
    return {"velocity": velocity} | {name: state[own, None] for name, own in parts.entries.items()}


def _scalar_outputs(parts: FlowParts, scalar: ScalarEquation) -> Iterator[Output]:
    """The Nusselt numbers, and then the scalar at the probes."""
    outputs, own, count = scalar.outputs, parts.entries[scalar.name], len(scalar.outputs.scales)
    rows, given, inverse = outputs.rows, scalar.coefficients, 1 / scalar.diffusivity

    def tests() -> Array:
        """Each test is extended from the wall so that the scalar's rate drops out."""
        on_walls = rows.tests[:count][:, scalar.boundaries.held].toarray()
        found = [scalar.solve_mass(np.zeros(scalar.size), -inverse * wall) for wall in on_walls]
        return _padded(np.reshape(found, (count, scalar.size)), own, parts)

    losses = zip(outputs.losses, given.transfers, strict=True)
    terms = (
        Linear("gradient", rows.direct[:count], own, inverse, coefficient=given.diffusivity),
        *(Linear(h.name, loss[:count], own, inverse, coefficient=h) for loss, h in losses),
        *_supplies(scalar, inverse * rows.supplies[:count]),
    )
    yield Output(tuple(outputs.names[:count]), terms, tests, given.diffusivity, outputs.scales)
    yield Output(tuple(outputs.names[count:]), (Linear("probes", rows.direct[count:], own),))


def _padded(tests: Array, entries: slice, parts: FlowParts) -> Array:
    """Extend the `tests` of one field to a whole state, with zeros."""
    whole = np.zeros((len(tests), len(parts.sharing.numbers)))
    whole[:, entries] = tests
    return whole
