"""The vectors whose components stand under names of their own, such as U:0, Vx [m/s] or u."""

import re
from collections.abc import Iterable, Sequence

from cfrom.core.errors import InputError, unknown

_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))\s*$|[\s_]+(\S+/\S+|[cmu]?m|px|pix|pixels?|m?s)$", re.I)
_MARKS = ("xyz", "uvw", "012", "123")
VELOCITIES = ("", "velocity", "u", "v", "vel")  # the stems, the likeliest first
PLACES = (
    "points",
    "point",
    "cellcenters",
    "cellcenter",
    "coordinate",
    "coordinates",
    "position",
    "pos",
    "coords",
    "coord",
    "c",
)


def key(name: str) -> str:
    """A name without its unit, its case and its punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.strip()).lower())


def vectors(names: Iterable[str]) -> dict[str, list[str]]:
    """The components of each vector, by its stem. Plain x, y and z have the stem "xyz"."""
    keys: dict[str, str] = {}
    for name in sorted(names, reverse=True):  # so that u comes before U
        keys.setdefault(key(name), name)
    found: dict[str, list[str]] = {}
    for marks in _MARKS:
        for word in keys:
            for stem, form in ((word[:-1], "{0}{1}"), (word[1:], "{1}{0}")):
                words = [form.format(stem, mark) for mark in marks]
                if word == words[0] and words[1] in keys:
                    own = "xyz" if (stem, marks) == ("", "xyz") else stem
                    if stem or marks.isalpha():
                        found.setdefault(own, [keys[w] for w in words if w in keys])
    return found


def named(wanted: str | Sequence[str], names: Sequence[str], kind: str) -> list[str]:
    """The `names` that a user means by one or several: as they stand, by a key, or by a stem."""
    groups, found = vectors(names), list[str]()
    for name in [wanted] if isinstance(wanted, str) else wanted:
        alike = [other for other in names if key(other) == key(name)]
        if name in names or len(alike) == 1:
            found.append(name if name in names else alike[0])
        elif key(name) in groups:
            found += groups[key(name)]
        else:
            raise unknown(kind, name, names)
    return found


def usual_vector(names: Iterable[str]) -> list[str]:
    """The velocity's components, or those of the only vector. It is empty if there is none."""
    groups = {k: parts for k, parts in vectors(names).items() if k not in ("xyz", *PLACES)}
    if usual := [groups[stem] for stem in VELOCITIES if stem in groups]:
        return usual[0]
    if len(groups) > 1:
        listed = "; ".join(", ".join(parts) for parts in groups.values())
        raise InputError(f"Say with snapshots.field which is the velocity: {listed}.")
    return next(iter(groups.values()), [])
