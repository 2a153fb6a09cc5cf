"""The projection of a model's terms on a reduced space."""

from functools import reduce

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.full_model import FullModel
from cfrom.model.polynomial import Polynomial
from cfrom.reduction.dynamics.dynamics import Dynamics
from cfrom.reduction.pod.space import ReducedSpace
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.model import ReducedModel


def project(
    model: FullModel,
    space: ReducedSpace,
    further: Array | None = None,
    folded: bool = False,
    output_tests: Array | None = None,
) -> ReducedModel:
    """The Galerkin ROM: each term, tested with the modes and with the outputs' tests.

    The `further` tests give the residual for the error estimate. A `folded` tensor takes half the
    time, and has the right B(a, a) but not B(a, b). `output_tests` replace the model's own.
    """
    if {*model.inputs.varying} != space.units.keys():
        raise InputError("The model has parameters in other coefficients than the basis's model.")
    names = tuple(name for output in model.outputs if output.tests for name in output.names)
    output_tests = own_output_tests(model) if output_tests is None else output_tests
    tests = np.r_[space.tests, output_tests, output_tests[:0] if further is None else further]
    del further  # it is in the tests, and may be large
    fields, rank, last = space.fields, space.rank, space.rank + len(names)
    subspace = space.subspace(folded)
    parts = (term.project(own, subspace) for term, own in model.tested(tests, names, rank))
    shares = reduce(Polynomial.__add__, parts)
    terms = Polynomial(fields.total(shares.linear), fields.total(shares.quadratic))
    return ReducedModel(
        model,
        space,
        Dynamics(terms[:rank]),
        outputs=terms[rank:last],
        output_names=names,
        output_tests=output_tests,
        masses=np.concatenate(
            [
                fields.inner(left, space.vectors)
                for left in (space.vectors, output_tests / fields.entry_weights)
            ]
        ),
        initial_filter=np.eye(rank),
        settings={},
        estimate=bare_estimate(space, terms[last:]),
        omitted=tuple(term.name for term in model.terms if term.sampled),
    )


def own_output_tests(model: FullModel) -> Array:
    """The tests (outputs, n) of all the outputs that have any."""
    found = (output.tests() for output in model.outputs if output.tests)
    return np.concatenate([np.zeros((0, model.fields.size)), *found])
