"""The two ways to fail, and the one way to warn."""

import difflib
import math
import numbers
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
    """The error for a name that does not exist, with the nearest one and all the others."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean '{folded[near[0]]}'?" if near else ""
    choices = f"The choices are: {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {kind} '{name}'.{hint} {choices}")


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
