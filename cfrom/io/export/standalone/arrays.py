"""The numbers of an exported ROM, as named arrays. The C file and the page both run on them.

Such a ROM computes its coordinates z, and then some *rows*. Those are its outputs, and then, if it
is `weighted`, the weights of its fields' vectors that z lacks.
"""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.model.polynomial import Polynomial
from cfrom.model.variation import NewtonBasis, Variation
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.inputs.projection import ProjectedData
from cfrom.reduction.inputs.response import Response
from cfrom.reduction.inputs.surface import ResponseSurface
from cfrom.reduction.rom.cautions import omissions
from cfrom.reduction.rom.inputs import combined
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.regression import stacked
from cfrom.reduction.rom.series import series_names

_NO_SHAPE = NewtonBasis(np.zeros(0), np.zeros((0, 0)), np.zeros((1, 0)))


class Combination(NamedTuple):
    """The state or a diagnostic field, as a sum of `vectors`.

    Their weights have some `places` among z and the rows, joined. They are multiplied by the gain,
    which is the size of z at the space's carrier over that in training, to some `power`. The
    `samples` are the weights in training.
    """

    places: Indices
    power: float
    vectors: Array
    samples: Array


def rom_arrays(rom: ReducedModel, data: ProjectedData, weighted: bool) -> dict[str, Array]:
    """All the arrays that give a ROM's rows from its parameters."""
    surface, basis = rom.surface, shape_basis(rom)
    own = (
        _response_arrays(rom, surface, data, weighted)
        if surface
        else _equation_arrays(rom, data, weighted)
    )
    return own | _basis_arrays(basis) | _start_arrays(rom, data.coverage)


def combinations(rom: ReducedModel, vectors: Array) -> dict[str | None, Combination]:
    """That of the state with these `vectors`, under None, and that of each diagnostic field."""
    space, size = rom.space, len(rom.space.vectors)
    z, first = np.concatenate(space.paths or [space.bounds]), size + len(series_names(rom))
    found: dict[str | None, Combination] = {None: Combination(np.arange(size), 0.0, vectors, z)}
    if rom.surface:  # z has only its 1 there, and the rows lack it
        constant = z[0, : space.inputs] @ vectors[: space.inputs]
        given = np.r_[[constant], vectors[space.inputs :]], np.c_[z[:, 0], z[:, space.inputs :]]
        found[None] = Combination(np.r_[0, first : (first := first + rom.rank)], 0.0, *given)
    for name in rom.diagnostic_names:
        modes, power = space.diagnostics[name], rom.model.diagnostics[name].degree - 2
        count = len(modes.vectors) - bool(rom.surface)
        places = np.r_[[0] * bool(rom.surface), first : (first := first + count)].astype(int)
        found[name] = Combination(places, power * (not rom.surface), modes.vectors, modes.path)
    return found


def carrier_of(rom: ReducedModel) -> tuple[int, float]:
    """The place in z that gives the gain, and its value in training."""
    if rom.surface or not rom.diagnostic_names:
        return 0, 1.0
    return rom.space.carrier, float(rom.space.paths[0][0, rom.space.carrier])


def sensed_data(rom: ReducedModel) -> ProjectedData:
    """The data with no need of the mesh, even where `predict` has one."""
    model, data = rom.model, rom.data
    for name in sorted(model.inputs.opaque):
        raise InputError(
            f"{name} changes in time as a Python function or a recording does, "
            "and an exported ROM needs a formula or a table for it."
        )
    if data.meshed:
        data = (rom.wide.rom if rom.wide else rom).projected_data(approximated=True)
    for sentence in (*data.approximations, *(f"Warning: {text}" for text in omissions(rom))):
        note(sentence)
    return data


