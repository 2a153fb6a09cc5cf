"""A flow on finite volumes as plain data, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.domain.recorded import Continued, Recorded
from cfrom.domain.scales import Force, Nusselt
from cfrom.fv.coupling import CellPatch
from cfrom.fv.data import CellData, Given, Profiles, Transported, WrittenField
from cfrom.fv.flow import FiniteVolumes, data_of
from cfrom.fv.kernels import Upwinding
from cfrom.fv.mesh import CellMesh
from cfrom.io.store.parameters import describe_parameters, stored_parameters, table_arrays

_MESH = ("points", "starts", "nodes", "owner", "neighbour")
_RECORDED = ("points", "patterns", "times", "signals")
_PLAIN = ("temperature", "buoyancy", "reference", "weight", "sections", "probes", "inputs")


def describe_volumes(flow: FiniteVolumes) -> tuple[dict[str, Any], dict[str, NDArray[np.number]]]:
    data = data_of(flow)
    cells, patches = data.mesh.cells, data.mesh.patches
    parts = cells.points, cells.faces.starts, cells.faces.nodes, cells.owner, cells.neighbour
    arrays: dict[str, NDArray[np.number]] = {
        f"mesh/{name}": part for name, part in zip(_MESH, parts, strict=True)
    }
    arrays |= {f"mesh/patch{i}": patch.faces for i, patch in enumerate(patches.values())}

    def condition(key: str, given: Given) -> list[object]:
        arrays[f"{key}/nodes"] = given.nodes
        if isinstance(given.value, Profiles):
            arrays[f"{key}/patterns"] = given.value.patterns
            return [key, given.boundary, given.quantity, {"formulas": given.value.formulas}]
        if recorded := isinstance(given.value, Recorded):
            arrays.update({f"{key}/{part}": getattr(given.value, part) for part in _RECORDED})
        return [key, given.boundary, given.quantity, None if recorded else given.value]

    fields = [
        field._asdict()
        | {"given": [condition(f"fields/{i}/{j}", one) for j, one in enumerate(field.given)]}
        for i, field in enumerate((data.velocity, *data.scalars))
    ]
    settings = {
        "equation": flow.equation,
        "viscosity": flow.viscosity,
        "patches": {name: patch[1:] for name, patch in patches.items()},
        "least_squares": data.mesh.least_squares,
        "fields": fields,
        "diagnostics": dict(data.diagnostics),
        "forces": {name: dataclasses.astuple(force) for name, force in data.forces.items()},
        "nusselt": {name: dataclasses.astuple(scales) for name, scales in data.nusselt.items()},
        "tables": list(data.parameters.tables),
        "parameters": describe_parameters(data.parameters),
    }
    return settings | {key: getattr(data, key) for key in _PLAIN}, arrays | table_arrays(
        data.parameters
    )


def rebuild_volumes(settings: Mapping[str, Any], file: h5py.File) -> FiniteVolumes:
    def condition(key: str, boundary: str, quantity: str, value: Any) -> Given:
        if isinstance(value, dict):
            value = Profiles(file[key]["patterns"][:], value["formulas"])
        value = Continued(*(file[key][part][:] for part in _RECORDED)) if value is None else value
        return Given(boundary, quantity, file[key]["nodes"][:], value)

    points, starts, nodes, owner, neighbour = (file[f"mesh/{name}"][:] for name in _MESH)
    patches = {
        name: CellPatch(file[f"mesh/patch{i}"][:], kind, partner, tuple(axis))
        for i, (name, (kind, partner, axis)) in enumerate(settings["patches"].items())
    }
    velocity, *scalars = (
        Transported(
            own["name"],
            own["diffusivity"],
            own["eddy"],
            Upwinding(*own["scheme"]),
            [condition(*one) for one in own["given"]],
        )
        for own in settings["fields"]
    )
    data = CellData(
        CellMesh(
            Polyhedra(points, Polygons(starts, nodes), owner, neighbour),
            patches,
            settings["least_squares"],
        ),
        velocity,
        scalars,
        {name: WrittenField(*own) for name, own in settings["diagnostics"].items()},
        forces={name: Force(*own) for name, own in settings["forces"].items()},
        nusselt={name: Nusselt(*own) for name, own in settings["nusselt"].items()},
        parameters=stored_parameters(settings, file),
        **{key: settings[key] for key in _PLAIN if key in settings},
    )
    return FiniteVolumes(data)
