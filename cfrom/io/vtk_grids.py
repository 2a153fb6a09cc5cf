"""Reading grids, for a mesh or for a snapshot, with VTK's own readers.

They go on after an error with part of the data, or crash. So they run in a process of their own,
and whatever they print there counts as a refusal.
"""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cfrom.core.errors import InputError
from cfrom.io.isolation import isolated, limit_memory
from cfrom.io.vtk_text import WHOLE, check_ending, plain

_Result = TypeVar("_Result")
Wanted = Literal["mesh", "fields", "simplices"]
SUFFIXES = WHOLE | {".pvtu", ".pvti", ".pvtr", ".vtm", ".vtmb", ".vtpd", ".vtkhdf", ".hdf"}
_COMPLAINT = r"(?:ERR\||WARN\||XDMF Error in .*? line \d+) *(?:vtk\w+ \(\w+\): )?(.*)"
_HARMLESS = r"Skipping BC_t|Reading file version|[Dd]eprecat"


class Block(NamedTuple):
    """A grid, with its `name` in the file if it has one, and the `data` on its points or cells.

    Read as a "mesh", it has its cells' VTK `types`, and cell i has the nodes
    `nodes[starts[i] : starts[i + 1]]`. Read for its "fields", it has more of them `on_cells`. Read
    as "simplices", it has a table of `nodes`, and the cell that each is a piece of in `parents`.
    """

    name: str
    points: NDArray[Any]
    data: dict[str, NDArray[Any]]
    types: NDArray[Any] = np.zeros(0, int)
    starts: NDArray[Any] = np.zeros(1, int)
    nodes: NDArray[Any] = np.zeros(0, int)
    on_cells: Mapping[str, NDArray[Any]] = {}
    parents: NDArray[Any] = np.zeros(0, int)


def read_blocks(file: Path, wanted: Wanted, time: float | None = None) -> list[Block]:
    """All the grids of a file, at one of its `file_times` or else at the first."""
    with plain(file) as source:
        check_ending(source)
        blocks = _checked(_read, source.absolute(), wanted, time)
    if not blocks:
        raise InputError("The file is truncated, or has no points.")
    return blocks


def file_times(file: Path) -> list[float]:
    """The times that a file says it holds. One of VTK's own has one in its field TimeValue.

    VisIt calls that field TIME.
    """
    if file.suffix.lower() in WHOLE:
        with file.open("rb") as stream:
            if not re.search(rb"TimeValue|\nTIME 1 1 ", stream.read(65536)):
                return []
    with plain(file) as source:
        return _checked(_times, source.absolute())


def try_xdmf(file: Path, wanted: Wanted) -> tuple[list[Block], str]:
    """The blocks of an XDMF file, and VTK's first complaint. If it has one, they are worthless."""
    return _attempt(_read_xdmf, file.absolute(), wanted)


def _attempt(function: Callable[..., list[_Result]], *given: object) -> tuple[list[_Result], str]:
    try:
        found, printed = isolated(function, *given)
    except InputError:
        raise
    except (ValueError, AttributeError, RuntimeError, TypeError, LookupError, MemoryError) as error:
        # The first complaint has the cause. PyVista's error quotes the last, after a source line.
        quoted = re.search(r"vtk\w+ \(\w+\): (.*)", str(error))
        last = f"ERR| {quoted[1] if quoted else repr(error)}"
        found, printed = [], "\n".join([*getattr(error, "__notes__", ()), last])
    said = re.findall(_COMPLAINT, re.sub(r"\x1b\[\d*m", "", printed))
    said = [line for line in said if not re.search(_HARMLESS, line)]
    return found, said[0].strip(". ")[:200] or "no reason given" if said else ""


def _checked(function: Callable[..., list[_Result]], file: Path, *more: object) -> list[_Result]:
    found, reason = _attempt(function, file, *more)
    if re.search(r"(?i)not supported|unsupported|error creating", reason):
        raise InputError(
            f"It uses a form that is not supported ({reason}). Open it in ParaView, and save it "
            "as .vtu."
        )
    if reason:
        raise InputError(
            f"The file is truncated, damaged or not in the {file.suffix} format ({reason})."
        )
    return found


def _open(file: Path) -> Any:
    import pyvista

    warnings.simplefilter("ignore")
    try:
        return pyvista.get_reader(file, force_ext=file.suffix.lower())
    except ValueError:
        raise InputError(
            f"The format '{file.suffix}' is not supported. If ParaView opens the file, save it "
            "from there as .vtu or .pvd."
        ) from None


