"""Reading grids, for a mesh or for a snapshot, with VTK's own readers."""

import codecs
import contextlib
import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cfrom.core.errors import InputError
from cfrom.io.files import decode

if TYPE_CHECKING:
    import pyvista

Block = tuple[str, "pyvista.DataSet"]  # a grid, and its name in the file if it has one
# These hold their own data. The others name further files.
WHOLE = {".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts"}
SUFFIXES = WHOLE | {".pvtu", ".pvti", ".pvtr", ".vtm", ".vtmb", ".vtpd", ".vtkhdf", ".hdf"}


def read_blocks(file: Path, time: float | None = None) -> list[Block]:
    """All the grids of a file, at one of its `file_times` or else at the first."""
    import pyvista

    with _plain(file) as source, complaints(file.suffix):
        reader = _open(source)
        if time is not None and isinstance(reader, pyvista.TimeReader):
            reader.set_active_time_value(time)
        blocks = leaves(reader.read())
    if not blocks:
        raise InputError("The file has no points, or is truncated.")
    return blocks


def file_times(file: Path) -> list[float]:
    """The times that a file says it holds. A VTK XML file has one in its field TimeValue."""
    import pyvista

    if file.suffix.lower() in WHOLE:
        with file.open("rb") as stream:
            if b"TimeValue" not in stream.read(65536):
                return []
    with _plain(file) as source, complaints(file.suffix):
        reader = _open(source)
        if isinstance(reader, pyvista.TimeReader):
            with contextlib.suppress(TypeError):  # how PyVista says that there are none
                return [float(time) for time in reader.time_values]
        if not hasattr(reader.reader, "GetOutputInformation"):
            return []
        from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

        reader.reader.UpdateInformation()
        return list(reader.reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ())


def leaves(data: Any, name: str = "") -> list[Block]:
    """The grids with points in a tree of blocks."""
    import pyvista

    if isinstance(data, pyvista.MultiBlock):
        children = zip(data.keys(), data, strict=True)
        return [leaf for key, child in children for leaf in leaves(child, key or name)]
    if isinstance(data, pyvista.PartitionedDataSet):
        return [leaf for child in data for leaf in leaves(child, name)]
    return [(name, data)] if data is not None and data.n_points else []


@contextlib.contextmanager
def complaints(suffix: str) -> Iterator[None]:
    """Turn what VTK says of a file into an error: its readers go on after one, with less data."""
    import pyvista

    level, said = logging.root.manager.disable, list[str]()
    logging.disable(logging.ERROR)  # PyVista logs each complaint, as well as warning of it
    caught = pyvista.VtkErrorCatcher(send_to_logging=False)
    try:
        with warnings.catch_warnings(action="ignore"), pyvista.vtk_verbosity("off"), caught:
            yield
    except InputError:
        raise
    except (OSError, ValueError, AttributeError, RuntimeError, TypeError, LookupError) as error:
        said.append(str(error))
    finally:
        logging.disable(level)
    said[:0] = [event.alert for event in caught.events if "Skipping BC_t" not in event.alert]
    if not said:
        return
    reason = " ".join(said[0].split())[:200].rstrip(".")
    if re.search(r"(?i)not supported|unsupported|unrecognized .*type|error creating", reason):
        raise InputError(
            f"It uses a form that is not supported ({reason}). Open it in ParaView, and save it "
            "as .vtu."
        )
    raise InputError(f"The file is truncated, damaged or not in the {suffix} format ({reason}).")


def _open(file: Path) -> Any:
    import pyvista

    try:
        reader = pyvista.get_reader(file.absolute(), force_ext=file.suffix.lower())
    except ValueError:
        raise InputError(
            f"The format '{file.suffix}' is not supported. If ParaView opens the file, save it "
            "from there as .vtu or .pvd."
        ) from None
    return reader


@contextlib.contextmanager
def _plain(file: Path) -> Iterator[Path]:
    """The file, or a copy in UTF-8 if an editor has saved its text in a way that VTK can't read."""
    with file.open("rb") as stream:
        head = stream.read(4096) if file.suffix.lower() in WHOLE else b""
    marked = head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    odd = head[:1].isspace() or re.search(rb"\r(?!\n)|[\x80-\xff]", head[:-1])
    if not (marked or odd) or (not marked and re.search(rb"\0|BINARY|appended", head)):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, file.name)
        copy.write_bytes(decode(file.read_bytes()).lstrip().encode())
        yield copy
