"""Abaqus input files. meshio knows few of their plane elements, and none of their surfaces."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.topology import row_labels
from cfrom.io.files import decode
from cfrom.io.meshes.raw import RawMesh

_FACES = {
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quad": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetra": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
}


def recognises(suffix: str, head: str) -> bool:
    return suffix == ".inp"


def read(file: Path) -> RawMesh:
    reader, text = _Reader(), re.sub(r"(?m)^[ \t]*\*\*.*$", "", decode(file.read_bytes()))
    try:
        for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
            head, _, body = section.partition("\n")
            keyword, *words = (word.strip() for word in head.split(","))
            pairs = (word.partition("=") for word in words)
            options = {key.strip().lower(): value.strip(' "') for key, _, value in pairs}
            reader.read(keyword.lower(), options, body)
        raw = reader.finish()
        if keyword.lower() == "element":
            _check_whole(raw)
        return raw
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError):
        raise InputError("The file is truncated, or is not an Abaqus mesh.") from None


def _check_whole(raw: RawMesh) -> None:
    """The format has no closing word. But where cells are cut off, facets are left without one."""
    kind, cells = raw.domain()
    if kind in _FACES:
        facet, faces = _FACES[kind]
        sides = cells[:, faces].reshape(-1, len(faces[0]))
        given = [table[:, : sides.shape[1]] for name, table in raw.blocks if name == facet]
        labels = row_labels(np.concatenate([sides, *given]))
        if not np.isin(labels[len(sides) :], labels[: len(sides)]).all():
            raise InputError(
                "The file is truncated: it ends among its cells, and some are missing."
            )


def _element(name: str) -> tuple[str, int]:
    """The kind of cell and its number of nodes, from a name such as CPS6M, T3D2 or C3D10."""
    if beam := re.match(r"B[23]([12])", name):
        return "line", 1 + int(beam[1])
    size = (
        6
        if name == "STRI65"
        else int(re.findall(r"(?<=[A-Z])\d+(?!D)", re.sub(r"R5$", "", name))[-1])
    )
    if re.match(r"T[23]D|DC1D", name) or size == 2:
        return "line", size
    if "C3D" in name:
        return "tetra" if size in (4, 10) else "hexahedron or prism", size
    return "triangle" if size in (3, 6) else "quad", size


class _Reader:
    def __init__(self) -> None:
        self.nodes: list[Array] = []
        self.blocks: list[tuple[str, Indices]] = []  # the first column has the elements' labels
        self.sets: dict[str, dict[str, list[Indices]]] = {
            k: defaultdict(list) for k in ("nset", "elset")
        }
        self.names: dict[str, str] = {}  # Abaqus ignores their case; we keep the first spelling
        self.faces: list[tuple[str, str, int]] = []

    def read(self, keyword: str, options: dict[str, str], body: str) -> None:
        lines = [line.replace(",", " ").split() for line in body.splitlines() if line.strip(" ,\t")]
        words = [word for line in lines for word in line]
        if keyword == "node" and lines:
            self.nodes.append(np.array([[*line, 0, 0][:4] for line in lines], dtype=float))
            self._add("nset", options, self.nodes[-1][:, 0].astype(int))
        elif keyword == "element":
            kind, size = _element(options["type"].upper())
            table = np.array(words, dtype=int).reshape(-1, size + 1)
            self.blocks.append(
                (kind, table[:, [0, 1, 3, 2]] if (kind, size) == ("line", 3) else table)
            )
            self._add("elset", options, table[:, 0])
        elif keyword in self.sets and "generate" in options:
            count = sum(map(len, self.nodes)) + sum(len(table) for _, table in self.blocks)
            for first, last, step, *_ in ([*map(int, line), 1] for line in lines):
                self._add(keyword, options, np.array(range(first, last + 1, step)[:count], int))
        elif keyword in self.sets:
            self._add(keyword, options, self._members(keyword, words))
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            sides = [line for line in lines if re.fullmatch(r"[Ss]\d", line[-1])]
            self.faces += [(options["name"], line[0], int(line[-1][1]) - 1) for line in sides]

    def _add(self, kind: str, options: dict[str, str], labels: Indices) -> None:
        if name := options.get(kind):
            self.sets[kind][self.names.setdefault(name.lower(), name)].append(labels)

    def _members(self, kind: str, words: list[str]) -> Indices:
        named = [self.sets[kind][self.names[w.lower()]] for w in words if not w.isdigit()]
        numbers = np.array([word for word in words if word.isdigit()], dtype=int)
        return np.unique(np.concatenate([numbers, *(part for parts in named for part in parts)]))

    def finish(self) -> RawMesh:
        nodes = np.concatenate(self.nodes)
        raw = RawMesh(nodes[:, 1:], [(kind, table[:, 1:]) for kind, table in self.blocks])
        # Gmsh makes a set of each curve and surface. Those count only if the user named none.
        automatic = re.compile(r"(Line|Surface|Volume)\d+|_.*")
        given = [name for name in self.names.values() if not automatic.fullmatch(name)]
        for name in given or self.names.values():
            for kind, table in self.blocks if name in self.sets["elset"] else ():
                chosen = np.isin(table[:, 0], self._members("elset", [name]))
                if chosen.any():
                    raw.groups.append((name, kind, table[chosen, 1:]))
            if name in self.sets["nset"]:
                raw.groups.append((name, "nodes", self._members("nset", [name])))
        for name, member, face in self.faces:
            for kind, table in (block for block in self.blocks if block[0] in _FACES):
                cells = table[np.isin(table[:, 0], self._members("elset", [member])), 1:]
                if len(cells):
                    raw.groups.append((name, _FACES[kind][0], cells[:, _FACES[kind][1][face]]))
        return raw.renumber(nodes[:, 0])
