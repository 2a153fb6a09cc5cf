"""Abaqus input files. No library at hand knows their plane elements, surfaces and assemblies."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh.shapes import node_groups
from cfrom.fem.mesh.topology import all_of, row_labels
from cfrom.io.meshes.abaqus_cards import Card, read_cards
from cfrom.io.meshes.raw import RawMesh, dimension_of

_FACES = {  # S1, S2 and so on
    "triangle": node_groups("01 12 20"),
    "quad": node_groups("01 12 23 30"),
    "tetra": node_groups("012 031 132 230"),
    "hexahedron": node_groups("0123 4765 0451 1562 2673 3740"),
    "prism": node_groups("012 354 0341 1452 2530"),
    "pyramid": node_groups("0123 041 142 243 340"),
}
_FACETS = {2: "line", 3: "triangle", 4: "quad"}
_SOLIDS = {"tetra": (4, 10), "hexahedron": (8, 20, 27), "prism": (6, 15), "pyramid": (5, 13)}
_VTK_ORDER = {("line", 3): [0, 2, 1], ("hexahedron", 27): [*range(20), 26, 24, 23, 25, 21, 22, 20]}
# These make or move nodes and cells.
_REFUSED = (
    r"ngen|nfill|ncopy|nmap|elgen|elcopy|import|imperfection|adjust|symmetricmodel.*|.*shapevar.*"
)
_NO_CELLS = r"MASS|ROTARYI|HEATCAP|SPRING.*|DASHPOT.*|CONN.*|D?GAP.*|JOINT.*|DCOUP.*"
_FLATTEN = "Have Abaqus/CAE import the file and write it again, which lists every node and element."
_SCOPE = 2**32  # above any label. Instance i has the labels from i times this on.


def recognises(suffix: str, head: str) -> bool:
    return suffix == ".inp"


def read(file: Path) -> RawMesh:
    model, card = _Model(), Card("", {}, "")
    try:
        cards = list(read_cards(file))
        for card in _assembled(cards):
            model.read(card)
        raw = model.finish()
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError) as error:
        if re.search(r"<\w+>", card.body):
            raise InputError(f"Values from *Parameter are not supported. {_FLATTEN}") from None
        raise InputError(
            f"The file is truncated or damaged, at *{card.keyword} ({error})."
        ) from None
    if cards[-1].keyword == "element":
        _check_whole(raw)
    return raw


def _assembled(cards: list[Card]) -> list[Card]:
    """The cards with each part's put into its instances. With no instance, each part has one."""
    parts: dict[str, list[Card]] = {}
    rest: list[Card] = []
    target = rest
    for card in cards:
        if card.keyword in ("part", "endpart"):
            name = card.options.get("name", "").lower()
            target = parts.setdefault(name, []) if card.keyword == "part" else rest
        else:
            target.append(card)
    opened = Counter(card.keyword for card in cards)
    for word in ("part", "instance", "assembly"):
        if opened[word] > opened[f"end{word}"]:
            raise InputError(f"The file is truncated: *End {word.capitalize()} is missing.")
    if not opened["instance"]:
        end = Card("endinstance", {}, "")
        pairs = [(Card("instance", {"name": p, "part": p}, ""), end) for p in parts]
        rest = [card for pair in pairs for card in pair] + rest
    uses = Counter(c.options.get("part", "").lower() for c in rest if c.keyword == "instance")
    result = []
    for card in rest:
        result.append(card)
        if card.keyword == "instance":
            if "part" not in card.options:
                raise InputError(f"An *Instance from another analysis is not supported. {_FLATTEN}")
            part = card.options["part"].lower()
            card.options["repeated"] = "yes" * (uses[part] > 1)
            result += parts[part]
    return result


def _check_whole(raw: RawMesh) -> None:
    """The format has no closing word. But where cells are cut off, facets are left without one."""
    faces = [cells[:, face] for kind, cells in raw.domain() for face in _FACES.get(kind, ())]
    for size in {face.shape[1] for face in faces}:
        sides = np.concatenate([face for face in faces if face.shape[1] == size])
        given = [table[:, :size] for name, table in raw.blocks if name == _FACETS[size]]
        labels = row_labels(np.concatenate([sides, *given]))
        if not np.isin(labels[len(sides) :], labels[: len(sides)]).all():
            raise InputError(
                "The file is truncated: it ends among its cells, and some are missing."
            )


