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
from cfrom.model.variation import NewtonBasis, Variation
from cfrom.reduction.inputs.sampling import from_unit
from cfrom.reduction.inputs.sensing import MovedData, chosen_by
from cfrom.reduction.inputs.sparse_grid import interpolated
from cfrom.reduction.rom.model import ReducedModel, ShapeTerms
from cfrom.reduction.rom.output_tests import OutputTests, output_factors
from cfrom.reduction.rom.projection import own_output_tests, project

_MOST_SHAPES, _MOST_VALUES = 200, 3e7  # and the most values in all their tensors
_SAMPLES = 32  # training states, at which the interpolation is judged
# What the last terms may change a steady state by: a share of the faintest mode, within these
# shares of the state. All that is then left out is some tenth of that.
_FAINT, _STATES = 0.3, (1e-8, 3e-4)
_RATES, _ROUND_OFF = 1e-4, 1e-8  # in time: of the rates, or else of the terms in them
_OUTPUTS = 1e-4  # of each output
_SAME = 1e-9  # of a parameter, within which two shapes are one


def over_shapes(
    rom: ReducedModel, further: Array | None = None, tests: OutputTests | None = None
) -> ReducedModel:
    """The Galerkin `rom` of `project`, for all the shapes of its runs.

    It may have `further` tests for its residual, or else other `tests` for its outputs.
    """
    if rom.model.shaping is None:
        return rom
    for name in sorted(rom.model.inputs.opaque):
        raise InputError(
            f"{name} changes in time as a Python function does, and a ROM with a shape needs a "
            "formula or a table for it."
        )
    space, places = rom.space, _axes(rom)
    on_shape = _Projection(rom, space.modes[:0] if further is None else further, tests)
    most = int(np.clip(_MOST_VALUES / rom.rates.quadratic.size, 2 * len(places) + 1, _MOST_SHAPES))
    with working("Projecting on the shapes"):
        found = interpolated(on_shape, places, space.bounds[:, places], _judges(rom), most)
    rates, outputs, residual, energies, readings, inertia, columns = found
    outputs, columns = (_along(own, tests) for own in (outputs, columns))
    for variation, base in (
        (rates, rom.rates.symmetric),
        (outputs, rom.outputs.symmetric),
        (residual, rom.estimate.residual.symmetric),
        (energies, space.energies),
        (readings, rom.readings[1]),
        (inertia, rom.inertia(space.bounds[0])),
    ):
        variation.terms[0] -= base
    moved = MovedData(columns, chosen_by(on_shape.data.sensed), on_shape.missed, on_shape.moving)
    return _varied(rom, rates, outputs, residual, ShapeTerms(energies, readings, inertia, moved))


class _Projection:
    """Gives the ROM's arrays on the shape with some coordinates.

    The outputs and the data's columns come in layers: the plain one, and then its slope along each
    of the `tests`' inputs. `missed` and `moving` are those of `MovedData`, for the shapes so far.
    """

    def __init__(self, rom: ReducedModel, further: Array, tests: OutputTests | None) -> None:
        self._rom, self._further, self._tests = rom, further, tests
        self._slopes = len(tests.places) if tests else 0
        stand_ins = np.tile(rom.output_tests, (self._slopes, 1))
        self.data = replace(rom, residual_tests=stand_ins).projected_data(approximated=True)
        self.missed, self.moving = 0.0, False

    def __call__(self, point: Array) -> list[Array]:
        rom, z = self._rom, self._rom.space.bounds[0].copy()
        z[_axes(rom)], count, size = point, len(rom.output_names), len(rom.space.vectors)
        model = _model_at(rom, z)
        space = rom.space.on(model, carry := model.fields.carry_from(rom.space.fields))
        layers = self._tests(model, space) if self._tests else own_output_tests(model)[None]
        slopes, further = layers[1:].reshape(-1, layers.shape[2]), carry(self._further)
        further -= (
            space.fields.inner(further / space.fields.entry_weights, space.modes) @ space.tests
        )
        own = project(model, space, np.r_[slopes, further], True, layers[0])
        factors, tensors = output_factors(rom, model), own.estimate.residual.symmetric
        outputs = np.r_[own.outputs.symmetric, tensors[: len(slopes)]]
        return [
            own.rates.symmetric,
            outputs.reshape(len(layers), count, size, size) * factors[:, None, None],
            tensors[len(slopes) :],
            space.energies,
            own.readings[1],
            np.r_[np.ones(rom.rank), factors][:, None] * own.inertia(z),
            self._columns(replace(own, residual_tests=slopes), factors),
        ]

    def _columns(self, own: ReducedModel, factors: Array) -> Array:
        columns, missed, moving = self.data.on_shape(own.model, own.space, own.tested_terms())
        self.missed, self.moving = max(self.missed, missed), self.moving or moving
        first, rank, rows, layers = own.space.inputs, own.rank, len(columns), 1 + self._slopes
        loads = columns[:, first:].reshape(rows, 2, -1)  # the plain ones, and those of a gain
        found = np.zeros((layers, rows, 2, rank + len(factors)))
        found[0, :, :, :rank] = loads[:, :, :rank]
        on_outputs = loads[:, :, rank:].reshape(rows, 2, layers, len(factors)) * factors
        found[..., rank:] = np.moveaxis(on_outputs, 2, 0)
        inputs = np.eye(layers, 1)[..., None] * columns[:, :first]
        return np.concatenate([inputs, found.reshape(layers, rows, -1)], axis=2)


def _along(layered: Variation, tests: OutputTests | None) -> Variation:
    """A variation in layers, as one that is linear along the inputs of the `tests` too."""
    basis, (count, layers, *shape) = layered.basis, layered.terms.shape
    if tests:
        knots = np.pad(tests.knots, ((0, 0), (0, basis.knots.shape[1] - 2)))
        orders = np.c_[np.tile(basis.orders, (layers, 1)), np.eye(layers)[:, 1:].repeat(count, 0)]
        basis = NewtonBasis(np.r_[basis.places, tests.places], np.r_[basis.knots, knots], orders)
    return Variation(basis, layered.terms.swapaxes(0, 1).reshape(count * layers, *shape))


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


def _judges(rom: ReducedModel) -> list[Callable[[Array], float]]:
    """They judge a change of the rates' tensor, and of the outputs', at the training states."""
    space, z = rom.space, np.concatenate(rom.space.paths)
    # A teacher's space has gained modes since those were found.
    z = np.pad(z[:: -(-len(z) // _SAMPLES)], ((0, 0), (0, len(space.vectors) - z.shape[1])))

    def values(tensor: Array, z: Array = z) -> Array:
        return np.vecdot(z @ tensor, z).T

    def of_outputs(layers: Array) -> float:
        return float(
            max((np.median(abs(values(t)), axis=0) / sizes).max(initial=0) for t in layers)
        )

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