def _equation_arrays(rom: ReducedModel, data: ProjectedData, weighted: bool) -> dict[str, Array]:
    """The columns that the readings give are the inputs, and the loads on all the rows.

    An array that may vary with the shape has its terms in turn.
    """
    count, rank, shaped = rom.space.inputs, rom.rank, rom.shape_terms
    regressions = [*rom.fitted_outputs.values(), *(rom.diagnostics.values() if weighted else ())]
    fitted, basis = stacked(regressions, rom.space), shape_basis(rom)
    tested, modes = len(rom.output_names), rom.wide.rom.rank if rom.wide else rank
    read = _terms(basis, rom.readings[1], shaped.readings if shaped else None)
    unloaded = read.shape[1] + len(fitted.rates)

    def rows(on_modes: Array, on_outputs: Array) -> Array:
        """A row for each rate and each output, of which the energy and the probes have no load."""
        return np.concatenate([on_modes, np.pad(on_outputs, ((0, 0), (1, unloaded), (0, 0)))], 1)

    tables = data.moved.columns.terms if data.moved else [np.r_[[data.constant], data.weights]]
    columns = np.array([combined(rom, table).T for table in tables])
    loads = rows(columns[:, count:][:, :rank], columns[:, count + modes :][:, :tested])
    known = _packed(basis, rom.energy_and_outputs)
    others = np.zeros((len(read), unloaded, known.shape[2]))
    others[:, : read.shape[1], : read.shape[2]] = read
    others[0, read.shape[1] :] = fitted.polynomial.packed
    divisors = np.eye(1, count).repeat(known.shape[1] + unloaded, axis=0)
    divisors[1 : 1 + tested], damping = rom.divisors, rom.dynamics.damping
    arrays = {
        "POSITIVE": np.isin(np.arange(len(data.weights)), data.positive) * 1.0,
        "FORMS": np.array([c.forms / [[[1]], [[c.limit**-2]]] for c in data.checks]),
        "COLUMNS": np.concatenate([columns[:, :count], loads], 1),
        "RATES": _packed(basis, rom.rates),
        "OUTPUTS": np.concatenate([known, others], 1),
        "DIVISORS": divisors,
    }
    if rom.space.steady:
        return arrays
    inertia = rows(
        *np.split(
            _terms(basis, rom.masses[count:, :count], shaped.inertia if shaped else None), [rank], 1
        )
    )
    inertia[0, inertia.shape[1] - len(fitted.rates) :] = -fitted.rates
    packed = damping.packed if damping else np.zeros(2 + 3 * rank)
    return arrays | {"INERTIA": inertia, "DAMPING": packed}


def shape_basis(rom: ReducedModel) -> NewtonBasis:
    """That of the outputs, whose first polynomials are those of the other arrays."""
    return _basis_of(rom.outputs)


def lone_polynomial(polynomial: Polynomial) -> dict[str, Array]:
    """Its weights, with the polynomials of its own shape."""
    basis = _basis_of(polynomial)
    return {"weights": _packed(basis, polynomial), **_basis_arrays(basis)}


def _basis_of(polynomial: Polynomial) -> NewtonBasis:
    return polynomial.variation.basis if polynomial.variation else _NO_SHAPE


def _basis_arrays(basis: NewtonBasis) -> dict[str, Array]:
    return {f"SHAPE_{f.name.upper()}": getattr(basis, f.name) for f in fields(basis)}


def _terms(basis: NewtonBasis, base: Array, variation: Variation | None) -> Array:
    """The terms of an array and of what its shape adds to it."""
    count = len(basis.orders)
    terms = variation.padded(count) if variation else np.zeros((count, *base.shape))
    terms[0] += base
    return terms


def _packed(basis: NewtonBasis, polynomial: Polynomial) -> Array:
    terms = _terms(basis, polynomial.symmetric, polynomial.variation)
    return np.array([Polynomial(0 * term[:, 0], term).packed for term in terms])


def _response_arrays(
    rom: ReducedModel, surface: ResponseSurface, data: ProjectedData, weighted: bool
) -> dict[str, Array]:
    """What `_equation_arrays` gives, where it is of any use, and the surface of the outputs."""
    parts = [surface.outputs, *([surface.state, *surface.diagnostics.values()] if weighted else ())]
    rows = Response.joined(parts, surface.outputs)
    count, size, chart = len(rows.weights), len(rom.space.vectors), surface.chart
    columns = np.zeros((size + count, 1 + len(data.weights)))
    columns[: rom.space.inputs, 0] = rom.space.paths[0][0, : rom.space.inputs]
    return {
        "POSITIVE": np.zeros(len(data.weights)),
        "FORMS": np.zeros(0),
        "COLUMNS": columns,
        "OUTPUTS": Polynomial.zero(count, size).packed,
        "DIVISORS": np.eye(1, rom.space.inputs).repeat(count, axis=0),
        "PLACES": surface.places,
        **{f.name.upper(): getattr(part, f.name) for part in (chart, rows) for f in fields(part)},
    }


def _start_arrays(rom: ReducedModel, cover: Coverage) -> dict[str, Array]:
    arrays = {"POINTS": cover.points, "POINT_WEIGHTS": cover.weights, "LIMITS": cover.limits}
    if rom.surface:
        return arrays
    if rom.space.steady:
        return {**arrays, "KNOWN": np.concatenate(rom.space.paths)}
    starts, entry = rom.starts, rom.initial_filter
    arrays["SHIFTS"] = entry @ starts.shifts
    return {**arrays, "INITIALS": starts.initials @ entry.T, "SLOPES": entry @ starts.slopes}
