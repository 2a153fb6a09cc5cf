"""What the commands that take a saved ROM make of their arguments."""

import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from cfrom.core.errors import InputError
from cfrom.core.terminal import working

if TYPE_CHECKING:
    from cfrom.reduction.rom.rom import Rom


def load_rom(path: Path) -> "Rom":
    from cfrom.io.store.storage import load
    from cfrom.reduction.rom.rom import Rom

    with working("Loading the ROM"):
        rom = load(path)
    if not isinstance(rom, Rom):
        raise InputError(f"{path} holds no ROM. A run writes its ROMs to the folder roms/.")
    return rom


def assignments(given: list[str], flag: str = "--set") -> dict[str, float | str]:
    """The values of some NAME=VALUE. A name may be written as in a case, with parameters.NAME."""
    values: dict[str, float | str] = {}
    for text in given:
        name, equals, value = (
            part.strip(" \"'") for part in unicodedata.normalize("NFC", text).partition("=")
        )
        if not (name and equals and value):
            raise InputError(f"{flag} takes name=value, not '{text}'.")
        try:
            values[name.removeprefix("parameters.")] = float(value)
        except ValueError:
            values[name.removeprefix("parameters.")] = value
    return values
