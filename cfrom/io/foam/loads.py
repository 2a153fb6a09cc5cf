"""The forces on a case's patches, summed over their faces as OpenFOAM's own are."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array, Indices, Sparse
from cfrom.domain.scales import PARTS, Force, coefficients, force_scale, wind_axes
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.coefficients import RecordedCoefficients, force_entries, record

_AGREEING = 0.1  # of a force: a record that is further from the fields belongs to another run


class PatchLoad(NamedTuple):
    """Over the density, in the model's axes. In 2D the `moment` about the origin is along z."""

    force: Array
    moment: Array


class WallLoads:
    """The loads on the patches with these `names`. In 2D they are for a unit of depth."""

    def __init__(self, case: FoamCase, names: Collection[str]) -> None:
        self._case, patches = case, case.mesh.patches
        self._held = [name for name, p in patches.items() if p.kind not in ("empty", "cyclic")]
        outer = np.concatenate([np.zeros(0, int), *(patches[name].faces for name in self._held)])
        held = (name for name in names if name in self._held)
        self._gradients = {name: _gradients(case, patches[name].faces, outer) for name in held}
        self.names = list(self._gradients)

    def __call__(self, time: str, viscosity: float) -> dict[str, PatchLoad]:
        if not self.names:
            return {}
        case, cells, found = self._case, self._case.mesh.cells, {}
        velocity, pressure = case.field(time, "U"), case.field(time, "p")
        values = np.concatenate([velocity.inside(), *map(velocity.on, self._held)])
        for name, gradients in self._gradients.items():
            faces = case.mesh.patches[name].faces
            areas, owners = cells.areas[faces], cells.owner[faces]
            normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
            heights = velocity.heights(faces)
            # The cell's gradient, with its normal part from the difference to the face.
            slopes = (gradients @ values).reshape(-1, 3, 3)
            across = (velocity.on(name) - values[owners]) / heights[:, None]
            slopes += normals[..., None] * (across[:, None] - normals[:, None] @ slopes)
            strains = slopes + slopes.swapaxes(1, 2)
            strains -= np.trace(strains, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
            forces = pressure.on(name) * areas - viscosity * (areas[:, None] @ strains)[:, 0]
            forces, arms = (
                np.pad(v @ case.axes, ((0, 0), (0, 3 - case.axes.shape[1])))
                for v in (forces / case.depth, cells.face_centres[faces])
            )
            found[name] = PatchLoad(forces.sum(0), np.cross(arms, forces).sum(0))
        return found


def recorded_series(
    case: FoamCase, series: Mapping[str, Array], forces: Mapping[str, Force], checked: bool
) -> tuple[dict[str, Array], list[str]]:
    """Those `series` of the `forces` that are moved to a record, and any warnings."""
    dim, vectors, found = case.axes.shape[1], {}, dict[str, Array]()
    for name, force in forces.items():
        along = np.transpose([series[f"{name}.{part}"] for part in PARTS[:dim]])
        vectors[name] = along @ wind_axes(name, force, dim)[:dim] / force_scale(force, dim)
    moved, warnings = _as_recorded(case, series["time"], vectors, checked)
    for name, vector in moved.items():
        parts = coefficients(name, forces[name], dim, vector, 0 * vector)
        found |= {f"{name}.{part}": parts[part] for part in PARTS[:dim]}
    return found, warnings


def _as_recorded(
    case: FoamCase, times: Array, forces: Mapping[str, Array], checked: bool
) -> tuple[dict[str, Array], list[str]]:
    """The `forces` (k, 3) that forceCoeffs has recorded, moved to that record, and any warnings.

    A record of several patches is shared among them by the sizes of their forces. If it is
    `checked`, one that is far from them is not used.
    """
    moved, warnings = dict(forces), []
    for entry in sorted(force_entries(case), key=lambda entry: -len(entry.patches)):
        if entry.patches and set(entry.patches) <= set(forces):
            total = np.sum([moved[name] for name in entry.patches], axis=0)
            if (gaps := _gaps(case, entry, times, total)) is None:
                continue
            if (share := np.linalg.norm(gaps) / np.linalg.norm(total)) > _AGREEING:
                warnings.append(
                    f"The forces that '{entry.name}' recorded differ by {share:.0%} from those of "
                    f"the fields, {'and are not used' if checked else 'and take their place'}. "
                    "Check the viscosity, and that postProcessing is of this run."
                )
                if checked:
                    continue
            sizes = {name: float(np.linalg.norm(moved[name])) + 1e-300 for name in entry.patches}
            whole = sum(sizes.values())
            moved |= {name: moved[name] + size / whole * gaps for name, size in sizes.items()}
    return {name: force for name, force in moved.items() if force is not forces[name]}, warnings


def _gaps(case: FoamCase, entry: RecordedCoefficients, times: Array, total: Array) -> Array | None:
    """What `total` (k, 3) lacks of the record. Times without one get the gaps of those around."""
    if (found := record(case, entry)) is None or not total.any():
        return None
    step = np.diff(times).min(initial=np.abs(times).max())
    after = np.searchsorted(found.times, times)
    bounds = np.r_[-np.inf, found.times, np.inf]
    behind, ahead = times - bounds[after], bounds[after + 1] - times
    covered = (np.minimum(behind, ahead) < 1e-3 * step) | (behind + ahead < 0.26 * step)
    if not covered.any():
        return None
    wanted = np.transpose([np.interp(times[covered], found.times, row) for row in found.forces.T])
    gaps = wanted - total[covered] @ found.known
    return np.transpose([np.interp(times, times[covered], gap) for gap in gaps.T])


def _gradients(case: FoamCase, faces: Indices, outer: Indices) -> Sparse:
    """The least-squares gradient in each face's cell, from the cells and the `outer` faces."""
    cells, inner = case.mesh.cells, np.flatnonzero(case.mesh.cells.neighbour >= 0)
    own, order = np.unique(cells.owner[faces], return_inverse=True)
    here = np.r_[cells.owner[inner], cells.neighbour[inner], cells.owner[outer]]
    there = np.r_[cells.neighbour[inner], cells.owner[inner], cells.count + np.arange(len(outer))]
    here, there = (ends[np.isin(here, own)] for ends in (here, there))
    places = np.r_[cells.centres, cells.face_centres[outer]]
    row = np.asarray(np.searchsorted(own, here))
    arms = (places[there] - places[here]) @ case.axes @ case.axes.T
    weighted, moments = arms / (arms**2).sum(1, keepdims=True), np.zeros((len(own), 3, 3))
    np.add.at(moments, row, weighted[:, :, None] * arms[:, None])
    weights = (np.linalg.pinv(moments, 1e-8)[row] @ weighted[..., None]).ravel()
    rows = np.tile((3 * row[:, None] + np.arange(3)).ravel(), 2)
    entries = (np.r_[weights, -weights], (rows, np.r_[there, here].repeat(3)))
    matrix = sparse.csr_array(entries, (3 * len(own), len(places)))
    return matrix[(3 * order[:, None] + np.arange(3)).ravel()]
