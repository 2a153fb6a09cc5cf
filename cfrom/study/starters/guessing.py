"""Guessing each boundary's condition: from its name, or else from where it lies."""

import contextlib
import itertools
import json
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh import geometry
from cfrom.fem.mesh.mesh import Mesh, outer_sides, shape_of, side_points, twin_sides, unnamed_sides
from cfrom.fem.mesh.pairing import pair_sides

# The first role that one of a name's words fits is taken, so that "inlet_wall" is a wall.
_ROLES = {
    "wall": r"no ?slip|non ?slip",
    "slip": r"(free ?)?slip(walls?)?|sym(m|met\w+|plane)?|mirror|cent(er|re) ?(line|plane)",
    "solid": r"\w*walls?|wand|paroi",
    "periodic": r"periodic\w*|cyclic\w*",
    "passage": r"interfaces?|interior|internal",
    "inlet": r"\w*in ?(let|flow)s?|intake|entr(y|ance|ee)|upstream|einlass|in$",
    "outlet": r"\w*out ?(let|flow)s?|exit|exhaust|downstream|opening|sortie|auslass|out$",
    "farfield": r"far( ?field)?|free ?stream|ambient|atmosphere|inf(inity)?",
    "body": r"body|cylinder|obstacle|(air|aero|hydro)?foil|wing|plate|baffle|sphere|ground|solid",
}
_MEANING = {"solid": "wall", "body": "wall"}


class Guess(NamedTuple):
    """A boundary's `condition` as a case file has it, or None to leave it out, and the reason."""

    name: str
    condition: str | None
    reason: str
    where: str | None = None


def role_of(name: str) -> str | None:
    """What a name such as "velocity-inlet-5", "symmetryPlane" or "FAR_FIELD" says."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()))
    role = next((r for r, pattern in _ROLES.items() if re.search(rf"\b({pattern})\b", words)), None)
    return _MEANING.get(role or "", role)


def guess_conditions(mesh: Mesh) -> list[Guess]:
    """For a flow at speed 1, which goes along x unless an inlet faces another way."""
    roles = {name: role_of(name) for name in mesh.boundaries}
    low, high = mesh.points[:, 0].min(), mesh.points[:, 0].max()
    slack = 1e-6 * np.ptp(mesh.points, axis=0).max()
    inlets = [_inward(mesh, mesh.boundaries[n]) for n, role in roles.items() if role == "inlet"]
    stream = _velocity(inlets[0] if inlets else np.eye(mesh.dimension)[0])
    given = set(roles.values())
    # A position decides only for a role that no name has claimed.
    needs_inlet, needs_outlet = not given & {"inlet", "farfield"}, "outlet" not in given
    guesses, partners = [], _partners(mesh, [n for n, role in roles.items() if role == "periodic"])
    for name, sides in mesh.boundaries.items():
        x, role = side_points(mesh, sides)[..., 0], roles[name]
        inside = (twin_sides(mesh)[sides] >= 0).all()
        if inside and role not in ("wall", "slip"):
            guesses.append(Guess(name, None, "it lies inside the domain, so the fluid passes it"))
        elif name in partners:
            partner = json.dumps(partners[name], ensure_ascii=False)
            guesses.append(Guess(name, f"{{ periodic = {partner} }}", "its name"))
        elif role == "periodic":
            guesses.append(Guess(name, '"slip"', "no other periodic side has matching nodes"))
        elif role == "inlet":
            guesses.append(Guess(name, _velocity(_inward(mesh, sides)), "its name"))
        elif role and role != "passage":
            words = {"wall": '"no-slip"', "slip": '"slip"', "outlet": '"outflow"'}
            guesses.append(Guess(name, words.get(role, stream), "its name"))
        elif needs_inlet and x.max() < low + slack:
            guesses.append(Guess(name, stream, "its position, at the left end"))
        elif needs_outlet and x.min() > high - slack:
            guesses.append(Guess(name, '"outflow"', "its position, at the right end"))
            given.add("outlet")
        else:
            guesses.append(Guess(name, '"no-slip"', "neither its name nor its position says more"))
    if (unnamed := unnamed_sides(mesh)).size:
        x = side_points(mesh, unnamed)[..., 0]
        left = (x < low + slack).all(1) & needs_inlet
        right = (x > high - slack).all(1) & ("outlet" not in given)
        if left.any():
            guesses.append(Guess("left_end", stream, "its position", f"x < {low + slack:.12g}"))
        if right.any():
            guesses.append(
                Guess("right_end", '"outflow"', "its position", f"x > {high - slack:.12g}")
            )
            given.add("outlet")
        if not (left | right).all():
            guesses.append(Guess("rest", '"no-slip"', "it has no name", "unnamed"))
    far = [mesh.boundaries[name] for name, role in roles.items() if role == "farfield"]
    if far and "outlet" not in given and (where := _downstream(mesh, np.concatenate(far), slack)):
        guesses.append(Guess("wake_outlet", '"open"', "the wake must leave the far field", where))
    return guesses


def _partners(mesh: Mesh, names: list[str]) -> dict[str, str]:
    """For each of these boundaries, the one that a translation lays on it. It may be itself."""
    found: dict[str, str] = {}
    for one, other in (*itertools.combinations(names, 2), *zip(names, names, strict=True)):
        if one not in found and other not in found:
            with contextlib.suppress(InputError):
                pair_sides(mesh, (one, other), mesh.boundaries[one], mesh.boundaries[other])
                found |= {one: other, other: one}
    return found


def _downstream(mesh: Mesh, far: Indices, slack: float) -> str | None:
    """A formula for the far field's right end, if it has one, or else its last quarter along x."""
    starts = side_points(mesh, far)[..., 0].min(1)
    others = side_points(mesh, np.setdiff1d(outer_sides(mesh), far))[..., 0].min(1)
    high, length = float(mesh.points[:, 0].max()), float(np.ptp(mesh.points[:, 0]))
    cut = max(high - length / 4, float(others.max(initial=-np.inf)) + slack)
    cut = high - slack if starts.max() > high - slack else float(f"{cut + length / 1000:.4g}")
    return f"x > {cut:.12g}" if starts.max() > cut >= starts.min() else None


def _inward(mesh: Mesh, sides: Indices) -> Array:
    """The mean direction into the domain, or along x for a boundary that goes all round."""
    measures, integrals = geometry.facet_integrals(shape_of(mesh), side_points(mesh, sides), sides)
    total = -integrals.sum((0, 1))
    size = np.linalg.norm(total)
    return total / size if size > 1e-3 * measures.sum() else np.eye(mesh.dimension)[0]


def _velocity(direction: Array) -> str:
    return f"{{ velocity = [{', '.join(f'{x:g}' for x in direction.round(6) + 0)}] }}"
