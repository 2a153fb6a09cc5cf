"""A field of one time, on the cells and the patches of all the processes."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.io.files import naming
from cfrom.io.foam.entries import Entries
from cfrom.io.foam.folders import Folders
from cfrom.io.foam.polymesh import PolyMesh
from cfrom.io.foam.syntax import Parser
from cfrom.io.foam.tokens import CUT_OFF

_WIDTHS = {"volScalarField": 1, "volVectorField": 3}
SLIDING = ("slip", "symmetry", "symmetryPlane")
_GEOMETRIC = ("empty", "symmetry", "symmetryPlane", "cyclic", "wedge")  # these set the condition


class VolumeField:
    """The file `name` of a case, such as "0.5/U". It has `width` components."""

    def __init__(self, case: Path, folders: Folders, mesh: PolyMesh, name: str) -> None:
        self._mesh, self._parts = mesh, list[tuple[Path, Entries]]()
        for path, scanner in folders.pieces(name):
            self._parts.append((path, entries := Entries()))
            with naming(path):
                Parser(path, case).fill(entries, scanner)
                if not {"internalField", "boundaryField"} <= entries.keys():
                    raise InputError(f"{CUT_OFF}: it lacks its internalField or boundaryField.")
                if (kind := scanner.header.get("class", "field")) not in _WIDTHS:
                    raise InputError(
                        f"It is a {kind}, and only a {' or a '.join(_WIDTHS)} is read."
                    )
        if len(self._parts) != len(mesh.counts):
            raise InputError(f"{folders.roots[0] / name}: {CUT_OFF}: a process's part is missing.")
        self.width, self.dimensions = _WIDTHS[kind], entries.units("dimensions")
        self._inside: Array | None = None
        self._hydrostatic: Callable[[Array], Array] = lambda places: np.zeros((len(places), 1))

    def take_off(self, gravity: Array, height: float) -> None:
        """Leave out the fluid's own weight, which is g . x above a `height`, from a pressure."""
        level = np.linalg.norm(gravity) * height
        self._hydrostatic = lambda places: places @ gravity[:, None] + level

    def inside(self) -> Array:
        """The values (cells, width)."""
        if self._inside is None:
            parts = zip(self._parts, self._mesh.counts, strict=True)
            found = [self._values(path, e, "internalField", count) for (path, e), count in parts]
            self._inside = np.concatenate(found) - self._hydrostatic(self._mesh.cells.centres)
        return self._inside

    def condition(self, name: str) -> Entries:
        """A patch's entry, from the first process that has some of it."""
        pieces = self._mesh.patches[name].pieces
        return self._entry(name, next(i for i, faces in enumerate(pieces) if faces.size))

    def kind(self, name: str) -> str:
        return self.condition(name).word("type")

    def on(self, name: str) -> Array:
        """The values (faces, width) on a patch. Where none are written, its type gives them."""
        cells, found = self._mesh.cells, []
        for i, faces in enumerate(self._mesh.patches[name].pieces):
            entry = self._entry(name, i) if faces.size else Entries()
            if not faces.size or entry.word("type") == "noSlip":
                values = np.zeros((len(faces), self.width))
            elif "value" in entry:
                values = self._values(self._parts[i][0], entry, "value", len(faces))
                values = values - self._hydrostatic(cells.face_centres[faces])
            elif entry.word("type") == "fixedGradient" and "gradient" in entry:
                slopes = self._values(self._parts[i][0], entry, "gradient", len(faces))
                values = self.inside()[cells.owner[faces]] + self.heights(faces)[:, None] * slopes
            else:
                values = self.inside()[cells.owner[faces]]
                if self.width == 3 and entry.word("type") in SLIDING:
                    areas = cells.areas[faces]
                    values -= areas * ((values * areas).sum(1) / (areas**2).sum(1))[:, None]
            found.append(values)
        return np.concatenate(found)

    def listed(self, name: str, key: str) -> Array:
        """The values (faces, width) that a patch's entry has under a `key`."""
        pieces = [(i, len(f)) for i, f in enumerate(self._mesh.patches[name].pieces) if f.size]
        return np.concatenate(
            [self._values(self._parts[i][0], self._entry(name, i), key, n) for i, n in pieces]
        )

    def heights(self, faces: Indices) -> Array:
        """Those of the cells' centres above some boundary faces."""
        cells = self._mesh.cells
        arms = cells.face_centres[faces] - cells.centres[cells.owner[faces]]
        return (arms * cells.areas[faces]).sum(1) / np.linalg.norm(cells.areas[faces], axis=1)

    def _entry(self, name: str, part: int) -> Entries:
        """By the patch's name, else by one of its groups, else by a regular expression."""
        (path, entries), patch = self._parts[part], self._mesh.patches[name]
        table, groups = entries.table("boundaryField"), patch.entry.words("inGroups")
        named = [key for key in reversed(table) if key in (*groups, patch.kind)]
        found = table[name] if name in table else table[named[0]] if named else table.matching(name)
        if patch.kind in _GEOMETRIC and name not in table:
            found = Entries()
            found["type"] = [patch.kind]
        if not isinstance(found, Entries):
            raise InputError(f"{path}: It has no entry for the patch '{name}'.")
        return found

    def _values(self, path: Path, entries: Entries, key: str, count: int) -> Array:
        with naming(path):
            values = entries.numbers(key)
            if "nonuniform" in entries.words(key) and values.size == count * self.width:
                return values.reshape(count, self.width)
            if values.shape == (self.width,):
                return np.tile(values, (count, 1))
            raise InputError(f"Its {key} has {len(values):,} values, and the mesh needs {count:,}.")
