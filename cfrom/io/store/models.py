"""A model as plain data, and back. Functions are never stored, only their values."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.parallel import ALONE, Group, processes
from cfrom.core.routing import SpreadList
from cfrom.domain.given import GivenField
from cfrom.domain.recorded import Recorded
from cfrom.domain.scales import Force, Nusselt
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.flows import Boussinesq, Burgers, NavierStokes
from cfrom.fem.equations.measured import Measured
from cfrom.fem.equations.scalars.conditions import TEMPERATURE, Flux, Scalar, Transfer, Value
from cfrom.fem.equations.scalars.equation import ScalarEquation
from cfrom.fem.mesh.dividing import on_first_process
from cfrom.fem.mesh.grid import Grid
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces.conditions import Condition, Periodic, Pressure, Velocity
from cfrom.fem.spaces.division import StoredConditions
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.store.container import Arrays, opening
from cfrom.io.store.parameters import describe_parameters, stored_parameters, table_arrays
from cfrom.io.store.volumes import describe_volumes, rebuild_volumes
from cfrom.model.equation import Equation, full_model

_RECORDED = ("points", "patterns", "times", "signals")
_UNMOVED = "mesh/unmoved"  # the points before a shape moved them
_NEEDS_MODEL = "Its model has a Python function, which no file can hold. Use load(path, model=...)."


def describe(model: Equation, times: Array) -> tuple[dict[str, Any], Arrays]:
    """Settings and arrays. A function of time is known only by a digest of it at `times`."""
    if isinstance(model, Measured):
        return _describe_data(model)
    if isinstance(model, FiniteVolumes):
        return describe_volumes(model)
    arrays: Arrays
    if not isinstance(model, Flow):
        arrays = {f"mass/{key}": getattr(model.mass, key) for key in ("data", "indices", "indptr")}
        steady = full_model(model).inputs.steady
        return {"equation": "custom", "viscosity": model.viscosity, "steady": steady}, arrays
    parts = parts_of(model)
    mesh, constraints, space = parts.space.mesh, parts.constraints, parts.space.velocity
    points, cells, sides = space.part.lists()
    arrays = {"mesh/points": points, "mesh/cells": cells.astype(np.int64)}
    arrays |= {f"mesh/boundary{i}": s.astype(np.int64) for i, s in enumerate(sides.values())}
    # Kept so that a file does not rest on how a later release numbers the nodes.
    arrays["mesh/nodes"] = space.all_cells()

    def record(key: str, field: GivenField, points: Array | None, steady: bool) -> object:
        """A field on a boundary has its `points`. Any other is at all the nodes."""

        def values(time: float) -> Array | SpreadList:
            if points is None:
                return space.sharing.in_order(space.interpolate(field, time))
            return field(points, time)

        if field.parts is not None:
            return [getattr(part, "text", part) for part in field.parts]
        if steady:
            arrays[f"fields/{key}"] = values(0.0)
            return {"array": f"fields/{key}"}
        if isinstance(field.function, Recorded):
            for part in _RECORDED:
                arrays[f"fields/{key}/{part}"] = getattr(field.function, part)
            return {"recorded": f"fields/{key}"}
        return {"function": _digest(map(values, times), space.part.group)}

    boundaries: dict[str, object] = {}
    division, pressures = constraints.division, parts.forcing.pressures
    for i, (name, kind) in enumerate(division.kinds.items()):
        if kind.words:
            boundaries[name] = kind.words[0]
        elif (partner := division.effects[name].partner) is not None:
            boundaries[name] = {"periodic": partner}
        elif name in pressures.fields:
            field, places = pressures.fields[name], pressures.points[name]
            steady = field.is_steady(places)
            boundaries[name] = {"pressure": record(f"boundary{i}", field, places, steady)}
        elif driven := constraints.driven.get(name):
            steady = driven.field.is_steady(driven.points)
            boundaries[name] = record(f"boundary{i}", driven.field, driven.points, steady)
        else:  # a velocity that other conditions cover entirely
            boundaries[name] = [0.0] * mesh.dimension
    source, outputs = parts.forcing.field, parts.outputs
    settings: dict[str, Any] = {
        "equation": model.equation,
        "viscosity": model.viscosity,
        "degree": space.degree,
        "cell_type": mesh.cell_type,
        "names": list(mesh.boundaries),
        "boundaries": list(boundaries.items()),
        "initial": record("initial", parts.initial, None, True),
        "forcing": source and record("forcing", source, None, parts.forcing.steady_body),
        "forces": {name: _force(f) for name, f in outputs.forces.scales.items()},
        "probes": {name: point.tolist() for name, point in outputs.probes.points.items()},
    }
    # Each is there only where it matters, so that other runs keep their fingerprint. An earlier
    # run with a patch that lost, or with a pressure that was left arbitrary, is not reused.
    if outputs.probes.sections:
        settings["sections"] = outputs.probes.sections
    if parts.motion:
        settings["shape"], arrays[_UNMOVED] = parts.motion.shape, parts.unmoved.lists()[0]
    if division.patches:
        settings["patches"] = True
    if parts.gauge.corners or (constraints.closed.any() and len(constraints.closed) > 1):
        settings["gauge"] = True
    if division.periodic and len(mesh.translations):
        arrays["mesh/translations"] = mesh.translations
    for number, scalar in enumerate(parts.scalars):
        if scalar.name == TEMPERATURE:
            settings["heat"] = _describe_scalar(scalar, "", record)
        else:
            described = _describe_scalar(scalar, f"scalar{number}/", record)
            settings.setdefault("scalars", {})[scalar.name] = described
    named = parts.data.parameters
    if named.tables:
        settings["tables"] = list(named.tables)
    if named or parts.viscosity.moving:
        settings["viscosity_formula"] = parts.viscosity.definition
    if named:
        settings["parameters"] = describe_parameters(named)
    return settings, arrays | table_arrays(named)


def _describe_scalar(
    scalar: ScalarEquation,
    prefix: str,
    record: Callable[[str, GivenField, Array | None, bool], object],
) -> object:
    """The names of the scalar's arrays begin with a `prefix`."""
    walls, given = scalar.boundaries, scalar.coefficients
    boundaries: dict[str, Any] = dict.fromkeys(walls.conditions, "insulated")
    kinds = {scalar.words.key: walls.given, "flux": walls.fluxes, "ambient": walls.ambients}
    for kind, data in kinds.items():
        for i, (name, field) in enumerate(data.fields.items()):
            key, steady = f"{prefix}{kind}{i}", field.is_steady(data.points[name])
            boundaries[name] = {kind: record(key, field, data.points[name], steady)}
    for name, wall in walls.conditions.items():
        if isinstance(wall, Transfer):
            transfer = wall.transfer
            boundaries[name]["transfer"] = (
                transfer if isinstance(transfer, str) else float(transfer)
            )
    source = scalar.source and record(f"{prefix}source", scalar.source, None, scalar.steady_source)
    return {
        "diffusivity": given.diffusivity.definition,
        "buoyancy": [component.definition for component in given.buoyancy],
        "reference": given.reference.definition,
        "boundaries": list(boundaries.items()),
        "initial": record(f"{prefix}heat", scalar.initial, None, True),
        "source": source,
        "nusselt": {
            n: [float(s.length), float(s.difference)] for n, s in scalar.outputs.scales.items()
        },
    }


