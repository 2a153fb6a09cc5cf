"""A field of one time, on this process's cells and patches."""

import weakref
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.entries import Entries
from cfrom.io.foam.dictionaries.functions import value_at
from cfrom.io.foam.dictionaries.syntax import Parser
from cfrom.io.foam.dictionaries.tokens import CUT_OFF
from cfrom.io.foam.folders import Folders
from cfrom.io.foam.polymesh import PolyMesh, Rows

WIDTHS = {"volScalarField": 1, "volVectorField": 3, "volSymmTensorField": 6, "volTensorField": 9}
SLIDING = ("slip", "symmetry", "symmetryPlane")
_GEOMETRIC = ("empty", "symmetry", "symmetryPlane", "cyclic", "wedge")  # these set the condition
_ZERO = ("noSlip", "zeroFixedValue", "zeroValue")
_OF_THE_CELL = ("zeroGradient", "extrapolatedCalculated", "empty", "cyclic", "wedge")
_NORMAL = {"surfaceNormalFixedValue": "refValue", "surfaceNormalUniformFixedValue": "uniformValue"}
_PRESCRIBED = {
    **dict.fromkeys(("freestream", "freestreamVelocity"), "freestreamValue"),
    **dict.fromkeys(("totalPressure", "uniformTotalPressure"), "p0"),
    "inletOutlet": "inletValue",
    "outletInlet": "outletValue",
    "fixedGradient": "gradient",
}


def without_weight(pressures: Array, weight: Array | None, places: Array) -> Array:
    """The `weight` has g and then c, for the part g . x + c of the `pressures` (places, 1)."""
    return pressures if weight is None else pressures - (places @ weight[:3, None] + weight[3])


