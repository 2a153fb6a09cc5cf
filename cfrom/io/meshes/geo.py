"""Gmsh's geometry files, which Gmsh meshes."""

import re
import tempfile
from pathlib import Path

from cfrom.io.meshes.includes import Includes
from cfrom.io.meshes.raw import RawMesh
from cfrom.io.meshes.with_gmsh import run_gmsh

# Comments and strings are matched too, so that what is in them is left alone.
_TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"[^"\n]*"|(?P<folder>\bCurrentDir(?:ectory)?\b)
    |\b(?P<command>Include|Merge|ShapeFromFile\s*\()\s*
    (?:"(?P<file>[^"\n]*)"(?=\s*[;)])|(?P<formula>[^;]*?)(?=\s*;))""",
    re.DOTALL | re.VERBOSE,
)


def recognises(suffix: str, head: str) -> bool:
    return suffix == ".geo"


def read(file: Path) -> RawMesh:
    """Gmsh's parser takes only UTF-8, and stops within a last line that has no line break.

    So it gets a copy of any such script, and of each that includes one, with full paths in them.
    """
    includes, aliases = Includes(file), dict[str, str]()

    def fit(script: Path, depth: int) -> Path:
        text, home = includes.text(script, depth), f'"{script.parent.as_posix()}/"'
        before = len(aliases)

        def anchored(found: re.Match[str]) -> str:
            if found["folder"] or not (command := found["command"]):
                return home if found["folder"] else found[0]
            if (formula := found["formula"]) is not None:
                if "CurrentDir" in formula:
                    return f"{command} {_TOKEN.sub(anchored, formula)}"
                return found[0] if "(" in command else f"{command} StrCat({home}, {formula})"
            target = includes.find(script, found["file"])
            if target.is_file() and (command == "Include" or target.suffix.lower() == ".geo"):
                target = fit(target, depth + 1)
            return f'{command} "{target.as_posix()}"'

        moved = _TOKEN.sub(anchored, text)
        plain = text.encode() == script.read_bytes().replace(b"\r\n", b"\n")
        if len(aliases) == before and plain and text.endswith("\n"):
            return script
        copy = Path(folder, f"script{len(aliases)}.geo")
        copy.write_text(moved + "\n", encoding="utf-8")
        aliases[str(copy)] = script.name
        return copy

    with tempfile.TemporaryDirectory() as folder:
        return run_gmsh(fit(file.absolute(), 0), "mesh", aliases)
