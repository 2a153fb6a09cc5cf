"""The energy, the forces and the probes of states that another solver computed.

A force is the momentum balance, tested with a field that moves with its boundary. The flow's own
test needs no time derivative, and it drops from 1 to near 0 within the first cell, where imported
states are least sure. A smoother one gives a tenth of that error. It needs the states' motion, and
so it is used as far as the snapshots show that motion.
"""

from collections.abc import Collection, Iterator

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.domain.scales import PARTS, force_scale
from cfrom.fem.equations.parts import FlowParts
from cfrom.fem.equations.scalars.equation import ScalarEquation

_ROUNDS, _SWEEPS = 5, 4  # of averaging, which spread a test over some four cells. More gain little.
_RESOLVED = 0.3  # of the inertia: if the balance is further off, the snapshots do not show it
_UNSURE = 0.1  # of a force: if its two tests differ by more, the smooth one may be as far off
_SLIGHT = 0.1  # of the largest force: the gap of a smaller one is measured against that much


class Histories:
    """The series of imported states. Probes read any `pressures`, and `known` forces stay 0."""

    def __init__(self, parts: FlowParts, pressures: bool, known: Collection[str]) -> None:
        outputs, size = parts.outputs, parts.space.size
        self._parts, self._names, self._rows = parts, outputs.names, list[Array]()
        self._scalar_rows = {scalar.name: list[Array]() for scalar in parts.scalars}
        forces, probes = len(outputs.forces.names), outputs.probes
        self._tests, self._spreads = np.zeros((len(self._names) - 1, size)), np.zeros((0, size))
        on_u = [sparse.csr_array((forces, size)), probes.matrix[:, :size]]
        if set(outputs.forces.names) - set(known):
            self._tests[:forces] = tests = outputs.tests[:forces]
            self._spreads = np.array([_spread(parts, test) for test in tests])
            on_u[0] = outputs.forces.viscous
        self._on_u, self._on_p = sparse.vstack(on_u, format="csr"), probes.matrix[:, size:]
        for i in () if pressures else probes.pressures:
            weights, zero = self._on_p[[i]].toarray()[0], np.zeros(size)
            self._tests[forces + i] = parts.projector.solve(zero, zero, weights)[0]
        unsteady = () if parts.constraints.steady else self._tests
        self._inertias = np.array([_inertia(parts, test) for test in unsteady]).reshape(-1, size)

    def add(self, u: Array, p: Array | None, load: Array, time: float, gap: float) -> None:
        """`load` is f + N(u, u) - viscosity K u, and `gap` the signed time to another snapshot."""
        constraints, operators = self._parts.constraints, self._parts.operators
        momentum, tested = operators.momentum(u), self._tests @ load
        if self._inertias.size and gap:
            tested -= self._inertias @ constraints.rate(time, 1e-3 * gap)
        direct = np.asarray(self._on_u @ u)
        direct[: len(self._parts.outputs.forces.names)] *= self._parts.viscosity.at(time)
        values = np.r_[u @ momentum / 2, tested + direct]
        if p is not None:
            values[len(values) - self._on_p.shape[0] :] += self._on_p @ p
        row = np.r_[values, self._spreads @ load, self._spreads @ momentum]
        self._rows.append(self._parts.space.group.sum(row))

    def add_scalar(
        self, scalar: ScalarEquation, u: Array, values: Array, time: float, gap: float
    ) -> None:
        """Record a scalar's Nusselt numbers and its values at the probes."""
        self._scalar_rows[scalar.name].append(scalar.instant(u, values, time, 1e-3 * gap))

    def series(self, times: Array) -> dict[str, Array]:
        values, gaps = self._values(times)
        columns = (
            *(values + gaps),
            *(c for rows in self._scalar_rows.values() for c in np.transpose(rows)),
        )
        return {"time": times, **dict(zip(self._parts.names, columns, strict=True))}

    def doubts(self, times: Array, known: Collection[str]) -> Iterator[str]:
        """A warning for each force that is not `known`, and on which the two tests disagree."""
        (values, gaps), dim = self._values(times), self._parts.space.dimension
        sizes = {}
        for name, force in self._parts.outputs.forces.scales.items():
            rows = [self._names.index(f"{name}.{part}") for part in PARTS[:dim]]
            norms = [np.linalg.norm(table[rows]) for table in (gaps, values + gaps)]
            sizes[name] = np.array(norms) / force_scale(force, dim)
        for name, (gap, size) in sizes.items():
            size = max(size, _SLIGHT * max(other for _, other in sizes.values()))
            if gap > _UNSURE * size and f"{name}.drag" not in known:
                yield (
                    f"The force on '{name}' is unsure: two ways to take it from the velocity "
                    f"differ by {gap / size:.0%}. The snapshots do not resolve the flow there."
                )

    def _values(self, times: Array) -> tuple[Array, Array]:
        """A row for each name, by the flow's own tests, and what the smooth ones add to it."""
        values, rest = np.split(np.transpose(self._rows), [len(self._names)])
        gaps = np.zeros_like(values)
        for i, (load, momentum) in enumerate(zip(*np.split(rest, 2), strict=True), 1):
            gaps[i] = _imbalance(times, load, momentum)
        return values, gaps


def _inertia(parts: FlowParts, test: Array) -> Array:
    """The weights that give (test, u') from the boundary values of u' alone."""
    if not parts.space.group.max(np.abs(test).max()):
        return test
    load = parts.operators.momentum(test)
    return load - parts.operators.gradient @ parts.projector.solve(load, 0 * test)[1]


def _spread(parts: FlowParts, test: Array) -> Array:
    """What makes a test smooth. It has no boundary values and no divergence."""
    space, free, spread = parts.space.velocity, parts.constraints, np.zeros(len(test))
    held = test - free.extend(free.restrict(test))
    for _ in range(_ROUNDS):
        smooth = test + spread
        for _ in range(_SWEEPS):
            smooth = space.averaged(smooth.reshape(space.points.shape)).ravel()
            smooth = free.extend(free.restrict(smooth)) + held
        spread = parts.projector.nearest(smooth - test, 0 * test, 0.02)
    return spread


def _imbalance(times: Array, load: Array, momentum: Array) -> Array | float:
    """The load less the momentum's rate: its mean and its swing, each if it is clearly there."""
    from scipy.interpolate import CubicSpline

    if len(times) < 4:
        return 0.0
    inertia = CubicSpline(times, momentum)(times, 1)
    gaps, doubt = load - inertia, np.std(inertia - np.gradient(momentum, times, edge_order=2))
    if doubt < gaps.std() < _RESOLVED * inertia.std():
        return gaps
    return float(gaps.mean()) if abs(gaps.mean()) > 3 * gaps.std() / len(times) ** 0.5 else 0.0
