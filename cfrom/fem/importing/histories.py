"""The energy, the forces and the probes of states that another solver computed."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.fem.equations.parts import FlowParts


class Histories:
    """The values of `names` for a state. Forces and pressures follow from its momentum balance.

    Neither costs a solve for each state, since their tests are extended so that the rest of the
    pressure drops out. With `pressures` given, the probes read those. The `known` are left at zero.
    """

    def __init__(
        self, parts: FlowParts, viscosity: float, pressures: bool, known: Collection[str]
    ) -> None:
        outputs, size = parts.outputs, parts.space.size
        self._parts, self._viscosity, self.names = parts, viscosity, outputs.names
        forces, probes = len(outputs.forces.names), outputs.probes
        self._tests = np.zeros((len(self.names) - 1, size))
        on_u = [sparse.csr_array((forces, size)), probes.matrix[:, :size]]
        if set(outputs.forces.names) - set(known):
            self._tests[:forces] = outputs.functionals.tests
            on_u[0] = viscosity * sparse.csr_array(outputs.functionals.viscous)
        self._on_u, self._on_p = sparse.vstack(on_u, format="csr"), probes.matrix[:, size:]
        for i, name in enumerate(probes.names):
            if name.endswith(".p") and not pressures:
                weights, zero = self._on_p[[i]].toarray()[0], np.zeros(size)
                self._tests[forces + i] = parts.projector.solve(zero, zero, weights)[0]

    def __call__(self, u: Array, p: Array | None, load: Array, time: float, gap: float) -> Array:
        """`load` is f + N(u, u) - viscosity K u, and `gap` the signed time to another snapshot."""
        constraints, operators = self._parts.constraints, self._parts.operators
        if not constraints.steady and gap:
            load = load - operators.momentum(constraints.rate(time, 1e-3 * gap))
        values = np.r_[u @ operators.momentum(u) / 2, self._tests @ load + self._on_u @ u]
        if p is not None:
            values[len(values) - self._on_p.shape[0] :] += self._on_p @ p
        return self._parts.space.group.sum(values)
