"""The data that an XDMF file points to, checked before VTK sees them.

VTK takes data that are missing or cut short for zeros, and rounds to single precision wherever
the file names none.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.files import check_file, naming
from cfrom.io.locks import IN_USE, is_being_written

Element = Any  # lxml keeps the name of its class private
CONVERT = "Open the file in ParaView, and save it as .vtu or .pvd."


def prepare(root: Element, path: Path, folder: Path, in_place: bool) -> None:
    """Check each DataItem of a grid from `path`, and make it fit to be read from `folder`.

    Data in HDF5 are copied there, unless they are to be read `in_place`.
    """
    for i, item in enumerate(root.iter("DataItem")):
        kind = item.attrib.pop("Type", None) or item.get("ItemType", "Uniform")
        number = item.attrib.pop("DataType", None) or item.get("NumberType", "Float")
        item.attrib.update({"ItemType": kind, "NumberType": number})
        form, text = item.get("Format", "XML").lower(), (item.text or "").strip()
        if kind.lower() not in ("uniform", "hyperslab", "coordinates", "function"):
            raise InputError(f"A DataItem of ItemType {kind} is not supported. {CONVERT}")
        if kind.lower() != "uniform":
            item.set("Precision", "8")
        elif form == "binary":
            item.text = str(_binary_file(item, path.parent / text.replace("\\", "/")).absolute())
        elif form == "hdf":
            _prepare_hdf(item, path, folder / f"{i}.h5", in_place)
        elif form == "xml":
            _check_size(item, len(values(item, path)), "in the text")
            item.attrib.update(
                {"NumberType": "Float" if number == "Float" else "Int", "Precision": "8"}
            )
        else:
            raise InputError(
                f"A DataItem of Format {item.get('Format')} is not supported. {CONVERT}"
            )


def values(item: Element, path: Path) -> Array:
    """The numbers of a DataItem that has them in its text or in HDF5."""
    form = item.get("Format", "XML")
    if len(item) or form.lower() not in ("xml", "hdf"):
        raise InputError(
            f"Times in the Format {form}, or in a HyperSlab of data, are not supported. {CONVERT}"
        )
    if form.lower() == "hdf":
        with _dataset(item, path) as (_, dataset):
            return np.ravel(dataset[()]).astype(float)
    try:
        return np.array((item.text or "").split(), float)
    except ValueError as error:
        raise InputError(f"The file is damaged ({error}).") from None


def _prepare_hdf(item: Element, path: Path, stand_in: Path, in_place: bool) -> None:
    """VTK is given a link to the file or a copy of the data, and so never sees an odd name."""
    with _dataset(item, path) as (file, dataset):
        _check_size(item, dataset.size, f"'{dataset.name}'")
        item.set("NumberType", "Float" if dataset.dtype.kind == "f" else "Int")
        item.set("Precision", "8")
        if in_place and list(dataset.shape) == _dimensions(item) and dataset.name.isascii():
            with contextlib.suppress(OSError):  # Windows may allow no link
                stand_in.symlink_to(file.absolute())
                item.text = f"{stand_in.name}:{dataset.name}"
                return
        data = dataset[()].reshape(_dimensions(item))
    with stand_in.open("w+b") as stream, h5py.File(stream, "w") as copy:
        copy["data"] = data
    item.text = f"{stand_in.name}:/data"


@contextlib.contextmanager
def _dataset(item: Element, path: Path) -> Iterator[tuple[Path, h5py.Dataset]]:
    name, _, inside = (item.text or "").strip().replace("\\", "/").rpartition(":")
    file = path.parent / name
    with naming(file):
        check_file(file)
        try:
            with file.open("rb") as stream, h5py.File(stream, "r") as opened:
                if not isinstance(dataset := opened.get(inside), h5py.Dataset):
                    missing = f"It has no dataset '{inside}'."
                    raise InputError(IN_USE if is_being_written(file) else missing)
                yield file, dataset
        except (OSError, RuntimeError):
            reason = "The file is truncated, damaged or not in HDF5."
            raise InputError(IN_USE if is_being_written(file) else reason) from None


def _binary_file(item: Element, file: Path) -> Path:
    if item.get("Compression", "Raw").lower() != "raw":
        raise InputError(f"Binary data with a Compression are not supported. {CONVERT}")
    with naming(file):
        check_file(file)
        width = 1 if "char" in item.get("NumberType", "").lower() else int(item.get("Precision", 4))
        room = (file.stat().st_size - int(item.get("Seek", 0))) // width
        _check_size(item, min(room, math.prod(_dimensions(item))), "in it")
    return file


def _dimensions(item: Element) -> list[int]:
    return [int(size) for size in item.attrib["Dimensions"].split()]


def _check_size(item: Element, count: int, place: str) -> None:
    if "Dimensions" not in item.attrib:
        item.set("Dimensions", str(count))
    if count != math.prod(_dimensions(item)):
        raise InputError(
            f"The data {place} are truncated or damaged: they have {count:,} numbers, and their "
            f"Dimensions are {item.get('Dimensions')}."
        )
