"""The arrays that a file holds, by name. Pickled objects are never loaded."""

import contextlib
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.lib import format as npy

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.io.files import check_file, naming
from cfrom.io.series.arrays import netcdf
from cfrom.io.series.arrays.stored import Dense, Stack, Stored
from cfrom.io.series.numbering import NUMBER, numbering

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".he5", *netcdf.SUFFIXES)
# MATLAB's marks of a dataset that holds the size of an empty array, or the handle of an object.
_NO_VALUES = {"MATLAB_empty", "MATLAB_object_decode"}


def catalogue(file: Path) -> dict[str, Stored]:
    """Numbered arrays, such as u_1, u_2 and u_3, are there as one too, under the name u_*."""
    with naming(file), _reading():
        check_file(file)
        suffix = file.suffix.lower()
        reader = (
            _hdf5 if h5py.is_hdf5(file) else {".npy": _npy, ".npz": _npz, ".mat": _mat}.get(suffix)
        )
        if netcdf.is_netcdf(file):
            reader = netcdf.variables
        if reader is None:
            raise InputError("It is no HDF5 file, or is cut off.")
        if not (found := dict(reader(file))):
            raise InputError("It holds no array of real numbers.")
    families: dict[str, list[str]] = {}
    for name in found:
        families.setdefault(NUMBER.sub("*", name), []).append(name)
    for pattern, names in families.items():
        if len(names) > 1 and len({found[name].shape for name in names}) == 1:
            numbers = numbering(names, underscores=True)
            members = [partial(found.__getitem__, names[i]) for i in numbers.order]
            found[pattern] = Stack(members, found[names[0]], numbers)
    return found


def numbered(name: str, names: Any) -> bool:
    """Whether an array is one of a family among `names`."""
    return "*" not in name and NUMBER.sub("*", name) in set(names) - {name}


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, EOFError, SyntaxError) as error:
        raise InputError(f"The file is cut off or damaged ({error}).") from None
    except (MatReadError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"The file is cut off or damaged ({error}).") from None


def _mapped(stream: IO[bytes], source: Callable[[], Any]) -> Dense | None:
    """The array whose header comes next. A new map for each read keeps few pages in memory."""
    old = npy.read_magic(stream) == (1, 0)
    shape, fortran, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    offset = stream.tell()

    def read(index: Any) -> Any:
        with _reading():
            return np.memmap(source(), kind, "r", offset, shape[:: -1 if fortran else 1] or (1,))[
                index
            ]

    return Dense(shape or (1,), fortran, read) if kind.kind in "biufc" and 0 not in shape else None


def _npy(file: Path) -> Iterator[tuple[str, Stored]]:
    with file.open("rb") as stream:
        if array := _mapped(stream, lambda: file):
            yield re.sub(rf"[-_ ]*{NUMBER.pattern}", "", file.stem) or "values", array


def _npz(file: Path) -> Iterator[tuple[str, Stored]]:
    def unpacked(name: str) -> IO[bytes]:
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        with zipfile.ZipFile(file) as archive, archive.open(name) as member:
            shutil.copyfileobj(member, copy)
        copy.flush()
        return copy

    with zipfile.ZipFile(file) as archive:
        for entry in (entry for entry in archive.infolist() if entry.filename.endswith(".npy")):
            limits.check_limit("An array's size in bytes", entry.file_size, limits.ARRAY_BYTES)
            source = partial(unpacked, entry.filename)
            with archive.open(entry) as member:
                # A file of many small arrays would run out of open files if each were kept.
                many = len(archive.infolist()) > 50
                if array := _mapped(member, source if many else cache(source)):
                    yield entry.filename.removesuffix(".npy"), array


def _mat(file: Path) -> Iterator[tuple[str, Stored]]:
    """A file from before MATLAB 7.3 has at most 2 GB in an array, and is read whole."""
    from scipy.io import loadmat

    def walk(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
        if isinstance(value, dict):
            for key in (key for key in value if not key.startswith("__")):
                yield from walk(f"{name}/{key}".lstrip("/"), value[key])
        elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            for i, member in enumerate(_by_columns(value)):
                yield from walk(f"{name}/{i + 1}", member)
        elif (array := np.atleast_1d(value)).dtype.kind in "biufc" and array.size:
            yield name, Dense(array.shape, False, array.__getitem__)

    yield from walk("", loadmat(file, simplify_cells=True))


def _by_columns(cells: Any) -> list[Any]:
    """MATLAB counts the cells of a table down its columns. SciPy gives one of structs as lists."""
    if not isinstance(cells, list):
        return list(cells.ravel(order="F"))
    if all(isinstance(row, list) and len(row) == len(cells[0]) for row in cells):
        return [cell for column in zip(*cells, strict=True) for cell in column]
    return cells


def _hdf5(file: Path) -> Iterator[tuple[str, Stored]]:
    """MATLAB's have their axes reversed, and a cell array is a list of references."""
    matlab = file.suffix.lower() == ".mat"

    def dense(item: h5py.Dataset) -> Dense:
        place, shape = item.name, item.shape or (1,)

        def read(index: Any) -> Any:
            with _reading(), h5py.File(file, "r", locking=False) as again:
                return np.atleast_1d(again[place][index])

        return Dense(shape[:: -1 if matlab else 1], matlab, read)

    found, objects = list[tuple[str, Stored]](), list[str]()

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not item.size or name.startswith("#"):
            return
        if _NO_VALUES & {*item.attrs}:
            objects.extend([name] * ("MATLAB_object_decode" in item.attrs))
        elif h5py.check_dtype(ref=item.dtype):
            for i, reference in enumerate(np.ravel(item[()])):
                if reference and not h5py.check_dtype(
                    ref=getattr(store[reference], "dtype", np.dtype(int))
                ):
                    visit(f"{name}/{i + 1}", store[reference])
        elif item.dtype.kind in "biufc" and item.attrs.get("MATLAB_class") != b"char":
            found.append((name, dense(item)))

    with h5py.File(file, "r", locking=False) as store:
        if str(store.attrs.get("format", "")).lstrip("b'").startswith("cfrom-"):
            raise InputError("It is one of cfrom's own files. Open it with cfrom.load.")
        store.visititems(visit)
    if objects:
        note(f"{file}: MATLAB's objects can't be read: {', '.join(objects[:10])}. Save numbers.")
    yield from found
