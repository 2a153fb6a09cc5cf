"""The options that a user has for PETSc, found without starting it where that is possible."""

import os
import re
import sys
from pathlib import Path

_VARIABLES = ("PETSC_OPTIONS", "PETSC_OPTIONS_YAML")
_FILES = ("~/.petscrc", ".petscrc", "petscrc")
_OF_SOLVERS = re.compile(r"(^|_)(ksp|pc|mat|mg)_")
WHERE = "PETSC_OPTIONS or .petscrc"  # for messages


def has_options() -> bool:
    """Whether the user has any, which only PETSc's own solvers can obey."""
    if any(os.environ.get(name, "").strip() for name in _VARIABLES):
        return True
    return any(map(_OF_SOLVERS.search, option_names()))


def option_names() -> list[str]:
    """Those in PETSc's database, from variables, files and a script. Each lacks its dash."""
    given = any(name in os.environ for name in _VARIABLES) or "petsc4py.PETSc" in sys.modules
    if not (given or any(Path(os.path.expanduser(n)).is_file() for n in _FILES)):  # noqa: PTH111
        return []
    try:
        from cfrom.solvers.library import PETSc
    except Exception:  # the choice of the solver says what is wrong with it
        return []
    return list(PETSc.Options().getAll())
