"""The forms that a ROM is exported in."""

from collections.abc import Callable
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.export.standalone.fmu import write_fmu
from cfrom.io.export.standalone.program import Program, program_of
from cfrom.io.files import PathLike, write_text
from cfrom.reduction.rom.rom import Rom, reduced_model


def _write_c(path: Path, program: Program) -> None:
    write_text(path, program.source("main.c"))


WRITERS = {".c": _write_c, ".fmu": write_fmu}


def find_writer(path: Path) -> Callable[[Path, Program], None]:
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"{path}: the name must end in {' or '.join(WRITERS)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name.")
    return WRITERS[path.suffix.lower()]


def export(path: PathLike, rom: Rom) -> None:
    """Write a ROM as one C file, or as an FMU of FMI 2.0, so that it runs without Python.

    Its inputs are the model's parameters, and its outputs are those of `Prediction.series`.

    Args:
        path: A name that ends in .c or in .fmu. An FMU has its source, and a binary for this
            platform if there is a C compiler.
        rom: Any ROM whose data are numbers, formulas or tables.
    """
    if not isinstance(rom, Rom):
        raise InputError(f"export takes a Rom, not a {type(rom).__name__}.")
    write, reduced = find_writer(Path(path)), reduced_model(rom)
    program = program_of(reduced, rom.method)
    reduced.space.fields.sharing.group.once(lambda: write(Path(path), program))
