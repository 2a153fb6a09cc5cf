"""The Galerkin ROM."""

import numpy as np

from cfrom.core import limits
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError, whole
from cfrom.reduction.basis import inner_products as rows
from cfrom.reduction.basis.basis import Basis
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.rom import Rom


def galerkin(model: Equation, basis: Basis, rank: int | None = None) -> Rom:
    """The ROM a' = Phi' (f + L u - viscosity K u + N(u, u) - M u0') with u = u0 + Phi a.

    Phi has the first `rank` modes, by default all. The model's forces and its energy are
    projected too, so that they cost nothing that grows with the mesh.
    """
    if not isinstance(basis, Basis) or basis.model.mass.shape != model.mass.shape:
        raise InputError("basis must come from pod, for snapshots on this model's mesh.")
    rank = whole("rank", basis.rank if rank is None else rank)
    limits.check_limit("The rank", rank, limits.RANK)
    vectors, outputs = basis._leading(rank)._vectors, model._outputs()
    tests = np.r_[vectors[basis._inputs :], outputs.tests]
    linear = tests @ (model.linear @ vectors.T)
    if model._steady_forcing:
        linear[:, 0] += tests @ model.forcing(0.0)
    viscous = -tests @ (model.stiffness @ vectors.T)
    viscous[rank:] += outputs.viscous @ vectors.T
    quadratic = np.zeros((len(tests), len(vectors), len(vectors)))
    for j, carrier in enumerate(vectors):
        if carrier.any():
            quadratic[:, j] = tests @ np.array([model.nonlinear(carrier, v) for v in vectors]).T
    terms = Polynomial(*(rows.total(model, part) for part in (linear, viscous, quadratic)))
    return Rom(
        model=model,
        basis=basis,
        method="galerkin",
        settings={},
        _rates=terms[:rank],
        _outputs=terms[rank:],
        _names=outputs.names,
        _masses=rows.inner(model, np.r_[vectors, outputs.tests], vectors),
        _output_tests=outputs.tests,
        _entry=np.eye(rank),
    )
