"""The forms that a ROM is exported in."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.export.standalone.fmu import write_fmu
from cfrom.io.export.standalone.program import program_of
from cfrom.io.files import PathLike, write_text
from cfrom.reduction.rom.rom import Rom, reduced_model

_Write = Callable[[], None]  # what is left for one process to do


def _c_file(path: Path, rom: Rom, fields: bool) -> _Write:
    program = program_of(reduced_model(rom), rom.method, fields)
    return lambda: write_text(path, program.source("main.c"))


def _fmu(path: Path, rom: Rom, fields: bool) -> _Write:
    if fields:
        raise InputError("An FMU has no place for fields. Export a C file or a page.")
    return partial(write_fmu, path, program_of(reduced_model(rom), rom.method))


def _page(path: Path, rom: Rom, fields: bool) -> _Write:
    from cfrom.io.export.standalone.page.document import page_text  # VTK is slow to import

    return partial(write_text, path, page_text(rom, path.stem))


WRITERS = {".c": _c_file, ".fmu": _fmu, ".html": _page}


def find_writer(path: Path) -> Callable[[Path, Rom, bool], _Write]:
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"{path}: the name must end in {' or '.join(WRITERS)}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name.")
    return WRITERS[path.suffix.lower()]


def export(path: PathLike, rom: Rom, *, fields: bool = False) -> None:
    """Write a ROM as a web page, a C file or an FMU of FMI 2.0, so that it runs without Python.

    Its inputs are the model's parameters, and its outputs are those of `Prediction.series`.

    Args:
        path: A name that ends in .html, .c or .fmu. An FMU has its source, and a binary for this
            platform if there is a C compiler. With the package ziglang, it has binaries for Linux,
            Windows and macOS.
        rom: Any ROM whose data are numbers, formulas or tables.
        fields: Whether a C file can give the fields too. A page always shows them.
    """
    if not isinstance(rom, Rom):
        raise InputError(f"export takes a Rom, not a {type(rom).__name__}.")
    write = find_writer(Path(path))(Path(path), rom, fields)
    reduced_model(rom).space.fields.sharing.group.once(write, lengthy=True)
