"""The flow that a case's settings describe."""

from pathlib import Path
from typing import Any

from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Coefficient, Parameters
from cfrom.domain.scales import Force, Nusselt
from cfrom.fem.equations.flow import Flow
from cfrom.fem.equations.flows import Boussinesq, Burgers, NavierStokes
from cfrom.fem.equations.scalars.conditions import Flux, Scalar, ScalarCondition, Transfer, Value
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces.conditions import Condition, Periodic, Pressure, Velocity
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.foam.conditions import RECORDED, recorded
from cfrom.io.foam.heat import FIELD, default_scalar, recorded_heat
from cfrom.io.foam.mixed import with_parts
from cfrom.io.series.series import Series
from cfrom.io.store.snapshots import last_field
from cfrom.study.schema import Model, Settings, Wall

EQUATIONS = (NavierStokes.equation, Burgers.equation, Boussinesq.equation, FiniteVolumes.equation)


def _condition(settings: Settings, name: str, mesh: Mesh, series: Series | None) -> Condition:
    if isinstance(given := settings.boundaries[name], str):
        return given
    if RECORDED in (given.velocity, given.pressure):
        if series is None or series.case is None:
            raise InputError(f"The values on '{name}' are recorded only by an OpenFOAM case.")
        times = [source.name for source in series.sources]
        if given.velocity is None:
            return Pressure(recorded(series.case, times, mesh, name, None))
        walls = [n for n, b in settings.boundaries.items() if getattr(b, "type", b) == "no-slip"]
        return Velocity(recorded(series.case, times, mesh, name, walls))
    if given.pressure is not None:
        return Pressure(given.pressure)
    if given.periodic is not None:
        return Periodic(given.periodic)
    return given.type or "" if given.velocity is None else Velocity(given.velocity)


def case_flow(
    settings: Settings,
    model: Model,
    mesh: Mesh,
    parameters: Parameters,
    start: Path | None,
    series: Series | None,
) -> Flow:
    """The case's flow. It may begin with a stored run `start`, or have an imported `series`."""
    if series is not None and series.case is not None:
        mesh = with_parts(series.case, [s.name for s in series.sources], mesh, settings.boundaries)
    shared: dict[str, Any] = {
        "viscosity": Coefficient("model.viscosity", model.viscosity, parameters.scope).definition,
        "boundaries": {n: _condition(settings, n, mesh, series) for n in settings.boundaries},
        "initial": model.initial if start is None else last_field(start),
        "forcing": model.forcing,
        "probes": settings.probes,
        "tables": parameters.tables,
        "parameters": parameters.definitions,
        "shape": settings.shape,
    }
    if model.equation == Burgers.equation:
        if settings.forces:
            raise InputError("Forces need a pressure, and Burgers' equation has none.")
        for table in (name for name in ("heat", "scalars", "sections") if getattr(settings, name)):
            raise InputError(
                f'[{table}] goes with the equation "navier-stokes", and not with Burgers\'.'
            )
        return Burgers(mesh, degree=model.degree or 1, **shared)
    if model.degree == 1:
        raise InputError("model.degree: the Taylor-Hood velocity has degree 2.")
    forces = {name: Force(**given.model_dump()) for name, given in settings.forces.items()}
    shared["sections"] = list(settings.sections)
    shared["scalars"] = {
        name: Scalar(
            given.diffusivity,
            {n: _scalar_condition(n, b, mesh, series, name) for n, b in given.boundaries.items()},
            given.initial,
            given.source,
        )
        for name, given in settings.scalars.items()
    }
    if (heat := settings.heat) is None:
        if model.equation == Boussinesq.equation:
            raise InputError("Boussinesq's equations need the table [heat].")
        return NavierStokes(mesh, forces=forces, **shared)
    scalar = settings.snapshots.temperature
    return Boussinesq(
        mesh,
        diffusivity=heat.diffusivity,
        thermal_boundaries={
            n: _scalar_condition(n, b, mesh, series, scalar) for n, b in heat.boundaries.items()
        },
        buoyancy=heat.buoyancy,
        reference=heat.reference,
        initial_temperature=heat.initial,
        source=heat.source,
        forces=forces,
        nusselt={name: Nusselt(**given.model_dump()) for name, given in settings.nusselt.items()},
        **shared,
    )


def _scalar_condition(
    name: str, given: str | Wall, mesh: Mesh, series: Series | None, field: str | None
) -> ScalarCondition:
    """`field` is the scalar's name in an OpenFOAM case that has recorded its values."""
    if isinstance(given, str):
        return given
    if (value := getattr(given, given.value_key)) == RECORDED:
        if series is None or series.case is None:
            raise InputError(f"The values on '{name}' are recorded only by an OpenFOAM case.")
        times = [source.name for source in series.sources]
        field = field or default_scalar(series.case, times) or FIELD
        return Value(recorded_heat(series.case, times, field, mesh, name))
    if value is not None:
        return Value(value)
    if given.transfer is not None and given.ambient is not None:
        return Transfer(given.transfer, given.ambient)
    return given.type if given.flux is None else Flux(given.flux)
