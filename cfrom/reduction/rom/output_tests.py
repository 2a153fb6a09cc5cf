"""The tests of a steady ROM's outputs. Any with the right boundary values would be exact for the
full model, and these are the ones that feel the ROM's error least."""

from functools import cached_property
from itertools import islice

import numpy as np
from scipy import linalg

from cfrom.core.arrays import Array, Indices
from cfrom.model.equation import reshaped
from cfrom.model.full_model import FullModel
from cfrom.model.shaping import coordinate_of
from cfrom.model.terms import Linear
from cfrom.reduction.inputs.kriging import Kriging
from cfrom.reduction.inputs.sampling import from_unit
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.projection import own_output_tests

_MOST_INPUTS = 3  # that the tests follow. Each costs two adjoint solves on every shape.
_ENDS = 0.5 + np.array([-1, 1]) / 8**0.5  # the shares of a range at which a line fits it best


class OutputTests:
    """Gives a steady ROM's tests on any shape, as layers (1 + places, outputs, n).

    An `adjoint` changes with the other parameters too, and is taken to be linear in the inputs at
    some `places`. The first layer has the tests at the first of each one's two `knots`, and a
    further layer has what they gain up to the second.
    """

    def __init__(self, rom: ReducedModel, adjoint: bool) -> None:
        self._rom, self._adjoint = rom, adjoint and rom.model.adjoint is not None
        model, space, swept = rom.model, rom.space, rom.coverage.swept
        named = model.shaping.values if model.shaping else {}
        causes = {cause for name in named for cause in (name, *model.parameters[name].uses)}
        others = [name for name in swept if name not in causes][: _MOST_INPUTS * self._adjoint]
        self._changes = [p for n in others for p in from_unit({n: swept[n]}, _ENDS[:, None])]
        inputs = [space.inputs_at(reshaped(model, p), np.zeros(1))[0] for p in self._changes]
        low, high = space.bounds[:, : space.inputs]
        moves = np.diff(np.reshape(inputs, (-1, 2, space.inputs)), axis=1)[:, 0]
        moves[:, [space.places[coordinate_of(name)] for name in named]] = 0
        self.places = _independent(moves / (high - low + 1e-6))
        self.knots = np.c_[low + high, 2 * high][self.places] / 2

    def __call__(self, model: FullModel, space: ReducedSpace) -> Array:
        """For the `model` and the `space` of one shape."""
        if not self._adjoint:
            return smooth_tests(model)[None]
        rows, tests, own = [], [], output_factors(self._rom, model)
        for one in [reshaped(model, changes) for changes in self._changes] or [model]:
            z = np.r_[space.inputs_at(one, np.zeros(1))[0], self._amplitudes(one)]
            factors = output_factors(self._rom, one) / own
            tests.append(factors[:, None] * adjoint_tests(one, z @ space.vectors))
            rows.append(np.r_[1, (z[self.places] - self.knots[:, 0]) / np.diff(self.knots)[:, 0]])
        return np.tensordot(np.linalg.pinv(rows, 1e-6), tests, 1)

    def _amplitudes(self, model: FullModel) -> Array:
        """A guess of the steady state, which is smooth in the parameters."""
        cover, given = self._rom.coverage, model.inputs.coefficients
        point = np.r_[
            model.parameters.at(np.zeros(1))[0], [given[n].value for n in cover.coefficients]
        ]
        return self._process(self._places(point[None]))[0]

    def _places(self, points: Array) -> Array:
        cover = self._rom.coverage
        return ((points - cover.points.mean(0)) * cover.weights)[:, cover.axes()]

    @cached_property
    def _process(self) -> Kriging:
        states = np.concatenate(self._rom.space.paths)[:, self._rom.space.inputs :]
        return Kriging.fitted(self._places(self._rom.coverage.points), states, quick=True)


def _independent(moves: Array) -> Indices:
    """The fewest columns that show each of some `moves`."""
    if not len(moves):
        return np.zeros(0, int)
    triangle, order = linalg.qr(moves, mode="r", pivoting=True)
    return np.asarray(order[: int((np.abs(triangle.diagonal()) > 0.01).sum())], int)


def output_factors(rom: ReducedModel, model: FullModel) -> Array:
    """What takes the outputs of a `model` at other parameters to the divisors that the ROM has."""
    factors = np.ones(len(rom.output_names))
    for ours, theirs in zip(rom.model.outputs, model.outputs, strict=True):
        if ours.divisor and theirs.divisor:
            factors[np.isin(rom.output_names, ours.names)] = (
                theirs.divisor.value / ours.divisor.value
            )
    return factors


def adjoint_tests(model: FullModel, state: Array) -> Array:
    """The outputs' tests with which their errors are a small part of that of a nearby `state`."""
    assert model.adjoint is not None
    tests = own_output_tests(model)
    names = [name for output in model.outputs if output.tests for name in output.names]
    gradients = np.zeros(tests.shape)
    for term, picks in islice(model.tested(tests, names), len(model.terms), None):
        if isinstance(term, Linear):
            gradients[:, term.columns] += term.transposed(picks)
    return model.adjoint(state, tests, gradients) if names else tests


def smooth_tests(model: FullModel) -> Array:
    """The outputs' tests, spread as diffusion would spread them.

    These are near the adjoint solutions, so an output's error is of the order of the state's.
    """
    if not len(tests := own_output_tests(model)):
        return tests
    loads = np.zeros(tests.shape)
    for term in (term for term in model.terms if isinstance(term, Linear)):
        loads[:, term.columns] += term.transposed(tests[:, term.rows])
    return tests + model.fields.solve_diffusion(loads)