def scalar_names(settings: Mapping[str, Any]) -> list[str]:
    """The names of a stored flow's scalars, in their order in a state."""
    return [TEMPERATURE] * ("heat" in settings) + [*settings.get("scalars", ())]


def _describe_data(model: Measured) -> tuple[dict[str, Any], Arrays]:
    grid = {f.name: getattr(model.grid, f.name) for f in dataclasses.fields(model.grid)}
    arrays = {f"grid/{name}": array for name, array in grid.items() if array is not None}
    settings = {"equation": "measured", "viscosity": model.viscosity, "name": model.name}
    settings |= {
        "components": model.components,
        "probes": {n: p.tolist() for n, p in model.probes.items()},
    }
    settings |= {"heated": True} if model.heated else {}
    settings |= {"others": model.others} if model.others else {}
    settings |= {"recorded": model.recorded} if model.recorded else {}
    if inputs := model.inputs:
        settings |= {"tables": list(inputs.tables), "parameters": describe_parameters(inputs)}
    return settings, {**arrays, "weights": model.all_weights} | (
        table_arrays(inputs) if inputs else {}
    )


def _force(force: Force) -> tuple[object, ...]:
    """A force's fields, without the axes if it has none of its own."""
    fields = dataclasses.astuple(force)
    return fields if any(fields[3:]) else fields[:3]


