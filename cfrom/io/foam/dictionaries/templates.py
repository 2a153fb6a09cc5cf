"""What the files that come with OpenFOAM give to a case that includes them."""

import re
from pathlib import Path, PurePosixPath

_FUNCTIONS = re.compile(r"caseDicts/(postProcessing|functions)/")
# Those that add nothing which cfrom reads. A constraint's patch sets its own condition.
_IDLE = re.compile(r"caseDicts/(setConstraintTypes|mesh|surface|profiling)")


def included(name: str, case: Path) -> str | None:
    """The entries that #includeEtc takes from a file, or None if they are not known."""
    file = PurePosixPath(name)
    if _FUNCTIONS.search(name):
        return template(file.stem, case, whole=file.suffix != ".cfg")
    return "" if _IDLE.search(name) else None


def template(name: str, case: Path, whole: bool = True) -> str:
    """The entries of the function object, model or constraint that a call by this name gives."""
    if not re.fullmatch(r"[\w.]+", name):
        return ""
    if name != "scalarTransport" or not whole:
        return f"type {name};"
    if (case / "constant/physicalProperties").exists():  # the .org line
        return f"type {name}; diffusivity viscosity; alphal 1;"
    return f"type {name}; field s; D 1e-9;"


def arguments(text: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The positional arguments of a call, and its named ones."""
    parts, depth, start = list[str](), 0, 0
    for mark in re.finditer(r'"[^"]*"|[(){}\[\],]', text):
        depth += (mark[0] in "({[") - (mark[0] in ")}]")
        if mark[0] == "," and not depth:
            parts, start = [*parts, text[start : mark.start()]], mark.end()
    pairs = [[side.strip() for side in part.split("=", 1)] for part in (*parts, text[start:])]
    return [p[0] for p in pairs if len(p) == 1 and p[0]], [(p[0], p[1]) for p in pairs if p[1:]]
