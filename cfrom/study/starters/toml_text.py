"""Names and values as TOML."""

import json
import re
from typing import Any


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)


def value(given: Any) -> str:
    if isinstance(given, dict):
        return "{ " + ", ".join(f"{key(k)} = {value(v)}" for k, v in given.items()) + " }"
    if isinstance(given, list):
        return f"[{', '.join(map(value, given))}]"
    return quoted(given) if isinstance(given, str) else f"{given + 0:.12g}"


def table(name: str, entries: dict[str, Any]) -> str:
    return f"[{name}]\n" + "".join(f"{key(k)} = {value(v)}\n" for k, v in entries.items())
