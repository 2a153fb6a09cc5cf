"""Text formats as other programs write them, put into the one form that meshio reads.

meshio passes over what it does not know, so what would change the mesh is refused here.
"""

import re
from collections.abc import Callable
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.meshes.includes import expanded

_MEDIT_CELLS = "edges|triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids"
_SU2_CELLS = {1, 3, 5, 9, 10, 12, 13, 14}  # VTK's numbers for the cells of order 1
# Cards of cells that meshio lacks, and those that move or copy nodes.
_NASTRAN_REFUSED = (
    r"CQUAD(X\w*)?|CTRIAX|CTRAX3|CPLST[NS]\d|CHEXA[12]|CWEDGE|CFLUID\d"
    r"|GRIDG|EGRID|INSTNCE|RELOC|SELOC|=.*"
)


def medit(file: Path) -> str:
    """FreeFem and Mmg add sections on the geometry that the mesh came from."""
    text = decode(file.read_bytes())
    if text.lstrip().startswith("MFEM"):
        raise InputError("MFEM's meshes are not supported. Save it from MFEM as VTK.")
    text = re.sub(r'"[^"]*"|#.*', "", text)
    parts = re.split(r"(?<!\S)([A-Za-z]\w*)(?!\S)", text)
    _check_closed("End", "end" in map(str.lower, parts[1::2]))
    # Version 1 would have meshio round the coordinates to single precision.
    lines = ["MeshVersionFormatted 2"]
    for section, body in zip(parts[1::2], map(str.strip, parts[2::2]), strict=True):
        word = section.lower()
        if word == "dimension":
            lines.append(f"Dimension {body}")
        elif re.fullmatch(f"vertices|{_MEDIT_CELLS}", word):
            lines += [word.capitalize(), *body.split(None, 1)]
        elif re.fullmatch(rf"({_MEDIT_CELLS})[pq]\d|polygons|polyhedra", word):
            raise InputError(
                f"Its section '{section}' is not supported. Open it in Gmsh, and save it as .msh."
            )
    return "\n".join([*lines, "End\n"])


def nastran(file: Path) -> str:
    """Gmsh and others write the bulk data alone, with no line that begins them."""
    statement = r"(?im)^[ \t]*INCLUDE[ \t]+(?P<file>'[^']*'|\"[^\"]*\"|\S+)"
    text = expanded(file, statement, lambda _: "").upper().expandtabs(8)
    _check_closed("ENDDATA", bool(re.search(r"(?m)^\s*ENDDATA", text)))
    if re.search(r"(?m)^\s*BEGIN\s+(BULK\s+)?(SUPER|MODULE)", text):
        raise InputError("Superelements and modules are not supported. Export one whole mesh.")
    lines = re.split(r"(?m)^\s*BEGIN\s+BULK.*$", text)[-1].splitlines()
    lines = [line for line in (line.partition("$")[0].rstrip() for line in lines) if line]
    for line in lines:
        width = 16 if "*" in line[:8] else 8
        fields = line.split(",") if "," in line else [line[:8], "", line[8 + width : 8 + 2 * width]]
        card, system = fields[0].strip(" *"), "".join(fields[2:3]).strip()
        if re.fullmatch(_NASTRAN_REFUSED, card):
            raise InputError(
                f"Its {card} cards are not supported. Export the mesh as .msh or .inp."
            )
        if card in ("GRID", "GRDSET") and system.strip("0"):
            raise InputError(
                f"{card} cards in a local coordinate system (CP {system}) are not supported. "
                "Export the nodes in the basic system."
            )
    return "\n".join(["BEGIN BULK", *lines, ""])


def su2(file: Path) -> str:
    text = decode(file.read_bytes())
    if len(re.findall(r"(?m)^\s*NDIME\s*=", text)) > 1:
        raise InputError("Several zones (NZONE) are not supported. Put each in a file of its own.")
    blocks = re.findall(r"(?m)^\s*(?:NELEM|MARKER_ELEMS)\s*=.*\n((?:[ \t]*\d.*\n?)*)", text)
    kinds = {int(kind) for block in blocks for kind in re.findall(r"(?m)^\s*(\d+)", block)}
    if other := kinds - _SU2_CELLS:
        raise InputError(
            f"Its cells of the type {min(other)} are of a higher order, and SU2's meshes are read "
            "only at order 1. Export the mesh from its generator as .msh or .cgns, or at order 1."
        )
    return re.sub(r"(?m)^\s*[NI]ZONE\s*=.*$", "", text).strip() + "\n"


def tecplot(file: Path) -> str:
    text = decode(file.read_bytes())
    if len(re.findall(r"(?im)^\s*ZONE\b", text)) > 1:
        raise InputError(
            "Several zones are not supported. Open it in ParaView, and save it as .vtm."
        )
    return text.strip() + "\n"


def _check_closed(word: str, present: bool) -> None:
    if not present:
        raise InputError(
            f"The file seems truncated: its closing keyword is missing. If it is whole, add a last "
            f"line '{word}'."
        )


def _plain(file: Path) -> str:
    return decode(file.read_bytes()).strip() + "\n"


# By suffix, the function that gives a file's text.
DIALECTS: dict[str, Callable[[Path], str]] = {
    ".mesh": medit,
    **dict.fromkeys((".bdf", ".nas", ".fem"), nastran),
    ".su2": su2,
    **dict.fromkeys((".dat", ".tec"), tecplot),
    **dict.fromkeys((".avs", ".mdpa"), _plain),
}
