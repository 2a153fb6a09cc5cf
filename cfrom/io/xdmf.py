"""XDMF files, which VTK reads one time after another.

Given the whole file, VTK takes a time that grows as its square, knows no series without times,
and repeats an old field at a time that has only another. So each time gets a document of its own.
"""

import copy
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from lxml import etree

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.vtk_grids import Block, Wanted, try_xdmf
from cfrom.io.xdmf_data import CONVERT, Element, prepare, values

# Version 3's names for the topologies that VTK's reader knows by version 2's.
_OLDER = {"triangle": "Tri", "quadrilateral": "Quad", "tetrahedron": "Tet", "hexahedron": "Hex"}


@dataclass(frozen=True)
class Moment:
    """The uniform `grids` of one `time`. Those with no geometry take the file's first."""

    path: Path
    time: float | None
    grids: list[Element]

    def read(self, wanted: Wanted) -> list[Block]:
        """The grids with their data. For fields on points alone, the cells are not read."""
        blocks = []
        for grid in self.grids:
            name = grid.get("Name", "")
            found, reason = self._read_grid(grid, wanted, in_place=True)
            if reason:  # VTK's HDF5 lacks some of h5py's filters
                found, reason = self._read_grid(grid, wanted, in_place=False)
            if reason or not found:
                raise InputError(
                    f"The grid '{name}' has a form that is not supported "
                    f"({reason or 'VTK reads no point'}). {CONVERT}"
                )
            blocks += [block._replace(name=block.name or name) for block in found]
        return blocks

    def _read_grid(self, grid: Element, wanted: Wanted, in_place: bool) -> tuple[list[Block], str]:
        with tempfile.TemporaryDirectory() as folder:
            root, file = etree.Element("Xdmf", Version="2.0"), Path(folder, "grid.xdmf")
            etree.SubElement(root, "Domain").append(_alone(grid, wanted))
            prepare(root, self.path, Path(folder), in_place)
            file.write_bytes(etree.tostring(root))
            return try_xdmf(file, wanted)

    def fields(self) -> set[str]:
        """The names of the fields on the points and on the cells."""
        return {
            field.get("Name", "")
            for grid in self.grids
            for field in grid.findall("Attribute")
            if field.get("Center", "Node").lower() in ("node", "cell")
        }


def moments(path: Path) -> list[Moment]:
    """A file's grids by time, in order. What has no time comes first, or counts by its place."""
    found: dict[tuple[int, float], dict[object, Element]] = {}
    for domain in _parse(path).iter("Domain"):
        for key, place, grid in _walk(domain, path, (0, 0), ()):
            names = sorted(field.get("Name", "") for field in grid.findall("Attribute"))
            # A restarted solver lists a time again, and the later grid is the one that counts.
            found.setdefault(key, {})[(place, *names)] = grid
    return [
        Moment(path, key[1] if key[0] == 2 else None, list(found[key].values()))
        for key in sorted(found)
    ]


