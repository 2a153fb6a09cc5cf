"""The formats that Gmsh reads. It runs in a process of its own, since it may crash or exit."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.meshes.msh import parse_msh
from cfrom.io.meshes.raw import RawMesh

# A script that has meshed itself may have refined or cracked that mesh, so it is not meshed again.
_GMSH = """
import sys
try:
    import gmsh
except (ImportError, OSError) as error:
    sys.exit(f"it does not start ({error})")
gmsh.initialize(["gmsh", "-v", "1"], readConfigFiles=False)
try:
    gmsh.open(sys.argv[1])
    dimension = gmsh.model.getDimension()
    if sys.argv[1].lower().endswith(".geo") and not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    everything = not gmsh.model.getPhysicalGroups(dimension)
    for name, value in (("SaveAll", everything), ("Binary", 1), ("MshFileVersion", 4.1)):
        gmsh.option.setNumber("Mesh." + name, value)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(str(error))
"""


def recognises(suffix: str, head: str) -> bool:
    """Gmsh would run a file of any other suffix as a script."""
    first_version = suffix in (".msh", ".msh1") and head.upper().startswith("$NOD\n")
    return suffix in (".cgns", ".unv") or first_version


def read(file: Path) -> RawMesh:
    with tempfile.TemporaryDirectory() as folder:
        # A copy, as Gmsh also runs any script of options that lies beside a file.
        copy = Path(folder, "mesh" + file.suffix.lower())
        if copy.suffix == ".cgns":
            shutil.copyfile(file, copy)
        else:
            copy.write_text(decode(file.read_bytes()).lstrip("\n"), encoding="utf-8", newline="")
        return run_gmsh(copy, "read", {str(copy): file.name})


def run_gmsh(source: Path, verb: str, aliases: dict[str, str]) -> RawMesh:
    """The mesh that Gmsh has once it has opened `source`. Its messages use the files' `aliases`."""
    if importlib.util.find_spec("gmsh") is None:
        raise InputError(f"To {verb} a {source.suffix} file, cfrom needs Gmsh: pip install gmsh")
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "mesh.msh")
        command = [sys.executable, "-P", "-c", _GMSH, str(source), str(result)]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode or not result.exists():
            reason = (decode(done.stderr).strip().splitlines() or ["it stopped with no message"])[
                -1
            ]
            for name, alias in aliases.items():
                reason = reason.replace(name, alias)
            raise InputError(f"Gmsh could not {verb} it: {reason}")
        return parse_msh(result.read_bytes())
