"""VTK's XML files: one grid (.vtu), its parallel index (.pvtu) and a time series (.pvd)."""

import base64
import re
import zlib
from collections.abc import Mapping, Sequence
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from cfrom.core.arrays import Array, Indices, Single
from cfrom.core.parallel import ALONE

_HEAD = (
    '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian" '
    'header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
)
_THREADS = 4  # that compress
_TYPES = {"f4": "Float32", "f8": "Float64", "i4": "Int32", "i8": "Int64", "u1": "UInt8"}


def _attributes(name: str, array: NDArray[np.number]) -> str:
    clean = re.sub(r"[\x00-\x1f]", " ", name)
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{_TYPES[array.dtype.str[1:]]}" Name={quoteattr(clean)}{components}'


def _array(name: str, array: NDArray[np.number]) -> bytes:
    data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    packed = zlib.compress(data, 1)
    header = np.array([1, len(data), len(data), len(packed)], "<u8")
    text = base64.b64encode(header.tobytes()) + base64.b64encode(packed)
    tag = f'<DataArray {_attributes(name, array)} format="binary">'
    return tag.encode() + text + b"</DataArray>\n"


def uniform_cells(cells: Indices, vtk_type: int) -> dict[str, Indices]:
    """VTK's arrays for some `cells` (count, corners) of one type."""
    count, size = cells.shape
    return {
        "connectivity": cells.astype(np.int32).ravel(),
        "offsets": size * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, vtk_type, np.uint8),
    }


class VtuGrid:
    """Points (n, 3) and VTK's arrays of `cells`, encoded once for all the files of a series."""

    def __init__(self, points: Array, cells: Mapping[str, Indices]) -> None:
        self.points, self.cells, count = points, cells, len(cells["types"])
        self._start = b"".join(
            [
                _HEAD.format("UnstructuredGrid").encode(),
                b"<UnstructuredGrid>\n",
                f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'.encode(),
                b"<Points>\n" + _array("Points", points) + b"</Points>\n<Cells>\n",
                *(_array(name, array) for name, array in cells.items()),
                b"</Cells>\n",
            ]
        )

    def vtu(self, fields: Mapping[str, Single], on_cells: Mapping[str, Single]) -> bytes:
        parts = [self._start]
        for tag, data in ((b"PointData", fields), (b"CellData", on_cells)):
            arrays = ALONE.on_cores(lambda item: _array(*item), data.items(), _THREADS)
            parts += [b"<%s>\n" % tag, *arrays, b"</%s>\n" % tag] * bool(data)
        return b"".join([*parts, b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"])

    def pvtu(
        self, fields: Mapping[str, Single], on_cells: Mapping[str, Single], pieces: Sequence[str]
    ) -> str:
        lines = [
            '<PUnstructuredGrid GhostLevel="0">',
            f"<PPoints><PDataArray {_attributes('Points', self.points)}/></PPoints>",
            "<PPointData>",
            *(f"<PDataArray {_attributes(name, values)}/>" for name, values in fields.items()),
            "</PPointData><PCellData>",
            *(f"<PDataArray {_attributes(name, values)}/>" for name, values in on_cells.items()),
            "</PCellData>",
            *(f"<Piece Source={quoteattr(piece)}/>" for piece in pieces),
            "</PUnstructuredGrid>\n</VTKFile>\n",
        ]
        return _HEAD.format("PUnstructuredGrid") + "\n".join(lines)


def pvd(times: Sequence[float], files: Sequence[str]) -> str:
    pairs = zip(times, files, strict=True)
    lines = [f'<DataSet timestep="{t:.15g}" part="0" file={quoteattr(f)}/>\n' for t, f in pairs]
    return _HEAD.format("Collection") + f"<Collection>\n{''.join(lines)}</Collection>\n</VTKFile>\n"
