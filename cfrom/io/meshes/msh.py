"""Gmsh's MSH files: versions 2 and 4, text and binary.

Gmsh's own reader would do, but its package is optional: it has no wheel for some machines, and
needs a desktop's libraries. meshio fails on parametric nodes and on files saved with all elements,
and keeps only one of the groups that a facet is in.
"""

import codecs
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.shapes import node_groups
from cfrom.fem.mesh.splitting import POLYTOPES
from cfrom.io.files import decode
from cfrom.io.meshes.raw import RawMesh, dimension_of

_SIZES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20},
    "prism": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_TYPES = {code: (kind, size) for kind, sizes in _SIZES.items() for code, size in sizes.items()}
# The corners that each further node of a second-order cell lies between, where VTK's order differs.
_BETWEEN = {
    "tetra": "01 12 20 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0473 1265 2376 4567 01234567",
    "prism": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}
_Block = tuple[int, Indices, list[int]]  # element type, node labels, physical groups
_BROKEN = "The file is truncated or damaged, in or before its ${} section."


class _Section:
    """Hands out a section's numbers in turn. `binary` is the byte order and size_t, or None."""

    def __init__(self, body: bytes, name: str, binary: tuple[str, int] | None) -> None:
        self.name, self.binary, self.at, self.body = name, binary, 0, body
        if not binary:
            with warnings.catch_warnings(action="error"):
                try:
                    self.numbers = np.fromstring(self.body.strip(), sep=" ")
                except (ValueError, DeprecationWarning):
                    raise InputError(_BROKEN.format(name)) from None

    def take(self, kind: str, count: int = 1) -> NDArray[Any]:
        """`count` numbers of a C type: "int", "size" or "double"."""
        if self.binary:
            order, width = self.binary
            return self.records(
                order + {"int": "i4", "size": f"i{width}", "double": "f8"}[kind], count
            )
        values = self.numbers[self.at : self.at + count]
        self.at += count
        if len(values) != count or (kind != "double" and not (np.abs(values) < 2**53).all()):
            raise InputError(_BROKEN.format(self.name))
        return values if kind == "double" else values.astype(np.int64)

    def records(self, layout: DTypeLike, count: int) -> NDArray[Any]:
        dtype = np.dtype(layout)
        start, self.at = self.at, self.at + count * dtype.itemsize
        if count < 0 or self.at > len(self.body):
            raise InputError(_BROKEN.format(self.name))
        return np.frombuffer(self.body, dtype, count, start)

    def one(self, kind: str) -> int:
        return int(self.take(kind)[0])

    def count_line(self) -> int:
        """Version 2 starts a section with a count in text, in binary files too."""
        if not self.binary:
            return self.one("int")
        self.at = self.body.index(b"\n") + 1
        return int(self.body[: self.at])

    def labelled_points(self, count: int, extra: int = 0) -> tuple[Array, Array]:
        if self.binary:
            order = self.binary[0]
            rows = self.records([("n", order + "i4"), ("x", order + "f8", 3 + extra)], count)
            return rows["n"], rows["x"][:, :3]
        rows = self.take("double", count * (4 + extra)).reshape(count, 4 + extra)
        return rows[:, 0], rows[:, 1:4]


def _bodies(data: bytes, name: str) -> Iterator[bytes]:
    """A section may come any number of times."""
    opening, closing = (
        re.compile(pattern.encode(), re.IGNORECASE)
        for pattern in (rf"\${name}[ \t]*\r?\n", rf"\$End{name}")
    )
    at = 0
    while start := opening.search(data, at):
        if (end := closing.search(data, start.end())) is None:
            raise InputError(_BROKEN.format(name))
        yield data[start.end() : end.start()]
        at = end.end()


def _sections(data: bytes, binary: tuple[str, int] | None, *names: str) -> Iterator[_Section]:
    """The sections that have any of the `names`, of which the file must have one."""
    bodies = [(body, name) for name in names for body in _bodies(data, name)]
    return (_Section(body, name, binary) for body, name in bodies or [(b"", names[0])])


