"""The public names."""

from .core.errors import (
    ComputationError as ComputationError,
    InputError as InputError,
    RomWarning as RomWarning,
)
from .core.formulas.tables import Table as Table
from .core.parallel import sweep as sweep
from .domain.scales import Force as Force, Nusselt as Nusselt
from .fem.equations.flows import (
    Boussinesq as Boussinesq,
    Burgers as Burgers,
    NavierStokes as NavierStokes,
)
from .fem.equations.scalars.conditions import (
    Flux as Flux,
    HeatFlux as HeatFlux,
    Insulated as Insulated,
    Scalar as Scalar,
    Temperature as Temperature,
    Transfer as Transfer,
    Value as Value,
)
from .fem.mesh.boxes import box_mesh as box_mesh
from .fem.mesh.mending import make_mesh as make_mesh
from .fem.mesh.mesh import Mesh as Mesh
from .fem.spaces.conditions import (
    NoSlip as NoSlip,
    Open as Open,
    Outflow as Outflow,
    Periodic as Periodic,
    Pressure as Pressure,
    Slip as Slip,
    Velocity as Velocity,
)
from .fem.stability.eigenmodes import Eigenmodes as Eigenmodes, eigenmodes as eigenmodes
from .io.export.paraview import write_vtk as write_vtk
from .io.export.standalone.table import export as export
from .io.meshes.table import read_mesh as read_mesh
from .io.series.importing import (
    import_snapshots as import_snapshots,
    read_snapshots as read_snapshots,
)
from .io.series.measurements import read_data as read_data
from .io.store.storage import load as load, save as save
from .io.tables import read_table as read_table
from .model.equation import Equation as Equation
from .model.snapshots import Snapshots as Snapshots
from .reduction.closures.calibrate import calibrate as calibrate
from .reduction.closures.smallest import smallest_rom as smallest_rom
from .reduction.pod.basis import Basis as Basis
from .reduction.pod.decomposition import pod as pod
from .reduction.rom.galerkin import galerkin as galerkin
from .reduction.rom.linearization import Linearization as Linearization
from .reduction.rom.rom import Prediction as Prediction, Rom as Rom
from .reduction.rom.surface_fit import interpolate as interpolate
from .reduction.sensors.assimilate import assimilate as assimilate
from .study.critical import Critical as Critical, critical as critical
from .study.lists.runs import read_runs as read_runs
from .study.sensors import place_sensors as place_sensors
from .study.simulation.simulate import simulate as simulate, solve_steady as solve_steady
from .study.source import read_openfoam as read_openfoam
from .study.statistics import (
    force_statistics as force_statistics,
    nusselt_statistics as nusselt_statistics,
)
from .study.sweeps.runs import greedy_runs as greedy_runs

__version__: str
