"""The HDF5 container of every stored file: its kind, version, settings and checked arrays."""

import contextlib
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.core.routing import SpreadList, windows
from cfrom.core.sharing import Sharing
from cfrom.core.version import VERSION as RELEASE
from cfrom.io.files import atomic, check_file, naming
from cfrom.io.locks import IN_USE, is_being_written

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

VERSION = 3
DAMAGED = "The file is damaged, or cfrom did not write it."
_CHUNK = 16_384  # rows or values of a long array that have one checksum


class Vectors(NamedTuple):
    """This process's entries (k, n) of some vectors, which are stored whole."""

    sharing: Sharing
    values: Array


# An array that is not spread over the processes is the same on each.
Arrays = dict[str, NDArray[np.number] | SpreadList | Vectors]


def create(
    group: Group,
    path: Path,
    kind: str,
    settings: Mapping[str, Any],
    arrays: Arrays,
    finish: Callable[[h5py.File], None] = lambda _: None,
) -> None:
    """A file with these contents, which takes the place of `path` once it is whole.

    The first process writes it, and is sent the others' parts of an array one at a time.
    """
    text = np.frombuffer(json.dumps(settings, allow_nan=False).encode(), np.uint8)
    with contextlib.ExitStack() as stack:
        files: list[h5py.File] = []
        group.once(lambda: files.append(stack.enter_context(_creating(path, kind))))
        for name, array in {"settings": text, **arrays}.items():
            _store(files, name, array)
        group.once(lambda: finish(files[0]))
        group.once(stack.close)


def _store(files: list[h5py.File], name: str, array: Any) -> None:
    """Only the first process has a file."""
    if isinstance(array, np.ndarray):
        for file in files:
            file.create_dataset(name, data=array, fletcher32=bool(array.size))
        return
    rows: Iterable[tuple[tuple[int, ...], SpreadList]] = [((), array)]
    chunks: tuple[int, ...]
    if isinstance(array, Vectors):
        shape, kind = (len(array.values), array.sharing.total), array.values.dtype
        rows = (((i,), array.sharing.in_order(row)) for i, row in enumerate(array.values))
        chunks = (1, min(shape[1], _CHUNK))
    else:
        shape, kind = array.shape, array.dtype
        chunks = (min(shape[0], _CHUNK), *shape[1:])
    layout = {"chunks": chunks, "fletcher32": True} if all(shape) else {}
    targets = [file.create_dataset(name, shape, kind, **layout) for file in files]
    for row, items in rows:
        first = 0
        for block in items.blocks():
            for target in targets if block.size else ():
                target[(*row, slice(first, first + len(block)))] = block
            first += len(block)


def stretch(group: Group, array: Any) -> SpreadList:
    """A stored `array`, of which each process reads its share of the rows."""
    low, high = (len(array) * rank // group.size for rank in (group.rank, group.rank + 1))
    return SpreadList(group, array[low:high])


def own_columns(array: Any, sharing: Sharing) -> Array:
    """This process's entries of the vectors in a stored `array` (k, total)."""
    if array.shape[1] != sharing.total:
        raise InputError(DAMAGED)
    if sharing.group.size == 1:
        return array[:]
    found = np.empty((len(array), len(sharing.numbers)))
    for low, high, own in windows(sharing.numbers):
        for row, target in enumerate(found):
            target[own] = array[row, low:high][sharing.numbers[own] - low]
    return found


@contextlib.contextmanager
def _creating(path: Path, kind: str) -> Iterator[h5py.File]:
    # HDF5 1.10's layout has checksums on its own structure, and Fletcher's covers the data.
    with atomic(path, durable=True) as partial, _Forgiving(partial, "w+") as stream:
        with h5py.File(stream, "w", libver=("v110", "v110")) as file:
            file.attrs["format"] = np.bytes_(f"cfrom-{kind}")
            file.attrs["format_version"] = VERSION
            file.attrs["written_by"] = np.bytes_(f"cfrom {RELEASE}")
            yield file
        if stream.failure:
            raise OSError(stream.failure.errno, stream.failure.strerror, str(path))


class _Forgiving(io.FileIO):
    """Keeps a failed write to itself until the end, since HDF5 can crash on a full disk."""

    failure: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


@contextlib.contextmanager
def opening(path: Path) -> Iterator[tuple[str, dict[str, Any], h5py.File]]:
    """The kind, the settings and the open file. Whatever goes wrong inside means damage."""
    with naming(path):
        check_file(path)
        if is_being_written(path):
            raise InputError(IN_USE)
        try:
            # From a stream, HDF5 takes no lock, and shares nothing with other readers of the file.
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                kind, version = file.attrs["format"].decode(), int(file.attrs["format_version"])
                if not kind.startswith("cfrom-") or version < 1:
                    raise InputError(DAMAGED)
                if version > VERSION:
                    raise InputError(
                        f"It has format version {version}, and this cfrom reads up to {VERSION}. "
                        "A newer cfrom wrote it: upgrade to open it."
                    )
                yield kind.removeprefix("cfrom-"), json.loads(file["settings"][:].tobytes()), file
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError):
            raise InputError(DAMAGED) from None
