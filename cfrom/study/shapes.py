"""The extreme shapes of a case, with their worst cells. Nothing is assembled or solved."""

from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.parallel import ALONE
from cfrom.fem.mesh.dividing import divide
from cfrom.fem.mesh.geometry import cell_quality
from cfrom.fem.mesh.mesh import Mesh, shape_of
from cfrom.fem.shape.motion import MeshMotion
from cfrom.study.case import case_mesh
from cfrom.study.schema import Settings
from cfrom.study.sweeps.plan import Point, listed_points, ordered_ranges, shape_points

_MOST = 8  # shapes to show besides the default one


@dataclass(frozen=True)
class MovedMesh:
    """The `mesh` at some `parameters`, with the `fault` for which a run would refuse it.

    Its `worst` cell keeps the least of its quality, the share `kept`. That is negative for a cell
    that is inside out. `quality` is the least of any cell.
    """

    parameters: dict[str, float]
    mesh: Mesh
    worst: int
    kept: float
    quality: float
    fault: str | None

    @property
    def place(self) -> Array:
        return np.asarray(self.mesh.points[self.mesh.cells[self.worst]].mean(0))


def extreme_shapes(given: str) -> tuple[str, Mesh, list[MovedMesh]]:
    """The name of a case, its mesh as it was read, and its shapes.

    Those are the default, the corners of the sweep, and any that is worse than all the corners.
    """
    name, settings, mesh, parameters = case_mesh(given)
    motion = MeshMotion(divide(mesh, ALONE, [*settings.boundaries]), settings.shape, parameters)
    points, corners = _points(settings, motion, parameters)
    usual, seen = _moved(motion, settings, parameters), list[MovedMesh]()
    for number, point in enumerate(points):
        one = _moved(motion, settings, parameters.changed(point))
        fresh = all(one.parameters != other.parameters for other in (usual, *seen))
        if fresh and (number < corners or _rank(one) < min(map(_rank, (usual, *seen)))):
            seen.append(one)
        if len(seen) > _MOST:
            seen.remove(max(seen, key=_rank))
    return name, motion.part.mesh, [usual, *seen]


def _rank(shape: MovedMesh) -> tuple[bool, float]:
    return shape.fault is None, shape.kept


def _points(
    settings: Settings, motion: MeshMotion, parameters: Parameters
) -> tuple[list[Point], int]:
    """The points of the sweep that shape the mesh, and how many of the first are its extremes."""
    if (sweep := settings.sweep) is None:
        return [], 0
    used = motion.causes(parameters)
    listed = [*listed_points("train", sweep.train or []), *listed_points("test", sweep.test)]
    ranges = ordered_ranges(sweep.ranges) if sweep.ranges else {}
    within: list[Point] = [*shape_points(ranges, used)]
    corners = [p for p in within if all(value in ranges[name] for name, value in p.items())]
    first = corners or [{n: v for n, v in point.items() if n in used} for point in listed]
    rest = [*within, *({n: v for n, v in point.items() if n in used} for point in listed)]
    return [*first, *rest], len(first)


def _moved(motion: MeshMotion, settings: Settings, parameters: Parameters) -> MovedMesh:
    before, mesh, fault = motion.part.mesh, motion.unchecked(parameters), None
    try:
        motion.moved(parameters, settings.probes)
    except InputError as error:
        fault = str(error)
    old, new = (cell_quality(shape_of(own), own.points[own.cells]) for own in (before, mesh))
    sizes = motion.soundness.shrinkage(mesh)
    kept = np.where(sizes > 0, (new + 1e-12) / (old + 1e-12), sizes)
    facts = int(kept.argmin()), float(kept.min()), float(new.min() * (sizes.min() > 0))
    return MovedMesh(motion.values(parameters), mesh, *facts, fault)
