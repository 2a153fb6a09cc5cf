"""XDMF series, with their data in HDF5, in binary files or in the text."""

from collections.abc import Iterator
from pathlib import Path

from cfrom.io.series.frame import Frame
from cfrom.io.xdmf import moments


def read(path: Path) -> Iterator[Frame]:
    """A mesh on its own, as FEniCS and meshio write before the series, is no frame."""
    found = moments(path)
    timed = [moment for moment in found if moment.time is not None]
    for moment in timed or [moment for moment in found if moment.fields()] or found:
        yield Frame(path, moment.time, [moment.read], frozenset(moment.fields()))