class VolumeField:
    """The file `name` of a case, such as "0.5/U". It has `width` components."""

    def __init__(
        self,
        case: Path,
        folders: Folders,
        mesh: PolyMesh,
        name: str,
        widths: Mapping[str, int] = WIDTHS,
    ) -> None:
        self._mesh, self._parts = mesh, dict[int, tuple[Path, Entries]]()
        self._time, pieces = float(name.partition("/")[0]), [own.piece for own in mesh.pieces]
        for piece, (path, scanner) in zip(pieces, folders.pieces(name, pieces), strict=True):
            self._parts[piece] = path, (entries := Entries())
            weakref.finalize(self, entries.release)
            with naming(path):
                Parser(path, case).fill(entries, scanner)
                if not {"internalField", "boundaryField"} <= entries.keys():
                    raise InputError(f"{CUT_OFF}: it lacks its internalField or boundaryField.")
                if (kind := scanner.header.get("class", "field")) not in widths:
                    raise InputError(f"It is a {kind}, and no {next(iter(widths))} or its kin.")
        self.width, self.dimensions = widths[kind], entries.units("dimensions")
        self._inside: Array | None = None
        self._weight: Array | None = None

    def take_off(self, weight: Array | None) -> None:
        """Leave out any `weight` of the fluid itself from a pressure."""
        self._weight = weight

    def inside(self) -> Array:
        """The values (cells, width)."""
        if self._inside is None:
            pieces = self._mesh.pieces
            found = [
                self._values(self._parts[own.piece][1], "internalField", own) for own in pieces
            ]
            self._inside = found[0] if len(found) == 1 else np.concatenate(found)
            self._inside = without_weight(self._inside, self._weight, self._mesh.cells.centres)
        return self._inside

    def condition(self, name: str) -> Entries:
        """A patch's entry, from the first piece of which this process has some of it."""
        return self._entry(name, (self._mesh.patches[name].pieces or self._mesh.pieces)[0].piece)

    def kind(self, name: str) -> str:
        return self.condition(name).word("type")

    def on(self, name: str) -> Array:
        """The values (faces, width) on a patch. It is an error if they can't be known."""
        patch = self._mesh.patches[name]
        parts = np.split(patch.faces, np.cumsum([len(own.rows) for own in patch.pieces], dtype=int))
        with naming(f"The patch '{name}'"):
            pairs = zip(patch.pieces, parts, strict=False)
            found = [self._on(self._entry(name, own.piece), own, faces) for own, faces in pairs]
        return np.concatenate([np.zeros((0, self.width)), *found])

    def listed(self, name: str, key: str) -> Array:
        """The values (faces, width) that a patch's entry has under a `key`."""
        pieces = self._mesh.patches[name].pieces
        found = [self._values(self._entry(name, own.piece), key, own) for own in pieces]
        return np.concatenate([np.zeros((0, self.width)), *found])

    def given(self, name: str) -> Array | None:
        """What a patch's condition prescribes (faces, width), if that is not its own value."""
        entry = self.condition(name)
        if (key := _PRESCRIBED.get(entry.word("type"), "")) not in entry:
            return None
        if not entry.word("type").startswith("uniform"):
            return self.listed(name, key)
        return np.tile(value_at(entry, key, self._time), (len(self._mesh.patches[name].faces), 1))

    def heights(self, faces: Indices) -> Array:
        """The heights of the cells' centres above some boundary faces."""
        cells = self._mesh.cells
        arms = cells.face_centres[faces] - cells.centres[cells.owner[faces]]
        return (arms * cells.areas[faces]).sum(1) / np.linalg.norm(cells.areas[faces], axis=1)

    def _on(self, entry: Entries, own: Rows, faces: Indices) -> Array:
        """Where no values are written, the condition's type must give them."""
        cells, kind, count = self._mesh.cells, entry.word("type"), len(faces)
        if kind in _ZERO:
            return np.zeros((count, self.width))
        if "value" in entry:
            values = self._values(entry, "value", own)
            return without_weight(values, self._weight, cells.face_centres[faces])

        def given(key: str, width: int = self.width) -> Array:
            if (values := value_at(entry, key, self._time)).size not in (width, own.count * width):
                raise InputError(f"Its {key} does not have a value for each of its faces.")
            return np.broadcast_to(values.reshape(-1, width), (own.count, width))[own.rows]

        normals = cells.areas[faces] / np.linalg.norm(cells.areas[faces], axis=1, keepdims=True)

        def across(values: Array) -> Array:
            return normals * (values * normals).sum(1)[:, None] if self.width == 3 else 0 * values

        inside = self.inside()[cells.owner[faces]]
        if kind in _OF_THE_CELL:
            return inside
        if kind in SLIDING:
            return inside - across(inside)
        if kind == "fixedGradient":
            return inside + self.heights(faces)[:, None] * given("gradient")
        if kind == "partialSlip":
            held, wall = given("valueFraction", 1), given("refValue") if "refValue" in entry else 0
            return (1 - held) * (inside - across(inside)) + held * wall
        if kind == "fixedNormalSlip":
            return inside + across(given("fixedValue") - inside)
        if kind in _NORMAL:
            return given(_NORMAL[kind], 1) * normals * (given("ramp", 1) if "ramp" in entry else 1)
        if kind == "scaledFixedValue":
            return given("scale", 1) * self._on(entry.table("refValue"), own, faces)
        if kind == "uniformFixedValue":
            return given("uniformValue")
        raise InputError(f"Its type '{kind}' has no written value, and cfrom can't compute one.")

    def _entry(self, name: str, part: int) -> Entries:
        """A patch's entry: by its name, else by one of its groups, else by a regular expression."""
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

    def _values(self, entries: Entries, key: str, own: Rows) -> Array:
        with naming(self._parts[own.piece][0]):
            listed, length = "nonuniform" in entries.words(key), entries.length(key)
            if listed and length == own.count:
                values = entries.numbers(key, own.rows)
                if values.shape[1] == self.width:
                    return values
            values = entries.numbers(key)
            if listed and values.size == own.count * self.width:
                return values.reshape(own.count, self.width)[own.rows]
            if values.shape == (self.width,):
                return np.tile(values, (len(own.rows), 1))
            raise InputError(
                f"Its {key} has {len(values):,} values, and the mesh needs {own.count:,}."
            )
