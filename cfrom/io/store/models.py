"""A model as plain data, and back. Functions are never stored, only their values."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import InputError
from cfrom.fem.equations.flow import Burgers, Flow, NavierStokes
from cfrom.fem.equations.forces import Force
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.spaces.constraints import NAMED, Velocity
from cfrom.fem.spaces.fields import Field

_NEEDS_MODEL = "Its model has a Python function, which no file can hold. Use load(path, model=...)."


def describe(model: Equation, times: Array) -> tuple[dict[str, Any], dict[str, Array]]:
    """Settings and arrays. A function of time is known only by a digest of it at `times`."""
    if not isinstance(model, Flow):
        arrays = {f"mass/{key}": getattr(model.mass, key) for key in ("data", "indices", "indptr")}
        steady = model._steady_forcing
        return {"equation": "custom", "viscosity": model.viscosity, "steady": steady}, arrays
    mesh, constraints, everywhere = model.mesh, model._constraints, model._space.all_points
    arrays = {"mesh/points": mesh.points, "mesh/cells": mesh.cells.astype(np.int64)}
    arrays |= {
        f"mesh/boundary{i}": s.astype(np.int64) for i, s in enumerate(mesh.boundaries.values())
    }
    # Kept so that a file does not rest on how a later release numbers the nodes.
    arrays["mesh/nodes"] = model._space.all_cells.astype(np.int64)

    def record(key: str, field: Field, points: Array, steady: bool) -> Any:
        if field.parts is not None:
            return [getattr(part, "text", part) for part in field.parts]
        if steady:
            arrays[f"fields/{key}"] = field(points, 0.0)
            return {"array": f"fields/{key}"}
        digest = hashlib.sha256()
        for time in times:
            digest.update(field(points, time).tobytes())
        return {"function": digest.hexdigest()}

    driven = {part.field: part.points for part in constraints._driven}
    boundaries = {}
    for i, (name, condition) in enumerate(constraints.conditions.items()):
        boundaries[name] = next((k for k, v in NAMED.items() if type(v) is type(condition)), [0.0])
        if (field := constraints.fields.get(name)) in driven:
            steady = field.is_steady(driven[field])
            boundaries[name] = record(f"boundary{i}", field, driven[field], steady)
        elif field is not None:
            boundaries[name] = [0.0] * mesh.dimension
    source = model._source
    settings = {
        "equation": model.equation,
        "viscosity": model.viscosity,
        "degree": model._space.degree,
        "cell_type": mesh.cell_type,
        "names": list(mesh.boundaries),
        "boundaries": list(boundaries.items()),
        "initial": record("initial", model._initial, everywhere, True),
        "forcing": source and record("forcing", source, everywhere, model._steady_forcing),
        "forces": {name: dataclasses.astuple(f) for name, f in model._monitors.forces.items()},
        "probes": {name: point.tolist() for name, point in model._monitors.probes.items()},
    }
    return settings, arrays


def fingerprint(settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> str:
    digest = hashlib.sha256(json.dumps(settings).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def restore(
    settings: Mapping[str, Any], file: Any, given: Equation | None, whole: bool
) -> Equation:
    """The stored model, or the `given` one if it fits. A ROM does not need the `whole` of one."""
    if settings["equation"] == "custom":
        mass = sparse.csr_array(tuple(file[f"mass/{k}"][:] for k in ("data", "indices", "indptr")))
        mass.check_format()
        if given is None and (whole or not settings["steady"]):
            raise InputError(_NEEDS_MODEL)
        if given is not None and given.mass.shape != mass.shape:
            raise InputError("The given model has another number of unknowns than the stored one.")
        return given or Equation(mass, viscosity=settings["viscosity"])
    model = given or _rebuild(settings, file)
    if not (
        isinstance(model, Flow)
        and np.array_equal(model._space.all_cells, file["mesh/nodes"][:])
        and np.allclose(model.mesh.points, file["mesh/points"][:], rtol=1e-9, atol=0)
    ):
        raise InputError("The given model has another mesh than the stored one.")
    return model


def _rebuild(settings: Mapping[str, Any], file: Any) -> Flow:
    def field(record: Any) -> Any:
        if isinstance(record, dict) and "function" in record:
            raise InputError(_NEEDS_MODEL)
        return file[record["array"]][:].ravel() if isinstance(record, dict) else record

    sides = {name: file[f"mesh/boundary{i}"][:] for i, name in enumerate(settings["names"])}
    mesh = Mesh(file["mesh/points"][:], file["mesh/cells"][:], settings["cell_type"], sides)
    shared = {
        "viscosity": settings["viscosity"],
        "boundaries": {
            name: given if isinstance(given, str) else Velocity(field(given))
            for name, given in settings["boundaries"]
        },
        "initial": field(settings["initial"]),
        "forcing": field(settings["forcing"]),
        "probes": settings["probes"],
    }
    if settings["equation"] == Burgers.equation:
        return Burgers(mesh, degree=settings["degree"], **shared)
    return NavierStokes(
        mesh, forces={n: Force(*f) for n, f in settings["forces"].items()}, **shared
    )
