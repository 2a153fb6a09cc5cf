"""The HDF5 container of every stored file: its kind, version, settings and checked arrays."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfrom.core.errors import InputError
from cfrom.core.version import VERSION as RELEASE
from cfrom.io.files import atomic, check_file, naming
from cfrom.io.locks import IN_USE, is_being_written

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

VERSION = 3
DAMAGED = "The file is damaged, or cfrom did not write it."


@contextlib.contextmanager
def creating(
    path: Path, kind: str, settings: Mapping[str, Any], arrays: Mapping[str, NDArray[np.number]]
) -> Iterator[h5py.File]:
    """An open file with these contents, which takes the place of `path` once it is whole."""
    # HDF5 1.10's layout has checksums on its own structure, and Fletcher's covers the data.
    with atomic(path, durable=True) as partial, _Forgiving(partial, "w+") as stream:
        with h5py.File(stream, "w", libver=("v110", "v110")) as file:
            file.attrs["format"] = np.bytes_(f"cfrom-{kind}")
            file.attrs["format_version"] = VERSION
            file.attrs["written_by"] = np.bytes_(f"cfrom {RELEASE}")
            text = np.frombuffer(json.dumps(settings, allow_nan=False).encode(), np.uint8)
            for name, array in {"settings": text, **arrays}.items():
                file.create_dataset(name, data=array, fletcher32=bool(array.size))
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
