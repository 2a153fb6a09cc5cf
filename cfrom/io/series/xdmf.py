"""XDMF series, with their data in HDF5, in binary files or in the text."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from cfrom.io.series.frame import Frame, Piece, pieces_of
from cfrom.io.xdmf import Moment, moments


def read(path: Path) -> Iterator[Frame]:
    """A mesh on its own, as FEniCS and meshio write before the series, is no frame."""
    found = moments(path)
    timed = [moment for moment in found if moment.time is not None]
    for moment in timed or [moment for moment in found if moment.fields()] or found:
        yield Frame(path, moment.time, [partial(_read, moment)], frozenset(moment.fields()))


def _read(moment: Moment) -> list[Piece]:
    return pieces_of(moment.read(cells=False))
