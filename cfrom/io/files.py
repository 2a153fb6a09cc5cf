"""Reading text as users save it, and writing so that nothing is lost."""

import codecs
import contextlib
import os
import re
import secrets
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import from_bytes

from cfrom.core.errors import InputError
from cfrom.core.limits import check_limit
from cfrom.core.parallel import Group

PathLike = str | os.PathLike[str]
PARTIAL = ".cfrom-partial-"


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the name of a file, or of another place, before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_file(path: Path, limit: int | None = None) -> None:
    if not path.is_file():
        raise InputError("It is not a file." if path.exists() else "There is no such file.")
    if not os.access(path, os.R_OK):
        raise InputError("You have no permission to read it.")
    if limit is not None:
        check_limit("The file's size in bytes", path.stat().st_size, limit)


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or Windows-1252, with any line ends."""
    # The first of these that fits is taken, since the library's best guess can garble short UTF-8.
    pages = ["utf_8", "utf_16", "cp1252", "latin_1"]
    data = data.removeprefix(codecs.BOM_UTF8)  # a Windows program may have added to such a file
    fits = from_bytes(data, cp_isolation=pages, threshold=100, preemptive_behaviour=False)
    text = str(min(fits, key=lambda fit: pages.index(fit.encoding)))
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a"))


@contextlib.contextmanager
def atomic(path: PathLike, durable: bool = False) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is whole.

    A `durable` one reaches the disk first, and so outlives a power cut too.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{PARTIAL}{secrets.token_hex(6)}{target.suffix}")
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_for_all(group: Group, path: PathLike) -> Iterator[Path]:
    """As a durable `atomic`, for a file that all the processes of a `group` write."""
    with contextlib.ExitStack() as stack:
        yield group.once(lambda: stack.enter_context(atomic(path, durable=True)))
        group.any(False)  # the file must not appear before all have done
        group.once(stack.close)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")
