"""What an OpenFOAM case gives besides its velocity: its pressure, and the forces on its patches."""

from collections.abc import Mapping, Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.domain.scales import PARTS, Force, Nusselt, coefficients
from cfrom.fem.importing.boundaries import Written
from cfrom.fem.mesh.mesh import Mesh
from cfrom.io.foam import heat
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.loads import PatchLoad, WallLoads, recorded_series
from cfrom.io.foam.mixed import parts_among, patch_part
from cfrom.io.foam.notices import told_of_times


class FoamOutputs:
    """For the time folders with these `names`, and a flow's `forces` on its `mesh`.

    Attributes:
        known: The series that the case gives. `amend` adds those that it has only as a record.
    """

    def __init__(
        self, case: FoamCase, names: Sequence[str], forces: Mapping[str, Force], mesh: Mesh
    ) -> None:
        dimension, patches = mesh.dimension, case.mesh.patches
        self._case, self._names, self._forces, self._dimension = case, names, forces, dimension
        self.has_pressure = all(case.folders.has(f"{name}/p") for name in names)
        self._alike = dimension == case.axes.shape[1]
        self._walls = WallLoads(case, forces if self.has_pressure and self._alike else ())
        held = [name for name, patch in patches.items() if patch.kind != "empty"]
        held += parts_among(mesh.boundaries, patches)
        self._parts = {name: patch_part(case, names, name) for name in held if self._alike}
        self._loads: list[dict[str, PatchLoad]] = []
        self.known = [f"{name}.{part}" for name in self._walls.names for part in PARTS]

    def written(self, index: int, field: str) -> dict[str, Written]:
        """The velocity on each patch."""
        case, velocity = self._case, self._case.field(self._names[index], field)
        cells, found = case.mesh.cells, {}
        for name, (patch, chosen) in self._parts.items():
            faces = case.mesh.patches[patch].faces[chosen]
            vectors = cells.face_centres[faces], cells.areas[faces], velocity.on(patch)[chosen]
            found[name] = Written(*(v @ case.axes for v in vectors))
        return found

    def read(self, index: int, viscosity: float) -> Array | None:
        """Sum the forces of a time, and give its pressure (cells, 1)."""
        self._loads.append(self._walls(self._names[index], viscosity))
        return self._case.field(self._names[index], "p").inside() if self.has_pressure else None

    def amend(self, series: dict[str, Array]) -> list[str]:
        """Put the fields' forces in `series`, moved on to the recorded ones. Gives warnings."""
        forces = self._forces if self._alike else {}
        for name in (name for name in forces if name in self._walls.names):
            loads = np.array([found[name] for found in self._loads])
            parts = coefficients(name, forces[name], self._dimension, loads[:, 0], loads[:, 1])
            series |= {f"{name}.{part}": values for part, values in parts.items()}
        moved, warnings = recorded_series(self._case, series, forces, self.has_pressure)
        series |= moved
        self.known += moved
        return warnings

    def told_of_times(self) -> list[str]:
        return told_of_times(self._case, self._names)

    def nusselt(self, scales: Mapping[str, Nusselt], field: str) -> dict[str, Array]:
        """The series of those that are on patches, from OpenFOAM's own gradient of a `field`."""
        case, times = self._case, self._names
        names = [n for n in scales if n in case.mesh.patches]
        slopes = np.array(
            [[heat.mean_slope(case, time, name, field) for name in names] for time in times]
        )
        return {
            f"{name}.nusselt": slope * scales[name].length / scales[name].difference
            for name, slope in zip(names, slopes.T, strict=True)
        }

    def estimates(self) -> list[str]:
        """A notice of the forces that are neither recorded nor summed with the case's pressure."""
        names = ", ".join(repr(name) for name in self._forces if f"{name}.drag" not in self.known)
        if self.has_pressure or not names:
            return []
        return [
            f"Not every time has a p, so the force on {names} is estimated from U alone. On a "
            "coarse mesh it can be far from OpenFOAM's."
        ]
