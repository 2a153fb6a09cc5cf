"""The table of mesh formats."""

from pathlib import Path
from typing import Protocol

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.fem.mesh.mesh import Mesh
from cfrom.io.files import PathLike, check_file, decode, naming
from cfrom.io.meshes import abaqus, geo, msh, with_meshio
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
    msh,
    abaqus,
    with_meshio,
]


def read_mesh(path: PathLike) -> Mesh:
    """The mesh in a file, with its named boundaries.

    It reads Gmsh's .msh and .geo, Abaqus's .inp, and what meshio reads. A boundary that has a
    number and no name goes by its number, as a string.
    """
    file = Path(path)
    with naming(file):
        check_file(file, limits.MESH_BYTES)
        with file.open("rb") as stream:
            head = decode(stream.read(4096)).strip()
        if not head:
            raise InputError("The file is empty.")
        reader = next(f for f in FORMATS if f.recognises(file.suffix.lower(), head))
        return reader.read(file).build()
