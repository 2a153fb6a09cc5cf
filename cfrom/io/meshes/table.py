"""The table of mesh formats."""

from pathlib import Path
from typing import Protocol

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.fem.mesh.mending import Survey
from cfrom.fem.mesh.mesh import Mesh
from cfrom.io.files import PathLike, check_file, decode, naming
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.meshes import abaqus, geo, msh, netgen, with_gmsh, with_meshio, with_vtk
from cfrom.io.meshes.raw import RawMesh


class MeshFormat(Protocol):
    """A format is a module with these two functions."""

    def recognises(self, suffix: str, head: str) -> bool:
        """Whether a file is one of its own, by the suffix in lower case and the first text."""

    def read(self, file: Path) -> RawMesh:
        """The file's nodes, cells and groups. A bad file raises InputError."""


# The first that recognises a file reads it. meshio comes last, since it tries anything.
FORMATS: list[MeshFormat] = [
    geo,
    with_gmsh,
    msh,
    abaqus,
    netgen,
    with_vtk,
    with_meshio,
]


def read_mesh(path: PathLike) -> Mesh:
    """The mesh in a file, with its named boundaries.

    It reads Gmsh's .msh and .geo, Abaqus's .inp, Netgen's .vol, CGNS, XDMF, VTK's formats, an
    OpenFOAM case's folder, and what meshio reads. A boundary that has a number and no name goes by
    its number, as a string.
    """
    found = survey_file(path)
    with naming(path):
        return found.checked()


def survey_file(path: PathLike) -> Survey:
    """The mesh in a file, even if it has faults."""
    file = Path(path)
    with naming(file):
        if folder := case_folder(file):
            return FoamCase(folder).survey
        check_file(file, limits.MESH_BYTES)
        with file.open("rb") as stream:
            head = decode(stream.read(4096)).strip()
        if not head:
            raise InputError("The file is empty.")
        suffix = "".join(file.suffixes[-2 if file.suffix.lower() == ".gz" else -1 :]).lower()
        readers = [reader for reader in FORMATS if reader.recognises(suffix, head)]
        return _read(file, readers if suffix == ".cgns" else readers[:1]).survey()


def _read(file: Path, readers: list[MeshFormat]) -> RawMesh:
    """CGNS has several dialects, and no one library reads them all."""
    errors: list[InputError] = []
    for reader in readers:
        try:
            raw = reader.read(file)
        except InputError as error:
            errors.append(error)
            continue
        if errors and not raw.groups:
            note(f"Warning: {file} is read without the names of its boundaries. {errors[0]}")
        return raw
    raise errors[0]