def fingerprint(settings: Mapping[str, Any], arrays: Arrays, group: Group = ALONE) -> str:
    """Moved points do not count, since their last digits depend on the solver that moved them."""
    text = np.frombuffer(json.dumps(settings).encode(), np.uint8)
    names = sorted(arrays.keys() - ({"mesh/points"} if _UNMOVED in arrays else set()))
    return _digest([text, *(arrays[name] for name in names)], group)


def _digest(arrays: Iterable[Any], group: Group) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        for block in array.blocks() if isinstance(array, SpreadList) else [array]:
            digest.update(block.tobytes())
    return group.once(digest.hexdigest)


def restore(
    path: Path, settings: Mapping[str, Any], file: h5py.File, given: Equation | None, whole: bool
) -> Equation:
    """The stored model, or the `given` one if it fits. A ROM does not need the `whole` of one."""
    if rebuild := {"measured": _rebuild_data, FiniteVolumes.equation: rebuild_volumes}.get(
        settings["equation"]
    ):
        model: Equation = rebuild(settings, file)
        if given is not None and processes().any(given.mass.shape != model.mass.shape):
            raise InputError("The given model has another number of unknowns than the stored one.")
        return given or model
    if settings["equation"] == "custom":
        mass = sparse.csr_array(tuple(file[f"mass/{k}"][:] for k in ("data", "indices", "indptr")))
        mass.check_format()
        if given is None and (whole or not settings["steady"]):
            raise InputError(_NEEDS_MODEL)
        if given is not None and given.mass.shape != mass.shape:
            raise InputError("The given model has another number of unknowns than the stored one.")
        return given or Equation(mass, viscosity=settings["viscosity"])
    model = given or _rebuild(path, settings, file)
    if not (isinstance(model, Flow) and _has_mesh(model, settings, file)):
        raise InputError("The given model has another mesh than the stored one.")
    if isinstance(model, Boussinesq) != ("heat" in settings):
        raise InputError("Of the given model and the stored one, only one has a temperature.")
    if model.scalars != scalar_names(settings):
        raise InputError("The given model has other scalars than the stored one.")
    return model


def _has_mesh(flow: Flow, settings: Mapping[str, Any], file: h5py.File) -> bool:
    space = parts_of(flow).space.velocity

    def agree(name: str, ours: SpreadList, tolerance: float) -> bool:
        theirs = file[name][ours.first : ours.first + len(ours.block)]
        return file[name].shape == ours.shape and np.allclose(ours.block, theirs, tolerance, 0)

    found = (
        agree("mesh/nodes", space.all_cells(), 0),
        agree(_UNMOVED, parts_of(flow).unmoved.lists()[0], 1e-9)
        if _UNMOVED in file and _has_shape(flow, settings, file)
        else agree("mesh/points", space.part.lists()[0], 1e-9),
    )
    return not space.part.group.any(not all(found))


def _has_shape(flow: Flow, settings: Mapping[str, Any], file: h5py.File) -> bool:
    parts = parts_of(flow)
    if (motion := parts.motion) is None or motion.shape != settings["shape"]:
        return False
    return motion.values(parts.data.parameters) == motion.values(stored_parameters(settings, file))


