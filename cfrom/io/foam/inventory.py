"""Which fields a case has at all of some times."""

import contextlib
import itertools
import re
from collections.abc import Sequence

from cfrom.core import limits
from cfrom.core.errors import InputError, unknown
from cfrom.core.terminal import progress_bar
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.fields import WIDTHS
from cfrom.io.foam.heat import FIELD
from cfrom.io.foam.notices import other_fields

_NEEDED = ("U", "p", "nut", "alphat")  # by the terms and the forces, whether reduced or not
# Fields of the less usual models and solvers, which have a start as a scalar does.
_OF_MODELS = re.compile(
    "v2|f|k[lt]|phit|q|zeta|ReThetat|gammaInt|f[lm]m|(nu|mu|alpha)Sgs|mut|rho|ph_rgh|Phi|G|qr|yPlus"
    "|zoneID|U[xyz]|pB"
)
_THREADS = 4  # Each holds one file, and they all write to one disk.
_HUGE = 1e100  # past this, products overflow


def whole_fields(
    case: FoamCase, times: Sequence[str], chosen: Sequence[str] | None, temperature: str | None
) -> list[str]:
    """U, and then the other fields of the cells that every time has. All are read once, here.

    If some are `chosen`, the others are read only if the equations need them. It is an error if
    one of those can't be used, or the `temperature` that a user has named.
    """
    files = {time: case.folders.files(time) for time in times}
    latest = {name: time for time in times for name in sorted(files[time])}
    wanted = list(filter(None, ["U", temperature, *(chosen or ())]))
    # A name such as U_0 is that of another field, one time step earlier.
    present = (n for n in latest if not (n.endswith("_0") and n[:-2] in latest))
    offered = [name for name in present if _is_of_cells(case, latest[name], name)]
    for name in (name for name in wanted if name not in latest):
        raise unknown("field", name, offered)
    names = sorted(
        {*wanted, *(n for n in offered if not chosen or n in _NEEDED)},
        key=lambda name: (name != "U", name != "p", name),
    )
    limits.check_limit("The number of fields", len(names), limits.FIELDS)
    faults, counter = {}, itertools.count(1)
    for name in names:
        if lacking := [time for time in times if name not in files[time]]:
            faults[name] = f"Not every time has the field {name}, as t = {lacking[0]} does not."
    jobs = [(time, name) for time in times for name in names if name not in faults]
    with progress_bar("Fields", len(jobs)) as report:

        def read(job: tuple[str, str]) -> str | None:
            report(next(counter))
            return _fault(case, *job)

        for (_, name), fault in zip(jobs, case.group.on_cores(read, jobs, _THREADS), strict=True):
            faults = {name: fault} | faults if fault else faults
    for name, fault in faults.items():
        if name in wanted:
            raise InputError(fault)
        case.tell(f"{fault} So {name} is left out.")
    return [name for name in names if name not in faults]


def transported(case: FoamCase, time: str, names: Sequence[str]) -> list[str]:
    """Those of some fields that the flow carries, and that are no part of a turbulence model."""
    others = (name for name in other_fields(case, time) if not _OF_MODELS.fullmatch(name))
    known = (FIELD, *case.transports, *others)
    return [
        n
        for n in names
        if (n in known or n.startswith("alpha.")) and case.scratch.facts(time, n).width == 1
    ]


def degree(case: FoamCase, time: str, name: str) -> float:
    """The power of the velocity that a field scales as: that of 1 / time in its unit."""
    units = case.scratch.facts(time, name).dimensions
    with contextlib.suppress(ValueError, IndexError):
        return -float(units[2])
    return {"p": 2.0, "k": 2.0, "epsilon": 3.0}.get(name, 1.0)  # the unit is given by name


def _fault(case: FoamCase, time: str, name: str) -> str | None:
    """Read one field, and say what is wrong with it, if anything."""
    try:
        if case.scratch.facts(time, name).peak < _HUGE:
            return None
    except InputError as error:
        return str(error)
    return f"{name} is not finite at t = {time}. snapshots.end sets the last time."


def _is_of_cells(case: FoamCase, time: str, name: str) -> bool:
    """A field of faces or of points is none, nor is a file that is no field."""
    return case.folders.kind(f"{time}/{name}") in (*WIDTHS, None)
