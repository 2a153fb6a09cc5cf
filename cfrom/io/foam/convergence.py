"""Whether a steady case has converged, by whatever it has kept of its iterations."""

import contextlib
import re

import numpy as np

from cfrom.core.errors import InputError
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.coefficients import force_entries, record

_TAIL = 20_000  # bytes at the end of a log, which hold its last iterations
_SWING, _FLAT = 2e-3, 1e-5  # of a force, over the last tenth of the iterations
_RESIDUAL = 1e-3  # of the velocity's best component. Tutorials stop at this, or below.
_CHANGE = 0.01  # of the velocity, between the last two iterations that were written


def convergence_warnings(case: FoamCase, last: str) -> list[str]:
    """A sentence if the iteration with this name is not known to be the steady state."""
    cause = _cause(case, last)
    return [f"It did not converge: {cause}."] if cause else []


def _cause(case: FoamCase, last: str) -> str | None:
    log = _log(case)
    if re.search(rf"solution converged in {re.escape(last)} iterations", log):
        return None
    swing, residuals = _swing(case, float(last)), _residuals(log)
    if swing is not None and swing > _SWING:
        return f"its forces still change by {swing:.1%} over its last iterations, up to {last}"
    if residuals and min(residuals) > _RESIDUAL:
        return f"the residual of U is still {min(residuals):.1g} at the end of its log"
    controls = case.dictionary("system/fvSolution").table("SIMPLE").table("residualControl")
    end = None
    with contextlib.suppress(InputError):
        end = case.dictionary("system/controlDict").number("endTime")
    if controls and end is not None and float(last) >= end and (swing is None or swing > _FLAT):
        return f"it reached its endTime, {last}, before its residualControl was met"
    if controls or swing is not None or residuals:
        return None
    if end is not None and float(last) < end:
        return f"it stopped at the iteration {last}, before its endTime of {end:g}"
    for before in [name for name in case.usable() if 0 < float(name) < float(last)][-1:]:
        earlier, later = case.scratch.inside([before, last], "U")[:]
        gap, size = np.sqrt(case.group.sum([v @ v for v in (later - earlier, later)]))
        if (change := gap / (size or 1)) > _CHANGE:
            return f"U still changed by {change:.0%} from the iteration {before} to {last}"
    return None


def _log(case: FoamCase) -> str:
    """The end of the newest log that has iterations in it."""
    files = [file for file in case.folder.glob("*log*") if file.is_file()]
    for file in sorted(files, key=lambda file: -file.stat().st_mtime):
        with contextlib.suppress(OSError), file.open("rb") as stream:
            stream.seek(max(0, file.stat().st_size - _TAIL))
            if "Solving for U" in (text := stream.read().decode("latin-1")):
                return text
    return ""


def _residuals(log: str) -> list[float]:
    found = re.findall(r"Solving for (U[xyz]), Initial residual = (\d[\d.]*(?:e[-+]\d+)?),", log)
    return [value for value in map(float, dict(found).values()) if value]


def _swing(case: FoamCase, last: float) -> float | None:
    swings = []
    for found in filter(None, (record(case, entry) for entry in force_entries(case))):
        forces = found.forces[(0.9 * last <= found.times) & (found.times <= last)]
        if len(forces) > 1 and forces.any():
            swings.append(np.linalg.norm(np.ptp(forces, axis=0)) / np.abs(forces).max())
    return float(max(swings)) if swings else None