def _read(file: Path, wanted: Wanted, time: float | None) -> list[Block]:
    reader = _open(file)
    # A damaged count would have VTK fill the memory. No packing shrinks a mesh's data this much.
    with limit_memory(2e9 + 1e4 * file.stat().st_size if file.suffix.lower() in WHOLE else None):
        if time is not None and hasattr(reader, "set_active_time_value"):
            reader.set_active_time_value(time)
        return list(_leaves(reader.read(), "", wanted))


def _read_xdmf(file: Path, wanted: Wanted) -> list[Block]:
    """PyVista's class for this reader fails on a file with no times."""
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(file))
    reader.Update()
    return list(_leaves(reader.GetOutputDataObject(0), "", wanted))


def _times(file: Path) -> list[float]:
    import pyvista
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    reader = _open(file)
    if (
        file.suffix.lower() == ".vtk"
    ):  # VTK's reader gives such a file the time 0, whatever it holds
        fields = reader.read().field_data
        return [float(fields[key][0]) for key in ("TimeValue", "TIME") if key in fields][:1]
    if isinstance(reader, pyvista.TimeReader):
        with contextlib.suppress(TypeError):  # how PyVista says that there are none
            return [float(time) for time in reader.time_values]
    if not hasattr(reader.reader, "GetOutputInformation"):
        return []
    reader.reader.UpdateInformation()
    return list(reader.reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ())


def _leaves(data: Any, name: str, wanted: Wanted) -> Iterator[Block]:
    """The grids with points in a tree of blocks."""
    import pyvista

    data = pyvista.wrap(data)
    if isinstance(data, pyvista.MultiBlock | pyvista.PartitionedDataSet):
        keys = data.keys() if isinstance(data, pyvista.MultiBlock) else [name] * len(data)
        for key, child in zip(keys, data, strict=True):
            yield from _leaves(child, key or name, wanted)
    elif data is not None and data.n_points:
        yield _READERS[wanted](Block(name, np.array(data.points), {}), data)


def _mesh(block: Block, data: Any) -> Block:
    grid = data.cast_to_unstructured_grid()
    tags = {k: np.array(v) for k, v in data.cell_data.items()}
    types, starts, nodes = _cells(grid)
    return block._replace(data=tags, types=types, starts=starts, nodes=nodes)


def _cells(grid: Any) -> list[NDArray[Any]]:
    starts = grid.cell_offsets if hasattr(type(grid), "cell_offsets") else grid.offset
    return [np.array(part, int) for part in (grid.celltypes, starts, grid.cell_connectivity)]


def _fields(block: Block, data: Any) -> Block:
    """Whole numbers on the cells are tags. Means of the points' values say nothing new."""
    on_points = {key: np.array(values) for key, values in data.point_data.items()}
    on_cells = {k: np.array(v) for k, v in data.cell_data.items() if v.dtype.kind == "f"}
    if both := on_points.keys() & on_cells.keys():
        means = data.point_data_to_cell_data().cell_data
        for key in both:
            if np.abs(means[key] - on_cells[key]).max() <= 1e-5 * np.abs(on_cells[key]).max():
                del on_cells[key]
    return block._replace(data=on_points, on_cells=on_cells)


def _simplices(block: Block, data: Any) -> Block:
    """The simplices of the highest dimension. A curved cell is split at all its nodes."""
    from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter

    grid, splitter = data.cast_to_unstructured_grid(), vtkDataSetTriangleFilter()
    ghosts = np.array(grid.cell_data.get("vtkGhostType", np.zeros(grid.n_cells)), int) & 1
    grid.clear_data()
    grid.cell_data["parent"] = np.arange(grid.n_cells)
    splitter.SetInputData(grid)
    splitter.Update()
    split = type(grid)(splitter.GetOutput())
    if not split.n_cells:
        return block._replace(nodes=np.zeros((0, 0), int))
    (_, starts, nodes), parents = _cells(split), np.array(split.cell_data["parent"])
    size = np.diff(starts).max()
    kept = np.flatnonzero((np.diff(starts) == size) & (ghosts[parents] == 0))
    return block._replace(nodes=nodes[starts[kept, None] + np.arange(size)], parents=parents[kept])


_READERS = {"mesh": _mesh, "fields": _fields, "simplices": _simplices}
