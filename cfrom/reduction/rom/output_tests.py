"""The tests of a steady ROM's outputs. Any with the right boundary values would be exact for the
full model, and these are the ones that feel the ROM's error least."""

from itertools import islice

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.full_model import FullModel
from cfrom.model.terms import Linear
from cfrom.reduction.rom.projection import own_output_tests


def adjoint_tests(model: FullModel, state: Array) -> Array:
    """The outputs' tests with which their errors are a small part of that of a nearby `state`."""
    if model.adjoint is None:
        return smooth_tests(model)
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
