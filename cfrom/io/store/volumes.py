"""A flow on finite volumes as plain data, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from cfrom.core.routing import positions
from cfrom.domain.cell_parts import SpreadCells, divide_cells
from cfrom.domain.polyhedra import Polygons
from cfrom.domain.recorded import Continued, Recorded
from cfrom.domain.scales import Force, Nusselt
from cfrom.fv.coupling import CellPatch
from cfrom.fv.data import CellData, Given, Profiles, Transported, WrittenField
from cfrom.fv.flow import FiniteVolumes, data_of
from cfrom.fv.kernels import Upwinding
from cfrom.fv.mesh import CellMesh
from cfrom.io.store.container import Arrays, stretch
from cfrom.io.store.parameters import describe_parameters, stored_parameters, table_arrays
from cfrom.solvers.choice import model_group

_MESH = ("points", "starts", "nodes", "owner", "neighbour")
_RECORDED = ("points", "patterns", "times", "signals")
_PLAIN = ("temperature", "buoyancy", "reference", "weight", "sections", "probes", "inputs")


def describe_volumes(flow: FiniteVolumes) -> tuple[dict[str, Any], Arrays]:
    mesh, patches = (data := data_of(flow)).mesh, data.mesh.patches
    lists = mesh.part.lists(mesh.cells, {name: patch.faces for name, patch in patches.items()})
    parts = lists.points, *lists.face_lists(), lists.owner, lists.neighbour
    arrays: Arrays = {f"mesh/{name}": part for name, part in zip(_MESH, parts, strict=True)}
    arrays |= {f"mesh/patch{i}": faces for i, faces in enumerate(lists.patches.values())}

    def condition(key: str, given: Given) -> list[object]:
        arrays[f"{key}/nodes"] = mesh.listed(given.nodes).numbers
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


def rebuild_volumes(settings: Mapping[str, Any], file: Mapping[str, Any]) -> FiniteVolumes:
    """Each process reads its own part from the arrays in a `file`."""
    mesh = _mesh(settings, file)

    def condition(key: str, boundary: str, quantity: str, value: Any) -> Given:
        if isinstance(value, dict):
            value = Profiles(file[f"{key}/patterns"][:], value["formulas"])
        if value is None:
            value = Continued(*(file[f"{key}/{part}"][:] for part in _RECORDED))
        nodes = positions(mesh.sharing.numbers[: mesh.seams.start], file[f"{key}/nodes"][:])
        return Given(boundary, quantity, nodes[nodes >= 0], value)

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
        mesh,
        velocity,
        scalars,
        {name: WrittenField(*own) for name, own in settings["diagnostics"].items()},
        forces={name: Force(*own) for name, own in settings["forces"].items()},
        nusselt={name: Nusselt(*own) for name, own in settings["nusselt"].items()},
        parameters=stored_parameters(settings, file),
        **{key: settings[key] for key in _PLAIN if key in settings},
    )
    return FiniteVolumes(data)


def _mesh(settings: Mapping[str, Any], file: Mapping[str, Any]) -> CellMesh:
    group = model_group()
    points, owner, neighbour = (stretch(group, file[f"mesh/{n}"]) for n in (_MESH[0], *_MESH[3:]))
    starts = file["mesh/starts"][owner.first : owner.first + len(owner.block) + 1]
    polygons = Polygons(starts - starts[0], file["mesh/nodes"][starts[0] : starts[-1]])
    named = {n: stretch(group, file[f"mesh/patch{i}"]) for i, n in enumerate(settings["patches"])}
    lists = SpreadCells(points, polygons, owner, neighbour, named)
    cells, faces, part = divide_cells(lists)
    patches = {
        name: CellPatch(faces[name], kind, partner, tuple(axis))
        for name, (kind, partner, axis) in settings["patches"].items()
    }
    return CellMesh(cells, patches, settings["least_squares"], part)
