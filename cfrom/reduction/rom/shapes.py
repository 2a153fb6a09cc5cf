"""A ROM over a family of shapes.

The modes are carried to some shapes, and the model is projected on them there. Each array of the
ROM is then interpolated between those shapes, which takes no run of the full model.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.terminal import working
from cfrom.model.equation import reshaped
from cfrom.model.full_model import FullModel
from cfrom.model.shaping import coordinate_of
from cfrom.model.variation import Variation
from cfrom.reduction.inputs.kriging import Kriging
from cfrom.reduction.inputs.sampling import from_unit
from cfrom.reduction.inputs.sensing import MovedData, chosen_by
from cfrom.reduction.inputs.sparse_grid import interpolated
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.model import ReducedModel, ShapeTerms
from cfrom.reduction.rom.projection import own_output_tests, project

# It is given the model on some shape, and a state that is usual there. It gives the outputs' tests.
OutputTests = Callable[[FullModel, Array], Array]

_MOST_SHAPES, _MOST_VALUES = 200, 3e7  # and the most values in all their tensors
_SAMPLES = 32  # training states, at which the interpolation is judged
# What the last terms may change a steady state by: a share of the faintest mode, within these
# shares of the state. All that is then left out is some tenth of that.
_FAINT, _STATES = 0.3, (1e-8, 3e-4)
_RATES, _ROUND_OFF = 1e-4, 1e-8  # in time: of the rates, or else of the terms in them
_OUTPUTS = 1e-4  # of each output
_SAME = 1e-9  # of a parameter, within which two shapes are one


def over_shapes(
    rom: ReducedModel, further: Array | None = None, tests_of: OutputTests | None = None
) -> ReducedModel:
    """The Galerkin `rom` of `project`, for all the shapes of its runs. `further` are its tests."""
    if rom.model.shaping is None:
        return rom
    space, data, usual = rom.space, rom.projected_data(approximated=True), _usual_states(rom)
    for name in sorted(rom.model.inputs.opaque):
        raise InputError(
            f"{name} changes in time as a Python function does, and a ROM with a shape needs a "
            "formula or a table for it."
        )
    places, misses = _axes(rom), [(0.0, False)]
    further = space.modes[:0] if further is None else further

    def arrays(point: Array) -> list[Array]:
        z = usual(point)
        model = _model_at(rom, z)
        moved = space.on(model, carry := model.fields.carrier(space.fields))
        tests = tests_of(model, z @ moved.vectors) if tests_of else own_output_tests(model)
        own = project(model, moved, _beside(moved, carry(further)), True, tests)
        factors = output_factors(rom, model)
        columns, missed, moving = data.on_shape(model, moved, own.tested_terms())
        columns[:, space.inputs :] *= np.tile(rows := np.r_[np.ones(rom.rank), factors], 2)
        misses.append((missed, moving))
        outputs = factors[:, None, None] * own.outputs.symmetric
        polynomials = [own.rates.symmetric, outputs, own.estimate.residual.symmetric]
        direct = [moved.energies, own.readings[1], rows[:, None] * own.inertia(z)]
        return [*polynomials, *direct, columns]

    most = int(np.clip(_MOST_VALUES / rom.rates.quadratic.size, 2 * len(places) + 1, _MOST_SHAPES))
    with working("Projecting on the shapes"):
        *found, columns = interpolated(arrays, places, space.bounds[:, places], _judges(rom), most)
    polynomials = rom.rates, rom.outputs, rom.estimate.residual
    own = [*(p.symmetric for p in polynomials), space.energies, rom.readings[1]]
    for variation, base in zip(found, [*own, rom.inertia(space.bounds[0])], strict=True):
        variation.terms[0] -= base
    moved = MovedData(columns, chosen_by(data.sensed), *map(max, zip(*misses, strict=True)))
    rates, outputs, residual, energies, readings, inertia = found
    return _varied(rom, rates, outputs, residual, ShapeTerms(energies, readings, inertia, moved))


def cut_from(wide: ReducedModel, rom: ReducedModel) -> ReducedModel:
    """The Galerkin `rom` of the first modes of a `wide` one, for all the shapes of that."""
    if (terms := wide.shape_terms) is None:
        return rom
    size, every = slice(len(rom.space.vectors)), slice(None)
    rates, outputs = wide.rates.variation, wide.outputs.variation
    assert rates and outputs
    terms = replace(
        terms, energies=terms.energies[size, size], readings=terms.readings[every, size]
    )
    return _varied(rom, rates[: rom.rank, size, size], outputs[every, size, size], None, terms)


def placed(rom: ReducedModel, z: Array) -> ReducedModel:
    """The ROM with the model, the modes and the outputs' tests of the shape that `z` has."""
    if rom.shape_terms is None:
        return rom
    model = _model_at(rom, z)
    return replace(
        rom, model=model, space=rom.space.on(model), output_tests=own_output_tests(model)
    )


def output_factors(rom: ReducedModel, model: FullModel) -> Array:
    """What takes the outputs of a `model` at other parameters to the divisors that the ROM has."""
    factors = np.ones(len(rom.output_names))
    for ours, theirs in zip(rom.model.outputs, model.outputs, strict=True):
        if ours.divisor and theirs.divisor:
            factors[np.isin(rom.output_names, ours.names)] = (
                theirs.divisor.value / ours.divisor.value
            )
    return factors


