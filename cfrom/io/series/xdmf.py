"""XDMF series, with their data in HDF5, in binary files or in the text."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.series.frame import Frame, Piece


def read(path: Path) -> Iterator[Frame]:
    """A grid with no geometry takes the file's first, as FEniCS and meshio mean it to."""
    root = ElementTree.parse(path).getroot()
    shared = next(root.iter("Geometry"))
    found: dict[float | None, tuple[list[Element], dict[str, Element]]] = {}
    for grid in root.iter("Grid"):
        listed = grid.find("Time/DataItem")
        for i, child in enumerate(grid.findall("Grid")):
            if listed is not None and child.find("Time") is None:
                ElementTree.SubElement(child, "Time", Value=str(_data_item(path, listed).flat[i]))
        fields = {
            attribute.attrib["Name"]: item
            for attribute in grid.findall("Attribute")
            if attribute.get("Center", "Node") == "Node"
            for item in attribute.findall("DataItem")[:1]
        }
        if fields:
            stamp, geometry = grid.find("Time"), grid.find("Geometry")
            time = None if stamp is None else float(stamp.attrib["Value"])
            items = (shared if geometry is None else geometry).findall("DataItem")
            found.setdefault(time, (items, {}))[1].update(fields)
    for time in sorted(found, key=lambda t: t or 0):
        yield Frame(path, time, [partial(_piece, path, *found[time])])


def _piece(path: Path, geometry: list[Element], fields: Mapping[str, Element]) -> Piece:
    points = np.column_stack([_data_item(path, item) for item in geometry])
    return points, {name: _data_item(path, item) for name, item in fields.items()}


def _data_item(path: Path, item: Element) -> Array:
    import h5py

    text, kind = (item.text or "").strip(), item.get("Format", "XML").upper()
    try:
        if kind == "HDF":
            name, _, dataset = text.rpartition(":")
            with h5py.File(path.parent / name, "r") as file:
                values = file[dataset][()]
        elif kind == "BINARY":
            values = np.fromfile(path.parent / text, f"f{item.get('Precision', '4')}")
        else:
            values = np.array(text.split(), float)
        return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])
    except (OSError, KeyError, ValueError):
        raise InputError(f"The data '{text[:80]}' are missing or damaged.") from None
