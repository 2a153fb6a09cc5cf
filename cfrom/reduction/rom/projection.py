"""The projection of a model's terms on a reduced space."""

from dataclasses import replace

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.core.full_model import FullModel, constant_forcing, constant_outputs
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.rom.error_fit import bare_estimate
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.polynomial import Polynomial

_GAIN_SAMPLES = 1000  # of the training states: plenty for a linear fit
_GAIN_RIDGE = 0.01  # of the fluctuation: a fainter mode than this gets little weight in that fit


def project(
    model: FullModel,
    space: ReducedSpace,
    further: Array | None = None,
    folded: bool = False,
    output_tests: Array | None = None,
) -> ReducedModel:
    """Each term of the model, tested with the modes, the outputs' tests and the `further` ones.

    A `folded` tensor takes half the time. It has the right B(a, a), but not B(a, b). The
    `output_tests` take the place of the model's own.
    """
    vectors, rank, outputs = space.vectors, space.rank, model.outputs
    outputs = outputs if output_tests is None else replace(outputs, tests=output_tests)
    tests = np.r_[space.modes, outputs.tests, vectors[:0] if further is None else further]
    last = rank + len(outputs.names)
    linear = tests @ (model.linear @ vectors.T)
    linear[:, 0] += tests @ constant_forcing(model)
    linear[rank:last] += outputs.direct @ vectors.T
    linear[rank:last, 0] += constant_outputs(model, outputs.names)
    viscous = -tests @ (model.stiffness @ vectors.T)
    viscous[rank:last] += outputs.viscous @ vectors.T
    quadratic = (_folded_tensor if folded else _tensor)(model, tests, vectors)
    for j, gains in enumerate(_linear_gains(model, space)):
        quadratic[:, j] += tests @ np.array([model.gated(gains, v) for v in vectors]).T
    if {term.name for term in model.dependence.terms} != space.scales.keys() - {VISCOSITY}:
        raise InputError("The model has parameters in other coefficients than the basis's model.")
    for term in model.dependence.terms:
        part, divided = tests @ (term.matrix @ vectors.T), np.isin(outputs.names, term.divides)
        part[rank:last][divided] += outputs.direct[divided] @ vectors.T / term.value
        linear -= term.value * part
        quadratic[:, space.term_place(term.name)] += space.scales[term.name] * part
    if VISCOSITY in space.scales:
        quadratic[:, space.term_place(VISCOSITY)] += space.scales[VISCOSITY] * viscous
        viscous = np.zeros(viscous.shape)
    terms = Polynomial(
        *(inner_products.total(model, part) for part in (linear, viscous, quadratic))
    )
    return ReducedModel(
        model,
        space,
        rates=terms[:rank],
        outputs=terms[rank:last],
        output_names=outputs.names,
        output_tests=outputs.tests,
        masses=inner_products.inner(model, np.r_[vectors, outputs.tests], vectors),
        initial_filter=np.eye(rank),
        settings={},
        estimate=bare_estimate(space, terms[last:]),
    )


def _tensor(model: FullModel, tests: Array, vectors: Array) -> Array:
    tensor = np.zeros((len(tests), len(vectors), len(vectors)))
    for j, carrier in enumerate(vectors):
        if carrier.any():
            tensor[:, j] = tests @ np.array([model.nonlinear(carrier, v) for v in vectors]).T
    return tensor


def _folded_tensor(model: FullModel, tests: Array, vectors: Array) -> Array:
    """N(u, v) + N(v, u) is N(u + v, u + v) - N(u, u) - N(v, v), and goes above the diagonal."""
    tensor = np.zeros((len(tests), len(vectors), len(vectors)))
    own = tests @ np.array([model.nonlinear(u, u) for u in vectors]).T
    for j, u in enumerate(vectors):
        sums = tests @ np.array([model.nonlinear(w, w) for w in u + vectors[j:]]).T
        tensor[:, j, j:] = sums - own[:, j, None] - own[:, j:]
        tensor[:, j, j] = own[:, j]
    return tensor


def _linear_gains(model: FullModel, space: ReducedSpace) -> Array:
    """G with g(u) near z @ G on the training states, which makes T(g(u), u) quadratic in z.

    It has a row for each of the leading coordinates, or none if g is zero on those states.
    """
    if not model.gains(space.vectors[0]).size:
        return np.zeros((0, 0))
    paths = [run.path for run in space.runs if run.path is not None]
    z = np.concatenate(paths) if paths else space.bounds
    z = z[np.random.default_rng(0).permutation(len(z))[:_GAIN_SAMPLES]]
    gains = np.array([model.gains(row @ space.vectors[: len(row)]) for row in z])
    if not gains.any():
        return np.zeros((0, 0))
    spread, first = z.std(0), space.inputs
    scales = np.r_[
        0, np.abs(z[:, 1:first]).max(0), np.full(z.shape[1] - first, np.linalg.norm(spread[first:]))
    ]
    ridge = np.diag(_GAIN_RIDGE * len(z) ** 0.5 * scales)
    return np.linalg.lstsq(np.r_[z, ridge], np.r_[gains, np.zeros((len(ridge), gains.shape[1]))])[0]
