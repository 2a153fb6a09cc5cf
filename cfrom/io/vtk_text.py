"""What VTK's readers need of a text file, and what they overlook in one."""

import codecs
import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.files import decode

# These hold their own data. VTK's other formats name further files, or are in HDF5.
WHOLE = {".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts"}
_HEADING = re.compile(rb"\n[ \t]*((?!nan|inf)[a-z_].*)", re.IGNORECASE)
_WIDTHS = {b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9}


@contextlib.contextmanager
def plain(file: Path) -> Iterator[Path]:
    """The file, or a copy in UTF-8 if an editor has saved its text in a way that VTK can't read."""
    with file.open("rb") as stream:
        head = stream.read(4096) if file.suffix.lower() in WHOLE else b""
    marked = head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    odd = head[:1].isspace() or re.search(rb"\r(?!\n)|[\x80-\xff]", head[:-1])
    if not (marked or odd) or (not marked and re.search(rb"\0|BINARY|appended", head)):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, file.name)
        copy.write_bytes(decode(file.read_bytes()).lstrip().encode())
        yield copy


def check_ending(file: Path) -> None:
    """Where a legacy text file ends within an array, VTK makes up the rest and says nothing."""
    if file.suffix.lower() != ".vtk":
        return
    with file.open("rb") as stream:
        if not re.search(rb"(?im)^\s*ASCII\s*$", head := stream.read(1024)):
            return
        text, rows, width, wanted, start = head + stream.read(), 0, 1, 0, 0
    for heading in _HEADING.finditer(text):
        (word, *rest), start, wanted = heading[1].upper().split(), heading.end(), 0
        numbers = [int(part) for part in rest if part.isdigit()] or [1]
        if word in (b"POINT_DATA", b"CELL_DATA"):
            rows = numbers[0]
        elif word == b"SCALARS":
            width = int(rest[2]) if rest[2:] and rest[2].isdigit() else 1
        elif word == b"LOOKUP_TABLE" and len(rest) == 1:
            wanted = rows * width
        elif word in (b"POINTS", b"CELL_TYPES") or word in _WIDTHS:
            wanted = (
                rows * _WIDTHS[word]
                if word in _WIDTHS
                else numbers[0] * (1 + 2 * (word == b"POINTS"))
            )
        elif len(rest) == 3 and len(numbers) == 2 and rest[2] != b"STRING":  # an array of a FIELD
            wanted = numbers[0] * numbers[1]
    if len(text[start:].split()) < wanted:
        raise InputError("The file is truncated: its last array is cut short.")
