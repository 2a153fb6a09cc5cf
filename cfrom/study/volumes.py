"""The finite volumes that a case's settings describe."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.parameters import Coefficient, Parameters
from cfrom.domain.scales import Force, Nusselt
from cfrom.fv.coupling import CellPatch
from cfrom.fv.data import (
    EDDY_VISCOSITY,
    PRESSURE,
    VELOCITY,
    CellData,
    Transported,
    WrittenField,
)
from cfrom.fv.flow import FiniteVolumes
from cfrom.fv.mesh import CellMesh
from cfrom.io.foam import heat, inventory, physics
from cfrom.io.foam.case import FoamCase
from cfrom.study.schema import Heat, Model, PassiveScalar, Settings
from cfrom.study.starters.volumes import lacking
from cfrom.study.volume_conditions import PatchConditions

_EDDIES = {VELOCITY: EDDY_VISCOSITY, heat.FIELD: "alphat"}  # what adds to each diffusivity
# The keys that only the finite elements have, in each table that may have them.
_OF_ELEMENTS = {
    "model": ("refine", "degree", "initial", "forcing", "exact"),
    "snapshots": ("field",),
    "heat": ("initial", "source"),
    "scalars": ("initial", "source"),
    "boundaries": ("where",),
}


def element_keys(tables: Mapping[str, Any]) -> Iterator[str]:
    """The keys among some `tables` of a case that the finite volumes have no use for."""
    for name, table in ((name, own) for name, own in tables.items() if isinstance(own, dict)):
        entries = table.values() if name in ("scalars", "boundaries") else [table]
        for entry in (entry for entry in entries if isinstance(entry, dict)):
            yield from (f"{name}.{key}" for key in _OF_ELEMENTS.get(name, ()) if key in entry)
            if name in ("heat", "scalars"):
                yield from element_keys({"boundaries": entry.get("boundaries")})
                buoyancy = entry.get("buoyancy")
                values = [*(buoyancy if isinstance(buoyancy, list) else ()), entry.get("reference")]
                yield from ["a formula for the buoyancy"] * any(isinstance(v, str) for v in values)


def case_volumes(
    settings: Settings, model: Model, case: FoamCase, times: Sequence[str], parameters: Parameters
) -> FiniteVolumes:
    """The model of the `case`'s time folders with these names."""
    _check(settings, model, case, last := times[-1])
    chosen, temperature = settings.snapshots.fields, settings.snapshots.temperature
    names = inventory.whole_fields(case, times, chosen, temperature)
    temperature = temperature or heat.default_scalar(case, times)
    temperature = temperature if temperature in names else None
    scalars = _scalars(settings, temperature, inventory.transported(case, last, names), names)
    if sentence := lacking(case, last, temperature):
        case.tell(sentence)
    conditions = PatchConditions(case, times, mesh := _mesh(case))

    def field(name: str, law: float | str | None, walls: Mapping[str, Any]) -> Transported:
        if law is not None:
            label = "model.viscosity" if name == VELOCITY else f"The diffusivity of {name}"
            law = Coefficient(label, law, parameters.scope).definition
        eddy = _EDDIES[name] if law and _EDDIES.get(name) in names else None
        given = [one for pair in walls.items() for one in conditions.given(name, *pair)]
        return Transported(name, law, eddy, physics.convection_scheme(case, name), given)

    def diagnostic(name: str) -> WrittenField:
        width, degree = case.scratch.facts(last, name).width, inventory.degree(case, last, name)
        return WrittenField(width, degree, reduced=name in (chosen or names))

    warm = settings.heat if temperature else None
    if warm and warm.buoyancy and len(warm.buoyancy) != mesh.dimension:
        raise InputError(f"heat.buoyancy needs {mesh.dimension} components on this mesh.")
    forces = settings.forces if model.viscosity and PRESSURE in names else {}
    if settings.forces and not forces:
        case.tell("There are no forces, since those need a viscosity, and a p at every time.")
    nusselt = settings.nusselt if warm else {}
    data = CellData(
        mesh,
        velocity=field(VELOCITY, model.viscosity, settings.boundaries),
        scalars=[
            field(n, t.diffusivity, t.boundaries) if t else field(n, None, {})
            for n, t in scalars.items()
        ],
        diagnostics={name: diagnostic(name) for name in names[1:] if name not in scalars},
        temperature=temperature,
        buoyancy=[*map(float, warm.buoyancy or ())] if warm else [],
        reference=float(warm.reference) if warm else 0.0,
        weight=[] if case.weight is None else _weight(case),
        forces={name: Force(**given.model_dump()) for name, given in forces.items()},
        nusselt={name: Nusselt(**given.model_dump()) for name, given in nusselt.items()},
        sections=list(settings.sections),
        probes={name: np.atleast_1d(point).tolist() for name, point in settings.probes.items()},
        parameters=parameters,
    )
    return FiniteVolumes(data)


def _check(settings: Settings, model: Model, case: FoamCase, time: str) -> None:
    for key in element_keys(settings.model_dump(exclude_unset=True)):
        raise InputError(
            f"The finite volumes have no use for {key}. Take it out, or use the equation "
            '"navier-stokes".'
        )
    if model.viscosity is not None:
        return
    if not physics.departures(case, time, None):  # a laminar case can't do without
        raise InputError("model.viscosity is missing.")
    for method in set(settings.rom.methods if settings.rom else ()) - {"auto"}:
        raise InputError(f'The method {method} needs an equation. For data alone, use "auto".')


def _scalars(
    settings: Settings, temperature: str | None, carried: Sequence[str], names: Sequence[str]
) -> dict[str, Heat | PassiveScalar | None]:
    """Each scalar of the state, with its table if it has one. The temperature is the first."""
    if not settings.snapshots.fields:  # which may leave a table's field out on purpose
        for name in (name for name in settings.scalars if name not in names[1:]):
            raise unknown("field", name, names[1:])
        if settings.heat and not temperature:
            raise InputError("[heat] needs a temperature that every time has.")
    listed = [name for name in (temperature, *settings.scalars, *carried) if name]
    return {
        n: settings.heat if n == temperature else settings.scalars.get(n)
        for n in listed
        if n in names[1:]
    }


def _mesh(case: FoamCase) -> CellMesh:
    patches = {}
    for name, patch in case.mesh.patches.items():
        entry = patch.entry
        axis = tuple(entry.numbers("rotationAxis").tolist()) if "rotationAxis" in entry else ()
        patches[name] = CellPatch(patch.faces, patch.kind, entry.word("neighbourPatch"), axis)
    return CellMesh(case.mesh.cells, patches, physics.has_least_squares(case), case.mesh.part)


def _weight(case: FoamCase) -> list[float]:
    """In the model's axes."""
    assert case.weight is not None
    gravity, middle = case.weight[:3], case.group.gather(case.mesh.cells.centres[0])[0]
    across = middle - case.axes @ (middle @ case.axes)
    return [*(gravity @ case.axes).tolist(), float(case.weight[3] + gravity @ across)]
