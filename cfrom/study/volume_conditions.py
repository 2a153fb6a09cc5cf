"""What the conditions of a case file give to the patches of finite volumes."""

from collections.abc import Iterator, Sequence

import numpy as np

from cfrom.core.arrays import Array, Mask
from cfrom.core.errors import unknown
from cfrom.domain.recorded import Continued, separated
from cfrom.fv.data import PRESSURE, VELOCITY, Given
from cfrom.fv.mesh import CellMesh
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.conditions import RECORDED, patch_values
from cfrom.io.foam.mixed import patch_part
from cfrom.study.schema import Boundary, Wall

_KEYS = ("velocity", "pressure", "temperature", "value", "flux", "ambient")  # that give values
_WORDS = ("no-slip", "slip", "symmetry", "outflow", "open", "insulated")
_FAINT = 2e-3  # of a boundary's values: a smaller pattern is left to the modes
_MOST_PATTERNS, _TIMES_EACH = 4, 4  # Each is an input of the ROM, and is fitted to the snapshots.


class PatchConditions:
    """For a `case`'s time folders with these names, on its `mesh`."""

    def __init__(self, case: FoamCase, times: Sequence[str], mesh: CellMesh) -> None:
        self._case, self._times, self._mesh = case, times, mesh

    def given(self, field: str, name: str, condition: str | Boundary | Wall) -> Iterator[Given]:
        """A condition with no values gives none, since the snapshots have what came of it."""
        mesh, (patch, chosen) = self._mesh, patch_part(self._case, self._times, name)
        nodes = mesh.nodes_of(patch)[chosen]
        word = condition if isinstance(condition, str) else condition.type
        if word is not None and word not in _WORDS:
            raise unknown(f"condition on '{name}':", word, _WORDS)
        if word == "no-slip" and self._moves(patch, chosen):
            self._case.tell(
                f"Warning: '{name}' is no-slip in the case file, and its U is not zero. The "
                "snapshots are used as they were written."
            )
        for key in (key for key in _KEYS if getattr(condition, key, None) is not None):
            if (value := getattr(condition, key)) == RECORDED:
                values = self._written(PRESSURE if key == "pressure" else field, patch)[:, chosen]
                listed = mesh.listed(nodes)
                values = listed.joined(values.swapaxes(0, 1)).swapaxes(0, 1)
                value = self._recorded(name, listed.points, values, levelled=field != VELOCITY)
            yield Given(name, "value" if key == "temperature" else key, nodes, value)

    def _written(self, field: str, patch: str) -> Array:
        """What a patch was given, (times, faces, components)."""
        values = np.array([patch_values(self._case, t, field, patch, True) for t in self._times])
        return values @ self._mesh.axes if field == VELOCITY else values

    def _moves(self, patch: str, chosen: Mask) -> bool:
        scratch, time = self._case.scratch, self._times[-1]
        speed = self._case.group.max(
            np.abs(scratch.on(time, VELOCITY, patch)[chosen]).max(initial=0)
        )
        return bool(speed > _FAINT * scratch.facts(time, VELOCITY).peak)

    def _recorded(self, name: str, points: Array, values: Array, levelled: bool) -> Continued:
        """The `values` (times, faces, components). A scalar's level is kept apart from them."""
        rows = values.reshape(len(values), -1)
        level = float(rows.mean()) * levelled
        noise = _FAINT * float(np.linalg.norm(rows - level)) + 1e-6 * abs(level) * rows.size**0.5
        signals, patterns, _ = separated(rows - level, noise)
        if len(patterns) > min(_MOST_PATTERNS, 1 + len(rows) // _TIMES_EACH):
            self._case.tell(
                f"The values on '{name}' change in too many ways to be inputs of the ROM. Their "
                "mean is one, and their changes are part of the flow."
            )
            signals, patterns, level = np.ones((1, 1)), rows.mean(0, keepdims=True), 0.0
        if level:
            signals = np.c_[signals, np.ones(len(signals))]
            patterns = np.r_[patterns, np.full((1, rows.shape[1]), level)]
        times = self._case.seconds(self._times[: len(signals)])
        return Continued(points, patterns.reshape(-1, *values.shape[1:]), times, signals)