def recognises(suffix: str, head: str) -> bool:
    """Fluent's files end in .msh too, and start with a bracket."""
    return head.lower().startswith("$meshformat") or (suffix == ".msh" and head[0] != "(")


def read(file: Path) -> RawMesh:
    return parse_msh(file.read_bytes())


def parse_msh(data: bytes) -> RawMesh:
    header = re.search(
        rb"\$MeshFormat\s+([\d.]+)\s+1\s+([48])\r?\n(....)", data[:4096], re.I | re.S
    )
    binary = None
    if header:
        binary = ("<" if header[3] == b"\1\0\0\0" else ">", int(header[2]))
    elif b"\r" in data or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = decode(data).encode()
    found = re.search(rb"\$MeshFormat\s+(2[.\d]*|4(?:\.[012])?)\s", data, re.IGNORECASE)
    if not found:
        raise InputError(_not_read(data))
    if not binary and re.search(rb"(?i)\$Comments", data):
        data = re.sub(rb"(?is)\$Comments\s.*?\$EndComments", b"", data)
    version = float(found[1][:3])
    try:
        if version < 4:
            labels, points, blocks = _version_2(data, binary)
        else:
            labels, points, blocks = _version_4(data, binary, version)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(_BROKEN.format("Elements")) from None
    text = decode(b"\n".join(_bodies(data, "PhysicalNames")))
    lines = re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', text, re.MULTILINE)
    names = {(int(dimension), int(tag)): name for dimension, tag, name in lines}
    raw = RawMesh(points.astype(float), links=list(_links(data, binary, version)))
    for code, table, tags in blocks:
        kind = _TYPES[code][0]
        if kind in _BETWEEN and table.shape[1] in POLYTOPES[kind].sizes:
            table = table[:, _vtk_order(kind)[: table.shape[1]]]
        raw.blocks.append((kind, table))
        for tag in filter(None, map(abs, tags)):
            raw.groups.append((names.get((dimension_of(kind), tag)) or str(tag), kind, table))
    return raw.renumber(labels)


def _vtk_order(kind: str) -> list[int]:
    cell, theirs = POLYTOPES[kind], list(map(set, node_groups(_BETWEEN[kind])))
    return [*range(cell.corners), *(cell.corners + theirs.index(set(g)) for g in cell.between)]


def _links(data: bytes, binary: tuple[str, int] | None, version: float) -> Iterator[Indices]:
    """The pairs of nodes of each periodic link. In version 2 they are always text."""
    for body in filter(bytes.strip, _bodies(data, "Periodic")):
        modern, old = version > 4, version < 4
        if old:
            body = re.sub(rb"(?im)^\s*Affine.*$", b"", body)
        section = _Section(body, "Periodic", None if old else binary)
        for _ in range(section.one("size" if modern else "int")):
            section.take("int", 3)
            count = section.one("size")
            if modern or count < 0:  # the link's own map comes first
                section.take("double", count if modern else 16)
                count = section.one("size")
            yield section.take("size" if modern else "int", 2 * count).reshape(-1, 2)


def _not_read(data: bytes) -> str:
    if version := re.search(rb"(?i)\$MeshFormat\s+([\d.]+)\s", data):
        return f"Version {version[1].decode()} is not supported. Save it from Gmsh as 4.1."
    if re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*\n", data):
        return "FreeFem's .msh is not supported. Save it with savemesh under a name in .mesh."
    return "The file is truncated, or is not a Gmsh mesh: it has no $MeshFormat section."


def _size(code: int) -> int:
    if code in (34, 35):
        raise InputError("Gmsh's polygons and polyhedra are not supported. Mesh it without them.")
    if code not in _TYPES:
        raise InputError(
            f"Gmsh's element type {code} is not supported. Mesh it again at order 1 or 2."
        )
    return _TYPES[code][1]