def _element(name: str) -> tuple[str, int]:
    """The kind of cell and its number of nodes, from a name such as CPS6M, T3D2 or C3D10."""
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return "line", 3 if beam[1] == "2" else 2
    sizes = re.findall(r"(?<=[A-Z])\d+(?!D)", re.sub(r"R5$", "", name.replace("STRI65", "S6")))
    size = int(sizes[-1]) if sizes else 0
    if re.match(r"T[23]D|[DA]C1D", name) or size == 2:
        return "line", size
    if re.search(r"C3D|^(SC|CSS|CCL|COH3D|GK3D|Q3D)", name) and size:
        return next((kind for kind, sizes in _SOLIDS.items() if size in sizes), name), size
    if size not in (3, 4, 6, 8, 9) or re.match(r"V?U\d", name):
        raise InputError(f"The element type {name} is not supported. Use one such as CPS3 or C3D4.")
    return "triangle" if size in (3, 6) else "quad", size


def _axes(card: Card) -> tuple[Array, Array]:
    """The origin, and the axes as rows, that a *System gives."""
    given, axes = np.r_[card.numbers(6), np.zeros((2, 6))], np.eye(3)
    origin, ahead, beside = given[0, :3], given[0, 3:], given[1, :3]
    if (rows := card.rows()) and len(rows[0]) > 3:
        x = (ahead - origin) * ([1, 1, 0] if len(rows) == 1 else 1)
        z = np.cross(x, beside - origin) if len(rows) > 1 else axes[2]
        axes = np.array([x, np.cross(z, x), z])
    return origin, _unit(axes)


def _placement(card: Card) -> tuple[Array, Array]:
    """The placement of an *Instance, which is first moved and then turned about an axis."""
    from scipy.spatial.transform import Rotation

    shift, turn = np.r_[card.numbers(7), np.zeros((2, 7))][:2]
    if not turn[6]:
        return shift[:3], np.eye(3)
    axes = Rotation.from_rotvec(turn[6] * _unit(turn[3:6] - turn[:3]), degrees=True).as_matrix().T
    axes[np.abs(axes) < 1e-15] = 0  # so that a right angle is exact
    return turn[:3] + (shift[:3] - turn[:3]) @ axes, axes


def _unit(vectors: Array) -> Array:
    if not (sizes := np.linalg.norm(vectors, axis=-1, keepdims=True)).all():
        raise ValueError("an axis has no direction")
    return np.asarray(vectors / sizes)


@dataclass
class _Set:
    name: str  # Abaqus ignores a name's case, and we keep its first spelling
    members: list[Indices] = field(default_factory=list)


