"""Calibrated filtered reduced order models of flows. docs/api.md is the guide to these names."""

import importlib
from typing import TYPE_CHECKING, Any

from cfrom.core.version import VERSION as _VERSION

if TYPE_CHECKING:
    from cfrom.core.errors import ComputationError, InputError, RomWarning
    from cfrom.core.formulas.tables import Table
    from cfrom.core.parallel import sweep
    from cfrom.fem.equations.boussinesq import Boussinesq
    from cfrom.fem.equations.burgers import Burgers
    from cfrom.fem.equations.forces import Force
    from cfrom.fem.equations.navier_stokes import NavierStokes
    from cfrom.fem.equations.scalars.conditions import (
        Flux,
        HeatFlux,
        Insulated,
        Scalar,
        Temperature,
        Transfer,
        Value,
    )
    from cfrom.fem.equations.scalars.outputs import Nusselt
    from cfrom.fem.mesh.building.boxes import box_mesh
    from cfrom.fem.mesh.building.mending import make_mesh
    from cfrom.fem.mesh.mesh import Mesh
    from cfrom.fem.spaces.conditions.no_slip import NoSlip
    from cfrom.fem.spaces.conditions.open_boundary import Open
    from cfrom.fem.spaces.conditions.outflow import Outflow
    from cfrom.fem.spaces.conditions.periodic import Periodic
    from cfrom.fem.spaces.conditions.pressure import Pressure
    from cfrom.fem.spaces.conditions.slip import Slip
    from cfrom.fem.spaces.conditions.velocity import Velocity
    from cfrom.io.export.paraview import write_vtk
    from cfrom.io.export.standalone.table import export
    from cfrom.io.meshes.table import read_mesh
    from cfrom.io.series.importing import import_snapshots, read_snapshots
    from cfrom.io.series.measurements import read_data
    from cfrom.io.store.storage import load, save
    from cfrom.io.tables import read_table
    from cfrom.model.equation import Equation
    from cfrom.model.snapshots import Snapshots
    from cfrom.reduction.closures.calibrate import calibrate
    from cfrom.reduction.closures.smallest import smallest_rom
    from cfrom.reduction.pod.basis import Basis
    from cfrom.reduction.pod.decomposition import pod
    from cfrom.reduction.rom.galerkin import galerkin
    from cfrom.reduction.rom.rom import Prediction, Rom
    from cfrom.study.force_statistics import force_statistics
    from cfrom.study.heat_statistics import nusselt_statistics
    from cfrom.study.run import read_openfoam
    from cfrom.study.simulation import simulate, solve_steady
    from cfrom.study.sweeps.runs import greedy_runs

__version__ = _VERSION
__all__ = [
    "Basis",
    "Boussinesq",
    "Burgers",
    "ComputationError",
    "Equation",
    "Flux",
    "Force",
    "HeatFlux",
    "InputError",
    "Insulated",
    "Mesh",
    "NavierStokes",
    "NoSlip",
    "Nusselt",
    "Open",
    "Outflow",
    "Periodic",
    "Prediction",
    "Pressure",
    "Rom",
    "RomWarning",
    "Scalar",
    "Slip",
    "Snapshots",
    "Table",
    "Temperature",
    "Transfer",
    "Value",
    "Velocity",
    "box_mesh",
    "calibrate",
    "export",
    "force_statistics",
    "galerkin",
    "greedy_runs",
    "import_snapshots",
    "load",
    "make_mesh",
    "nusselt_statistics",
    "pod",
    "read_data",
    "read_mesh",
    "read_openfoam",
    "read_snapshots",
    "read_table",
    "save",
    "simulate",
    "smallest_rom",
    "solve_steady",
    "sweep",
    "write_vtk",
]

# Each name is imported on first use, so that `cfrom --help` need not wait for SciPy and Numba.
_HOMES = {
    "model.equation": "Equation",
    "core.errors": "ComputationError InputError RomWarning",
    "core.formulas.tables": "Table",
    "core.parallel": "sweep",
    "model.snapshots": "Snapshots",
    "fem.equations.boussinesq": "Boussinesq",
    "fem.equations.burgers": "Burgers",
    "fem.equations.forces": "Force",
    "fem.equations.scalars.conditions": "Flux HeatFlux Insulated Scalar Temperature Transfer Value",
    "fem.equations.scalars.outputs": "Nusselt",
    "fem.equations.navier_stokes": "NavierStokes",
    "fem.mesh.building.boxes": "box_mesh",
    "fem.mesh.building.mending": "make_mesh",
    "fem.mesh.mesh": "Mesh",
    "fem.spaces.conditions.no_slip": "NoSlip",
    "fem.spaces.conditions.open_boundary": "Open",
    "fem.spaces.conditions.outflow": "Outflow",
    "fem.spaces.conditions.periodic": "Periodic",
    "fem.spaces.conditions.pressure": "Pressure",
    "fem.spaces.conditions.slip": "Slip",
    "fem.spaces.conditions.velocity": "Velocity",
    "io.export.paraview": "write_vtk",
    "io.export.standalone.table": "export",
    "io.meshes.table": "read_mesh",
    "io.series.importing": "import_snapshots read_snapshots",
    "io.series.measurements": "read_data",
    "io.store.storage": "load save",
    "io.tables": "read_table",
    "reduction.pod.basis": "Basis",
    "reduction.pod.decomposition": "pod",
    "reduction.closures.calibrate": "calibrate",
    "reduction.closures.smallest": "smallest_rom",
    "reduction.rom.galerkin": "galerkin",
    "reduction.rom.rom": "Prediction Rom",
    "study.force_statistics": "force_statistics",
    "study.heat_statistics": "nusselt_statistics",
    "study.run": "read_openfoam",
    "study.simulation": "simulate solve_steady",
    "study.sweeps.runs": "greedy_runs",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"cfrom.{module}"), name)
    raise AttributeError(f"module 'cfrom' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