def check_shape(rom: ReducedModel, parameters: Parameters) -> None:
    """Refuse `parameters` that give a shape of which the ROM knows nothing."""
    for name in rom.model.shaping.values if rom.model.shaping else ():
        if name in parameters.moving:
            raise InputError(f"A shape is fixed during a run, so {name} can't change in time.")
    for name, trained in rom.fixed_shape.items():
        value = parameters.at(np.zeros(1))[0, [*parameters.definitions].index(name)]
        if abs(value - trained) > _SAME * abs(trained):
            raise InputError(
                f"{name} shapes the mesh, and is {value:g}. All the ROM's runs had {name} = "
                f"{trained:g}, so it knows no other. Train it on a sweep of {name}."
            )


def _varied(
    rom: ReducedModel,
    rates: Variation,
    outputs: Variation,
    residual: Variation | None,
    terms: ShapeTerms,
) -> ReducedModel:
    return replace(
        rom.with_rates(replace(rom.rates, variation=rates)),
        outputs=replace(rom.outputs, variation=outputs),
        estimate=replace(rom.estimate, residual=replace(rom.estimate.residual, variation=residual)),
        shape_terms=terms,
    )


def _axes(rom: ReducedModel) -> list[int]:
    """The places in z of the shape's parameters that differ between the runs."""
    assert rom.model.shaping is not None
    names = (name for name in rom.model.shaping.values if name not in rom.fixed_shape)
    return [rom.space.places[coordinate_of(name)] for name in names]


def _model_at(rom: ReducedModel, z: Array) -> FullModel:
    """The model with the shape of `z`, and with its other swept parameters in their middles."""
    assert rom.model.shaping is not None
    swept, values = rom.coverage.swept, rom.space.coefficients_in(z[None])
    shape = {name: float(values[coordinate_of(name)][0]) for name in rom.model.shaping.values}
    return reshaped(rom.model, from_unit(swept, np.full((1, len(swept)), 0.5))[0] | shape)


def _usual_states(rom: ReducedModel) -> Callable[[Array], Array]:
    """The function that gives a likely z for a shape's coordinates. It is smooth in those."""
    z, places = np.array([path.mean(0) for path in _paths(rom.space)]), _axes(rom)
    spreads = np.ptp(inputs := z[:, : rom.space.inputs], axis=0)
    others = np.setdiff1d(np.flatnonzero(spreads > _SAME), places)
    # The other inputs are held at their means, as far as they do not follow from the shape.
    slopes = np.linalg.lstsq((inputs - inputs.mean(0))[:, places], z - z.mean(0), rcond=1e-6)[0]
    columns = [*places, *others]
    process = Kriging.fitted((z - z.mean(0))[:, columns] / spreads[columns], z, quick=True)

    def usual(point: Array) -> Array:
        plane = (point - z.mean(0)[places]) @ slopes
        found = process(plane[None, columns] / spreads[columns])[0] if columns else z.mean(0)
        found[: rom.space.inputs] = (z.mean(0) + plane)[: rom.space.inputs]
        found[places] = point
        return np.asarray(found)

    return usual


def _paths(space: ReducedSpace) -> list[Array]:
    """The training's coordinates, with zeros for any modes that the space has gained since."""
    return [np.pad(z, ((0, 0), (0, len(space.vectors) - z.shape[1]))) for z in space.paths]


def _beside(space: ReducedSpace, tests: Array) -> Array:
    """The residual's `tests`, without what they have along the modes."""
    fields = space.fields
    return tests - fields.inner(tests / fields.entry_weights, space.modes) @ space.tests


def _judges(rom: ReducedModel) -> list[Callable[[Array], float]]:
    """They judge a change of the rates' tensor, and of the outputs', at the training states."""
    space, z = rom.space, np.concatenate(_paths(rom.space))
    z = z[:: -(-len(z) // _SAMPLES)]

    def values(tensor: Array, z: Array = z) -> Array:
        return np.vecdot(z @ tensor, z).T

    def of_outputs(tensor: Array) -> float:
        return float((np.median(abs(values(tensor)), axis=0) / sizes).max(initial=0))

    # An output that symmetry makes zero is judged by the others.
    sizes = np.abs(rom.outputs(z)).max(0)
    sizes = _OUTPUTS * np.maximum(sizes, 0.1 * sizes.max(initial=1e-300))
    if not space.steady:
        terms = np.linalg.norm(values(np.abs(rom.rates.symmetric), np.abs(z)))
        unit = max(_RATES * np.linalg.norm(rom.rates(z) - rom.rates(z).mean(0)), _ROUND_OFF * terms)
        return [lambda tensor: float(np.linalg.norm(values(tensor)) / unit), of_outputs]
    inverses = np.linalg.pinv(rom.rates.jacobians(z, space.inputs))
    faintest = space.singular_values[: space.rank][-1]
    unit = np.clip(_FAINT * faintest, *rom.magnitude * np.array(_STATES))

    def of_states(tensor: Array) -> float:
        moves = np.vecdot(inverses, values(tensor)[:, None])
        return float(np.median(np.linalg.norm(moves, axis=1)) / unit)

    return [of_states, of_outputs]
