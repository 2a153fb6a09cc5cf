"""Direct solves with a complex matrix."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Complex, Sparse
from cfrom.solvers.base import Layout, no_blocks, superlu
from cfrom.solvers.ordering import elimination_order

_EXACT = 1e-12


def complex_solver(layout: Layout, real: Sparse, imaginary: Sparse) -> Callable[[Complex], Complex]:
    """The solve with real + i imaginary. Each process gives its shares of all that it has."""
    if layout.sharing.group.size > 1:
        return _as_reals(layout, real, imaginary)
    order = elimination_order(real, layout)
    factors = superlu(sparse.csc_array((real + 1j * imaginary)[order][:, order]), "NATURAL")
    back = np.argsort(order)
    return lambda rhs: np.asarray(factors.solve(rhs[order])[back], complex)


def _as_reals(layout: Layout, real: Sparse, imaginary: Sparse) -> Callable[[Complex], Complex]:
    """PETSc is built for reals, so it gets a system of twice the size."""
    from cfrom.solvers.distributed import Distributed

    sharing = layout.sharing.join(layout.sharing)
    solver = Distributed(
        replace(layout, sharing=sharing, velocities=len(sharing.numbers)), False, False
    )
    solver.update(
        sparse.block_array([[real, -imaginary], [imaginary, real]], format="csr"), no_blocks
    )

    def solve(rhs: Complex) -> Complex:
        both = np.r_[rhs.real, rhs.imag]
        first, second = np.split(solver.solve(both, _EXACT * sharing.norm(both)), 2)
        return first + 1j * second

    return solve
