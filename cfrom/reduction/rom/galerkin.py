"""The Galerkin projection."""

import numpy as np

from cfrom.core import limits
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError, whole
from cfrom.core.full_model import FullModel, full_model
from cfrom.reduction.basis import inner_products
from cfrom.reduction.basis.basis import Basis, reduced_space
from cfrom.reduction.basis.space import ReducedSpace
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom, as_rom


def galerkin(model: Equation, basis: Basis, rank: int | None = None) -> Rom:
    """The Galerkin ROM $a' = Φ^T (f + L u - ν K u + N(u, u) - M u_0')$, where $u = u_0 + Φ a$.

    The model's forces and its energy are projected too, so that they cost nothing that grows with
    the mesh.

    Args:
        model: The full model.
        basis: A basis from `pod`, on the same mesh.
        rank: How many of its modes make up Φ. By default all do.
    """
    if not isinstance(basis, Basis) or basis.model.mass.shape != model.mass.shape:
        raise InputError("basis must come from pod, for snapshots on this model's mesh.")
    rank = whole("rank", basis.rank if rank is None else rank)
    limits.check_limit("The rank", rank, limits.RANK)
    space = reduced_space(basis).truncated(rank)
    return as_rom(model, basis, "galerkin", project(full_model(model), space))


def project(model: FullModel, space: ReducedSpace) -> ReducedModel:
    """Each term of the model, tested with the modes and with the outputs' tests."""
    vectors, rank, outputs = space.vectors, space.rank, model.outputs
    tests = np.r_[space.modes, outputs.tests]
    linear = tests @ (model.linear @ vectors.T)
    if model.steady_forcing:
        linear[:, 0] += tests @ model.forcing(0.0)
    viscous = -tests @ (model.stiffness @ vectors.T)
    viscous[rank:] += outputs.viscous @ vectors.T
    quadratic = np.zeros((len(tests), len(vectors), len(vectors)))
    for j, carrier in enumerate(vectors):
        if carrier.any():
            quadratic[:, j] = tests @ np.array([model.nonlinear(carrier, v) for v in vectors]).T
    terms = Polynomial(
        *(inner_products.total(model, part) for part in (linear, viscous, quadratic))
    )
    return ReducedModel(
        model,
        space,
        rates=terms[:rank],
        outputs=terms[rank:],
        output_names=outputs.names,
        output_tests=outputs.tests,
        masses=inner_products.inner(model, np.r_[vectors, outputs.tests], vectors),
        initial_filter=np.eye(rank),
        settings={},
    )
