"""The text of a case file, and the `--set` changes to it, as checked settings."""

import itertools
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.files import check_file, decode
from cfrom.study.schema import Sampling, Settings, validate


def read_settings(path: Path, overrides: Iterable[str] = ()) -> Settings:
    check_file(path, limits.CASE_BYTES)
    return parse_settings(decode(path.read_bytes()).replace("\N{NO-BREAK SPACE}", " "), overrides)


def parse_settings(text: str, overrides: Iterable[str] = ()) -> Settings:
    data = _parse(text)
    written = dict(data["rom"]) if isinstance(data.get("rom"), dict) else {}
    for override in overrides:
        _override(data, unicodedata.normalize("NFC", override))
    # These two stand in each other's place, and --set has no way to take a key out.
    if isinstance(rom := data.get("rom"), dict):
        for old, new in itertools.permutations(("ranks", "tolerance")):
            if (
                new in rom
                and new not in written
                and old in written
                and rom.get(old) is written[old]
            ):
                del rom[old]
    # The runs of a list are on their own cells, unless it names another equation.
    sweep, model = data.get("sweep"), data.get("model")
    if isinstance(sweep, dict) and "sources" in sweep and isinstance(model, dict):
        model.setdefault("equation", FiniteVolumes.equation)
    return validate(data)


def merged_settings(text: str, tables: Mapping[str, Any]) -> Settings:
    """The settings in a `text`, with some `tables` over them. A condition is replaced whole."""

    def merged(under: Any, over: Any) -> Any:
        if not (isinstance(under, dict) and isinstance(over, dict)):
            return over
        return under | {
            key: under.get(key, {}) | value
            if key == "boundaries"
            else merged(under.get(key), value)
            for key, value in over.items()
        }

    return validate(merged(_parse(text), dict(tables)))


def changed_sampling(overrides: Iterable[str]) -> Sampling:
    """The table [snapshots], with only what the `overrides` set."""
    return validate(
        changed_tables(o for o in overrides if o.lstrip().startswith("snapshots"))
    ).snapshots


def changed_tables(overrides: Iterable[str]) -> dict[str, Any]:
    """What the `overrides` set, unchecked."""
    data: dict[str, Any] = {}
    for override in overrides:
        _override(data, override)
    return data


def _parse(text: str) -> dict[str, Any]:
    # tomllib's time grows as the square of a key's parts.
    if re.search(r"""(?m)^[ \t\[]*(?:[\w\-"' ]{1,99}\.){50}""", text):
        raise InputError("A key is nested past the limit of 50.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its lists or tables are nested too deeply.") from None
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip()[:100] if line else ""
        message = (
            f"It is not valid TOML: {error}: {shown}" if shown else f"It is not valid TOML: {error}"
        )
        if "\\" in shown:
            message += "\nPut a Windows path in 'single quotes'."
        if not shown.isascii():
            message += "\nUse straight quotes, and put a name with spaces or accents in them."
        raise InputError(message) from None


def _override(data: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    parts = [part.strip(" \"'") for part in re.findall(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""", key)]
    if not equals or not parts:
        raise InputError(f"--set takes table.key=value, not '{override}'.")
    try:
        value = _parse(f"value = {text}")["value"]
    except InputError:
        # The shell has taken the quotes off: bdf2, or [galerkin,auto].
        value = text.strip()
        if re.fullmatch(r"\[[^\[\]()]*\]", value):
            value = [int(w) if w.strip().isdecimal() else w.strip() for w in value[1:-1].split(",")]
    if len(parts) == 1 and isinstance(named := data.get("parameters"), dict) and parts[0] in named:
        parts = ["parameters", *parts]
    for part in parts[:-1]:
        data = data.setdefault(part, {})
        if not isinstance(data, dict):
            raise InputError(f"--set {key}: '{part}' is a value, and has no keys. Set all of it.")
    data[parts[-1]] = value
