"""Gmsh's geometry files, which Gmsh meshes in a process of its own."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.meshes.msh import parse_msh
from cfrom.io.meshes.raw import RawMesh

_GMSH = """
import sys, gmsh
gmsh.initialize(["gmsh", "-v", "1"], readConfigFiles=False)
try:
    gmsh.open(sys.argv[1])
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    everything = not gmsh.model.getPhysicalGroups(gmsh.model.getDimension())
    for name, value in (("SaveAll", everything), ("Binary", 1), ("MshFileVersion", 4.1)):
        gmsh.option.setNumber("Mesh." + name, value)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(str(error))
"""


def recognises(suffix: str, head: str) -> bool:
    return suffix == ".geo"


def read(file: Path) -> RawMesh:
    if importlib.util.find_spec("gmsh") is None:
        raise InputError("Meshing a .geo file needs the gmsh package: pip install gmsh")
    with tempfile.TemporaryDirectory() as folder:
        source, result = file.resolve(), Path(folder, "mesh.msh")
        # Gmsh's parser takes only UTF-8. A clean file stays in place, for the files it includes.
        data = source.read_bytes()
        if (text := decode(data)).encode() != data.replace(b"\r\n", b"\n"):
            source = Path(folder, "geometry.geo")
            source.write_text(text + "\n", encoding="utf-8")
        command = [sys.executable, "-P", "-c", _GMSH, str(source), str(result)]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode or not result.exists():
            reason = decode(done.stderr).strip().splitlines() or ["it stopped with no message"]
            raise InputError(f"Gmsh could not mesh it: {reason[-1]}")
        return parse_msh(result.read_bytes())
