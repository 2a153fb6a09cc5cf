"""The terms of the momentum balance of snapshots on finite volumes.

The tests are the mean flow, and a few snapshots' departures from it. They fade out towards the
boundaries, where schemes differ most.
"""

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.domain.balance import Verdict, judge_balance
from cfrom.fv.data import PRESSURE
from cfrom.fv.fields import hydrostatic
from cfrom.fv.flow import FiniteVolumes, data_of, fields_of
from cfrom.fv.mesh import CellMesh
from cfrom.model.dataset import Run
from cfrom.model.inputs import VISCOSITY

_DEPARTURES = 3
_STEADY = 1e-4  # of the mean: a smaller departure may be a file's round-off
_SWEEPS = 3  # of averaging, which fade a test out over some two cells from the boundary
_WORK, _FEWEST = 4e6, 3  # cells times snapshots that are examined, and the fewest snapshots


def examine_balance(flow: FiniteVolumes, run: Run) -> Verdict:
    """The viscosity that fits a run's last snapshots, which must have their pressure."""
    velocity, model = fields_of(flow)[0], run.model
    mesh, own = velocity.mesh, velocity.entries
    rows = range(len(run))[-max(_FEWEST, int(_WORK / mesh.part.cells.total)) :]
    if len(rows) < 2 or PRESSURE not in run.diagnostics:
        return Verdict(None, [])
    tests, table, weight = _tests(flow, run, rows), [], hydrostatic(data_of(flow))
    for row in rows:
        states, given = run.values[row : row + 1], run.given(slice(row, row + 1))
        terms = [term for term in model.terms if term.rows == own]
        loads = [term.evaluate(states, given)[0] for term in terms]
        plain = terms[0].evaluate(states, given := given | {VISCOSITY: np.zeros(1)})[0]
        carried = terms[0].evaluate(states, given | {PRESSURE: 0 * given[PRESSURE] + weight})[0]
        viscous, driving = (
            (loads[0] - plain) / flow.viscosity,
            [carried, plain - carried, *loads[1:]],
        )
        sizes = np.abs(tests) @ np.transpose([np.abs(driving).sum(0), np.abs(viscous)])
        momentum = velocity.mass.data * states[0, own]
        table.append([*(tests @ load for load in (momentum, sum(driving), viscous)), *sizes.T])
    return judge_balance(mesh.group.sum(np.array(table)), run.times[rows], flow.viscosity, 0.0)


def _tests(flow: FiniteVolumes, run: Run, rows: range) -> Array:
    velocity = fields_of(flow)[0]
    masses, picks = velocity.mass.data, np.linspace(0, len(rows) - 1, _DEPARTURES + 1).round()
    states = run.values[[rows[i] for i in np.unique(picks.astype(int))]][:, velocity.entries]
    mean, tests, fade = states.mean(0), list[Array](), _fade(velocity.mesh)

    def inner(a: Array, b: Array) -> float:
        return float(velocity.mesh.group.sum(a @ (masses * b)))

    for test in (mean.copy(), *(states[1:] - mean)):
        velocity.nodal(test)[:] *= fade[:, None]
        for other in tests:
            test -= inner(other, test) * other
        if (size := inner(test, test) ** 0.5) > _STEADY * inner(mean, mean) ** 0.5:
            tests.append(test / size)
    return np.reshape(tests, (-1, len(mean)))


def _fade(mesh: CellMesh) -> Array:
    """(nodes,): 0 in the cells on a plain boundary, and 1 far from it."""
    faces, cell = mesh.faces, np.arange(mesh.size) < mesh.count
    inner = np.flatnonzero(cell[faces.other] | (faces.other >= mesh.seams.start))
    pairs = sparse.csr_array(
        (np.ones(len(inner)), (faces.owner[inner], faces.other[inner])), (mesh.size,) * 2
    )
    inside = 1.0 * cell
    inside[faces.owner[faces.weights == 0]] = 0
    links = sparse.csr_array(pairs + pairs.T + sparse.eye_array(mesh.size))
    fade, counts = inside, links @ np.ones(mesh.size)
    for _ in range(_SWEEPS):
        fade = inside * (links @ mesh.sharing.add(fade)) / counts
    return np.asarray(fade, float)