def _mesh_in(path: Path) -> Mesh:
    """The mesh as it was given."""
    with opening(path) as (_, settings, file):
        mesh = stored_mesh(settings["model"], file)
        return dataclasses.replace(mesh, points=file[_UNMOVED][:]) if _UNMOVED in file else mesh


def stored_mesh(settings: Mapping[str, Any], file: h5py.File) -> Mesh:
    sides = {name: file[f"mesh/boundary{i}"][:] for i, name in enumerate(settings["names"])}
    mesh = Mesh(file["mesh/points"][:], file["mesh/cells"][:], settings["cell_type"], sides)
    if "mesh/translations" in file:
        return dataclasses.replace(mesh, translations=file["mesh/translations"][:])
    return mesh


def _rebuild_data(settings: Mapping[str, Any], file: h5py.File) -> Measured:
    grid = Grid(**{name: array[:] for name, array in file["grid"].items()})
    keys = "components", "name", "probes", "heated", "others", "recorded"
    model = Measured(grid, file["weights"][:], **{k: settings[k] for k in keys if k in settings})
    return model.with_inputs(stored_parameters(settings, file))


def _rebuild(path: Path, settings: Mapping[str, Any], file: h5py.File) -> Flow:
    def field(record: Any) -> Any:
        if isinstance(record, dict) and "function" in record:
            raise InputError(_NEEDS_MODEL)
        if isinstance(record, dict) and "recorded" in record:
            return Recorded(*(file[record["recorded"]][part][:] for part in _RECORDED))
        return file[record["array"]][:].ravel() if isinstance(record, dict) else record

    def condition(record: Any) -> Condition:
        if isinstance(record, dict) and "periodic" in record:
            return Periodic(record["periodic"])
        if isinstance(record, dict) and "pressure" in record:
            return Pressure(field(record["pressure"]))
        return record if isinstance(record, str) else Velocity(field(record))

    def wall(record: Any) -> object:
        if isinstance(record, str):
            return record
        if "transfer" in record:
            return Transfer(record["transfer"], field(record["ambient"]))
        ((kind, value),) = record.items()
        return (Flux if kind == "flux" else Value)(field(value))

    def scalar(record: Any) -> Scalar:
        walls = {name: wall(given) for name, given in record["boundaries"]}
        return Scalar(
            record["diffusivity"], walls, field(record["initial"]), field(record["source"])
        )

    mesh = on_first_process(processes(), partial(_mesh_in, path.absolute()))
    named = stored_parameters(settings, file)
    conditions = {name: condition(record) for name, record in settings["boundaries"]}
    shared = {
        "viscosity": settings.get("viscosity_formula", settings["viscosity"]),
        "boundaries": StoredConditions(conditions, settings.get("patches", False)),
        "initial": field(settings["initial"]),
        "forcing": field(settings["forcing"]),
        "probes": settings["probes"],
        "tables": named.tables,
        "parameters": named.definitions,
        "shape": settings.get("shape"),
    }
    if settings["equation"] == Burgers.equation:
        return Burgers(mesh, degree=settings["degree"], **shared)
    shared["forces"] = {n: Force(*f) for n, f in settings["forces"].items()}
    shared["sections"] = settings.get("sections", ())
    shared["scalars"] = {name: scalar(one) for name, one in settings.get("scalars", {}).items()}
    if (heat := settings.get("heat")) is None:
        return NavierStokes(mesh, **shared)
    return Boussinesq(
        mesh,
        thermal_boundaries={name: wall(record) for name, record in heat["boundaries"]},
        initial_temperature=field(heat["initial"]),
        source=field(heat["source"]),
        nusselt={name: Nusselt(*scales) for name, scales in heat["nusselt"].items()},
        **{key: heat[key] for key in ("diffusivity", "buoyancy", "reference")},
        **shared,
    )
