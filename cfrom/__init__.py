"""Calibrated filtered reduced order models of flows. docs/api.md is the guide to these names."""

import importlib
from typing import TYPE_CHECKING, Any

from cfrom.core.version import VERSION as _VERSION

if TYPE_CHECKING:
    from cfrom.core.equation import Equation
    from cfrom.core.errors import ComputationError, InputError, RomWarning
    from cfrom.core.parallel import sweep
    from cfrom.core.snapshots import Snapshots
    from cfrom.fem.boundaries import NoSlip, Outflow, Slip, Velocity
    from cfrom.fem.flow import Burgers, NavierStokes
    from cfrom.fem.mesh import Mesh
    from cfrom.fem.meshing import box_mesh, make_mesh
    from cfrom.fem.monitors import Force
    from cfrom.io.foreign import import_snapshots, read_snapshots
    from cfrom.io.meshes import read_mesh
    from cfrom.io.storage import load, save
    from cfrom.io.vtk import write_vtk
    from cfrom.reduction.basis import Basis
    from cfrom.reduction.methods import calibrate
    from cfrom.reduction.pod import pod
    from cfrom.reduction.prediction import Prediction
    from cfrom.reduction.projection import galerkin
    from cfrom.reduction.rom import Rom
    from cfrom.study.signals import force_statistics
    from cfrom.study.simulation import simulate, solve_steady

__version__ = _VERSION
__all__ = [
    "Basis",
    "Burgers",
    "ComputationError",
    "Equation",
    "Force",
    "InputError",
    "Mesh",
    "NavierStokes",
    "NoSlip",
    "Outflow",
    "Prediction",
    "Rom",
    "RomWarning",
    "Slip",
    "Snapshots",
    "Velocity",
    "box_mesh",
    "calibrate",
    "force_statistics",
    "galerkin",
    "import_snapshots",
    "load",
    "make_mesh",
    "pod",
    "read_mesh",
    "read_snapshots",
    "save",
    "simulate",
    "solve_steady",
    "sweep",
    "write_vtk",
]

# Each name is imported on first use, so that `cfrom --help` need not wait for SciPy and Numba.
_HOMES = {
    "core.equation": "Equation",
    "core.errors": "ComputationError InputError RomWarning",
    "core.parallel": "sweep",
    "core.snapshots": "Snapshots",
    "fem.boundaries": "NoSlip Outflow Slip Velocity",
    "fem.flow": "Burgers NavierStokes",
    "fem.mesh": "Mesh",
    "fem.meshing": "box_mesh make_mesh",
    "fem.monitors": "Force",
    "io.foreign": "import_snapshots read_snapshots",
    "io.meshes": "read_mesh",
    "io.storage": "load save",
    "io.vtk": "write_vtk",
    "reduction.basis": "Basis",
    "reduction.methods": "calibrate",
    "reduction.pod": "pod",
    "reduction.prediction": "Prediction",
    "reduction.projection": "galerkin",
    "reduction.rom": "Rom",
    "study.signals": "force_statistics",
    "study.simulation": "simulate solve_steady",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"cfrom.{module}"), name)
    raise AttributeError(f"module 'cfrom' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
