"""The two ways to fail, and the one way to warn."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A case, mesh, file or argument is wrong. The command line exits with status 2."""


class ComputationError(RuntimeError):
    """A solve failed, or a model blew up. The command line exits with status 1.

    Attributes:
        snapshots: If a run in time failed, its `Snapshots` from before it went wrong, or None.
    """

    snapshots: Any = None


class MachineError(ComputationError):
    """A fault of a library or of the disk, which says nothing of the flow."""


class RomWarning(UserWarning):
    """A ROM's answer needs care: for one, it left the range of its training data."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with any that it misspells, and all the others."""
    names = list(known)
    near = [option for option in names if _misspells(str(name), option)]
    hint = f" Did you mean '{near[0]}'?" if len(near) == 1 else ""
    choices = f"The choices are: {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {kind} '{name}'.{hint} {choices}")


def _misspells(typed: str, name: str) -> bool:
    """Whether a slip of the fingers would explain the difference.

    Names that are merely alike mean other things: T and t, inflow and outflow, asinh and asin,
    inlet1 and inlet2. So short names, digits and new letters at either end give no hint.
    """
    typed, name = (re.sub(r"[-_\s]", "", word.casefold()) for word in (typed, name))
    if len(name) < 3 or re.sub(r"\D", "", typed) != re.sub(r"\D", "", name):
        return name.isalpha() and typed == name + name[-1]
    slips = {name, f"{name}s", name.removesuffix("s")}
    for i in range(len(name)):
        head, letter, tail = name[:i], name[i], name[i + 1 :]
        slips |= {head + tail[:1] + letter + tail[1:], head + 2 * letter + tail}
        if head and len(name) > (3 if tail else 4):
            slips.add(head + tail)
        for other in set(typed) if head and tail and len(name) > 4 else ():
            slips |= {head + other + tail, head + other + letter + tail}
    return typed in slips


def positive(name: str, value: object) -> float:
    """`value` as a float, if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value}.")
    return float(value)


def whole(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