def _parse(path: Path) -> Element:
    parser = etree.XMLParser(
        encoding="utf-8", huge_tree=True, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        text = decode(path.read_bytes()).lstrip().encode()
        root = etree.fromstring(text, parser, base_url=path.absolute().as_uri())
    except etree.XMLSyntaxError as error:
        raise InputError(f"The file is truncated or damaged ({error.msg}).") from None
    for include in root.iter("{*}include"):
        if "://" in include.get("href", ""):
            raise InputError("An xi:include of a web address is not supported. Use a local file.")
    try:
        _share_meshes(root)
        root.getroottree().xinclude()
    except (etree.XIncludeError, etree.XPathError) as error:
        raise InputError(f"An xi:include leads nowhere ({error}).") from None
    if root.tag != "Xdmf":
        raise InputError("It is not an XDMF file.")
    return root


def _share_meshes(root: Element) -> None:
    """Turn includes of the file's own mesh into references. Each would cost a search and a copy."""
    includes, targets = list(root.iter("{*}include")), dict[str, list[Element]]()
    for include in [] if any(include.get("href") for include in includes) else includes:
        if (pointer := include.get("xpointer", "")).startswith("xpointer("):
            if pointer not in targets:
                targets[pointer] = root.xpath(pointer[len("xpointer") :])
            tags = [getattr(target, "tag", "") for target in targets[pointer]]
            if tags and set(tags) <= {"Topology", "Geometry"}:
                for target in targets[pointer]:
                    place = root.getroottree().getpath(target)
                    include.addprevious(etree.Element(target.tag, Reference=place))
                include.getparent().remove(include)


def _walk(
    parent: Element, path: Path, key: tuple[int, float], place: tuple[int, ...]
) -> Iterator[tuple[tuple[int, float], tuple[int, ...], Element]]:
    """Each uniform grid, with its place in space and a key: (2, time), (1, turn) or (0, 0)."""
    limits.check_limit("The depth of the grids", len(place), limits.INCLUDE_DEPTH)
    temporal = parent.get("CollectionType", "").lower() == "temporal"
    grids, stamp = [_target(grid) for grid in parent.findall("Grid")], parent.find("Time")
    listed = _times(stamp, path, len(grids)) if temporal and stamp is not None else None
    for i, grid in enumerate(grids):
        own, kind = key, grid.get("GridType", "Uniform").lower()
        if temporal:
            own = (1, i) if listed is None else (2, float(listed[i]))
        stamp = grid.find("Time")
        if stamp is not None and grid.get("CollectionType", "").lower() != "temporal":
            own = (2, float(_times(stamp, path, 1)[0]))
        here = (*place, 0 if temporal else i)
        if kind in ("collection", "tree"):
            yield from _walk(grid, path, own, here)
        elif kind == "uniform":
            yield own, here, grid
        else:
            raise InputError(f"GridType {grid.get('GridType')} is not supported. {CONVERT}")


def _times(stamp: Element, path: Path, count: int) -> Array:
    stamp = _target(stamp)
    kind, item = stamp.get("TimeType", stamp.get("Type", "Single")), stamp.find("DataItem")
    if kind.lower() not in ("single", "list", "hyperslab"):
        raise InputError(f"TimeType {kind} is not supported. Give each grid one Time Value.")
    times = np.array([stamp.get("Value")], float) if item is None else values(_target(item), path)
    if kind.lower() == "hyperslab" and len(times) == 3:
        times = times[0] + times[1] * np.arange(min(times[2], count))
    if len(times) < count or not np.isfinite(times).all():
        raise InputError(f"The file is damaged: it lacks a time for each of its {count} grid(s).")
    return times


def _target(element: Element) -> Element:
    """What an element refers to, or else itself."""
    for _ in range(limits.INCLUDE_DEPTH):
        if (reference := element.get("Reference")) is None:
            return element
        wanted = (element.text or "").strip() if reference.upper() == "XML" else reference
        try:
            element = element.xpath(wanted)[0]
            element.attrib  # noqa: B018
        except (etree.XPathError, LookupError, TypeError, AttributeError):
            raise InputError(f"The file is damaged: nothing is at {wanted[:80]}.") from None
    raise InputError("The file is damaged: its references go round in a circle.")


def _resolved(element: Element, depth: int = 0) -> Element:
    """A copy with no references."""
    limits.check_limit("The depth of a DataItem", depth, limits.INCLUDE_DEPTH)
    source = _target(element)
    if not len(source):
        return copy.copy(source)
    result = etree.Element(source.tag, dict(source.attrib))
    result.extend(_resolved(child, depth + 1) for child in source)
    limits.check_limit("The number of items in a DataItem", len(result.findall(".//*")), 1000)
    return result


def _alone(grid: Element, wanted: Wanted) -> Element:
    centres = {"mesh": ["cell"], "fields": ["node", "cell"], "simplices": []}[wanted]
    fields = [*map(_target, grid.findall("Attribute"))]
    cells = wanted != "fields" or any(f.get("Center", "").lower() == "cell" for f in fields)
    result = etree.Element("Grid", Name=grid.get("Name", "grid"))
    for tag in ("Topology", "Geometry"):
        part = grid.find(tag)
        part = next(grid.getroottree().iter(tag), None) if part is None else part
        if part is None and (cells or tag == "Geometry"):
            raise InputError(f"The file is damaged: a grid has no {tag}.")
        result.append(etree.Element(tag) if part is None else _resolved(part))
    topology = result[0]
    kind = topology.attrib.pop("Type", None) or topology.get("TopologyType", "")
    shape, _, size = str(kind).partition("_")
    topology.set("TopologyType", f"{_OLDER.get(shape.lower(), shape)}_{size}" if size else kind)
    if not cells and "mesh" not in shape.lower():
        result[0] = etree.Element("Topology", TopologyType="Polyvertex", NumberOfElements="1")
    for field in fields:
        if field.get("ItemType") == "FiniteElementFunction" and wanted == "fields":
            raise InputError(
                "ItemType FiniteElementFunction, as from write_checkpoint, is not supported. "
                "Write the field's values at the nodes, with XDMFFile's write."
            )
        if field.get("Center", "Node").lower() in centres:
            result.append(_resolved(field))
    return result