class _Model:
    """All the instances' nodes, cells and sets. The key of a set is its instance, kind and name."""

    def __init__(self) -> None:
        self.labels: list[Indices] = [np.zeros(0, int)]
        self.points: list[Array] = [np.zeros((0, 3))]
        self.blocks: list[tuple[str, Indices]] = []  # the first column has the elements' labels
        self.sets: dict[tuple[int, str, str], _Set] = {}
        self.surfaces: list[tuple[str, str, Indices]] = []  # a name, a face, and the members
        self.instances: dict[str, int] = {}
        self.scope, self.prefix = 0, ""
        self.system = self.placement = (np.zeros(3), np.eye(3))

    def read(self, card: Card) -> None:
        keyword, options, base = card.keyword, card.options, self.scope * _SCOPE
        if re.fullmatch(_REFUSED, keyword):
            raise InputError(f"*{keyword.capitalize()} is not supported. {_FLATTEN}")
        if keyword in ("instance", "endinstance"):
            self._enter(card)
        elif keyword == "system":
            self.system = _axes(card)
        elif keyword == "node":
            self._add_nodes(card)
        elif keyword == "element" and not re.fullmatch(_NO_CELLS, options["type"].upper()):
            kind, size = _element(options["type"].upper())
            table = base + np.array(card.body.replace(",", " ").split(), int).reshape(-1, size + 1)
            table[:, 1:] = table[:, 1:][:, _VTK_ORDER.get((kind, size), range(size))]
            self.blocks.append((kind, table))
            limits.check_limit(
                "The number of cells", sum(len(t) for _, t in self.blocks), limits.CELLS
            )
            self._add("elset", options, table[:, 0])
        elif keyword == "element":
            self._add("elset", options, np.zeros(0, int))
        elif keyword in ("nset", "elset"):
            self._add(keyword, options, self._listed(card))
        elif keyword == "surface" and "combine" not in options:
            kinds = {"element": "elset", "node": "nset"}
            kind = kinds.get(options.get("type", "element").lower(), "")
            for member, face, *_ in ([*row, ""] for row in card.rows() if kind):
                members = self._members(kind, [member], self.scope)
                face = "nodes" if kind == "nset" else face.upper()
                self.surfaces.append((self.prefix + options["name"], face, members))

    def _enter(self, card: Card) -> None:
        """The sets of a part that is used twice bear the name of their instance."""
        self.scope, self.prefix = 0, ""
        self.system = self.placement = (np.zeros(3), np.eye(3))
        if card.keyword == "instance":
            name = card.options["name"]
            self.scope = self.instances.setdefault(name.lower(), len(self.instances) + 1)
            self.prefix = f"{name}." * bool(card.options["repeated"])
            self.placement = _placement(card)

    def _add_nodes(self, card: Card) -> None:
        table, system = card.numbers(4), card.options.get("system", "R").upper()
        points = table[:, 1:]
        if system == "C":
            angle = np.radians(points[:, 1])
            points = np.c_[points[:, 0] * np.cos(angle), points[:, 0] * np.sin(angle), points[:, 2]]
        elif system != "R":
            raise InputError(f"*Node with system={system} is not supported. {_FLATTEN}")
        if not (np.abs(table) < 1e100).all() or not (np.abs(table[:, 0]) < _SCOPE).all():
            raise ValueError("a number is too large")
        for origin, axes in (self.system, self.placement):
            points = origin + points @ axes
        self.points.append(points)
        self.labels.append(self.scope * _SCOPE + table[:, 0].astype(int))
        self._add("nset", card.options, self.labels[-1])

    def _add(self, kind: str, options: dict[str, str], labels: Indices) -> None:
        if name := options.get(kind):
            key = (self.scope, kind, name.lower())
            self.sets.setdefault(key, _Set(self.prefix + name)).members.append(labels)

    def _listed(self, card: Card) -> Indices:
        """The members that a *Nset or an *Elset gives."""
        instance, rows = card.options.get("instance"), card.rows()
        scope = self.instances[instance.lower()] if instance else self.scope
        if card.keyword == "nset" and "elset" in card.options:
            cells = self._members("elset", [card.options["elset"]], scope)
            return all_of(
                table[np.isin(table[:, 0], cells), 1:].ravel() for _, table in self.blocks
            )
        if "generate" not in card.options:
            return self._members(
                card.keyword, [word for row in rows for word in row if word], scope
            )
        cells_or_nodes = (
            self.labels if card.keyword == "nset" else [t[:, 0] for _, t in self.blocks]
        )
        known, spans = all_of(cells_or_nodes), card.numbers(3).astype(int)
        base = scope * _SCOPE
        inside = [
            known[slice(*np.searchsorted(known, [base + a, base + b + 1]))] for a, b, _ in spans
        ]
        return all_of(
            k[(k - base - a) % (step or 1) == 0]
            for k, (a, _, step) in zip(inside, spans, strict=True)
        )

    def _members(self, kind: str, words: list[str], scope: int) -> Indices:
        """A word is a label or a set, and may have an instance's name and a dot before it."""
        found = [scope * _SCOPE + np.array([w for w in words if w.isdigit()], int)]
        for word in (word.lower() for word in words if not word.isdigit()):
            instance, _, name = word.rpartition(".")
            if (scope, kind, word) in self.sets:
                found += self.sets[scope, kind, word].members
            elif instance in self.instances and name.isdigit():
                found.append(np.array([self.instances[instance] * _SCOPE + int(name)]))
            else:
                found += self.sets[self.instances.get(instance, 1), kind, name].members
        return all_of(found)

    def finish(self) -> RawMesh:
        raw = RawMesh(np.concatenate(self.points), [(kind, t[:, 1:]) for kind, t in self.blocks])
        labels = np.concatenate(self.labels)
        # Gmsh makes a set of each curve and surface. Those count only if the user named none.
        automatic = re.compile(r"(.*\.)?((Line|Surface|Volume)\d+|_.*)")
        given = {key: s for key, s in self.sets.items() if not automatic.fullmatch(s.name)}
        spelling: dict[str, str] = {}
        for (_, kind, _), found in (given or ({} if self.surfaces else self.sets)).items():
            name = spelling.setdefault(found.name.lower(), found.name)
            members = all_of(found.members)
            raw.outer_only |= set() if given else {name}
            self._group(raw, name, "nodes" if kind == "nset" else "cells", members)
        for name, face, members in self.surfaces:
            self._group(raw, spelling.setdefault(name.lower(), name), face, members)
        return raw.renumber(labels)

    def _group(self, raw: RawMesh, name: str, face: str, members: Indices) -> None:
        """`face` is "nodes", "cells", or a surface's word for the face: S1, E2, SPOS or none."""
        if face == "nodes":
            raw.groups.append((name, "nodes", members))
            return
        highest = max((dimension_of(kind) for kind, _ in self.blocks), default=0)
        for kind, table in self.blocks:
            if not len(cells := table[np.isin(table[:, 0], members), 1:]):
                continue
            faces = [(name, _FACETS[len(f)], cells[:, f]) for f in _FACES.get(kind, ())]
            if re.fullmatch(r"[SE]\d", face) and faces:
                raw.groups.append(faces[int(face[1]) - 1])
            elif face in ("", "EDGE") and faces and dimension_of(kind) == highest:
                raw.groups += faces
                raw.outer_only.add(name)
            else:
                raw.groups.append((name, kind, cells))