def _version_2(data: bytes, binary: tuple[str, int] | None) -> tuple[Array, Array, list[_Block]]:
    pairs = []
    for nodes in _sections(data, binary, "Nodes", "ParametricNodes"):
        if nodes.name == "Nodes":
            pairs.append(nodes.labelled_points(nodes.count_line()))
            continue
        for _ in range(nodes.count_line()):
            pairs.append(nodes.labelled_points(1))
            nodes.take("double", int(nodes.take("int", 2)[0]) % 3)
    labels, points = (np.concatenate(part) for part in zip(*pairs, strict=True))
    sections = _sections(data, binary, "Elements")
    return labels, points, [block for section in sections for block in _elements_2(section)]


def _elements_2(section: _Section) -> list[_Block]:
    binary = section.binary
    left = section.count_line()
    rest = (len(section.body) - section.at) // 4 if binary else len(section.numbers) - section.at
    numbers, at, blocks = section.take("int", rest), 0, []
    while left > 0:
        code, count, tags = map(int, numbers[at : at + 3])
        if not binary:
            code, count = count, 1
        # Each record has a head of three numbers, and in binary files `count` elements.
        item = tags + _size(code) + bool(binary)
        width, same = 3 + count * item, [0, 1, 2] if binary else [1, 2]
        if count < 1 or tags < 0:
            raise InputError(_BROKEN.format("Elements"))
        length = 1
        for longer in (16**power for power in range(1, 8)):
            rows = numbers[at : at + width * min(longer, (len(numbers) - at) // width)]
            heads = rows.reshape(-1, width)[:, same]
            length = int(np.r_[(heads == heads[0]).all(1), False].argmin())
            if length < longer:
                break
        table = rows.reshape(-1, width)[:length, 3:].reshape(-1, item)[:, bool(binary) :]
        physical = table[:, 0] * (tags > 0)
        blocks += [(code, table[physical == t, tags:], [int(t)]) for t in np.unique(physical)]
        at, left = at + length * width, left - len(table)
    return blocks


def _physical_groups(
    data: bytes, binary: tuple[str, int] | None, version: float
) -> dict[tuple[int, int], list[int]]:
    """The groups of each entity, by its dimension and tag."""
    groups = {}
    for section in _sections(data, binary, "Entities", "PartitionedEntities"):
        split = section.name != "Entities"
        if not section.body.strip():
            continue
        if split:
            section.take("size")
            section.take("int", 2 * section.one("size"))
        for dimension, count in enumerate(section.take("size", 4)):
            for _ in range(count):
                tag, parent = section.one("int"), dimension
                if split:
                    parent = int(section.take("int", 2)[0])
                    section.take("int", section.one("size"))
                section.take("double", 3 if version > 4 and not dimension else 6)
                tags = section.take("int", section.one("size")).tolist()
                groups[dimension, tag] = tags if parent == dimension else []
                if dimension:
                    section.take("int", section.one("size"))
                if dimension and version > 4.1:  # what is embedded in it, by dimension and tag
                    section.take("int", 2 * section.one("size"))
    return groups


def _version_4(
    data: bytes, binary: tuple[str, int] | None, version: float
) -> tuple[Array, Array, list[_Block]]:
    groups, modern = _physical_groups(data, binary, version), version > 4
    labels, points, blocks = [np.zeros(0, int)], [np.zeros((0, 3))], []
    for section in _sections(data, binary, "Nodes"):
        for _ in range(section.take("size", 4 if modern else 2)[0]):
            head, count = section.take("int", 3).tolist(), section.one("size")
            extra = head[0 if modern else 1] * bool(head[2])
            if modern:
                labels.append(section.take("size", count))
                points.append(
                    section.take("double", count * (3 + extra)).reshape(-1, 3 + extra)[:, :3]
                )
            else:
                numbers, coordinates = section.labelled_points(count, extra)
                labels.append(numbers)
                points.append(coordinates)
    for section in _sections(data, binary, "Elements"):
        for _ in range(section.take("size", 4 if modern else 2)[0]):
            (first, second, code), count = section.take("int", 3).tolist(), section.one("size")
            width = 1 + _size(code)
            table = section.take("size" if modern else "int", count * width).reshape(count, width)
            entity = (first, second) if modern else (second, first)
            blocks.append((code, table[:, 1:], groups.get(entity, [])))
    return np.concatenate(labels), np.concatenate(points), blocks
